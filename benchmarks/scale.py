"""Long recordings, two cores, start-up and cohorts. It reads Linux's memory counters.

python -m benchmarks.scale [long | jobs | commands]
"""

import argparse
import ctypes
import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import skecg
from benchmarks.common import in_turns, write_result
from skecg.datasets import load_ludb, load_qtdb
from skecg.delineation import METHODS, method_class

HOUR = 3600 * 250
_COMMAND = """
from skecg.cli import main
assert main() == 0
print(open("/proc/self/status").read())
"""


def holter(hours: float) -> np.ndarray:
    """Return a real 15-minute lead, repeated."""
    x = load_qtdb(records="sel16265", margin=None).data[0].read()[0]
    x = np.resize(x, int(hours * HOUR))
    x.flags.writeable = False  # so that Recording need not copy it
    return x


def megabytes(status: str, counter: str) -> float:
    """Read a memory counter from a process's status."""
    return int(re.findall(rf"{counter}:\s+(\d+)", status)[0]) / 1024


def long_recordings() -> pd.DataFrame:
    """Time each method on 2.4 and 24 hours, with its peak memory above the signal's."""
    day, status, rows = holter(24), Path("/proc/self/status"), {}
    for method, name in METHODS.items():
        delineator = method_class(method)(fs=250).fit([day])
        delineator.transform([day[:15000]])
        row = rows[name] = {}
        for hours in (2.4, 24):
            ctypes.CDLL(None).malloc_trim(0)  # or freed memory would hide what is needed now
            Path("/proc/self/clear_refs").write_text("5")  # restarts the peak
            before, start = megabytes(status.read_text(), "VmRSS"), time.process_time()
            beats = len(delineator.transform([day[: int(hours * HOUR)]])[0])
            row[f"{hours} h: s"] = f"{time.process_time() - start:.2f}"
            row[f"{hours} h: MB"] = f"{megabytes(status.read_text(), 'VmHWM') - before:.0f}"
        row["24 h: beats"] = f"{beats:,}"
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Delineator")


def two_jobs() -> pd.DataFrame:
    """Compare the hybrid's wall time with two workers and with one."""
    day, rows = holter(24), {}
    for name, X in {
        "One recording of 24 hours": [day],
        "96 recordings of 15 minutes": day.reshape(96, -1),
        "8,640 strips of 10 seconds": day.reshape(8640, -1),
    }.items():
        runs = [
            partial(skecg.HybridHMMDelineator(fs=250, n_jobs=n).fit(X).transform, X) for n in (1, 2)
        ]
        same = all(a.equals(b) for a, b in zip(*(run() for run in runs), strict=True))
        one, two = in_turns(runs, time.perf_counter)
        rows[name] = [f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", "yes" if same else "no"]
    columns = ["n_jobs=1: s", "n_jobs=2: s", "Speed-up", "Identical"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Input")


def command(*arguments: object) -> tuple[float, float]:
    """Run ``skecg`` as a new process; return its wall time and peak memory."""
    start = time.perf_counter()
    run = [sys.executable, "-c", _COMMAND, "delineate", *map(str, arguments)]
    status = subprocess.run(run, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - start, megabytes(status, "VmHWM")


def write_wfdb(path: Path, signal: np.ndarray, fs: float, leads: list[str]) -> None:
    """Write a record in format 16."""
    n = len(leads)
    samples, folder = np.atleast_2d(signal).T, str(path.parent)
    wfdb.wrsamp(path.name, fs, ["mV"] * n, leads, samples, fmt=["16"] * n, write_dir=folder)


def commands() -> pd.DataFrame:
    """Measure the command line as a whole process."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, leads = Path(scratch), load_ludb(records=1, leads="all").data
        twelve = np.concatenate([lead.read() for lead in leads])
        write_wfdb(folder / "strip", twelve, 500, [lead.leads[0] for lead in leads])
        write_wfdb(folder / "day", holter(24), 250, ["II"])
        for count in (1000, 10000):
            (folder / str(count)).mkdir()
            for i in range(count):
                header = (folder / "strip.hea").read_text().replace("strip", f"r{i}")
                (folder / f"{count}/r{i}.hea").write_text(header)
                os.link(folder / "strip.dat", folder / f"{count}/r{i}.dat")
        table, out = folder / "beats.csv", folder / "out"
        rows = {
            "One twelve-lead strip": min(command(folder / "strip", "-o", table) for _ in range(4)),
            "One lead of 24 hours": command(folder / "day", "-o", table),
            "1,000 strips": command(folder / "1000", "-o", out / "a"),
            "10,000 strips": command(folder / "10000", "-o", out / "b"),
            "10,000 strips, --jobs 2": command(folder / "10000", "-o", out / "c", "--jobs", 2),
            "1,000 strips, --lead all": command(folder / "1000", "-o", out / "d", "--lead", "all"),
        }
    columns = ["Wall time: s", "Peak memory of the main process: MB"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Input")
    return table.round(1).astype({columns[1]: int})


def main() -> None:
    """Write the tables asked for."""
    parts = {"jobs": two_jobs, "commands": commands, "long": long_recordings}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    for part in parser.parse_args().parts:
        write_result(f"scale_{part}", parts[part]())


if __name__ == "__main__":
    main()
