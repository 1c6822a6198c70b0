"""The default delineator in arrhythmia, noise and animals, and its ranges, all out of fold.

python -m benchmarks.clinic FOLDER [CHECK ...]

FOLDER holds the folds' networks, as ``scripts.rebuild_hybrid`` and
``scripts.rebuild_readability --folds`` write them.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import skecg
from benchmarks import tracking
from benchmarks.common import write_result
from benchmarks.folds import OutOfFold
from scripts.folds import fold_of
from scripts.hybrid_data import BEAT_SYMBOLS, RDB_FULLY_MARKED, folder_of, record_paths
from skecg import FiducialTable, Recording
from skecg.datasets import load_ludb, load_qtdb, make_ecg
from skecg.fiducials import BOUNDARIES, pair_nearest
from skecg.metrics import delineation_report

Rows = dict[str, str]
Pair = tuple[FiducialTable, FiducialTable]  # the reference, and ours


def main_lead(path: Path) -> Recording:
    """Return MLII, or else the first lead."""
    recording = skecg.read_recording(path.with_suffix(".hea"))
    row = recording.leads.index("MLII") if "MLII" in (recording.leads or ()) else 0
    return Recording(recording.read(leads=[row])[0], recording.fs)


def marks(path: Path, extension: str, symbols: list[str] | None = None) -> np.ndarray:
    """Return the samples of an annotation file, or of some of its symbols."""
    notes = wfdb.read_annotations(path, annotator=extension)
    return notes.sample if symbols is None else notes.sample[np.isin(notes.symbol, symbols)]


def found(table: FiducialTable, point: str) -> np.ndarray:
    """Return the samples of one kind of point."""
    return table[point].dropna().to_numpy(int)


def tally(true: np.ndarray, ours: np.ndarray, reach: float) -> Counter:
    """Count the marks, our points, and the pairs of them."""
    hits = np.count_nonzero(pair_nearest(true.astype(float), ours.astype(float), reach) >= 0)
    return Counter(true=len(true), ours=len(ours), hits=hits)


def f1(counts: Counter) -> str:
    """Word the F1 of a tally."""
    return f"{200 * counts['hits'] / (counts['true'] + counts['ours']):.1f}"


def rdb(run: OutOfFold, rhythms: tuple[str, ...], **options: float) -> Iterator[Pair]:
    """Yield leads II and V1 of each patient, with the marks from the first QRS to the last."""
    folder = folder_of("rdb")
    index = pd.read_csv(folder / "records.csv")
    waves = dict(list(pd.read_csv(folder / "marks.csv").groupby("record")))
    for name in index.record[index.rhythm.isin(rhythms)]:
        recording, own = skecg.read_recording(folder / f"{name}.hea"), waves[name]
        first, last = own[own.wave == "qrs"].on.min(), own[own.wave == "qrs"].off.max()
        own = own[(own.on >= first) & (own.off <= last)]
        # Points are matched kind by kind, so here a row holds just one wave.
        points = {b: own[b.split("_")[1]].where(own.wave == b.split("_")[0]) for b in BOUNDARIES}
        truth = FiducialTable.from_points(points, recording, marked=[(first - 25, last + 26)])
        for lead in ("II", "V1"):
            yield truth, run("rdb", name, recording, lead=lead, **options)


def waves(run: OutOfFold) -> Rows:
    """Score the boundaries of RDB, and count the P waves in its AF and flutter."""
    pairs = {rhythm: list(rdb(run, (rhythm,))) for rhythm in RDB_FULLY_MARKED}
    report = delineation_report(*zip(*(p for own in pairs.values() for p in own), strict=True))
    figures = report.loc["boundaries", ["f1", "f1_20ms", "mae"]]
    text = " / ".join(f"{figure:.1f}" for figure in figures)
    rows = {"RDB, leads II and V1: F1 / F1 within 20 ms / error in ms": text}
    for rhythm, name in (("flutter", "flutter"), ("af", "AF")):
        p, r = (sum(t[point].count() for _, t in pairs[rhythm]) for point in ("p_peak", "r_peak"))
        rows[f"RDB: false P waves for 100 beats of {name}"] = f"{100 * p / r:.1f}"
    return rows


def mitdb(run: OutOfFold) -> Rows:
    """Score the R peaks of every record, and the P peaks of those that have marks."""
    r_peaks, p_peaks = Counter(), Counter()
    for path in record_paths("mitdb"):
        table = run("mitdb", path.name, main_lead(path))
        r_peaks += tally(marks(path, "atr", BEAT_SYMBOLS), found(table, "r_peak"), 0.15 * table.fs)
        if path.with_suffix(".pwave").exists():
            p_peaks += tally(marks(path, "pwave"), found(table, "p_peak"), 0.1 * table.fs)
    return {"MIT-BIH: R-peak F1": f1(r_peaks), "MIT-BIH: P-peak F1": f1(p_peaks)}


def blocked(run: OutOfFold) -> Rows:
    """Count the blocked P waves that are found, in real 2:1 block and in simulated blocks."""
    whole = load_qtdb(records="sel231", margin=None).data[0]
    block = Recording(whole.read(160 * 250, 220 * 250, [0])[0], whole.fs)
    table = run("qtdb", "sel231", block)
    # No P wave is marked here. In 2:1 block one lies halfway between each two conducted ones.
    conducted = found(table[table["r_peak"].notna()], "p_peak")
    expected = (conducted[1:] + conducted[:-1]) / 2
    real = tally(expected, found(table[table["r_peak"].isna()], "p_peak"), 0.12 * table.fs)
    rows = {"QTDB sel231 in 2:1 block: blocked P waves found": f"{real['hits']} of {real['true']}"}
    for rhythm, name in (("av_block", "second-degree"), ("complete_block", "complete")):
        counts = Counter()
        for seed in range(20):
            recording, truth = make_ecg(
                30, rhythm=rhythm, heart_rate=60 + 2 * seed, random_state=seed
            )
            table, alone = run("simulated", str(seed), recording), truth[truth["r_peak"].isna()]
            counts += tally(found(alone, "p_peak"), found(table, "p_peak"), 0.1 * table.fs)
        share = 100 * counts["hits"] / counts["true"]
        rows[f"Simulated {name} block: blocked P waves found, %"] = f"{share:.1f}"
    return rows


def fibrillation(run: OutOfFold) -> Rows:
    """Measure how much of CUDB's fibrillation lies in gaps, and score the beats outside it."""
    beats, covered, total = Counter(), 0, 0
    for path in record_paths("cudb"):
        recording, notes = main_lead(path), wfdb.read_annotations(path, annotator="atr")
        chaos, table = np.zeros(recording.n_times, dtype=bool), run("cudb", path.name, recording)
        for sample, symbol in zip(notes.sample, notes.symbol, strict=True):
            if symbol in "[]":
                chaos[sample:] = symbol == "["
        covered, total = covered + sum(chaos[a:b].sum() for a, b in table.gaps), total + chaos.sum()
        ours = found(table, "r_peak")
        beats += tally(marks(path, "atr", ["N"]), ours[~chaos[ours]], 0.15 * table.fs)
    return {
        "CUDB: ventricular fibrillation that lies in gaps, %": f"{100 * covered / total:.1f}",
        "CUDB: R-peak F1 outside it": f1(beats),
    }


