"""``skecg delineate`` for a folder: one table a recording, written as it goes, and resumable.

A table appears whole or not at all, so the tables themselves record what is done.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path

from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from skecg.cli import describe, report
from skecg.cli.common import Choice, save_plot
from skecg.delineation.base import BaseDelineator
from skecg.engine.parallel import progress_bar
from skecg.exceptions import SignalWarning
from skecg.io import atomic_path, find_recordings, open_recording, write_table

SETTINGS = "skecg-run.json"
FAILURES = "failed.log"


def run(args: argparse.Namespace) -> int:
    """Delineate the recordings that have no table yet. Return 1 if any failed."""
    if args.output is None:
        raise ValueError(f"{args.record} is a folder: name a folder for its tables with -o.")
    if isinstance(args.plot, str):
        raise ValueError("For a folder, give --plot no file name: each plot goes beside its table.")
    folder, out = args.record.resolve(), args.output.resolve()
    if folder.is_relative_to(out):
        raise ValueError(f"{args.output} holds the recordings: give the tables their own folder.")
    choice, extension = Choice.from_args(args), args.format or "csv"
    total = sum(1 for _ in _tasks(folder, out, extension))
    if not total:
        raise ValueError(f"{args.record} holds no WFDB, EDF, BDF, .npy, .mat or text recording.")
    fingerprint = _claim(out, choice, folder, extension)
    to_do = sum(not table.exists() for _, table in _tasks(folder, out, extension))
    jobs = (
        delayed(_delineate_file)(choice, fingerprint, path, table, bool(args.plot))
        for path, table in _tasks(folder, out, extension)
        if not table.exists()
    )
    failed = 0
    with ExitStack() as stack:
        n_jobs = args.jobs
        if args.scheduler:
            _join_cluster(args.scheduler, stack)
            n_jobs = -1
        (out / FAILURES).unlink(missing_ok=True)
        results = Parallel(n_jobs, return_as="generator_unordered")(jobs)
        for path, doubts, error in progress_bar(results, to_do, "file", show=True):
            for doubt in doubts:
                with tqdm.external_write_mode(sys.stderr):
                    report("warning", doubt)
            if error:
                failed += 1
                with tqdm.external_write_mode(sys.stderr):
                    report("failed", error if path.name in error else f"{path}: {error}")
                with open(out / FAILURES, "a", encoding="utf-8", errors="backslashreplace") as log:
                    log.write(f"{path}\t{' '.join(error.split())}\n")
    print(f"{args.output}: {to_do - failed} written, {total - to_do} already done, {failed} failed")
    if failed:
        report("error", f"{failed} of {total} recordings failed: see {args.output / FAILURES}")
    return int(failed > 0)


def _tasks(folder: Path, out: Path, extension: str) -> Iterator[tuple[Path, Path]]:
    """Yield each recording and its table. Names keep their suffix, so a.edf and a.csv differ."""
    for path in find_recordings(folder):
        if not path.is_relative_to(out):
            yield path, out / f"{path.relative_to(folder)}.{extension}"


def _claim(out: Path, choice: Choice, folder: Path, extension: str) -> str:
    """Note the settings in the output folder, and refuse to mix tables made with others."""
    delineator = choice.build()
    learned = hashlib.sha256()
    for _, values in sorted(delineator.parameters_.items()):
        learned.update(values.tobytes())
    hyperparameters = delineator.get_params()
    for name in ("n_jobs", "verbose", "fs"):  # a later --fs only lets failed files be read
        del hyperparameters[name]
    settings = {"method": type(delineator).__name__, "parameters": learned.hexdigest()}
    settings |= {"recordings": str(folder), "format": extension, **hyperparameters}
    settings = json.loads(json.dumps(settings | {"fs": choice.fs, "channels": choice.channels}))
    out.mkdir(parents=True, exist_ok=True)
    if (out / SETTINGS).exists():
        before = json.loads((out / SETTINGS).read_text())
        if before.get("fs") is None:
            before["fs"] = choice.fs
        if changed := [
            name for name in settings if before.get(name, settings[name]) != settings[name]
        ]:
            raise ValueError(
                f"{out} holds tables made with another {' and '.join(changed)} (see {SETTINGS} "
                "there). Repeat those settings to resume, or choose a new folder."
            )
        for leftover in out.rglob(".*.part.*"):  # of a run that was killed while it wrote
            leftover.unlink(missing_ok=True)
    with atomic_path(out / SETTINGS) as temporary:
        temporary.write_text(json.dumps(settings, indent=2) + "\n")
    return learned.hexdigest()


def _join_cluster(address: str, stack: ExitStack) -> None:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install skecg with its [dask] extra.") from None
    stack.enter_context(Client(address))
    stack.enter_context(parallel_config(backend="dask"))


@lru_cache(maxsize=1)
def _delineator(choice: Choice, fingerprint: str) -> BaseDelineator:
    """Build once in each worker. The fingerprint tells a model file from its earlier self."""
    return choice.build()


def _delineate_file(
    choice: Choice, fingerprint: str, path: Path, output: Path, plot: bool
) -> tuple[Path, list[str], str]:
    """Write one table, and return the path, its warnings, and its error if it failed."""
    if output.exists():  # a lost worker's task runs again
        return path, [], ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SignalWarning)
        try:
            recording = open_recording(path, fs=choice.fs, channels=choice.channels)
            table = _delineator(choice, fingerprint).transform([recording])[0]
            output.parent.mkdir(parents=True, exist_ok=True)
            if plot:
                save_plot(table, output.with_suffix(".png"))
            write_table(table, output)
        except Exception as error:  # no file may end a run over thousands of others
            return path, [], describe(error)
    return path, [str(warning.message) for warning in caught], ""
