"""Whole-ECG measurements against cardiologists and a machine, for patients left out of training.

    python -m scripts.train_median_beat --folds FOLDER
    python -m benchmarks.measurements FOLDER

The beats are found by the shipped delineator, which places none of the marks that are measured.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skecg
from benchmarks.common import DOCS, in_turns, write_result
from scripts.folds import N_FOLDS, fold_of
from scripts.train_median_beat import Patient, read_chapman, read_rdb
from skecg.engine import storage
from skecg.features.measurement import find_beats
from skecg.features.measurement.beat import analyse
from skecg.features.measurement.marks import networks_of
from skecg.features.measurement.summary import measurements

#: In RDB's other rhythms a P wave may be plain to see, yet unmarked.
FULLY_MARKED = ("sinus", "sinus_bradycardia", "sinus_irregular", "af", "flutter")
ENDS = {
    "p": ("p_on", "p_off"),
    "pr": ("p_on", "qrs_on"),
    "qrs": ("qrs_on", "qrs_off"),
    "qt": ("qrs_on", "t_off"),
}
NAMES = {
    "heart_rate": "Heart rate (/min)", "p": "P (ms)", "pr": "PR (ms)", "qrs": "QRS (ms)",
    "qt": "QT (ms)", "qrs_axis": "QRS axis (°)", "t_axis": "T axis (°)",
}  # fmt: skip
FAST_RATE = 100  # beats a minute


class OutOfFold:
    """Measures each recording with the networks that never saw it."""

    def __init__(self, folder: Path) -> None:
        paths = [folder / f"median-beat-{fold}.npz" for fold in range(N_FOLDS)]
        self.networks = [networks_of(storage.read_model(path).parameters) for path in paths]
        self.delineator = skecg.HybridHMMDelineator.shipped(lead="all")

    def measure(self, recording: skecg.Recording, database: str, name: str) -> dict[str, float]:
        """Return what ``skecg.measure`` would."""
        table = find_beats(recording, self.delineator)
        return measurements(analyse(table, self.networks[fold_of(database, name)]), table)


def marked_intervals(patient: Patient) -> dict[str, float]:
    """Return the median of each interval over the beats that the cardiologists marked."""
    spans = {name: patient.points[b] - patient.points[a] for name, (a, b) in ENDS.items()}
    return (pd.DataFrame(spans).median() * 1000 / patient.recording.fs).to_dict()


def agreement(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Summarise ours minus theirs, over the patients for whom they give a value."""
    rows = {}
    for name in (name for name in NAMES if name in theirs):
        error = (ours[name] - theirs[name])[theirs[name].notna()]
        error = (error + 180) % 360 - 180 if name.endswith("axis") else error
        rows[NAMES[name]] = {
            "Patients": len(error),
            "Missing": f"{error.isna().mean():.1%}",
            "Mean": f"{error.mean():+.1f}",
            "SD": f"{error.std():.1f}",
            "Median distance": f"{error.abs().median():.1f}",
        }
    return pd.DataFrame(rows).T.rename_axis("Measurement")


def against_cardiologists(model: OutOfFold) -> pd.DataFrame:
    """Score RDB with all leads and with lead II alone, and count the PR intervals given in AF."""
    patients = [patient for patient in read_rdb() if patient.rhythm in FULLY_MARKED]
    theirs = pd.DataFrame(map(marked_intervals, patients))
    has_no_p = np.array([patient.rhythm in ("af", "flutter") for patient in patients])
    parts = {}
    for title, leads in (("Eight", None), ("II alone", [1])):
        ours = pd.DataFrame(
            model.measure(
                skecg.Recording(p.recording.read(leads=leads), p.recording.fs), "rdb", p.name
            )
            if leads
            else model.measure(p.recording, "rdb", p.name)
            for p in patients
        )
        parts[title] = agreement(ours, theirs)
        refused = f"{ours['pr'][has_no_p].isna().mean():.1%}"
        parts[title].loc["PR in AF or flutter"] = [has_no_p.sum(), refused, "", "", ""]
    return pd.concat(parts, names=["Leads"]).reset_index(level=1)


def against_the_machine(model: OutOfFold) -> pd.DataFrame:
    """Score Chapman, and its QT apart for slow and fast hearts."""
    pairs = [(model.measure(r, "chapman", m.name), m) for r, m in read_chapman()]
    ours, theirs = (pd.DataFrame(side).reset_index(drop=True) for side in zip(*pairs, strict=True))
    table, fast = agreement(ours, theirs), theirs["heart_rate"] > FAST_RATE
    for words, chosen in (("up to", ~fast), ("over", fast)):
        row = agreement(ours[chosen], theirs.loc[chosen, ["qt"]]).iloc[0]
        table.loc[f"QT at {words} {FAST_RATE}/min (ms)"] = row
    return table


def speed(recording: skecg.Recording) -> pd.DataFrame:
    """Time a twelve-lead strip, beside the delineation of one of its leads."""
    one, two, *chest = recording.signal
    limbs = [one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    twelve = skecg.Recording([*limbs, *chest], recording.fs, skecg.leads.STANDARD_LEADS, units="mV")
    whole, single = in_turns([lambda: skecg.measure(twelve), lambda: skecg.delineate(twelve)])
    row = {
        "CPU time (ms)": f"{whole * 1000:.0f}",
        "Times one lead's delineation": f"{whole / single:.1f}",
    }
    return pd.DataFrame(row, pd.Index(["Twelve leads, 10 s, 500 Hz"], name="Recording"))


def main() -> None:
    """Write the tables and the picture of the page on measurements."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folds", type=Path, help="the folder of the out-of-fold networks")
    model = OutOfFold(parser.parse_args().folds)
    warnings.simplefilter("ignore", skecg.SignalWarning)  # the tables count what is missing
    write_result("measurements_cardiologists", against_cardiologists(model))
    write_result("measurements_machine", against_the_machine(model))
    recording, _ = next(read_chapman())
    write_result("measurements_speed", speed(recording))
    skecg.plot_ecg(recording).savefig(DOCS / "images" / "ecg_paper.png", dpi=100)


if __name__ == "__main__":
    main()
