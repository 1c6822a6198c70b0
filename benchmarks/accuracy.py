"""Accuracy of our delineators, out of fold, and of the peers.

python -m benchmarks.accuracy [METHOD ... | peers]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import GroupKFold
from sklearn.utils import Bunch

from benchmarks.common import write_result
from benchmarks.folds import OutOfFold
from benchmarks.peers import installed_peers, peer_table
from scripts.rebuild_parameters import train
from skecg import FiducialTable, SignalWarning, load_delineator
from skecg.datasets import add_noise, load_ludb, load_qtdb
from skecg.delineation import METHODS
from skecg.metrics import delineation_report

N_FOLDS = 5
FIRST, LUDB = "QTDB, first lead", "LUDB, each of 12 leads"
NOISY, BOTH = "QTDB, em noise at 10 dB", "QTDB, both leads"
HEADINGS = {
    "n": "Marks",
    "se": "Se %",
    "ppv": "PPV %",
    "f1": "F1 %",
    "f1_20ms": "F1 within 20 ms %",
    "mean": "Mean ms",
    "sd": "SD ms",
    "sd_record": "SD per record ms",
    "mae": "MAE ms",
    "within_cse": "SD within CSE",
}

Results = dict[str, dict[int, FiducialTable]]


def load_tasks() -> dict[str, Bunch]:
    """Return each column's recordings, references, folds and lead."""
    qtdb, ludb = load_qtdb(), load_ludb(leads="all")
    for data in (qtdb, ludb):
        data.fold = np.empty(len(data.data), dtype=int)
        for k, (_, test) in enumerate(GroupKFold(N_FOLDS).split(data.data, groups=data.groups)):
            data.fold[test] = k
    noisy = [add_noise(x, "em", 10, random_state=i) for i, x in enumerate(qtdb.data)]
    return {
        FIRST: Bunch(**qtdb, lead=0),
        LUDB: Bunch(**ludb, lead=0),
        NOISY: Bunch(**qtdb | {"data": noisy}, lead=0),
        BOTH: Bunch(**qtdb, lead="all"),
    }


def run_fold(method: str, k: int, tasks: dict[str, Bunch], models: Path | None) -> Results:
    """Train without the patients of one fold of both databases, and delineate those patients."""
    saved = models and models / f"{method}-{k}.npz"
    if saved and saved.exists():
        delineator = load_delineator(saved)
    else:
        both = (tasks[FIRST], tasks[LUDB])
        pairs = [(d.data[i], d.target[i]) for d in both for i in np.flatnonzero(d.fold != k)]
        delineator = train(method, *zip(*pairs, strict=True))
        if saved:
            delineator.save(saved)
    results = {}
    for name, task in tasks.items():
        test = np.flatnonzero(task.fold == k)
        with warnings.catch_warnings(action="ignore", category=SignalWarning):
            tables = delineator.set_params(lead=task.lead).transform([task.data[i] for i in test])
        results[name] = dict(zip(test, tables, strict=True))
    return results


def headline(report: pd.DataFrame) -> str:
    """Word the three figures of a report."""
    return "{:.1f} / {:.1f} / {:.1f}".format(*report.loc["boundaries", ["f1", "f1_20ms", "mae"]])


def hybrid_tables(task: Bunch, database: str, models: Path | None) -> list[FiducialTable]:
    """Delineate with the folds' networks, which learn from more databases than are scored here."""
    if models is None or not (models / "hybrid-0.npz").exists():
        raise SystemExit("Train the hybrid's folds first (make bench), and name them by --models.")
    run = OutOfFold(models)
    with warnings.catch_warnings(action="ignore", category=SignalWarning):
        return [
            run(database, *item, task.lead) for item in zip(task.records, task.data, strict=True)
        ]


def ours(method: str, tasks: dict[str, Bunch], args: argparse.Namespace) -> dict[str, str]:
    """Return one method's row, and write the hybrid's full reports."""
    jobs = (delayed(run_fold)(method, k, tasks, args.models) for k in range(N_FOLDS))
    folds = [] if method == "hybrid" else Parallel(args.jobs)(jobs)
    row = {}
    for name, task in tasks.items():
        if method == "hybrid":
            tables = hybrid_tables(task, name[:4].lower(), args.models)
        else:
            tables = [folds[k][name][i] for i, k in enumerate(task.fold)]
        report = delineation_report(task.target, tables)
        row[name] = headline(report)
        if method == "hybrid" and name in (FIRST, LUDB):
            report = report.round(1).rename(columns=HEADINGS).rename_axis("Point")
            report["SD within CSE"] = report["SD within CSE"].map({True: "yes", False: "no"})
            write_result(f"hybrid_{name[:4].lower()}", report)
    return row


def peers(tasks: dict[str, Bunch], n_jobs: int) -> dict[str, dict[str, str]]:
    """Return the peers' rows."""
    rows: dict[str, dict[str, str]] = {}
    for label, peer in installed_peers().items():
        for name in (FIRST, LUDB, NOISY):
            tables = Parallel(n_jobs)(delayed(peer_table)(peer, x) for x in tasks[name].data)
            report = delineation_report(tasks[name].target, tables)
            rows.setdefault(label, {})[name] = headline(report)
    # The database holds its output for whole records.
    report = delineation_report(
        load_qtdb(margin=None).target, load_qtdb(annotator="pu0", margin=None).target
    )
    return rows | {"ecgpuwave (QTDB's own output files)": {FIRST: headline(report)}}


def main() -> None:
    """Measure what is asked for, and update those rows of the table."""
    # PhaseSpaceDetector finds no boundaries, and has a benchmark of its own.
    choices = [*(method for method in METHODS if method != "phase-space"), "peers"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", nargs="*", default=choices, help=", ".join(choices))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--models", type=Path, help="keep the folds' models here, and reuse them")
    args = parser.parse_args()
    tasks = load_tasks()
    for what in args.what:
        rows = (
            peers(tasks, args.jobs) if what == "peers" else {METHODS[what]: ours(what, tasks, args)}
        )
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Delineator")
        write_result("accuracy", table, merge=True)


if __name__ == "__main__":
    main()
