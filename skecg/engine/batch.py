"""Turn a batch of sources into tables, so that one bad recording does not end it."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.engine import beats, inputs, parallel
from skecg.engine.gaps import Gap
from skecg.exceptions import SignalWarning
from skecg.fiducials import FiducialTable, FiducialTables
from skecg.points import Points
from skecg.recording import Recording

#: Takes a recording, a number of threads and whether to show progress; gives the beats, the gaps
#: and the text of a warning.
Find = Callable[[Recording, int, bool], tuple[Points, list[Gap], str]]
#: Takes the beats, their recording, and the gaps or None if it could not be read.
Build = Callable[[Points, Recording | None, Any], FiducialTable]


class _PackedBeats(NamedTuple):
    """What a worker sends back. A data frame would take as long to pickle as a strip's beats."""

    names: list[str]
    values: Floats
    gaps: list[Gap]
    warning: str
    opened: Recording | None  # if the source was a path


def tabulate(
    sources: Sequence[inputs.Source],
    find: Find,
    build: Build,
    *,
    fs: float | None,
    n_jobs: int | None,
    verbose: int,
) -> FiducialTables:
    """Return one table a source, and warn of each that is doubtful or could not be read."""
    outcomes = parallel.map_recordings(partial(_try_source, find, fs), sources, n_jobs, verbose)
    tables, problems = FiducialTables(), list[str | Exception]()
    for source, found in zip(sources, outcomes, strict=True):
        recording = source if isinstance(source, Recording) else None
        if isinstance(found, Exception):
            tables.append(build(beats.no_beats(), recording, None))
            problems.append(found)
        else:
            points = dict(zip(found.names, found.values, strict=True))
            tables.append(build(points, recording or found.opened, found.gaps))
            problems.append(found.warning)
    errors = [problem for problem in problems if isinstance(problem, Exception)]
    if len(errors) == len(sources):
        raise errors[0]
    for i, (source, problem) in enumerate(zip(sources, problems, strict=True)):
        if problem:
            skipped = "skipped. " if isinstance(problem, Exception) else ""
            warnings.warn(f"{name_of(source, i)}: {skipped}{problem}", SignalWarning, stacklevel=3)
    return tables


def name_of(source: inputs.Source, position: int = 0) -> str:
    """Return what a warning calls a source."""
    return source if isinstance(source, str) else source.name or f"X[{position}]"


def _try_source(
    find: Find, fs: float | None, source: inputs.Source, n_jobs: int, progress: bool
) -> _PackedBeats | Exception:
    """Delineate one source, and return any error instead of raising it."""
    try:
        recording = inputs.open_source(source, fs)
        points, gaps, warning = find(recording, n_jobs, progress)
    except (ValueError, OSError) as error:
        return error
    names = [name for name, values in points.items() if values.ndim == 1]
    return _PackedBeats(
        names,
        np.array([points[name] for name in names], dtype=float),
        gaps,
        warning,
        None if recording is source else recording,
    )
