"""Write and read tables of fiducial points."""

import math
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skecg.exceptions import SignalWarning
from skecg.fiducials import POINTS, FiducialTable, FiducialTables
from skecg.io.atomic import atomic_path
from skecg.io.overwrite import PathLike
from skecg.io.readers.settle import unknown_rate
from skecg.io.readers.source import check_parsed_size
from skecg.io.readers.wfdb.header import read_header
from skecg.io.readers.wfdb.record import from_wfdb_record, is_wfdb_record
from skecg.io.recordings import naming, open_recording
from skecg.io.tables import annotations as wfdb_marks
from skecg.io.tables import mit
from skecg.io.tables.facts import apply_facts, check_version
from skecg.io.tables.frames import Stored, from_frame, read_csv, restore_column, to_frame, write_csv
from skecg.recording import Recording, check_fs

_DELIMITERS = {"csv": ",", "tsv": "\t"}
# Any other extension names a WFDB annotator, but nobody means these as one.
_OTHER_FORMATS = re.compile(
    "hea|dat|[eb]df|mat|np[yz]|txt|jsonl?|xml|html?|ya?ml|md|xlsx?|ods|h5|hdf5?|pkl|pickle|joblib"
    "|feather|arrow|db|sqlite|zip|gz|bz2|xz|zst|png|jpe?g|svg|pdf|py|cvs"
)


def write_table(table: FiducialTable | Iterable[FiducialTable], path: PathLike) -> None:
    """Write fiducial points to a file, which appears complete or not at all.

    Parameters
    ----------
    table : FiducialTable or a sequence of them
        Several tables are stacked under a column ``recording``.
    path : path-like
        Its extension gives the format: ``.csv``, ``.tsv``, ``.parquet``, or else the name of a
        WFDB annotator, as in ``100.skecg``. An annotation file holds one table. Of the further
        columns it keeps the labels and the boundaries' ranges, and no others.

    See Also
    --------
    read_table : Reads it back unchanged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> table = FiducialTable.from_points({"r_peak": [100, 350]}, fs=250)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(table, pathlib.Path(folder, "beats.csv"))
    ...     back = read_table(pathlib.Path(folder, "beats.csv"))
    >>> back["r_peak"].tolist(), back.fs
    ([100, 350], 250.0)
    """
    kind = _format(Path(path))
    many = not isinstance(table, pd.DataFrame)
    tables: list[Any] = list(table) if many else [table]
    if not all(isinstance(each, FiducialTable) for each in tables):
        raise TypeError(
            "write_table takes a FiducialTable or a list of them, then the path. To make one from "
            "a DataFrame, use FiducialTable.from_points(frame, fs=...)."
        )
    if kind == "wfdb" and len(tables) != 1:
        raise ValueError(
            f"A WFDB annotation file holds one table, not {len(tables)}: "
            "write one file a recording, or use .csv or .parquet."
        )
    with atomic_path(path) as temporary:
        if kind == "wfdb":
            temporary.write_bytes(wfdb_marks.to_bytes(tables[0]))
        elif kind == "parquet":
            to_frame(tables, many=many).to_parquet(temporary, index=False)
        else:
            write_csv(to_frame(tables, many=many), temporary, _DELIMITERS[kind])


def read_table(
    path: PathLike,
    recording: Recording | PathLike | Sequence[Recording | PathLike] | None = None,
    *,
    fs: float | None = None,
    labels: bool = False,
) -> Any:
    """Read fiducial points from CSV, Parquet or WFDB annotations.

    Parameters
    ----------
    path : path-like
        A file from :func:`write_table`; a CSV or Parquet file of your own, with sample indices
        in columns named after the points; or WFDB annotations such as ``sel100.q1c``. It may also
        be the folder of a cohort's Parquet dataset.
    recording : Recording, wfdb.RecordData, wfdb.Record or path-like, optional
        The signal that the points belong to; for a file of several tables, one for each. WFDB
        annotations with a time resolution of their own are converted to its rate.
    fs : float, optional
        The rate in Hz, if neither the file nor ``recording`` gives it.
    labels : bool, default=False
        Whether to add ``beat_type`` and ``rhythm`` from the symbols and rhythm notes of WFDB
        annotations. Labels that :func:`write_table` stored come back in any case.

    Returns
    -------
    FiducialTable or FiducialTables
        The latter if the file holds a list of tables. A stored name is in ``attrs["name"]``.

    Raises
    ------
    ValueError
        If the file is damaged or from a later release, its rate is unknown, or it does not fit
        the recording.
    """
    file, given = Path(path).expanduser(), None if fs is None else check_fs(fs)
    if file.is_dir():
        if recording is not None or given is not None:
            raise ValueError(f"{file} is a folder, whose tables take no recording or fs.")
        from skecg.io.dataset import read_dataset  # which imports this module

        return read_dataset(file)
    kind = _format(file)
    single = recording is None or isinstance(recording, Recording | str | os.PathLike)
    single = single or is_wfdb_record(recording)
    sources: list[Any] = [recording] if single else list(recording)  # type: ignore[arg-type]
    recordings = [from_wfdb_record(each) if is_wfdb_record(each) else each for each in sources]
    with naming(file):
        check_parsed_size(file.stat().st_size)
        stored: Stored | list[Stored]
        if kind == "wfdb":
            stored = _read_annotations(file, recordings[0], given, labels)
        else:
            stored = from_frame(_read_parquet(file) if kind == "parquet" else read_csv(file))
        listed = stored if isinstance(stored, list) else [stored]
        if recording is None:
            recordings *= len(listed)
        if len(recordings) != len(listed):
            raise ValueError(f"it holds {len(listed)} table(s): give one recording for each.")
        tables = [_to_table(*pair, given) for pair in zip(listed, recordings, strict=True)]
    return FiducialTables(tables) if isinstance(stored, list) else tables[0]


