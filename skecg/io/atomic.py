"""Write a file so that it is either complete or absent."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` if the block succeeds.

    The temporary file is hidden, lies in the same folder and has the same extension. After an
    error it is removed, and an earlier file at ``path`` is left as it was.

    Parameters
    ----------
    path : path-like
        The file to write. Its folder must exist.

    Yields
    ------
    pathlib.Path

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "notes.txt")
    ...     with atomic_path(path) as temporary:
    ...         _ = temporary.write_text("done")
    ...     path.read_text()
    'done'
    """
    given = Path(path).expanduser()
    if given.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Give a file name, not a folder", str(path))
    if given.exists() and not given.is_file():
        yield given  # a pipe or a device must be written to, never replaced
        return
    target = Path(os.path.realpath(given))
    temporary = target.with_name(f".{os.urandom(6).hex()}.part{given.suffix}")
    try:
        temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
    except OSError as error:
        cause = "Its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise type(error)(error.errno, cause, str(path)) from None
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
