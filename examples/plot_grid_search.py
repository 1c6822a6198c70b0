"""
Tuning EKF25 with a grid search
===============================

Search over the blend and two noise variances, plot the grid, and score the winner on records that
the search did not see.

With ``SKECG_DATA`` set this uses 16 records of the QT Database (PhysioNet), each of a different
patient. Otherwise it simulates patients, and its scores say nothing about real ones.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, train_test_split

from skecg import EKF25Delineator
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.metrics import make_delineation_scorer

home = os.environ.get("SKECG_DATA")
if home and Path(home, "qtdb").is_dir():
    source = "QTDB"
    qtdb = load_qtdb(leads=0, margin=1, download_if_missing=False)
    _, firsts = np.unique(qtdb.groups, return_index=True)
    chosen = [i for i in firsts if qtdb.data[i].n_times < 40 * 250][::4][:16]  # short is quick
    X, y = [qtdb.data[i] for i in chosen], [qtdb.target[i] for i in chosen]
else:
    source = "Simulated patients"
    rng = np.random.RandomState(0)
    X, y = [], []
    for _ in range(16):
        recording, truth = make_ecg(
            15,
            heart_rate=rng.uniform(55, 95),
            heart_rate_std=5,
            width={"p": rng.uniform(0.8, 1.3), "t": rng.uniform(0.8, 1.2)},
            random_state=rng,
        )
        X.append(add_noise(recording, snr_db=12, random_state=rng))
        y.append(truth)
X_search, X_unseen, y_search, y_unseen = train_test_split(X, y, test_size=0.5, random_state=0)

# %%
# One sample is one recording, so every split keeps a patient's beats together. ``gamma`` follows
# as ``1 - beta``, and the widths are learned anew for each candidate and fold.
grid = {"beta": [0.1, 0.5, 0.9], "observation_noise": [1e-4, 1e-2], "parameter_noise": [0.01, 0.3]}
scorer = make_delineation_scorer("f1", tolerance_ms=20)
search = GridSearchCV(EKF25Delineator(), grid, scoring=scorer, cv=2).fit(X_search, y_search)

results = pd.DataFrame(search.cv_results_["params"])
results["f1"] = 100 * search.cv_results_["mean_test_score"]
table = results.pivot_table("f1", "beta", ["observation_noise", "parameter_noise"])

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
figure.colorbar(ax.imshow(table, aspect="auto", cmap="cividis"), label="F1 within 20 ms (%)")
for (row, column), f1 in np.ndenumerate(table):
    ax.text(column, row, f"{f1:.1f}", ha="center", va="center", backgroundcolor="white")
ax.set_xticks(range(table.shape[1]), [f"{a:g}\n{b:g}" for a, b in table.columns])
ax.set_yticks(range(table.shape[0]), table.index)
ax.set(xlabel="observation_noise over parameter_noise", ylabel="beta", title=source)

# %%
# The winner's own score is flattered by having been picked, so score it on the other records.
# The defaults, which learn one ``beta`` for each boundary and measure the noise, are the baseline.
defaults = EKF25Delineator().fit(X_search, y_search)
print(f"{source}: the winner is {search.best_params_}")
print(f"F1 within 20 ms in the search: {search.best_score_:.1%}")
print(f"On unseen records:             {search.score(X_unseen, y_unseen):.1%}")
print(f"The defaults on those records: {scorer(defaults, X_unseen, y_unseen):.1%}")
plt.show()