def animals(run: OutOfFold) -> Rows:
    """Score the shipped networks, which never saw an animal."""
    rows = {}
    for path in record_paths("physiozoo"):
        signal, fs = np.fromfile(path.with_suffix(".dat"), "<i2"), wfdb.read_header(path).fs
        table = skecg.delineate(signal, fs, species=path.name.split("_")[0].lower())
        counts = tally(marks(path, "qrs"), found(table, "r_peak"), 0.03 * fs)
        rows[f"PhysioZoo {path.name}: R-peak F1 within 30 ms"] = f1(counts)
    return rows


def range_figures(pairs: list[Pair], boundary: str) -> tuple[float, float, float]:
    """Return the share of marks held, the mean width, and the widest fifth's error ratio."""
    rows = []
    for truth, table in pairs:
        ours = table[[boundary, f"{boundary}_low", f"{boundary}_high"]].dropna().to_numpy(float)
        true = found(truth, boundary).astype(float)
        partner = pair_nearest(true, ours[:, 0], 0.15 * table.fs)
        mark, (at, low, high) = true[partner >= 0], ours[partner[partner >= 0]].T
        in_ms = 1000 / table.fs
        rows.append([(low <= mark) & (mark <= high), (high - low) * in_ms, abs(at - mark) * in_ms])
    inside, width, error = np.concatenate(rows, axis=1)
    fifths = np.array_split(error[np.argsort(width, kind="stable")], 5)
    return 100 * inside.mean(), width.mean(), fifths[-1].mean() / fifths[0].mean()


def coverage(run: OutOfFold) -> Rows:
    """Write how often the 90% ranges hold a mark, in the database they are made for and others."""
    pairs = {}
    for name, data in (("LUDB", load_ludb(leads="all")), ("QTDB", load_qtdb())):
        items = zip(data.records, data.data, data.target, strict=True)
        pairs[name] = [(y, run(name.lower(), n, x, lead=0, coverage=0.9)) for n, x, y in items]
    pairs["RDB"] = list(rdb(run, ("sinus",), coverage=0.9))
    columns = ["LUDB: marks inside, %", "Mean width, ms", "Error of widest fifth over narrowest"]
    figures = [range_figures(pairs["LUDB"], boundary) for boundary in BOUNDARIES]
    table = pd.DataFrame(figures, pd.Index(BOUNDARIES, name="Boundary"), columns)
    for name in ("QTDB", "RDB"):
        table[f"{name}: marks inside, %"] = [range_figures(pairs[name], b)[0] for b in BOUNDARIES]
    table.loc["mean"] = table.mean()
    write_result("hybrid_coverage", table.round(1))
    return {}


def following(run: OutOfFold) -> Rows:
    """Write how much of a known change from beat to beat the marks follow."""
    ludb, slopes = load_ludb(), []
    for name, recording, table in zip(ludb.records, ludb.data, ludb.target, strict=True):
        if beat := tracking.median_beat(recording, table):
            hybrid = run.hybrids[fold_of("ludb", name)]
            slopes.append({k: tracking.slope(hybrid, beat, v) for k, v in tracking.CHANGES.items()})
    medians = pd.DataFrame(slopes).median().rename(f"Median slope of {len(slopes)} patients")
    write_result("hybrid_tracking", medians.round(2).rename_axis("Change").to_frame())
    return {}


CHECKS = {
    check.__name__: check
    for check in (waves, mitdb, blocked, fibrillation, animals, coverage, following)
}


def main() -> None:
    """Run the checks that are asked for, and update their rows."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="*", default=list(CHECKS), help=", ".join(CHECKS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", skecg.SignalWarning)
    for name in args.checks:
        if rows := CHECKS[name](OutOfFold(args.folder)):
            table = pd.Series(rows, name="Result").rename_axis("Check").to_frame()
            write_result("hybrid_clinic", table, merge=True)


if __name__ == "__main__":
    main()
