"""The ``skecg`` command."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from skecg import garbage
from skecg.cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, or 1 after an error."""
    if argv is None and isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output has a narrow encoding on Windows, which a file's name may not fit.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    args = build_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: report("warning", message)
        try:
            # Imported only now, so that --help waits for no numerical library.
            with _unscanned() if argv is None else nullcontext():
                command = import_module(f"skecg.cli.{args.command}")
            return command.run(args)
        except BrokenPipeError:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, OSError, ImportError, MemoryError) as error:
            report("error", describe(error))
            return 1
        except KeyboardInterrupt:
            report("error", "interrupted")
            return 130


@contextmanager
def _unscanned() -> Iterator[None]:
    """Keep the garbage collector off the libraries loaded here, in a process that is ours alone.

    They last until the exit, and scanning them then and meanwhile is a third of a short run.
    """
    with garbage.paused():
        yield
        gc.freeze()
    atexit.register(gc.freeze)


def describe(error: BaseException) -> str:
    """Word an error without Python's ``[Errno 2]``."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__


def report(kind: str, message: object) -> None:
    """Print a warning or an error as one line."""
    print(f"skecg: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
