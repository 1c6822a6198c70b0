"""
From a Holter record to its episodes and HRV
============================================

Label every beat of a long record, list its episodes, and measure the heart-rate variability of its
sinus rhythm.

With ``SKECG_DATA`` set this uses record 201 of the MIT-BIH Arrhythmia Database (Moody and Mark,
2001), which has paroxysmal atrial fibrillation. The shipped parameters were trained on that record,
so see :doc:`/labels` for their accuracy on new patients. Otherwise it simulates a record.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import skecg
from skecg.datasets import add_noise, load_mitdb, make_ecg
from skecg.features import nn_intervals
from skecg.plot import COLORS, RHYTHM_COLORS

home = os.environ.get("SKECG_DATA")
if home and Path(home, "mitdb").is_dir():
    [recording] = load_mitdb(records=201, leads="MLII", download_if_missing=False).data
else:
    parts = [
        make_ecg(360, heart_rate_std=3, ectopic_rate=0.03, ectopic="atrial", random_state=0),
        make_ecg(180, heart_rate=110, rhythm="af", random_state=1),
        make_ecg(360, heart_rate_std=3, ectopic_rate=0.02, random_state=2),
    ]
    signal = np.concatenate([part.signal for part, _ in parts])
    recording = add_noise(skecg.Recording(signal, 250, name="Simulated"), snr_db=25, random_state=0)

# %%
# One call finds the waves and labels the beats. A path, such as ``"holter.edf"``, works too.
table = skecg.delineate(recording, labels=True)
episodes = table.episodes()
print(episodes[episodes["duration"] > 30_000].round())

# %%
# HRV uses only the intervals between two normal beats in sinus rhythm.
hrv = skecg.HRVFeatures().set_output(transform="pandas").fit_transform([table])
burden = skecg.RhythmFeatures(["af_burden"]).fit_transform([table]).item()
print(hrv.iloc[0].round(1).to_string())
print(f"AF burden: {burden:.0%}")

# %%
# The tachogram shows every RR interval, and which of them HRV used. Below it are the ten seconds
# around the first ventricular beat.
figure, (above, below) = plt.subplots(2, figsize=(11, 7), layout="constrained")
minutes = table["r_peak"].astype(float) / table.fs / 60
rr = table.intervals()["rr"]
for rhythm, spans in episodes[episodes["rhythm"] != "sinus"].groupby("rhythm", observed=True):
    bars = np.column_stack([spans["start"] / table.fs, spans["duration"] / 1000]) / 60
    style = {"color": RHYTHM_COLORS[rhythm], "alpha": 0.25, "linewidth": 0, "label": rhythm}
    above.broken_barh(bars, (0, 1), transform=above.get_xaxis_transform(), **style)
above.plot(minutes, rr, ".", ms=3, color="silver", label="not used")
above.plot(minutes, nn_intervals(table), ".", ms=3, color=COLORS["signal"], label="used for HRV")
for beat_type, marker, color in [("S", "^", COLORS["p"]), ("V", "v", COLORS["qrs"])]:
    chosen = table["beat_type"] == beat_type
    above.plot(minutes[chosen], rr[chosen], marker, ms=4, color=color, label=f"{beat_type} beat")
above.set(xlabel="Time (min)", ylabel="RR interval (ms)")
above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=7, frameon=False, borderaxespad=0)

first = minutes[table["beat_type"] == "V"].min() * 60
table.plot(start=np.fmax(first - 5, 0), ax=below)
plt.show()
