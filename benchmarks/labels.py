"""Beat types and rhythms from the raw signal, for patients left out of all training.

python -m scripts.rebuild_hybrid FOLDER
python -m scripts.rebuild_labeler --folds FOLDER
python -m benchmarks.labels FOLDER
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skecg
from benchmarks.common import in_turns, write_result
from scripts.folds import N_FOLDS
from scripts.labeler_data import CACHE, SINUS, Case, load_cases
from skecg import BeatLabeler, FiducialTable
from skecg.datasets import load_mitdb
from skecg.datasets.arrhythmia import PACED_RECORDS
from skecg.metrics import beat_type_report
from skecg.metrics.beat_types import match_beats

TITLES = {
    "mitdb": "MIT-BIH",
    "svdb": "SVDB",
    "cinc2017": "CinC 2017",
    "rdb": "RDB",
    "chapman": "Chapman",
}
DIAGNOSES = {
    "N": "normal", "A": "AF", "O": "other", "~": "too noisy", "af": "AF", "svt": "SVT",
    "atrial_tachycardia": "atrial tachycardia", **dict.fromkeys(SINUS, "sinus"),
}  # fmt: skip
# It runs in a process of its own, so that the peak is that of this work alone.
ONE_DAY = """
import sys, skecg
skecg.delineate(sys.argv[1], labels=True)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""

Labelled = list[tuple[Case, FiducialTable]]


def label_out_of_fold(database: str, folds: Path, cache: Path) -> Labelled:
    """Label the main lead of each record with the delineator and the labeller of its fold."""
    labelers = [BeatLabeler.load(folds / f"labeler-{fold}.npz") for fold in range(N_FOLDS)]
    cases = [case for case in load_cases(database, folds, cache) if case.is_main_lead]
    return [(case, labelers[case.fold].transform([case.table])[0]) for case in cases]


def beat_types(database: str, labelled: Labelled) -> pd.DataFrame:
    """Return AAMI's rates over all beats, and the median record's sensitivity."""
    pairs = [
        (case.reference, table) for case, table in labelled if case.record not in PACED_RECORDS
    ]
    pooled = beat_type_report(*zip(*pairs, strict=True))
    each = pd.concat(beat_type_report(*pair) for pair in pairs).query("n_true >= 10")
    table = pd.DataFrame(
        {
            "Type": pooled.index,
            "Beats": pooled["n_true"],
            "Sensitivity": pooled["sensitivity"].map("{:.1%}".format),
            "PPV": pooled["ppv"].map("{:.1%}".format),
            "Sensitivity in the median record": each.groupby(level=0)["sensitivity"]
            .median()
            .map("{:.1%}".format),
        },
        index=pooled.index,
    )
    return table.set_axis(pd.Index([TITLES[database]] * len(table), name="Database"))


def verdict(table: FiducialTable) -> str:
    """Return the rhythm of most of a strip's beats, with AF and flutter counted together."""
    rhythms = table["rhythm"][table["r_peak"].notna()]
    if rhythms.isin(["af", "flutter"]).mean() > 0.5:
        return "AF or flutter"
    return "Sinus or other" if rhythms.notna().mean() > 0.5 else "No label"


def strips(database: str, labelled: Labelled) -> pd.DataFrame:
    """Return, for each of a database's diagnoses, the share of its strips with each verdict."""
    truth = pd.Series([DIAGNOSES.get(case.diagnosis, case.diagnosis) for case, _ in labelled])
    given = pd.Series([verdict(table) for _, table in labelled])
    shares = pd.crosstab(truth, given, normalize="index")
    shares = shares.reindex(columns=["AF or flutter", "Sinus or other", "No label"], fill_value=0)
    table = shares.map("{:.1%}".format)
    table.insert(0, "Strips", truth.value_counts())
    table["F1 of AF"] = ""
    if database == "cinc2017":
        true, called = truth == "AF", given == "AF or flutter"
        table.loc["AF", "F1 of AF"] = (
            f"{2 * (true & called).sum() / (true.sum() + called.sum()):.1%}"
        )
    return table.rename(index=lambda name: f"{TITLES[database]}, {name}").rename_axis("Diagnosis")


def holter_af(labelled: Labelled) -> pd.DataFrame:
    """Score each beat of long records as in AF or flutter or not."""
    true, called = [], []
    for case, table in labelled:
        partners = match_beats(case.reference, table).partners
        true += case.reference["rhythm"].isin(["af", "flutter"]).tolist()
        called += np.append(table["rhythm"].isin(["af", "flutter"]), False)[partners].tolist()
    true, called = np.array(true), np.array(called)
    row = {
        "Type": "in AF or flutter",
        "Beats": true.sum(),
        "Sensitivity": f"{called[true].mean():.1%}",
        "PPV": f"{true[called].mean():.1%}",
    }
    return pd.DataFrame(row, pd.Index([TITLES["mitdb"]], name="Database"))


def cost() -> pd.DataFrame:
    """Time the labeller beside the delineator, and find the peak memory of both for a day."""
    [holter] = load_mitdb(records=119, leads=0).data
    rows = {}
    for name, seconds in (("10 s", 10), ("30 min", 1800)):
        recording = skecg.Recording(holter.signal[: round(seconds * holter.fs)], holter.fs)
        works = [partial(skecg.delineate, recording, labels=labels) for labels in (False, True)]
        without, with_labels = in_turns(works)
        added = with_labels / without - 1
        rows[f"Time that labels add to {name}, over the time to delineate it"] = f"{added:.2f}"
    with tempfile.TemporaryDirectory() as folder:
        half_hour = np.rint(200 * holter.signal[: round(1800 * holter.fs)]).astype("<i2")
        np.tile(half_hour, 48).tofile(Path(folder, "day.dat"))
        header = f"day 1 {holter.fs:g} {48 * len(half_hour)}\nday.dat 16 200 16 0 0 0 0 II\n"
        Path(folder, "day.hea").write_text(header)
        peak_kb = int(subprocess.check_output([sys.executable, "-c", ONE_DAY, f"{folder}/day.hea"]))
    rows["Peak memory to delineate and label a file of 24 hours"] = f"{peak_kb / 1024:.0f} MB"
    return pd.Series(rows, name="Measured").rename_axis("Cost").to_frame()


def main() -> None:
    """Write the tables of the page on labels."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folds", type=Path, help="the folder of the out-of-fold models")
    parser.add_argument("--cache", type=Path, default=CACHE)
    args = parser.parse_args()
    warnings.simplefilter("ignore", skecg.SignalWarning)
    labelled = {name: label_out_of_fold(name, args.folds, args.cache) for name in TITLES}
    beats = [beat_types(name, labelled[name]) for name in ("mitdb", "svdb")]
    write_result("labels_beats", pd.concat([*beats, holter_af(labelled["mitdb"])]))
    rhythms = [strips(name, labelled[name]) for name in ("cinc2017", "rdb", "chapman")]
    write_result("labels_rhythms", pd.concat(rhythms))
    write_result("labels_cost", cost())


if __name__ == "__main__":
    main()
