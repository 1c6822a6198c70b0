"""Spread recordings and chunks over workers."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any

from threadpoolctl import ThreadpoolController

from skecg.recording import Recording

_LARGEST_BATCH = 128
_FIRST_LINE_S, _LINE_EVERY_S = 5.0, 30.0

_lock = threading.Lock()
_limit: dict[str, Any] = {"users": 0}


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (numba calls scipy's BLAS, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: our matrices are small, and sums then add up in one order.

    The limit is the whole process's, so the last thread to leave lifts it.
    """
    with _lock:
        if not _limit["users"]:
            # Not by the controller's own limit(), which takes a tenth as long as a whole strip.
            before = ((blas, blas.get_num_threads()) for blas in _blas().lib_controllers)
            _limit["changed"] = [(blas, count) for blas, count in before if count != 1]
            for blas, _ in _limit["changed"]:
                blas.set_num_threads(1)
        _limit["users"] += 1
    try:
        yield
    finally:
        with _lock:
            _limit["users"] -= 1
            if not _limit["users"]:
                for blas, count in _limit["changed"]:
                    blas.set_num_threads(count)


def n_workers(n_jobs: int | None) -> int:
    """Return what ``joblib.effective_n_jobs`` does, sparing a first call its import."""
    if n_jobs is None and "joblib" not in sys.modules:  # so no parallel_config is in force
        return 1
    import joblib

    return joblib.effective_n_jobs(n_jobs)


def progress_bar[T](items: Iterable[T], total: int | None, unit: str, show: bool) -> Iterable[T]:
    """Wrap items in a progress bar that appears once the work has taken a second."""
    if not show or sys.stderr is None:  # there is none under pythonw on Windows
        return items
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return _logged(items, total, unit)
    from tqdm import tqdm

    return tqdm(items, total=total, unit=unit, delay=1, mininterval=0.2, leave=False)


def _logged[T](items: Iterable[T], total: int | None, unit: str) -> Iterator[T]:
    """Report progress in whole lines and seldom, since a log keeps every update."""
    from tqdm import tqdm

    start, due = time.monotonic(), _FIRST_LINE_S
    for count, item in enumerate(items, 1):
        yield item
        if (elapsed := time.monotonic() - start) >= due and count != total:
            meter = tqdm.format_meter(count, total, elapsed, ncols=0, unit=unit)
            print(f"skecg: {meter.strip()}", file=sys.stderr, flush=True)
            due = elapsed + _LINE_EVERY_S


def map_recordings[R](
    work: Callable[[Any, int, bool], R], sources: Sequence[Any], n_jobs: int | None, verbose: int
) -> Iterable[R]:
    """Call ``work(source, n_jobs, progress)`` for each source. A lone one gets all the workers."""
    from joblib import Parallel, delayed

    workers = n_workers(n_jobs)
    if len(sources) == 1:
        return [work(sources[0], workers, verbose > 0)]
    if workers == 1:
        results: Iterable[R] = (work(source, 1, False) for source in sources)
    else:
        # Long signals spend their time in kernels that release the GIL, and threads need no copy
        # of them. Strips and files spend much of it in Python.
        long = all(isinstance(s, Recording) and s.duration >= 120 for s in sources)
        pool = Parallel(n_jobs, prefer="threads" if long else "processes", return_as="generator")
        batches = [[source] for source in sources] if long else _batches(sources, workers)
        results = chain.from_iterable(pool(delayed(_each)(work, batch) for batch in batches))
    return progress_bar(results, len(sources), "recording", verbose > 0)


def _batches[T](sources: Sequence[T], workers: int) -> list[Sequence[T]]:
    """Group sources, since a task costs more than a strip. The last groups are the smallest."""
    batches, start = [], 0
    while start < len(sources):
        size = min(1 + (len(sources) - start) // (4 * workers), _LARGEST_BATCH)
        batches.append(sources[start : start + size])
        start += size
    return batches


def _each[R](work: Callable[[Any, int, bool], R], batch: Sequence[Any]) -> list[R]:
    return [work(source, 1, False) for source in batch]


def map_chunks[T, R](
    work: Callable[[T], R], plan: Sequence[T], n_jobs: int, progress: bool
) -> list[R]:
    """Call ``work`` for each chunk of one recording, on threads."""
    if len(plan) == 1:
        return [work(plan[0])]
    if n_jobs == 1:
        results: Iterable[R] = map(work, plan)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs, backend="threading", return_as="generator")
        results = pool(delayed(work)(chunk) for chunk in plan)
    return list(progress_bar(results, len(plan), "chunk", progress))
