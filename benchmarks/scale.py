"""Folders, large cohorts, two cores and long recordings.

python -m benchmarks.scale [folder | commands | cluster | jobs | long]

``jobs`` compares wall times, and needs two idle cores. ``commands`` and ``long`` read Linux's
memory counters.
"""

import argparse
import ctypes
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import skecg
from benchmarks.common import in_turns, write_result
from benchmarks.peers import installed_peers
from skecg.cli import main as skecg_main
from skecg.datasets import load_ludb, load_qtdb
from skecg.delineation import METHODS, method_class

HOUR = 3600 * 250
#: A method that needs longer than this for 15 minutes is not given a whole day.
_SLOWEST_START_S = 0.2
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
    """Time each method on 15 minutes and a day, with its peak memory above the signal's."""
    day, status, rows = holter(24), Path("/proc/self/status"), {}
    for method, name in METHODS.items():
        delineator = method_class(method)(fs=250).fit([day])
        delineator.transform([day[:15000]])
        row = rows[name] = {}
        for length, hours in {"15 min": 0.25, "24 h": 24}.items():
            ctypes.CDLL(None).malloc_trim(0)  # or freed memory would hide what is needed now
            Path("/proc/self/clear_refs").write_text("5")  # restarts the peak
            before, start = megabytes(status.read_text(), "VmRSS"), time.process_time()
            delineator.transform([day[: int(hours * HOUR)]])
            seconds = time.process_time() - start
            row[f"{length}: s"] = f"{seconds:.2f}"
            row[f"{length}: MB"] = f"{megabytes(status.read_text(), 'VmHWM') - before:.0f}"
            if seconds > _SLOWEST_START_S:
                break
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Delineator")


