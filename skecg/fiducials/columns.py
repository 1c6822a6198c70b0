"""Turn arrays into the columns of a table, and back.

The ``DataFrame`` constructor takes about as long as delineating a short strip, so frames are
built from ready blocks.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.internals import create_dataframe_from_blocks

from skecg.arrays import Floats
from skecg.points import POINTS, Points

# The constructor's checks cost a fifth of a small table. pandas has no public way round them.
_integer_array = getattr(pd.arrays.IntegerArray, "_simple_new", pd.arrays.IntegerArray)

_UNEQUAL = "Each point needs one number a beat: put NaN where a wave is absent."


def to_floats(values: Any) -> Floats:
    """Return a column as floats, with NaN where it is missing."""
    if type(values) is np.ndarray and values.dtype.kind != "O":
        return values.astype(float, copy=False)
    if hasattr(values, "to_numpy"):
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1:
        values = [np.nan if value is pd.NA else value for value in values]
    return np.asarray(values, dtype=float)


def to_indices(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Round equally long columns to nullable integers."""
    floats = np.array([to_floats(values) for values in columns.values()])
    return dict(zip(columns, _to_nullable(np.rint(floats)), strict=True))


def build_frame(
    points: Mapping[str, Any] | pd.DataFrame, positions: Iterable[str]
) -> tuple[pd.DataFrame, Floats]:
    """Return a frame of the eleven points and then the other columns, and its R peaks."""
    given = dict(points.items())
    if given and given.keys().isdisjoint(POINTS):
        raise ValueError(f"None of the columns {list(given)} is one of {', '.join(POINTS)}.")
    n_rows = np.size(next((given[point] for point in POINTS if point in given), ()))
    indices = [*POINTS, *(name for name in positions if name in given and name not in POINTS)]
    samples = np.full((len(indices), n_rows), np.nan)
    for row, name in enumerate(indices):
        if name in given:
            values = to_floats(given[name])
            if values.shape != (n_rows,):
                raise ValueError(_UNEQUAL)
            samples[row] = values
    np.rint(samples, out=samples)

    columns: dict[str, Any] = dict.fromkeys(POINTS) | given
    columns.update(zip(indices, _to_nullable(samples), strict=True))
    others = {name: _copy(given[name]) for name in given.keys() - indices}
    if any(values.ndim == 1 and len(values) != n_rows for values in others.values()):
        raise ValueError(_UNEQUAL)
    columns.update(others)
    if all(map(_is_block, others.values())):
        return _from_blocks(columns, n_rows), samples[POINTS.index("r_peak")]
    return pd.DataFrame(columns, copy=False), samples[POINTS.index("r_peak")]


def frame_of_arrays(arrays: Points, positions: Sequence[str]) -> pd.DataFrame:
    """Return what :func:`build_frame` would for a delineator's own arrays, without its checks.

    They are equally long, in the table's order, and float, bool or categorical.
    """
    columns = dict.fromkeys(arrays)
    samples = np.rint([arrays[name] for name in positions])
    columns.update(zip(positions, _to_nullable(samples), strict=True))
    columns.update({name: arrays[name].copy() for name in arrays.keys() - positions})
    return _from_blocks(columns, samples.shape[1])


def _from_blocks(columns: dict[str, Any], n_rows: int) -> pd.DataFrame:
    """Return a frame of nullable integers and plain arrays, which it may hold themselves."""
    names, places = _layout(tuple(columns))
    blocks, floats = [], {}
    for at, values in enumerate(columns.values()):
        if not isinstance(values, np.ndarray):
            blocks.append((values, places[at]))
        elif values.dtype.char == "d":  # a block costs more than a strip's column does
            floats[at] = values
        else:
            blocks.append((values[None], places[at]))
    if floats:
        blocks.append((np.array([*floats.values()]), np.array([*floats], dtype=np.intp)))
    rows = pd.RangeIndex.from_range(range(n_rows))
    return create_dataframe_from_blocks(blocks, rows, names.view())


def _to_nullable(samples: Floats) -> Iterable[Any]:
    absent = ~np.isfinite(samples)
    return map(_integer_array, np.where(absent, 0, samples).astype(np.int64), absent, strict=True)


def _copy(values: Any) -> Any:
    """Copy a column, keeping a type of pandas' own such as categorical."""
    if isinstance(values, pd.Series) and not _is_plain(values.dtype):
        return values.reset_index(drop=True)
    return values.copy() if isinstance(values, ExtensionArray) else np.array(values)


def _is_block(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and _is_plain(values.dtype)


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


@lru_cache(maxsize=16)
def _layout(names: tuple[str, ...]) -> tuple[pd.Index, list[Any]]:
    return pd.Index(names), [np.array([place], dtype=np.intp) for place in range(len(names))]
