"""Where the benchmarks write, and how they time."""

import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def write_result(name: str, table: pd.DataFrame, merge: bool = False) -> None:
    """Write and print a table of the manual. With ``merge``, rows not measured now are kept."""
    path = DOCS / "results" / f"{name}.csv"
    if merge and path.exists():
        before = pd.read_csv(path, index_col=0, dtype=str)
        order = list(dict.fromkeys([*before.index, *table.index]))
        table = pd.concat([before.drop(table.index, errors="ignore"), table]).loc[order]
    table.to_csv(path)
    print(table.to_string(), end="\n\n", flush=True)


def least_time(work: Callable[[], object], repeats: int, clock: Callable[[], float]) -> float:
    """Return the seconds of the quickest of several runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def cpu_seconds(work: Callable[[], object], budget: float = 2.0) -> float:
    """Return the least CPU time of warm runs, repeated for about ``budget`` seconds."""
    work()
    once = least_time(work, 1, time.process_time)
    return min(once, least_time(work, max(1, int(budget / once)), time.process_time))
