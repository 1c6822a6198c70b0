"""
Six methods on one strip
========================

Here all six delineators mark the same simulated ECG, to which noise was added. The bars under each
trace show the true waves.
"""

import matplotlib.pyplot as plt

import skecg
from skecg.datasets import add_noise, make_ecg

clean, truth = make_ecg(15, heart_rate=70, random_state=0)
recording = add_noise(clean, "white", snr_db=22, random_state=0)

methods = ["hybrid", "ekf25", "mpf", "wavelet-hmm", "mcmc", "phase-space"]
_, axes = plt.subplots(len(methods), sharex=True, figsize=(10, 12), layout="constrained")
for method, ax in zip(methods, axes, strict=True):
    skecg.delineate(recording, method=method).plot(truth, start=6, duration=4, ax=ax)
    ax.set_title(method, loc="left")
    ax.set_ylabel("Lead II (mV)")
    ax.label_outer()
plt.show()
