"""Where the benchmarks write, and how they time."""

import time
from collections.abc import Callable, Sequence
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


def in_turns(
    works: Sequence[Callable[[], object]],
    clock: Callable[[], float] = time.process_time,
    rounds: int = 5,
) -> list[float]:
    """Return the seconds of each work's quickest run.

    They take turns, so that a slow spell of the machine meets them all. A turn lasts half a second
    or more, and the first one also warms up.
    """
    least = [float("inf")] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            end = clock() + 0.5
            while (start := clock()) < end:
                work()
                least[i] = min(least[i], clock() - start)
    return least


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the CPU time of the quickest warm run."""
    return in_turns([work], rounds=3)[0]
