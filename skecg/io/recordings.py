"""Find, open and read recordings in any supported format."""

from __future__ import annotations

import errno
import operator
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.exceptions import SignalWarning
from skecg.io.readers.source import Channels, Source
from skecg.io.readers.wfdb.header import read_header
from skecg.recording import Recording, check_fs

#: Extension to format. The module ``_<format>`` has a function ``open_<format>``.
_FORMATS = {
    ".hea": "wfdb.reader",
    ".edf": "edf",
    ".bdf": "edf",
    ".npy": "npy",
    ".mat": "mat.reader",
    ".csv": "text.reader",
    ".tsv": "text.reader",
    ".txt": "text.reader",
}

# Each thread keeps the file it opened last, so that text is parsed once and not once a chunk,
# while the memory for a cohort stays that of one recording.
_last = threading.local()


def read_recording(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    channels: Sequence[int | str] | int | str | None = None,
) -> Recording:
    r"""Read an ECG file into memory.

    Parameters
    ----------
    path : path-like
        A WFDB record (with or without ``.hea``), or an ``.edf``, ``.bdf``, ``.npy``, ``.mat``,
        ``.csv``, ``.tsv`` or ``.txt`` file.
    fs : float, optional
        The rate in Hz, for a file that states none. A rate in the file wins, with a warning if
        the two differ.
    channels : int, str or a sequence of them, optional
        The file's channels to read, by name or position. By default its ECG channels.

    Returns
    -------
    Recording
        In the file's physical units, and named after the file. One lead gives a 1-D signal.

    Raises
    ------
    OSError
        If a file is missing or cannot be opened.
    ValueError
        If it is damaged, ambiguous or too large, or its rate is unknown.

    See Also
    --------
    open_recording : The same, without loading the samples.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rest.csv")
    ...     _ = path.write_text("time (ms);II\n0;0,1\n4;0,3\n8;0,2\n")
    ...     read_recording(path)
    Recording('rest', 0.012 s at 250 Hz, lead II)
    """
    try:
        opened = FileRecording(path, fs, channels)
        return Recording(opened.signal, opened.fs, opened.leads, opened.name)
    finally:
        _last.entry = None


def open_recording(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    channels: Sequence[int | str] | int | str | None = None,
) -> Recording:
    """Open an ECG file, and leave its samples on disk until they are needed.

    Parameters
    ----------
    path, fs, channels
        As for :func:`read_recording`.

    Returns
    -------
    Recording
        It holds the file's absolute ``path`` and no samples, so it pickles small. ``signal``
        reads the file each time. For WFDB, EDF and ``.npy``, ``read(start, stop)`` reads only
        that piece.
    """
    return FileRecording(path, fs, channels)


