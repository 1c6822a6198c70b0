"""
Delineate a live stream
=======================

:meth:`~skecg.MPFDelineator.stream` takes samples as they arrive, and returns each beat once its
T wave is complete. A simulated ECG with ventricular ectopic beats stands in for the device here.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skecg import FiducialTable, MPFDelineator, Recording
from skecg.datasets import add_noise, make_ecg
from skecg.plot import COLORS

fs = 360
clean, _ = make_ecg(24, fs, heart_rate=72, ectopic_rate=0.15, random_state=3)
signal = add_noise(clean, snr_db=22, random_state=0).signal.copy()
signal[16 * fs : 17 * fs] = np.nan  # lost packets are pushed as NaN, so that time stays right

# %%
# Push packets of 50 ms. Any other size gives the same beats.

stream = MPFDelineator().stream(fs)
finished, delays = [], []
for packet in signal.reshape(-1, 18):
    beats = stream.push(packet)
    if len(beats):
        finished.append(beats)
        delays += [(r / fs, (stream.n_samples - r) / fs) for r in beats["r_peak"]]
table = pd.concat([*finished, stream.flush()])
print(table[["p_on", "r_peak", "t_off", "p_confidence", "t_confidence"]].head(8).round(2))

# %%
# A stream keeps only its last seconds, so the table is given the signal for plotting. After the
# warm-up, a beat is out a quarter of a second after the next one.

fig, (top, bottom) = plt.subplots(2, figsize=(11, 5.5), layout="constrained")
FiducialTable.from_points(table, Recording(signal, fs, name="simulated")).plot(start=10, ax=top)
bottom.plot(*np.transpose(delays), "o", color=COLORS["p"])
bottom.set(xlabel="Time of the R peak (s)", ylabel="Returned after (s)", ylim=(0, None))
plt.show()
