"""MCMCBeatFitter: the paper's experiments, its two models, and how often its intervals hold.

python -m benchmarks.mcmc [experiments] [models] [coverage] [speed]
"""

import sys
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, cross_val_predict

from benchmarks.common import DOCS, cpu_seconds, write_result
from skecg import FiducialTable, MCMCBeatFitter, Recording
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.delineation.mcmc.model import COSINE, EASE_IN, EASE_OUT, LINE, mean_curve
from skecg.fiducials import POINTS
from skecg.metrics import delineation_report
from skecg.metrics.matching import pair_nearest

EXPERIMENTS: dict[str, tuple[float, dict[str, Any]]] = {
    "Clean": (np.inf, {}),
    "White noise, 6 dB": (6, {}),
    "T delayed by 100 ms": (np.inf, {"delay_ms": {"t": 100}}),
    "T delayed and doubled": (np.inf, {"delay_ms": {"t": 100}, "amplitude": {"t": 2}}),
}
MODELS: dict[str, dict[str, Any]] = {
    'model="paper"': {"model": "paper"},
    "extended, prior_weight=0": {"prior_weight": 0},
    "extended (the default)": {},
}


def experiments() -> None:
    """Repeat the paper's figures 2 to 4, and measure the errors on a minute of each signal."""
    figure, axes = plt.subplots(4, 2, figsize=(10, 8.5), layout="constrained", sharex=True)
    rows: dict[str, dict[str, str]] = {name: {} for name in EXPERIMENTS}
    for (name, (snr_db, options)), pair in zip(EXPERIMENTS.items(), axes, strict=True):
        recording, truth = make_ecg(60, 500, random_state=0, **options)
        recording = add_noise(recording, snr_db=snr_db, random_state=0)
        for model, ax in zip(("paper", "extended"), pair, strict=True):
            fitter = MCMCBeatFitter(model=model).fit([recording])
            found = fitter.transform([recording])[0].to_points()
            for wave in "prt":
                true = truth[f"{wave}_peak"].dropna().to_numpy(float)
                misses = np.nanmin(np.abs(true[:, None] - found[f"{wave}_peak"]), axis=1)
                rows[name][f"{wave.upper()}, {model}"] = f"{np.median(misses) * 2:.0f}"
            posterior = fitter.posterior(recording, truth["r_peak"][2])
            posterior.plot_fit(ax)
            ax.get_legend().remove()
            ax.set(xlabel="", ylabel="mV", title=f"{name}: {model} model")
            if snr_db == 6 and model == "paper":
                trace, trace_ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
                posterior.plot_trace("p_on", trace_ax)
                trace.savefig(DOCS / "images" / "mcmc_trace.png", dpi=90)
    figure.supxlabel("Time (s)", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(DOCS / "images" / "mcmc_fits.png", dpi=85)
    write_result("mcmc_experiments", pd.DataFrame(rows).T.rename_axis("Signal"))


def out_of_fold(fitter: MCMCBeatFitter, X: list, y: list, groups: Any) -> list[FiducialTable]:
    """Delineate each patient with priors learned from the others."""
    return list(cross_val_predict(fitter, X, y, groups=groups, cv=GroupKFold(5)))


def models() -> None:
    """Compare the models on the first ten marked seconds of each record."""
    qtdb, X, y = load_qtdb(leads=0, margin=3), [], []
    for recording, table in zip(qtdb.data, qtdb.target, strict=True):
        X.append(Recording(recording.signal[: 16 * 250], 250))
        y.append(FiducialTable.from_points(table[table["r_peak"] < 13 * 250], X[-1]))
    rows = {}
    for name, params in MODELS.items():
        found = out_of_fold(MCMCBeatFitter(**params), X, y, qtdb.groups)
        scores = delineation_report(y, found).loc["boundaries", ["f1", "f1_20ms", "mae"]]
        rows[name] = [*scores, 100 * pd.concat([table["converged"] for table in found]).mean()]
    columns = ["F1, 150 ms (%)", "F1, 20 ms (%)", "MAE (ms)", "Converged (%)"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    write_result("mcmc_models", table.round(1).rename_axis("Model"))


def draw_from_model(n_beats: int) -> tuple[Recording, FiducialTable]:
    """Return the extended model's curve between random knots, in white noise, at 1 kHz."""
    rng = np.random.default_rng(0)
    usual = np.array([-208, -154, -102, -48, -26, 0, 28, 54, 152, 254, 340])
    spread = np.array([6, 6, 6, 3, 3, 2, 3, 3, 10, 10, 10])
    heights = np.array([0, 0.15, 0, 0, -0.2, 1, -0.3, 0, 0, 0.3, 0])
    times = 800 * np.arange(1, n_beats + 1)[:, None] + rng.normal(usual, spread, (n_beats, 11))
    levels = heights * rng.normal(1, 0.05, (n_beats, 11))
    shapes = np.where(np.isin(POINTS, ["p_off", "qrs_off", "t_off"]), LINE, COSINE)
    shapes[[POINTS.index("qrs_on"), POINTS.index("s_peak")]] = EASE_IN, EASE_OUT
    shapes = np.tile(shapes, n_beats)
    t = np.clip(np.arange(800.0 * (n_beats + 1)), times.min(), times.max())
    x = mean_curve(t, times.ravel(), levels.ravel(), shapes[:-1]) + rng.normal(0, 0.06, len(t))
    recording = Recording(x, 1000)
    return recording, FiducialTable.from_points(dict(zip(POINTS, times.T, strict=True)), recording)


def held(truth: list[FiducialTable], found: list[FiducialTable]) -> pd.DataFrame:
    """Return the share of matched marks inside their interval, and the intervals' median width."""
    rows = {}
    for point in POINTS:
        inside, widths = [], []
        for reference, table in zip(truth, found, strict=True):
            marks = reference.to_points()[point]
            partner = pair_nearest(marks, table.to_points()[point], 0.15 * table.fs)
            marks, matched = marks[partner >= 0], table.iloc[partner[partner >= 0]]
            low, high = (matched[f"{point}_{end}"].to_numpy(float) for end in ("low", "high"))
            inside += list((low <= marks) & (marks <= high))
            widths += list((high - low) * 1000 / table.fs)
        if inside:
            rows[point] = {"held (%)": 100 * np.mean(inside), "width (ms)": np.median(widths)}
    return pd.DataFrame(rows).T


def coverage() -> None:
    """Count how often the intervals hold the truth of the model, and the cardiologists' marks."""
    recording, truth = draw_from_model(400)
    qtdb = load_qtdb(leads=0)
    found = out_of_fold(MCMCBeatFitter(), qtdb.data, qtdb.target, qtdb.groups)
    print(delineation_report(qtdb.target, found).round(1).to_string())
    parts = {
        "Model": held([truth], MCMCBeatFitter().fit_transform([recording])),
        "QTDB": held(qtdb.target, found),
    }
    table = pd.concat([part.add_prefix(f"{name}: ") for name, part in parts.items()], axis=1)
    table = table.map("{:.0f}".format, na_action="ignore").rename_axis("Point")
    write_result("mcmc_coverage", table)


def speed() -> None:
    """Time everything from the raw samples to the table, on one core."""
    recording = Recording(load_qtdb(records="sel16265", leads=0).data[0].signal[: 40 * 250], 250)
    rows = {"The paper's C++, on its authors' computer": "84,000"}
    for model in ("paper", "extended"):
        fitter = MCMCBeatFitter(model=model).fit([recording])
        seconds = cpu_seconds(partial(fitter.transform, [recording]))
        rows[f'model="{model}"'] = f"{1000 * seconds / len(fitter.transform([recording])[0]):.1f}"
    write_result("mcmc_speed", pd.Series(rows, name="ms a beat").rename_axis("Fit").to_frame())


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (experiments, models, coverage, speed)}
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