def two_jobs() -> pd.DataFrame:
    """Compare the hybrid's wall time with two workers and with one."""
    night, rows = holter(8), {}

    def compare(name: str, runs: list[Callable[[], list[pd.DataFrame]]]) -> None:
        same = all(a.equals(b) for a, b in zip(*(run() for run in runs), strict=True))
        one, two = in_turns(runs, time.perf_counter, rounds=3)
        rows[name] = [f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", "yes" if same else "no"]

    for name, X in {
        "One recording of 8 hours": [night],
        "32 recordings of 15 minutes": night.reshape(32, -1),
        "2,880 strips of 10 seconds": night.reshape(2880, -1),
    }.items():
        delineators = [skecg.HybridHMMDelineator.shipped(fs=250, n_jobs=n) for n in (1, 2)]
        compare(name, [partial(delineator.transform, X) for delineator in delineators])
    with tempfile.TemporaryDirectory() as scratch:
        strips, out = Strips(Path(scratch)).folder(1500), Path(scratch, "beats.parquet")

        def to_dataset(n_jobs: int) -> list[pd.DataFrame]:
            shutil.rmtree(out, ignore_errors=True)
            quietly("delineate", strips, "-o", out, "--jobs", n_jobs)
            return [pd.read_parquet(out)]

        compare("A folder of 1,500 strips, to a dataset", [partial(to_dataset, n) for n in (1, 2)])
    columns = ["n_jobs=1: s", "n_jobs=2: s", "Speed-up", "Identical"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Input")


def write_wfdb(path: Path, values: np.ndarray, fs: float, leads: list[str]) -> None:
    """Write a record in format 16."""
    n = len(leads)
    samples, folder = np.atleast_2d(values).T, str(path.parent)
    wfdb.wrsamp(path.name, fs, ["mV"] * n, leads, samples, fmt=["16"] * n, write_dir=folder)


class Strips:
    """Makes folders of twelve-lead WFDB records from twenty of LUDB's, by linking their signals."""

    def __init__(self, scratch: Path) -> None:
        self.scratch, self.headers = scratch, []
        leads = load_ludb(leads="all").data[: 12 * 20]
        for i in range(20):
            twelve = leads[12 * i : 12 * i + 12]
            values = np.concatenate([lead.read() for lead in twelve])
            write_wfdb(scratch / f"strip{i}", values, 500, [lead.leads[0] for lead in twelve])
            self.headers.append((scratch / f"strip{i}.hea").read_text())

    def folder(self, count: int) -> Path:
        """Return a new folder of that many records."""
        (folder := self.scratch / str(count)).mkdir()
        for i, (k, header) in zip(range(count), cycle(enumerate(self.headers))):
            (folder / f"r{i}.hea").write_text(header.replace(f"strip{k}", f"r{i}"))
            os.link(self.scratch / f"strip{k}.dat", folder / f"r{i}.dat")
        return folder


def quietly(*arguments: object) -> None:
    """Run ``skecg`` in this process."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        if skecg_main([str(argument) for argument in arguments]):
            raise RuntimeError(errors.getvalue())


def folder_speed() -> pd.DataFrame:
    """Compare the CPU time of each further strip with that of a loop over wfdb and NeuroKit2."""
    label, neurokit = next(item for item in installed_peers().items() if "prominence" in item[0])

    def loop(strips: Path) -> None:
        for header in strips.glob("*.hea"):
            record = wfdb.read_record(header, layout="uniform")
            with warnings.catch_warnings(action="ignore"):
                neurokit(record.signals.values[:, 1], record.metadata.fs)

    def command(name: str, output: str, *options: str) -> Callable[[Path], None]:
        def run(strips: Path) -> None:
            quietly(name, strips, "-o", Path(tempfile.mkdtemp(dir=scratch), output), *options)

        return run

    ways = {
        f"A loop of wfdb.read_record and {label}": (loop, 60),
        "delineate, to CSV files": (command("delineate", "out"), 420),
        "delineate, to Parquet files": (command("delineate", "out", "--format", "parquet"), 420),
        "delineate, to a dataset": (command("delineate", "out.parquet"), 420),
        "delineate --labels, to a dataset": (command("delineate", "out.parquet", "--labels"), 60),
        "delineate --lead all, to a dataset": (command("delineate", "a.parquet", "--lead=all"), 60),
        "measure": (command("measure", "out.parquet"), 60),
    }
    with tempfile.TemporaryDirectory() as scratch:
        strips = Strips(Path(scratch))
        folders = {count: strips.folder(count) for count in (20, 60, 420)}
        works = [partial(way, folders[n]) for way, many in ways.values() for n in (20, many)]
        seconds = np.reshape(in_turns(works, rounds=3), (-1, 2))
    each = np.diff(seconds)[:, 0] / [many - 20 for _, many in ways.values()]
    table = pd.DataFrame({"ms a strip": 1000 * each, "Speed-up": each[0] / each}, index=list(ways))
    return table.round(1).rename_axis("Way")


def process(*arguments: object) -> tuple[float, float]:
    """Run ``skecg`` as a new process; return its CPU time and peak memory."""
    before = os.times()
    run = [sys.executable, "-c", _COMMAND, *map(str, arguments)]
    status = subprocess.run(run, capture_output=True, text=True, check=True).stdout
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system, megabytes(status, "VmHWM")


def commands() -> pd.DataFrame:
    """Measure the command line as a whole process, from one strip to 100,000."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        strips, one = Strips(scratch), ("-o", scratch / "beats.csv")
        write_wfdb(scratch / "day", holter(24), 250, ["II"])
        rows = {
            "One strip": min(process("delineate", scratch / "strip0", *one) for _ in range(2)),
            "One lead of 24 hours": process("delineate", scratch / "day", *one),
        }
        further = {}
        for count in (1000, 10_000, 100_000):
            command = ("delineate", strips.folder(count), "-o", scratch / f"{count}.parquet")
            label = f"{count:,} strips, to a dataset"
            rows[label] = process(*command)
            further[label] = 1000 * (rows[label][0] - rows["One strip"][0]) / (count - 1)
            names = pd.read_parquet(command[-1], columns=["recording"])["recording"]
            assert names.nunique() == count
        rows[f"The same {count:,} again, with nothing left to do"] = process(*command)
        size = sum(part.stat().st_size for part in command[-1].iterdir())
        print(f"The last dataset has {size / 1e6:.0f} MB.")
    columns = ["CPU time: s", "Peak memory: MB"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Input")
    table.insert(1, "Each further strip: ms", pd.Series(further))
    return table.round(1).astype({columns[1]: int})


def cluster(count: int = 600) -> pd.DataFrame:
    """Run ``skecg measure`` on a Dask cluster with default settings, and kill a busy worker."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers,
        Client(workers) as client,
    ):
        strips = Strips(Path(name)).folder(count)
        here, there = Path(name, "here.parquet"), Path(name, "there.parquet")
        victim, done_by_then = min(client.run(os.getpid).values()), []

        def kill_midway() -> None:
            journal, n_done = Path(f"{there}.journal"), 0
            while n_done < count / 4:
                time.sleep(0.1)
                n_done = journal.read_text().count('"member"') if journal.exists() else 0
            os.kill(victim, signal.SIGKILL)
            done_by_then.append(n_done)

        threading.Thread(target=kill_midway, daemon=True).start()
        quietly("measure", strips, "-o", there, "--scheduler", workers.scheduler_address)
        quietly("measure", strips, "-o", here)
        found, expected = pd.read_parquet(there), pd.read_parquet(here)
    row = {
        "Done at the kill": done_by_then[0],
        "Rows at the end": len(found),
        "Identical to a local run": "yes" if found.equals(expected) else "no",
    }
    return pd.DataFrame([row], index=pd.Index([count], name="Strips"))


def main() -> None:
    """Write the tables asked for."""
    parts = {
        "folder": folder_speed,
        "jobs": two_jobs,
        "commands": commands,
        "cluster": cluster,
        "long": long_recordings,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    for part in parser.parse_args().parts:
        write_result(f"scale_{part}", parts[part]())


if __name__ == "__main__":
    main()
