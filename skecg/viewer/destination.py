"""Choose the file that a review is saved in, and recognise the work of an earlier one."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skecg.fiducials import FiducialTable
from skecg.io import check_output, read_table
from skecg.recording import Recording
from skecg.viewer.draft import Draft, draft_path

#: A signal is recognised by this many stretches of this many samples, so a day is not read whole.
_N_PROBES, _PROBE_SAMPLES = 8, 1000


class Stamp(NamedTuple):
    """Digests of what a review is of. Its file and its draft carry them."""

    signal: str
    #: Of the marks that it began with, or of the delineator that made them.
    origin: str

    def __str__(self) -> str:
        return f"{self.signal}:{self.origin}"

    @classmethod
    def parse(cls, text: str) -> Stamp:
        """Read what ``str`` wrote."""
        signal, _, origin = text.partition(":")
        return cls(signal, origin)


class Destination(NamedTuple):
    """Where a review is saved, and what an earlier one left there."""

    path: Path
    stamp: Stamp
    saved: FiducialTable | None = None
    saved_digest: str = ""
    #: Open, and for the receiver to close.
    draft: Draft | None = None
    #: The usual name, if it was taken and ``path`` is another.
    instead_of: Path | None = None


def digest(*parts: Any) -> str:
    """Return a short name for some arrays, bytes and plain values."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            part = np.nan_to_num(part.astype("<f8"), nan=-1).tobytes()
        state.update(part if isinstance(part, bytes) else repr(part).encode())
    return state.hexdigest()[:16]


def file_digest(path: Path) -> str:
    """Return the digest of a file, which is empty if the file is missing or empty."""
    content = path.read_bytes() if path.exists() else b""
    return digest(content) if content else ""


def marks_digest(table: FiducialTable) -> str:
    """Return the digest of a table's points, labels and stretches."""
    labels = [list(map(str, table[name])) for name in ("beat_type", "rhythm") if name in table]
    return digest(*table.to_points().values(), table.gaps, table.marked, labels)


def signal_digest(recording: Recording) -> str:
    """Return a digest that tells one recording from another."""
    starts = np.linspace(0, max(recording.n_times - _PROBE_SAMPLES, 0), _N_PROBES).astype(int)
    probes = [recording.read(start, start + _PROBE_SAMPLES) for start in starts]
    return digest(recording.n_times, *(probe.astype(np.float32) for probe in probes))


def find_destination(
    recording: Recording,
    output: str | os.PathLike[str] | None,
    origin: str | None,
    inputs: Sequence[Path | None] = (),
) -> Destination:
    """Return a free file, or the one that holds an earlier review of the same thing.

    ``origin`` is the digest of the marks that were asked for. With None, any earlier review of
    this signal is continued. ``inputs`` are files that must not be replaced.
    """
    signal = signal_digest(recording)
    if output is not None:
        path = Path(output).expanduser().absolute()
        if path.suffix.lower() not in (".csv", ".tsv", ".parquet"):
            raise ValueError(f"Cannot save a review as {path.name}: use .csv, .tsv or .parquet.")
        if path.suffix.lower() == ".parquet" and find_spec("pyarrow") is None:
            raise ImportError('Parquet files need pyarrow: pip install "skecg[parquet]".')
        check_output(path, [recording, *inputs], replace_reviewed=True)
        if found := _claim(path, recording, signal, origin):
            return found
        held = path if path.exists() else draft_path(path)
        raise ValueError(
            f"{held} holds other marks, which saving would destroy: choose another output, or "
            "delete that file first."
        )
    names = _usual_names(recording)
    path = usual = next(names)
    while not (found := _claim(path, recording, signal, origin)):
        path = next(names)
    return found._replace(instead_of=None if path == usual else usual)


def _usual_names(recording: Recording) -> Iterator[Path]:
    """Yield names beside the recording, where ``skecg train`` looks, or else in this folder."""
    source: Path | None = getattr(recording, "path", None)
    name = recording.name or "recording"
    folder = source.parent if source and os.access(source.parent, os.W_OK) else Path.cwd()
    stem = name if source else re.sub(r"[^\w-]+", "_", name)[:100]
    yield folder / f"{stem}.reviewed.csv"
    yield from (folder / f"{stem}.reviewed-{number}.csv" for number in count(2))


def _claim(path: Path, recording: Recording, signal: str, origin: str | None) -> Destination | None:
    """Return the destination at a path, or None if other work lies there."""
    saved, saved_digest, stamp = None, "", None
    if path.exists() and (not path.is_file() or path.stat().st_size):
        with suppress(ValueError, OSError):
            saved_digest, saved = file_digest(path), read_table(path, recording)
        if not isinstance(saved, FiducialTable) or "review" not in saved.attrs:
            return None
        stamp = Stamp.parse(saved.attrs["review"])
    # To ask for the saved marks themselves is to ask for the review that they came from.
    is_saved_table = saved is not None and origin is not None and origin == marks_digest(saved)
    wanted = None if is_saved_table else origin

    def is_other(held: Stamp) -> bool:
        return held.signal != signal or wanted not in (None, held.origin)

    if stamp and is_other(stamp):
        return None
    draft = Draft(path) if draft_path(path).exists() else None
    if draft is not None:
        if (beginning := draft.beginning()) is None:
            draft.close(keep=False)
            draft = None
        elif is_other(stamp := Stamp.parse(beginning.stamp)):
            draft.close(keep=True)
            return None
    return Destination(path, stamp or Stamp(signal, origin or ""), saved, saved_digest, draft)
