"""MPFDelineator beside its paper, and its stream beside ``transform``.

python -m benchmarks.mpf

Every QTDB record is delineated by a model that has not seen it.
"""

import copy
import time
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold
from sklearn.utils import Bunch

from benchmarks.common import DOCS, cpu_seconds, write_result
from skecg import FiducialTable, MPFDelineator, Recording
from skecg.arrays import Signal
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.metrics import delineation_report
from skecg.plot import COLORS
from skecg.preprocessing import prepare_lead

# Table 2 of the paper: its own filter, then the wavelet delineator that it quotes.
PAPER = {
    "P Se (%)": ("p_peak", "99.45", "98.87"),
    "P onset": ("p_on", "3.1 ± 8.3", "2.0 ± 14.8"),
    "P peak": ("p_peak", "1.2 ± 5.3", "3.6 ± 13.2"),
    "P offset": ("p_off", "2.7 ± 9.8", "1.9 ± 12.8"),
    "T Se (%)": ("t_peak", "100", "99.77"),
    "T onset": ("t_on", "6.5 ± 16.3", ""),
    "T peak": ("t_peak", "-0.4 ± 4.8", "0.2 ± 13.9"),
    "T offset": ("t_off", "-3.8 ± 14.2", "-1.6 ± 18.1"),
}
PAPER_NMSE = {10: -25, 50: -31, 100: -34, 200: -40, 300: -42}
PAPER_SETTINGS = {
    "waveform_noise": 0.01,
    "observation_noise": 0.1,
    "split": 0.5,
    "baseline_degree": None,
    "initial_waveform": "hanning",
    "width_change": 0,
}
RECORDS = ("sele0136", "sel803")


def fit_folds(qtdb: Bunch, **params: Any) -> list[MPFDelineator]:
    """Return for each record a model that was fitted on the other four folds."""
    models: dict[int, MPFDelineator] = {}
    for train, test in GroupKFold(5).split(qtdb.data, groups=qtdb.groups):
        X, y = ([items[i] for i in train] for items in (qtdb.data, qtdb.target))
        models |= dict.fromkeys(test, MPFDelineator(lead=0, **params).fit(X, y))
    return [models[i] for i in range(len(qtdb.data))]


def variant(model: MPFDelineator, **params: Any) -> MPFDelineator:
    """Return a model with other hyperparameters, and what this one learned."""
    return copy.copy(model).set_params(**params)._set_parameters(model.parameters_)


def predict(qtdb: Bunch, models: list[MPFDelineator], lead: int = 0) -> list[FiducialTable]:
    """Delineate each record with its own model."""
    pairs = zip(models, qtdb.data, strict=True)
    return [variant(model, lead=lead).transform([recording])[0] for model, recording in pairs]


def beside_the_paper(qtdb: Bunch, leads: list[list[FiducialTable]]) -> None:
    """Write the paper's Table 2 with our columns."""
    nearer = delineation_report(qtdb.target, leads, nearer_lead=True)
    first = delineation_report(qtdb.target, leads[0])
    rows = {}
    for label, (point, *published) in PAPER.items():
        ours = [
            f"{row['se']:.2f}" if "Se" in label else f"{row['mean']:.1f} ± {row[sd]:.1f}"
            for row, sd in ((first.loc[point], "sd"), (nearer.loc[point], "sd_record"))
        ]
        rows[label] = [*ours, *published]
    columns = ["First lead, pooled SD", "Nearer lead, SD per record", "Paper", "Paper: wavelet"]
    write_result("mpf_paper", pd.DataFrame.from_dict(rows, orient="index", columns=columns))


