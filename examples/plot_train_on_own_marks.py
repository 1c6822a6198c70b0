"""
Train on your own marks
=======================

Laboratories differ in where they end the T wave. This one, whose ECGs and marks are simulated, ends
it 30 ms early. Fine-tuning on six of its recordings teaches the hybrid that convention.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import skecg
from skecg.datasets import add_noise, make_ecg
from skecg.plot import plot_bland_altman

X, y = [], []
for patient in range(12):
    rate = 50 + 17 * patient % 45
    recording, marks = make_ecg(15, 500, heart_rate=rate, heart_rate_std=3, random_state=patient)
    X.append(add_noise(recording, snr_db=25, random_state=patient))
    y.append(marks.assign(t_off=marks["t_off"] - 15))

# %%
# Real marks would come from files, as ``y = [skecg.read_table("a.marks.csv", "a.edf"), ...]``.
tuned = skecg.HybridHMMDelineator(fine_tune=True).fit(X[:6], y[:6])

with tempfile.TemporaryDirectory() as folder:
    tuned.save(Path(folder, "ours.npz"))
    tuned = skecg.load_delineator(Path(folder, "ours.npz"))

# %%
# Compare QT with the laboratory's on the other six patients.
models = {"Shipped": skecg.HybridHMMDelineator().fit(X), "Fine-tuned": tuned}
_, axes = plt.subplots(1, 2, sharey=True, figsize=(11, 4), layout="constrained")
for (name, model), ax in zip(models.items(), axes, strict=True):
    plot_bland_altman(y[6:], model.transform(X[6:]), "qt", ax=ax)
    ax.set_title(name, pad=24)
plt.show()
