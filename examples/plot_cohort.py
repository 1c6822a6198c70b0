"""
Summarise a cohort
==================

This example turns a folder of simulated ECGs into a table with one row for each. The pipeline is
given the files' paths and not their samples, so it needs little memory. For a very large cohort,
use the :doc:`command line </scale>`, which writes as it goes and can resume.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

from skecg import HybridHMMDelineator, IntervalFeatures
from skecg.datasets import add_noise, make_ecg
from skecg.io import find_recordings
from skecg.plot import COLORS

summarise = make_pipeline(HybridHMMDelineator(fs=500), IntervalFeatures())
summarise.set_output(transform="pandas")

with tempfile.TemporaryDirectory() as folder:
    for i, rate in enumerate(np.linspace(45, 110, 40)):
        recording, _ = make_ecg(10, 500, heart_rate=rate, random_state=i)
        np.save(
            Path(folder, f"patient{i:02}"), add_noise(recording, snr_db=25, random_state=i).signal
        )
    summary = summarise.fit_transform(list(find_recordings(folder)))
print(summary.head().round(1).to_string())

# %%
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(summary["rr"], summary["qt"], "o", color=COLORS["p"], label="QT")
ax.plot(
    summary["rr"], summary["qtc_fridericia"], "s", color=COLORS["qrs"], label="QTc (Fridericia)"
)
ax.set(xlabel="Median RR (ms)", ylabel="Median interval (ms)")
ax.legend()
plt.show()
