"""
Tuning EKF25 for P waves in muscle noise
========================================

The defaults suit a resting ECG. This example tunes EKF25 for a study of P waves in lead V5 under
muscle noise as strong as the signal, much as in an exercise test. It searches on half of the
patients, draws the grid as a heat map, and compares the winner with the defaults on the other half.

With ``SKECG_DATA`` set it uses LUDB and the MIT-BIH Noise Stress Test Database, both from
PhysioNet. Otherwise it simulates patients, and its scores say nothing about real ones.
"""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

from skecg import EKF25Delineator, SignalWarning
from skecg.datasets import add_noise, load_ludb, make_ecg
from skecg.metrics import delineation_score, make_delineation_scorer

warnings.simplefilter("ignore", SignalWarning)  # a few strips are too noisy to read at all

home = os.environ.get("SKECG_DATA")
if home and all(Path(home, name).is_dir() for name in ("ludb", "nstdb")):
    source = "LUDB, lead V5, muscle noise at 0 dB"
    clean, y = load_ludb(leads="v5", return_X_y=True, download_if_missing=False)
    X = [add_noise(x, "ma", snr_db=0, random_state=i) for i, x in enumerate(clean)]
else:
    source = "Simulated patients, white noise at 6 dB"
    simulated = [make_ecg(10, heart_rate=rate, random_state=rate) for rate in range(55, 95, 2)]
    X = [add_noise(x, snr_db=6, random_state=i) for i, (x, _) in enumerate(simulated)]
    y = [truth for _, truth in simulated]
X_search, y_search, X_unseen, y_unseen = X[::2], y[::2], X[1::2], y[1::2]

# %%
# Each recording is of a different patient, so any split keeps patients apart. ``gamma=None`` is
# ``1 - beta``, and ``"auto"`` is learned anew for each candidate and fold. The three blends in a
# column of the heat map share one run of the filter.
variances = {"parameter_noise": [3e-4, 3e-3, 3e-2], "observation_noise": [None, 0.1]}
grid = [
    {"beta": [0.5, "auto"], "gamma": [None], **variances},
    {"beta": ["auto"], "gamma": ["auto"], **variances},
]
p_wave = ["p_on", "p_off"]
scorer = make_delineation_scorer("f1", points=p_wave, tolerance_ms=20)
search = GridSearchCV(EKF25Delineator(), grid, scoring=scorer, cv=2).fit(X_search, y_search)

results = pd.DataFrame({k: str(v) for k, v in p.items()} for p in search.cv_results_["params"])
results["f1"] = 100 * search.cv_results_["mean_test_score"]
table = results.pivot_table("f1", ["beta", "gamma"], list(variances))

figure, ax = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
figure.colorbar(ax.imshow(table, aspect="auto", cmap="cividis"), label="P: F1 within 20 ms (%)")
for (row, column), f1 in np.ndenumerate(table):
    ax.text(column, row, f"{f1:.1f}", ha="center", va="center", backgroundcolor="white")
ax.set_xticks(range(table.shape[1]), ["\n".join(pair) for pair in table.columns])
ax.set_yticks(range(table.shape[0]), [", ".join(pair) for pair in table.index])
ax.set(xlabel="parameter_noise, and below it observation_noise", ylabel="beta, gamma", title=source)

# %%
# The winner's own score is flattered by having been picked, so score it on the other patients. The
# fair baseline is the default settings trained on the same marks as the winner.
models = {"defaults": EKF25Delineator().fit(X_search, y_search), "winner": search.best_estimator_}
unseen = pd.DataFrame()
for name, model in models.items():
    found = model.transform(X_unseen)
    for label, points in (("P onset and offset", p_wave), ("All six boundaries", "boundaries")):
        f1 = delineation_score(y_unseen, found, points=points, tolerance_ms=20)
        unseen.loc[name, label] = round(100 * f1, 1)
print(f"The winner is {search.best_params_}.")
print(f"F1 within 20 ms on {len(X_unseen)} unseen patients, in percent:\n{unseen}")
plt.show()