class FileRecording(Recording):
    """A recording whose samples stay in its file."""

    path: Path
    _channels: Channels

    def __init__(self, path: str | os.PathLike[str], fs: float | None, channels: Any) -> None:
        given = None if fs is None else check_fs(fs)
        self.__dict__.update(path=_locate(path), _channels=_check_channels(channels))
        _last.entry = None  # time stamps are too coarse to show that a file was just rewritten
        with naming(self.path):
            source = self._open()
            rate = _settle_rate(source, given, self.path)
            self._describe((source.n_leads, source.n_times), rate, source.leads, self.path.stem)

    def _open(self) -> Source:
        status = self.path.stat()
        key = (self.path, self._channels, status.st_size, status.st_mtime_ns)
        if getattr(_last, "entry", None) is None or _last.entry[0] != key:
            _last.entry = None
            if status.st_size == 0:
                raise ValueError("the file is empty.")
            kind = _FORMATS[self.path.suffix.lower()]
            opener = getattr(
                import_module(f"skecg.io.readers.{kind}"), f"open_{kind.split('.')[0]}"
            )
            _last.entry = key, opener(self.path, self._channels)
        return _last.entry[1]

    @property
    def signal(self) -> NDArray[Any]:
        """The read-only samples, read from the file."""
        samples = self.read()
        samples.flags.writeable = False
        return samples[0] if self.n_leads == 1 else samples

    def read(
        self, start: int = 0, stop: int | None = None, leads: Sequence[int] | None = None
    ) -> NDArray[np.float64]:
        """Read a stretch of some leads from the file; see :meth:`Recording.read`."""
        start, stop, _ = slice(start, stop).indices(self.n_times)
        every = range(self.n_leads)
        rows = list(every) if leads is None else [every[lead] for lead in leads]
        if stop <= start or not rows:
            return np.empty((len(rows), max(stop - start, 0)))
        with naming(self.path):
            source = self._open()
            now = (source.n_leads, source.n_times, source.leads)
            drift = abs(self.fs / (source.fs or self.fs) - 1) - source.fs_tolerance
            if now != (self.n_leads, self.n_times, self.leads) or drift > 1e-9:
                raise ValueError("the file has changed since it was opened. Open it again.")
            return source.read(start, stop, rows)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into an error that names the file."""
    try:
        with np.errstate(all="ignore"):  # absurd numbers in a file are judged by the readers
            yield
    except (ImportError, SignalWarning):
        raise
    except OSError as error:
        if error.filename is None and str(path) not in str(error):
            raise OSError(f"Cannot read {path}: {error}") from error
        raise
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    except MemoryError:
        raise ValueError(
            f"Cannot read {path}: it does not fit in memory. WFDB, EDF and .npy files can be "
            "read in pieces with open_recording."
        ) from None
    except Exception as error:  # other libraries' parsers raise anything on damaged input
        raise ValueError(f"Cannot read {path}: it is damaged ({error!r}).") from error


def _locate(given: str | os.PathLike[str]) -> Path:
    """Return the file that describes a recording: for WFDB, the header."""
    path = Path(given).expanduser().absolute()
    if path.suffix.lower() in (".dat", ".mat") and _is_signal_file(path):
        return path.with_suffix(".hea")
    if path.suffix.lower() in _FORMATS and path.is_file():
        return path
    if (header := Path(f"{path}.hea")).is_file():
        return header
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Expected a recording, not a folder", str(given))
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file or WFDB record", str(given))
    if path.suffix.lower() == ".dat":
        raise ValueError(f"Cannot read {path}: it needs a WFDB header {path.stem}.hea beside it.")
    raise ValueError(f"Cannot read {path}: a recording is a file ending in {', '.join(_FORMATS)}.")


def _is_signal_file(path: Path) -> bool:
    header = path.with_suffix(".hea")
    try:
        return any(signal.file == path.name for signal in read_header(header).signals)
    except (OSError, ValueError):
        return header.is_file()  # reading the header then says what is wrong with it


def _check_channels(channels: Any) -> Channels:
    if channels is None:
        return None
    listed = [channels] if np.ndim(channels) == 0 else list(channels)
    if not listed:
        raise ValueError("channels is empty: name at least one, or pass None for the ECG ones.")
    return tuple(c if isinstance(c, str) else operator.index(c) for c in listed)


def unknown_rate(cause: str) -> ValueError:
    """Return the error for a file without a rate, which is never assumed."""
    return ValueError(
        f"{cause}. Give the rate in Hz with fs= in Python, or --fs on the command line."
    )


def _settle_rate(source: Source, given: float | None, path: Path) -> float:
    if source.rate_warning and (rate := source.fs or given):
        message = (
            f"{path}: {source.rate_warning}. Its samples are taken as evenly spaced at {rate:g} Hz."
        )
        warnings.warn(message, SignalWarning, stacklevel=4)
    if source.fs is None:
        if given is None:
            raise unknown_rate(source.rate_warning or "it does not state its sampling rate")
        return given
    stated = check_fs(source.fs)
    if given is None:
        return stated
    if abs(given / stated - 1) <= source.fs_tolerance:
        return given
    if abs(given / stated - 1) > 1e-6:
        message = f"{path} states a rate of {stated:g} Hz, which is used instead of fs={given:g}."
        warnings.warn(message, SignalWarning, stacklevel=4)
    return stated


def find_recordings(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield the path of each recording under a folder, once and in a stable order.

    A folder's files come in order of name, then its subfolders. A WFDB record is given by its
    header. Left out are its segments and signal files, hidden files, and the lists and notes
    that come with databases, such as ``RECORDS``, ``SHA256SUMS.txt`` and ``README.txt``.

    Parameters
    ----------
    folder : path-like

    Yields
    ------
    pathlib.Path
    """
    yield from _walk(Path(folder).expanduser(), set())


_NOTES = ("records", "annotators", "readme", "license", "licence", "changelog", "checksums")


def _walk(folder: Path, seen: set[str]) -> Iterator[Path]:
    if (real := os.path.realpath(folder)) in seen:  # links may form a loop
        return
    seen.add(real)
    files, folders = [], []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name == "__MACOSX":
                continue
            if entry.is_dir():
                folders.append(entry.name)
            elif os.path.splitext(entry.name)[1].lower() in _FORMATS:
                files.append(entry.name)
    parts: set[str] = set()
    for name in files:
        if name.lower().endswith(".hea"):
            with suppress(OSError, ValueError):  # a bad header is yielded, and reported when read
                header = read_header(folder / name)
                parts.update(f"{segment}.hea" for segment, _ in header.segments)
                parts.update(s.file for s in header.signals if not s.file.endswith(".dat"))
    for name in sorted(files):
        stem = os.path.splitext(name)[0].lower()
        is_note = name.lower().endswith(".txt") and (stem in _NOTES or stem.endswith("sums"))
        if name not in parts and not is_note:
            yield folder / name
    for name in sorted(folders):
        yield from _walk(folder / name, seen)
