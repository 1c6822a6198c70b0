"""
Screening for proneness to atrial fibrillation
==============================================

Cross-validate the screening pipeline by patient, then look at the two groups' P waves.

With ``SKECG_DATA`` set this uses one minute from each subject of the PAF Prediction Challenge
Database (PhysioNet), which is quick but too short to screen well: see :ref:`screening`. Otherwise
it simulates a cohort whose cases have longer P waves and more premature beats, and its scores say
nothing about real patients.
"""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import RocCurveDisplay
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

from skecg import SignalWarning, make_af_pipeline
from skecg.datasets import add_noise, load_afpdb, make_ecg
from skecg.plot import COLORS
from skecg.screening import average_p_wave

home = os.environ.get("SKECG_DATA")
if home and Path(home, "afpdb").is_dir():
    source = "AFPDB, one minute a record"
    odd = [f"{group}{i:02d}" for group in "np" for i in range(1, 50, 2)]  # far from any episode
    af = load_afpdb(duration=60, records=odd, download_if_missing=False)
    X, y, groups = af.data, af.target, af.groups
else:
    source = "Simulated patients"
    rng = np.random.RandomState(0)
    X, y, groups = [], np.arange(40) % 2, np.arange(40)
    for prone in y:
        recording, _ = make_ecg(
            30,
            heart_rate=rng.uniform(55, 85),
            width={"p": rng.normal(1 + 0.2 * prone, 0.13)},
            ectopic="atrial",
            ectopic_rate=0.005 + 0.02 * prone,
            random_state=rng,
        )
        X.append(add_noise(recording, snr_db=25, random_state=rng))
print(source)

# %%
# Neither the shipped delineator nor the default features learn from these patients, so they can
# run once, outside the folds. Everything that does learn stays inside them, as the features must
# too if they include ``p_shape_distance``. A recording with too few clean P waves warns, and the
# pipeline imputes its features.
warnings.simplefilter("ignore", SignalWarning)
classifier = make_af_pipeline()
tables = classifier["delineator"].fit_transform(X)
features = classifier["features"].fit_transform(tables)
cv = StratifiedGroupKFold(5, shuffle=True, random_state=0)
scores = cross_val_predict(
    classifier[2:], features, y, groups=groups, cv=cv, method="decision_function"
)

# %%
# Leads and gains differ between patients, so each mean P wave is scaled to a peak of +1.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
figure.suptitle(source)
RocCurveDisplay.from_predictions(y, scores, name="Out of fold", plot_chance_level=True, ax=left)
left.set(xlabel="1 - specificity", ylabel="Sensitivity")

ms = np.arange(201)
averages = [average_p_wave(table) for table in tables]
for label, name, colour in [(0, "No AF", COLORS["p"]), (1, "Paroxysmal AF", COLORS["qrs"])]:
    waves = [a.wave for a, prone in zip(averages, y, strict=True) if a and prone == label]
    scaled = [np.interp(ms, np.arange(len(w)), w / w[np.abs(w).argmax()]) for w in waves]
    right.plot(ms, np.mean(scaled, axis=0), color=colour, label=f"{name} ({len(waves)} records)")
    right.fill_between(ms, *np.percentile(scaled, [25, 75], axis=0), color=colour, alpha=0.2, lw=0)
right.set(xlabel="Time from P onset (ms)", ylabel="Height / peak (mean and quartiles)")
right.legend(loc="upper right", fontsize="small")
plt.show()
