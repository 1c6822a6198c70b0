"""EKF25's own experiments: the paper's Table 2 and figures, its options, following, 24 hours.

python -m benchmarks.ekf25 [paper] [options] [following] [figures] [day]
"""

import sys
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from benchmarks import tracking as known_changes
from benchmarks.common import DOCS, write_result
from skecg import EKF25Delineator, FiducialTable
from skecg.datasets import add_noise, load_ludb, load_qtdb, make_ecg
from skecg.delineation.ekf25 import kernels, tracking
from skecg.metrics import delineation_report
from skecg.metrics.matching import pair_nearest
from skecg.plot import COLORS

# Table 2 of the paper: EKF25, then EKF17.
PUBLISHED = {
    "p_on": ("-0.36 ± 3.95", "-0.81 ± 3.92"),
    "p_peak": ("2.08 ± 2.68", "2.75 ± 3.1"),
    "p_off": ("1 ± 3.71", "6.77 ± 3.52"),
    "qrs_on": ("-0.06 ± 2.73", "0.78 ± 2.42"),
    "r_peak": ("0.15 ± 1.06", "0.12 ± 0.95"),
    "qrs_off": ("4.44 ± 2.94", "3.74 ± 2.62"),
    "t_on": ("0.84 ± 5.68", "10.32 ± 6.02"),
    "t_peak": ("1.64 ± 2.84", "2 ± 4.73"),
    "t_off": ("1.24 ± 5.82", "9.04 ± 6.72"),
}
N_FOLLOWED = 25  # patients
OPTIONS: dict[str, dict[str, Any]] = {
    "defaults": {},
    'gamma="auto"': {"gamma": "auto"},
    "width=3": {"width": 3},
    'omega="linear"': {"omega": "linear"},
    'omega="constant"': {"omega": "constant"},
    "parameter_noise=1e-9": {"parameter_noise": 1e-9},
    "n_states=17": {"n_states": 17},
    'n_states=17, gamma="auto"': {"n_states": 17, "gamma": "auto"},
    "n_states=17, width=3": {"n_states": 17, "width": 3},
}


def scores(truth: Any, found: Any) -> dict[str, float]:
    """Return the three headline scores of the boundaries."""
    row = delineation_report(truth, found).loc["boundaries"]
    names = {"f1": "F1, 150 ms", "f1_20ms": "F1, 20 ms", "mae": "MAE (ms)"}
    return {title: round(row[name], 1) for name, title in names.items()}


def paper() -> None:
    """Fit each of the paper's two records on its own marks, and score it on the same marks."""
    X, y = load_qtdb(records=["sel16795", "sel16786"], leads=0, return_X_y=True)
    table = pd.DataFrame(PUBLISHED, index=["EKF25, paper", "EKF17, paper"]).T
    # Each pair of columns gives both models the same freedom to fit the marks.
    tunings: dict[str, dict[str, Any]] = {"w = 3": {"width": 3}, "w fitted": {}}
    runs = {
        f"EKF{n_states}, {name}": {"n_states": n_states, "gamma": "auto", "omega": "constant"} | fit
        for name, fit in tunings.items()
        for n_states in (25, 17)
    }
    for name, params in runs.items():
        found = [
            EKF25Delineator(**params).fit_transform([x], [marks])[0]
            for x, marks in zip(X, y, strict=True)
        ]
        report = delineation_report(y, found).loc[table.index]
        print(name, "finds at least", report["se"].min(), "% of each point")
        table[name] = [f"{m:.1f} ± {sd:.1f}" for m, sd in report[["mean", "sd"]].to_numpy()]
    # How much the marks themselves move about the R peak, within a record.
    marks = [pd.DataFrame(t.to_points()) for t in y]
    peaks = [t["r_peak"].dropna().to_numpy(float) for t in found]
    delays = [
        m.sub(r[pair_nearest(m["r_peak"].to_numpy(), r, 37)], axis=0)
        for m, r in zip(marks, peaks, strict=True)
    ]
    table["SD of the marks"] = (4 * pd.concat([d - d.mean() for d in delays]).std()).round(1)
    write_result("ekf25_paper", table.rename_axis("point"))


def options() -> None:
    """Score each option out of fold. The estimator's memory filters once for all the folds."""
    d = load_qtdb(leads=0, margin=5)
    rows = {}
    for name, params in OPTIONS.items():
        truth: list[FiducialTable] = []
        found: list[FiducialTable] = []
        for train, test in GroupKFold(5).split(d.data, groups=d.groups):
            ekf = EKF25Delineator(**params)
            ekf.fit([d.data[i] for i in train], [d.target[i] for i in train])
            truth += [d.target[i] for i in test]
            found += ekf.transform([d.data[i] for i in test])
        rows[name] = scores(truth, found)
    write_result("ekf25_options", pd.DataFrame(rows).T.rename_axis("option"))


