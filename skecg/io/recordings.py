"""Open and read recordings in any supported format."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.exceptions import SignalWarning
from skecg.io.folders import find_recordings as find_recordings  # its home in 0.1.0
from skecg.io.folders import locate
from skecg.io.readers import cache, registry
from skecg.io.readers.channels import Channels, check_channels
from skecg.io.readers.settle import settle
from skecg.io.readers.settle import unknown_rate as unknown_rate
from skecg.io.readers.source import Source
from skecg.recording import Recording, check_fs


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
        A file in one of the formats that :doc:`/files` lists. A WFDB record may be named with or
        without ``.hea``.
    fs : float, optional
        The rate in Hz, for a file that states none. A rate in the file wins, with a warning if
        the two differ.
    channels : int, str or a sequence of them, optional
        The file's channels to read, by name or position. By default its ECG channels.

    Returns
    -------
    Recording
        Named after the file, with each lead's unit in ``units``. One lead gives a 1-D signal.

    Raises
    ------
    OSError
        If a file is missing or cannot be opened.
    ValueError
        If it is damaged, ambiguous or too large, or its rate is unknown.
    ImportError
        If its format needs an extra that is not installed.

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
        return Recording(opened.signal, opened.fs, opened.leads, opened.name, units=opened.units)
    finally:
        cache.release()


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
        reads the file each time. For WFDB, EDF, ISHNE and ``.npy``, ``read(start, stop)`` reads
        only that piece.
    """
    return FileRecording(path, fs, channels)


class FileRecording(Recording):
    """A recording whose samples stay in its file."""

    path: Path
    _channels: Channels
    #: The rows of the opened file that are leads.
    _rows: tuple[int, ...]

    def __init__(self, path: str | os.PathLike[str], fs: float | None, channels: Any) -> None:
        given = None if fs is None else check_fs(fs)
        self.__dict__.update(path=locate(path), _channels=check_channels(channels))
        with naming(self.path):
            source = self._open(anew=True)  # time stamps are too coarse to show a recent rewrite
            rate, rows, leads, units = settle(source, given, self.path)
            self.__dict__["_rows"] = rows
            name = _recording_name(self.path)
            self._describe((len(rows), source.n_times), rate, leads, name, units=units)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_rows" not in state:  # pickled by 0.1.0, which chose channels by other rules
            names = state["leads"] or ()
            is_usable = len(set(names)) == state["n_leads"]
            by_position = tuple(range(state["n_leads"]))
            is_array = not names and state["path"].suffix.lower() in (".npy", ".hea")
            channels = names if is_usable else by_position if is_array else None
            state = state | {"_rows": by_position, "_channels": state["_channels"] or channels}
        super().__setstate__(state)

    def _open(self, anew: bool = False) -> Source:
        status = os.stat(self.path)
        if status.st_size == 0:
            raise ValueError("the file is empty.")
        key = (str(self.path), self._channels, status.st_size, status.st_mtime_ns)
        return cache.shared_source(key, lambda: _open_file(self.path, self._channels), anew=anew)

    @property
    def signal(self) -> NDArray[Any]:
        """The read-only samples, read from the file."""
        samples = self.read()
        samples.flags.writeable = False
        return samples[0] if self.n_leads == 1 else samples

    def read(
        self, start: int = 0, stop: int | None = None, leads: Sequence[int] | None = None
    ) -> Floats:
        """Read a stretch of some leads from the file; see :meth:`Recording.read`."""
        start, stop, _ = slice(start, stop).indices(self.n_times)
        rows = list(self._rows) if leads is None else [self._rows[lead] for lead in leads]
        if stop <= start or not rows:
            return np.empty((len(rows), max(stop - start, 0)))
        with naming(self.path):
            source = self._open()
            if not self._describes(source):
                raise ValueError("the file has changed since it was opened. Open it again.")
            return source.read(start, stop, rows)

    def _describes(self, source: Source) -> bool:
        drift = abs(self.fs / (source.fs or self.fs) - 1) - source.fs_tolerance
        return (
            drift <= 1e-9
            and source.n_times == self.n_times
            and self._rows[-1] < len(source.selection.positions)
            and source.selection.take(self._rows).leads == self.leads
        )


def _open_file(path: Path, channels: Channels) -> Source:
    try:
        kind = registry.identify(path)
    except registry.UnknownFormatError:
        if path.suffix.lower() == ".dat":
            raise ValueError(f"it needs a WFDB header {path.stem}.hea beside it.") from None
        raise
    module, _, function = kind.opener.partition(":")
    source: Source = getattr(import_module(f"skecg.io.readers.{module}"), function)(path, channels)
    return source if kind.keeps_unit else source.in_millivolts()


def _recording_name(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into an error that names the file."""
    try:
        with np.errstate(all="ignore"):  # absurd numbers in a file are judged by the readers
            yield
    except ImportError, SignalWarning, DeprecationWarning, FutureWarning:  # not the file's fault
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
