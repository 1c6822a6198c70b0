"""WaveletHMMSegmenter: each level and each setting on QTDB, and P durations on LUDB.

python -m benchmarks.wavelet_hmm
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.utils import Bunch

from benchmarks.common import DOCS
from skecg import FiducialTable, WaveletHMMSegmenter
from skecg.datasets import load_ludb, load_qtdb
from skecg.metrics import delineation_report
from skecg.metrics.matching import pair_nearest
from skecg.plot import COLORS

VARIANTS: dict[str, dict[str, Any]] = {
    "Defaults": {},
    **{f"``levels=[{level}]``": {"levels": [level]} for level in (1, 2, 3, 4)},
    '``fusion="mean"``': {"fusion": "mean"},
    '``fusion="median"``': {"fusion": "median"},
    "``timing_weight=0``": {"timing_weight": 0},
    "``p_recurrence=0``": {"p_recurrence": 0},
}


def variants(qtdb: Bunch) -> pd.DataFrame:
    """Score each variant out of fold on the first lead."""
    truth: list[FiducialTable] = []
    found: dict[str, list[FiducialTable]] = {name: [] for name in VARIANTS}
    for train, test in GroupKFold(5).split(qtdb.data, groups=qtdb.groups):
        fitted = WaveletHMMSegmenter(lead=0)
        fitted.fit([qtdb.data[i] for i in train], [qtdb.target[i] for i in train])
        X = [qtdb.data[i] for i in test]
        truth += [qtdb.target[i] for i in test]
        for name, params in VARIANTS.items():
            # None of these settings changes the counts, so one training serves them all.
            variant = clone(fitted).set_params(**params).fit(X)._set_parameters(fitted.parameters_)
            found[name] += variant.transform(X)
    rows = {}
    for name, tables in found.items():
        report = delineation_report(truth, tables)
        rows[name] = report.loc["boundaries", ["f1", "f1_20ms", "mae"]].tolist()
    print("Defaults:", rows.pop("Defaults"))  # the accuracy benchmark publishes these
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["F1, 150 ms (%)", "F1, 20 ms (%)", "MAE (ms)"]
    ).rename_axis("Setting")


def mean_p_durations(truth: list[FiducialTable], found: list[FiducialTable]) -> np.ndarray:
    """Return each patient's marked and found mean in ms, over the beats with a marked P wave."""
    means = []
    for reference, table in zip(truth, found, strict=True):
        marked, points = reference.to_points(), table.to_points()
        wanted = marked["p_off"] - marked["p_on"]
        partner = pair_nearest(marked["r_peak"], points["r_peak"], 0.15 * table.fs)
        offered = np.append(points["p_off"] - points["p_on"], np.nan)[partner][np.isfinite(wanted)]
        if np.isfinite(wanted).any():
            ours = np.nanmean(offered) if np.isfinite(offered).any() else np.nan
            means.append([np.nanmean(wanted), ours])
    return np.array(means) * 1000 / truth[0].fs


def agreement(means: np.ndarray) -> list[str]:
    """Return the cells that compare two columns of durations."""
    both = means[np.isfinite(means[:, 1])]
    difference = both[:, 1] - both[:, 0]
    return [
        f"{len(both)} of {len(means)}",
        f"{np.corrcoef(both.T)[0, 1]:.2f}",
        f"{difference.std(ddof=1):.1f}",
        f"{difference.mean():+.1f}",
    ]


def main() -> None:
    """Write the tables and pictures of the method's page."""
    results, images = DOCS / "results", DOCS / "images"
    qtdb, ludb = load_qtdb(), load_ludb(leads="ii")
    settings = variants(qtdb)
    settings.to_csv(results / "wavelet_hmm_settings.csv", float_format="%.1f")

    out_of_fold = cross_val_predict(
        WaveletHMMSegmenter(), ludb.data, ludb.target, groups=ludb.groups, cv=GroupKFold(5)
    )
    from_qtdb = WaveletHMMSegmenter(lead=0).fit(qtdb.data, qtdb.target).transform(ludb.data)
    means = mean_p_durations(ludb.target, list(out_of_fold))
    durations = pd.DataFrame.from_dict(
        {
            "LUDB lead II, out of fold": agreement(means),
            "LUDB lead II, trained on QTDB": agreement(mean_p_durations(ludb.target, from_qtdb)),
            "Lepage 2001, on its own patients": ["", "0.77", "13", ""],
        },
        orient="index",
        columns=["Patients measured", "Correlation", "SD of difference (ms)", "Bias (ms)"],
    ).rename_axis("Data")
    durations.to_csv(results / "wavelet_hmm_p_duration.csv")
    print(settings.round(1).to_string(), durations.to_string(), sep="\n\n")

    figure, ax = plt.subplots(figsize=(4.5, 4.5), layout="constrained")
    ax.plot(*means.T, "o", ms=4, color=COLORS["p"], alpha=0.7)
    ax.axline((100, 100), slope=1, color=COLORS["signal"], linewidth=0.8)
    ax.set(xlabel="Cardiologists' mean P duration (ms)", ylabel="Found mean P duration (ms)")
    ax.set_aspect("equal", adjustable="datalim")
    figure.savefig(images / "wavelet_hmm_p_duration.png", dpi=100)

    record = qtdb.data[qtdb.records.index("sel16265")]
    WaveletHMMSegmenter(lead=0).fit([record]).plot_levels(record, start=20.0)
    plt.savefig(images / "wavelet_hmm_levels.png", dpi=90)


if __name__ == "__main__":
    main()
