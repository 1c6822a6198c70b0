"""Read the Parquet dataset that ``skecg delineate FOLDER -o NAME.parquet`` writes.

It is a folder of numbered parts. Each part is a file of many tables, as ``write_table`` makes it.
"""

import os
import re
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from skecg.fiducials import FiducialTable, FiducialTables
from skecg.io.recordings import naming
from skecg.io.tables.files import tables_from_frame


def import_parquet() -> ModuleType:
    """Return ``pyarrow.parquet``, or say how to install it."""
    try:
        return import_module("pyarrow.parquet")
    except ImportError:
        raise ImportError('Parquet files need pyarrow: pip install "skecg[parquet]".') from None


def part_name(number: int) -> str:
    """Return the file name of a part."""
    return f"part-{number:06d}.parquet"


def list_parts(folder: Path) -> list[Path]:
    """Return a dataset's parts, in the order in which they were written."""
    names = [name for name in os.listdir(folder) if re.fullmatch(r"part-\d+\.parquet", name)]
    return [folder / name for name in sorted(names)]


def read_dataset(
    folder: str | os.PathLike[str], recordings: Iterable[str] | str | None = None
) -> FiducialTables:
    """Read some or all of the tables in a cohort's Parquet dataset.

    Parameters
    ----------
    folder : path-like
        The output of ``skecg delineate FOLDER -o NAME.parquet``.
    recordings : str or iterable of str, optional
        The recordings to read, as the column ``recording`` names them. By default all.

    Returns
    -------
    FiducialTables
        In the order asked for. Each has its rate, gaps and their causes, and its name in
        ``attrs["name"]``.

    Raises
    ------
    ValueError
        If the folder is no such dataset, or lacks one of the recordings.

    See Also
    --------
    iter_dataset : The same, for a cohort that does not fit in memory.
    """
    if recordings is None:
        return FiducialTables(iter_dataset(folder))
    names = [recordings] if isinstance(recordings, str) else list(recordings)
    found = {table.attrs["name"]: table for table in _tables(folder, set(names))}
    if missing := [name for name in names if name not in found]:
        raise ValueError(
            f"{folder} lacks {len(missing)} of these recordings, such as {missing[0]!r}. A name "
            "is the text of a path under the cohort's folder, without its extension."
        )
    return FiducialTables(found[name] for name in names)


def iter_dataset(folder: str | os.PathLike[str]) -> Iterator[FiducialTable]:
    """Yield each table of a cohort's Parquet dataset, with only one part in memory at a time.

    Parameters
    ----------
    folder : path-like
        The output of ``skecg delineate FOLDER -o NAME.parquet``.

    Yields
    ------
    FiducialTable
        With its recording's name in ``attrs["name"]``.
    """
    yield from _tables(folder, None)


def _tables(folder: str | os.PathLike[str], wanted: set[str] | None) -> Iterator[FiducialTable]:
    import_parquet()
    parts = list_parts(Path(folder).expanduser())
    if not parts:
        raise ValueError(
            f"{folder} holds no {part_name(0)} or other part of a dataset. If it is a folder "
            "with one table a recording, read each with read_table."
        )
    for part in parts:
        with naming(part), open(part, "rb") as file:
            rows: Any = slice(None)
            if wanted is not None:
                rows = pd.read_parquet(file, columns=["recording"])["recording"].isin(wanted)
                if not rows.any():
                    continue
            tables = tables_from_frame(pd.read_parquet(file).loc[rows])
        yield from tables