def variants(qtdb: Bunch, models: list[MPFDelineator], default: list[FiducialTable]) -> None:
    """Write the scores of the stream and of other settings, less those of the default."""
    streamed, start = [], time.process_time()
    for model, recording in zip(models, qtdb.data, strict=True):
        stream = model.stream(recording.fs)
        streamed.append(pd.concat([stream.push(recording.read()[0]), stream.flush()]))
    print(f"stream: {1e3 * (time.process_time() - start) / sum(map(len, streamed)):.1f} ms a beat")
    found = {
        "Default": default,
        "As a stream": streamed,
        "``width_change=0``": predict(qtdb, [variant(model, width_change=0) for model in models]),
        "No polynomial baseline": predict(qtdb, fit_folds(qtdb, baseline_degree=None)),
        "The paper's values": predict(qtdb, fit_folds(qtdb, **PAPER_SETTINGS)),
    }
    names = {"f1": "F1, 150 ms (%)", "f1_20ms": "F1, 20 ms (%)", "mae": "MAE (ms)"}
    scores = pd.DataFrame(
        {
            label: delineation_report(qtdb.target, tables).loc["boundaries", list(names)]
            for label, tables in found.items()
        }
    ).T.astype(float)
    print(scores.iloc[0].round(1).to_string())
    changes = (scores - scores.iloc[0]).iloc[1:].rename(columns=names)
    write_result("mpf_variants", changes.map(lambda change: f"{round(change, 1) + 0:+.1f}"))


def non_qrs(x: Signal, table: FiducialTable) -> Signal:
    """Keep the non-QRS intervals, each less its mean, and set the rest to NaN."""
    kept, points = np.full(len(x), np.nan), table.to_points()
    for start, stop in zip(points["qrs_off"][:-1] + 2, points["qrs_on"][1:] - 1, strict=True):
        if start < stop:
            kept[int(start) : int(stop)] = (
                x[int(start) : int(stop)] - x[int(start) : int(stop)].mean()
            )
    return kept


def nmse(estimate: Signal, reference: Signal, table: FiducialTable) -> float:
    """Return the error's energy over the reference's in the non-QRS intervals, in dB."""
    error, wanted = non_qrs(estimate - reference, table), non_qrs(reference, table)
    return 10 * np.log10(np.nansum(error**2) / np.nansum(wanted**2))


def filtered(recording: Recording) -> Signal:
    """Return the first lead as the delineator's front end leaves it."""
    return prepare_lead(recording.read()[0], recording.fs).native


def by_particles(cases: list[tuple[Recording, MPFDelineator]]) -> None:
    """Write the paper's Table 1, against three references."""
    clean, truth = make_ecg(120, random_state=0)
    noisy = add_noise(clean, snr_db=30, random_state=0)
    tables = [model.transform([recording])[0] for recording, model in cases]
    limits = [variant(model, n_particles=5000).reconstruct(x) for x, model in cases]
    columns = {}
    for count, published in PAPER_NMSE.items():
        models = [variant(model, n_particles=count) for _, model in cases]
        recorded, sampling = [], []
        for (x, _), model, table, limit in zip(cases, models, tables, limits, strict=True):
            rebuilt = model.reconstruct(x)
            recorded.append(nmse(rebuilt, filtered(x), table))
            sampling.append(nmse(rebuilt, limit, table))
        simulated = nmse(models[0].reconstruct(noisy), filtered(clean), truth)
        seconds = cpu_seconds(partial(models[0].transform, [noisy]))
        columns[count] = {
            "Paper (dB)": str(published),
            "Against the recorded signal (dB)": f"{np.mean(recorded):.1f}",
            "Against 5,000 particles (dB)": f"{np.mean(sampling):.1f}",
            "Against simulated truth (dB)": f"{simulated:.1f}",
            "Time a beat (ms)": f"{1e3 * seconds / len(truth):.2f}",
        }
    write_result("mpf_particles", pd.DataFrame(columns).rename_axis("Particles"))