def tables_from_frame(frame: pd.DataFrame) -> FiducialTables:
    """Return the tables in a frame that has the layout of a CSV or Parquet file."""
    stored = from_frame(frame)
    listed = stored if isinstance(stored, list) else [stored]
    return FiducialTables(_to_table(each, None, None) for each in listed)


def _format(path: Path) -> str:
    extension = path.suffix.lower().removeprefix(".")
    if extension in _DELIMITERS:
        return extension
    if extension in ("parquet", "pq"):
        if find_spec("pyarrow") is None:
            raise ImportError("Parquet files need pyarrow: pip install pyarrow.")
        return "parquet"
    if not re.fullmatch(r"\w+", extension) or _OTHER_FORMATS.fullmatch(extension):
        raise ValueError(
            f"{path} is not a table's file name: end it in .csv, .tsv, .parquet, or the name of "
            "a WFDB annotator such as .skecg."
        )
    return "wfdb"


def _read_parquet(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        return pd.read_parquet(file)


def _read_annotations(path: Path, recording: Any, given: float | None, labels: bool) -> Stored:
    marks = mit.decode(path.read_bytes())
    resolution, facts = wfdb_marks.find_facts(marks)
    check_version(facts or {})
    header, fs, scale = path.with_suffix(".hea"), resolution, 1.0
    if fs is None and header.is_file():
        fs = read_header(header).fs
    if recording is not None:
        # Annotations may count a finer time than the samples, or else their record's frames. Our
        # own count samples, so with another rate they belong to another recording.
        has_own_clock = resolution is not None and facts is None
        recording = _as_recording(recording, given if has_own_clock and given else fs or given)
        if fs and facts is None and (has_own_clock or _is_record_of(header, recording)):
            fs, scale = recording.fs, recording.fs / fs
    rate = fs or getattr(recording, "fs", given)
    if rate is None:
        raise unknown_rate(f"it does not state its rate, and there is no {header.name} beside it")
    wfdb_marks.check_one_lead(marks, rate / scale)
    columns = wfdb_marks.to_columns(marks, rate / scale, facts, labels)
    for name, values in columns.items():
        if name in POINTS:
            columns[name] = values * scale
        elif facts and name in facts.get("dtypes", ()):
            columns[name] = restore_column(name, values, facts)
    return Stored(columns, fs, None, facts or {})


def _is_record_of(header: Path, recording: Recording) -> bool:
    """Tell whether a recording, opened or in memory, is the record that a header describes."""
    if getattr(recording, "path", None) == header.absolute():
        return True
    record = read_header(header)
    per_frame = recording.fs / (record.fs or math.inf)
    if per_frame < 1 or not math.isclose(per_frame, round(per_frame)):
        return False
    if record.n_frames:
        return recording.n_times == record.n_frames * round(per_frame)
    return recording.name == header.stem


def _as_recording(recording: Recording | PathLike, fs: float | None) -> Recording:
    if isinstance(recording, Recording):
        return recording
    with warnings.catch_warnings():  # the caller compares the rates
        warnings.filterwarnings("ignore", ".* states a rate of", SignalWarning)
        return open_recording(recording, fs=fs)


def _to_table(stored: Stored, recording: Any, given: float | None) -> FiducialTable:
    fs = stored.fs or given
    if recording is not None:
        recording = _as_recording(recording, fs)
        fs = stored.fs or recording.fs
        if not math.isclose(fs, recording.fs, rel_tol=1e-6):
            raise ValueError(f"its points count at {fs:g} Hz, but {recording!r} has another rate.")
    if fs is None:
        raise unknown_rate("it has no column fs")
    if given is not None and not math.isclose(fs, given, rel_tol=1e-6):
        message = f"The table's rate is {fs:g} Hz, which is used instead of fs={given:g}."
        warnings.warn(message, SignalWarning, stacklevel=2)
    table = FiducialTable.from_points(stored.columns, recording, fs=fs)
    if recording is not None:
        last = max(np.nanmax(samples, initial=-1) for samples in table.to_points().values())
        if last > recording.n_times:
            raise ValueError(f"it has a point at sample {last:.0f}, past the end of {recording!r}.")
    apply_facts(table, stored.facts)
    if stored.name:
        table.attrs["name"] = stored.name
    return table
