"""Make numba's cache work in a read-only installation, and make compiling short and visible.

This runs on import, before the first kernel is defined.
"""

import atexit
import contextlib
import logging
import os
import shutil
import tempfile
import time
from pathlib import Path
from types import FunctionType

import numba
from numba.core import event

from skecg import garbage

_PACKAGE = Path(__file__).parents[1]
_NOTICE_AFTER_S = 1.0
_NOTICE = (
    "skecg is compiling its kernels, which takes some seconds. They are kept for later runs; "
    "`skecg compile` builds them ahead of time."
)


def _probe() -> None:
    """Stand in for a kernel. It is never compiled."""


def cache_folder(source: Path) -> Path:
    """Return the writable folder in which numba keeps the kernels of a source file."""
    stand_in = FunctionType(_probe.__code__.replace(co_filename=str(source)), globals())
    return Path(str(numba.njit(cache=True)(stand_in).stats.cache_path))


def _use_a_temporary_folder() -> None:
    """Give numba somewhere to write, since it would refuse to define any kernel otherwise."""
    # A new private folder, because numba runs what it finds there. Workers inherit the variable.
    try:
        folder = tempfile.mkdtemp(prefix="skecg-")
    except OSError:  # a read-only container may have nothing else to write to
        folder = tempfile.mkdtemp(prefix="skecg-", dir="/dev/shm")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder
    numba.config.reload_config()


def _copy_compiled(source: Path, target: Path) -> None:
    """Copy the kernels that are newer than the target's: each one's code first, then its index."""
    for index in source.glob("*.nbi"):
        copy = target / index.name
        if not copy.exists() or copy.stat().st_mtime < index.stat().st_mtime:
            for file in (*source.glob(f"{index.stem}.*.nbc"), index):
                partial = target / f"{file.name}.{os.getpid()}"
                shutil.copyfile(file, partial)
                partial.replace(target / file.name)  # another process may be reading


def _prepare_cache() -> None:
    """Let numba use kernels that were compiled into a folder which is now read-only.

    It passes over a folder that it cannot write to, so they are copied to the one that it chose.
    """
    asked_for, here = numba.config.CACHE_DIR, Path(__file__)  # type: ignore[attr-defined]
    try:
        chosen = cache_folder(here)
    except RuntimeError:
        _use_a_temporary_folder()
    else:
        if chosen.is_relative_to(asked_for or here.parent):
            return
        if chosen.is_relative_to(here.parent):  # where its folders are named in another way
            if not Path(asked_for).is_dir():
                return
            _use_a_temporary_folder()
    for package in _PACKAGE.rglob("__init__.py"):
        with contextlib.suppress(OSError, RuntimeError):  # they can still be compiled
            target = cache_folder(package)
            in_tree = package.parent / "__pycache__"
            _copy_compiled(Path(asked_for, target.name) if asked_for else in_tree, target)


class _CompileNotice(event.Listener):
    """Log one line, once skecg's kernels have kept this process waiting for a second."""

    def __init__(self) -> None:
        self.waited, self.started, self.said = 0.0, list[float](), False

    def on_start(self, compilation: event.Event) -> None:
        if _is_ours(compilation):
            self.started.append(time.monotonic())

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and self.started:
            seconds = time.monotonic() - self.started.pop()
            self.waited += 0 if self.started else seconds  # else the caller's time includes it
            if self.waited >= _NOTICE_AFTER_S and not self.said:
                self.said = True
                logging.getLogger("skecg").warning(_NOTICE)


class _GarbagePause(event.Listener):
    """Hold the garbage collector while a kernel of ours compiles."""

    def __init__(self) -> None:
        self.pauses = list[contextlib.ExitStack]()  # numba's lock lets one thread compile at a time

    def on_start(self, compilation: event.Event) -> None:
        if _is_ours(compilation):
            self.pauses.append(contextlib.ExitStack())
            self.pauses[-1].enter_context(garbage.paused())

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and self.pauses:
            self.pauses.pop().close()


def _is_ours(compilation: event.Event) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("skecg.")


_prepare_cache()
event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _GarbagePause())