def particles_in_noise(qtdb: Bunch) -> None:
    """Write F1 within 20 ms by the number of particles, as recorded and in white noise."""
    X, y, tested = qtdb.data[::4], qtdb.target[::4], set(qtdb.groups[::4])
    train = [i for i, group in enumerate(qtdb.groups) if group not in tested]
    model = MPFDelineator(lead=0).fit(
        [qtdb.data[i] for i in train], [qtdb.target[i] for i in train]
    )
    rows: dict[str, dict[int, str]] = {}
    for label, snr_db in (("As recorded", np.inf), ("White noise, 6 dB", 6)):
        noisy = [add_noise(x, snr_db=snr_db, random_state=i) for i, x in enumerate(X)]
        for count in (1, 10, 200):
            score = variant(model, n_particles=count).score(noisy, y)
            rows.setdefault(label, {})[count] = f"{100 * score:.1f}"
    write_result("mpf_particles_noise", pd.DataFrame(rows).T.rename_axis("Particles"))


def waves_alone(model: MPFDelineator, recording: Recording) -> Signal:
    """Return the paper's non-QRS component: the waveforms at their locations, on no baseline."""
    found, times = model.waveforms(recording), np.arange(recording.n_times)
    total = np.zeros(recording.n_times)
    for wave in "pt":
        for shape, middle in zip(found[wave], found[f"{wave}_location"], strict=True):
            if np.isfinite(middle):
                total += np.interp(
                    times, middle + found[f"{wave}_times"] * recording.fs / 1000, shape, 0, 0
                )
    return total


def electrode_motion(cases: list[tuple[Recording, MPFDelineator]]) -> None:
    """Draw and score the paper's experiment with electrode motion at 10 dB."""
    fig, axes = plt.subplots(3, 2, figsize=(11, 6), sharex="col", layout="constrained")
    rows = {}
    for (recording, model), column in zip(cases, axes.T, strict=True):
        clean = Recording(recording.read()[0], recording.fs)
        table, reference, scores = model.transform([clean])[0], filtered(clean), []
        copies = [add_noise(clean, "em", 10, random_state=seed) for seed in range(10)]
        for noisy in copies:
            estimates = (filtered(noisy), model.reconstruct(noisy), waves_alone(model, noisy))
            scores.append([nmse(estimate, reference, table) for estimate in estimates])
        rows[recording.name] = np.mean(scores, axis=0).round(1)
        longest = table["r_peak"].iloc[10:-5].diff().astype(float).idxmax()  # an ectopic's pause
        shown = table["r_peak"][longest] + np.arange(-875, 500)
        times = shown / recording.fs
        copies.sort(key=lambda noisy: np.var((noisy.signal - clean.signal)[shown]))
        noisy = copies[len(copies) // 2]  # the noise comes in bursts: show a middling stretch
        waves = waves_alone(model, noisy)
        column[0].plot(times, clean.signal[shown], color=COLORS["signal"], lw=0.8)
        column[1].plot(times, noisy.signal[shown], color=COLORS["signal"], lw=0.8)
        for x, label, colour in (
            (reference, "clean", "p"),
            (waves, "estimated from the noisy", "qrs"),
        ):
            column[2].plot(times, non_qrs(x, table)[shown], color=COLORS[colour], lw=1, label=label)
        titles = (f"QTDB {recording.name}", "With electrode motion at 10 dB", "Non-QRS intervals")
        for ax, title in zip(column, titles, strict=True):
            ax.set_title(title, loc="left", fontsize=10)
            ax.set_ylabel("mV")
        column[2].set_xlabel("Time in the excerpt (s)")
    fig.legend(*axes[2, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    fig.savefig(DOCS / "images" / "mpf_noise.png", dpi=80)
    columns = ["Noisy signal (dB)", "Waves and baseline (dB)", "Waves alone (dB)"]
    write_result("mpf_noise", pd.DataFrame.from_dict(rows, orient="index", columns=columns))


def main() -> None:
    """Run every experiment."""
    qtdb = load_qtdb()
    models = fit_folds(qtdb)
    cases = [
        (x, model)
        for name in RECORDS
        for x, model in zip(qtdb.data, models, strict=True)
        if x.name == name
    ]
    by_particles(cases)
    particles_in_noise(qtdb)
    electrode_motion(cases)
    leads = [predict(qtdb, models, lead) for lead in (0, 1)]
    beside_the_paper(qtdb, leads)
    variants(qtdb, models, leads[0])


if __name__ == "__main__":
    main()
