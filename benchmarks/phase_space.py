"""PhaseSpaceDetector on QTDB, out of fold, beside its paper.

python -m benchmarks.phase_space
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from benchmarks.common import DOCS, write_result
from skecg import FiducialTable, PhaseSpaceDetector
from skecg.datasets import load_ludb, load_qtdb
from skecg.metrics import delineation_report

PAPER = {"p_peak": (99.06, 94.87), "r_peak": (99.75, 99.75), "t_peak": (99.66, 99.66)}
DELAYS_MS = 4, 8, 16, 28, 40, 60


def delays() -> None:
    """Compare delays on lead II of LUDB, each trained on QTDB alone."""
    training = load_qtdb(leads=0, margin=2, return_X_y=True)
    X, y = load_ludb(return_X_y=True)
    rows = {}
    for delay in DELAYS_MS:
        found = PhaseSpaceDetector(delay_ms=delay).fit(*training).transform(X)
        f1 = delineation_report(y, found)["f1_20ms"]
        rows[delay] = {f"{point[0].upper()}: F1 within 20 ms (%)": f1[point] for point in PAPER}
        for point in ("q_peak", "s_peak"):
            share = np.mean([table[point].notna().mean() for table in found if len(table)])
            rows[delay][f"Beats with {point[0].upper()} (%)"] = 100 * share
    write_result("phase_space_delays", pd.DataFrame(rows).T.round(1).rename_axis("delay_ms"))


def main() -> None:
    """Write the tables and the picture of the method's page."""
    qtdb, whole = load_qtdb(), load_qtdb(annotator="atr", margin=None, leads=0)
    truth: list[FiducialTable] = []
    leads: list[list[FiducialTable]] = [[], []]
    beats: dict[str, FiducialTable] = {}
    for train, test in GroupKFold(5).split(qtdb.data, groups=qtdb.groups):
        truth += [qtdb.target[i] for i in test]
        for lead, found in enumerate(leads):
            detector = PhaseSpaceDetector(lead=lead)
            detector.fit([qtdb.data[i] for i in train], [qtdb.target[i] for i in train])
            found += detector.transform([qtdb.data[i] for i in test])
            if lead == 0:
                names = [qtdb.records[i] for i in test if qtdb.records[i] in whole.records]
                X = [whole.data[whole.records.index(name)] for name in names]
                beats |= dict(zip(names, detector.transform(X), strict=True))

    rates = ["se", "ppv"]
    reports = {
        "Paper": pd.DataFrame.from_dict(PAPER, orient="index", columns=rates),
        "Nearer lead": delineation_report(truth, leads, nearer_lead=True),
        "First lead": delineation_report(truth, leads[0]),
    }
    peaks = pd.DataFrame(
        {
            f"{name} {label} (%)": report.loc[list(PAPER), rate]
            for name, report in reports.items()
            for rate, label in zip(rates, ("Se", "PPV"), strict=True)
        }
    )
    peaks["First lead MAE (ms)"] = reports["First lead"]["mae"].map("{:.1f}".format)
    peaks = peaks.rename(index=lambda point: point[0].upper()).rename_axis("Peak")
    peaks.to_csv(DOCS / "results" / "phase_space_peaks.csv", float_format="%.2f")

    report = delineation_report(whole.target, [beats[name] for name in whole.records])
    records = report.loc[["r_peak"], ["n", *rates]].set_axis(["Beats", "Se (%)", "PPV (%)"], axis=1)
    records.insert(0, "Records", len(whole.records))
    records.to_csv(DOCS / "results" / "phase_space_beats.csv", float_format="%.2f", index=False)
    print(peaks.round(2).to_string(), records.round(2).to_string(), sep="\n\n")

    record = qtdb.data[qtdb.records.index("sel16272")]
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
    for ax, delay in zip(axes, (4, 16), strict=True):
        PhaseSpaceDetector(delay_ms=delay, lead=0).fit([record]).plot_portrait(record, ax=ax)
    figure.savefig(DOCS / "images" / "phase_space_portrait.png", dpi=90)


if __name__ == "__main__":
    main()
    delays()