def following() -> None:
    """Measure how much of a known change is reported, on LUDB after training on QTDB alone."""
    X, y = load_qtdb(leads=0, margin=2, return_X_y=True)
    blend = EKF25Delineator().fit(X, y)
    beats = map(known_changes.median_beat, *load_ludb(leads="I", return_X_y=True), strict=True)
    clear = [beat for beat in beats if beat][:N_FOLLOWED]
    print(len(clear), "patients")
    rows = {}
    for parameter_noise, noise in ((0.03, 0.01), (0.003, 0.01), (0.03, 0.03), (0.3, 0.03)):
        ekf = EKF25Delineator.shipped(
            beta=blend.beta_, width=blend.width_, parameter_noise=parameter_noise
        )
        rows[parameter_noise, f"{noise:.0%}"] = {
            name: np.nanmedian([known_changes.slope(ekf, beat, change, noise) for beat in clear])
            for name, change in known_changes.CHANGES.items()
        }
    table = pd.DataFrame(rows).T.map("{:.2f}".format).rename_axis(["parameter_noise", "noise"])
    write_result("ekf25_following", table)


def _t_offset_errors(truth: FiducialTable, found: FiducialTable) -> tuple[Any, Any]:
    """Return each marked beat's RR and T-offset error, in ms."""
    marks, points = truth.to_points(), found.to_points()
    rows = pair_nearest(marks["r_peak"], points["r_peak"], 0.15 * truth.fs)
    errors = (points["t_off"][rows] - marks["t_off"]) * 1000 / truth.fs
    return found.intervals()["rr"].to_numpy()[rows], np.where(rows >= 0, errors, np.nan)


def figures() -> None:
    """Draw the paper's figures 5 (sel16539) and 3 (sel301), with the shipped parameters."""
    (x,), (truth,) = load_qtdb(records="sel16539", leads=0, return_X_y=True)
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    for omega, colour in (("constant", "qrs"), ("linear", "extra"), ("beat", "p")):
        rr, errors = _t_offset_errors(truth, EKF25Delineator(omega=omega).fit_transform([x])[0])
        label = f'omega="{omega}": {np.nanmean(errors):.0f} ± {np.nanstd(errors):.0f} ms'
        bottom.plot(np.arange(len(rr)) + 1, errors, ".-", color=COLORS[colour], label=label)
        print(label)
    top.plot(np.arange(len(rr)) + 1, rr, ".-", color=COLORS["signal"])
    top.set(ylabel="RR (ms)", title="QTDB sel16539")
    bottom.set(xlabel="Marked beat", ylabel="T-offset error (ms)")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    figure.savefig(DOCS / "images" / "ekf25_omega.png", dpi=100)

    (x,), (truth,) = load_qtdb(records="sel301", leads=0, return_X_y=True)
    ekf = EKF25Delineator().fit([x])
    parts, table = ekf.decompose(x), ekf.transform([x])[0]
    shown = truth["r_peak"].iloc[0] + np.arange(-70, 530)
    figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
    for wave in ("p", "qrs", "t"):
        ax.plot(shown / x.fs, parts[wave][shown], color=COLORS[wave], label=wave.upper())
    for column, marker in (("t_peak", "o"), ("t_peak_2", "s")):
        at = np.intersect1d(table[column].dropna().to_numpy(int), shown)
        ax.plot(at / x.fs, parts["t"][at], marker, color=COLORS["signal"], label=column)
    ax.set(xlabel="Time (s)", ylabel="Amplitude (mV)", title="QTDB sel301: the filter's waves")
    figure.legend(loc="outside right upper")
    figure.savefig(DOCS / "images" / "ekf25_waves.png", dpi=100)


def day() -> None:
    """Check the last covariance of every filter in 24 simulated hours with ectopic beats."""
    clean, truth = make_ecg(86400, heart_rate=70, ectopic_rate=0.01, random_state=0)
    x = add_noise(clean, snr_db=20, random_state=0)
    asymmetry, smallest = [], []

    def watched(*arguments: Any) -> Any:
        result = kernels.run_filter(*arguments)
        asymmetry.append(np.abs(result.covariance - result.covariance.T).max())
        smallest.append(np.linalg.eigvalsh(result.covariance)[0])
        return result

    with patch.object(tracking, "run_filter", watched):
        found = EKF25Delineator().fit_transform([x])
    row = {
        "filters": len(smallest),
        "largest asymmetry": np.max(asymmetry),
        "smallest eigenvalue": f"{np.min(smallest):.1e}",
    }
    table = pd.DataFrame([row | scores([truth], found)], index=pd.Index([24], name="hours"))
    write_result("ekf25_day", table)


if __name__ == "__main__":
    experiments = {run.__name__: run for run in (paper, options, following, figures, day)}
    for chosen in sys.argv[1:] or experiments:
        experiments[chosen]()
