"""
A quick start
=============

Delineate five minutes of real ECG, which come with the sleepecg package.
"""

import matplotlib.pyplot as plt
from sleepecg import get_toy_ecg

import skecg

signal, fs = get_toy_ecg()
table = skecg.delineate(signal, fs, labels=True)
print(table.iloc[:5, :11].to_string())

# %%
# The points above are positions in samples, and the intervals below are in ms. This patient has
# many ectopic beats, so we summarise only the normal ones.
normal = table[table["beat_type"] == "N"]
print(normal.intervals(rr="detected").describe().round(0).to_string())

# %%
table.plot(start=270, duration=6)
plt.show()
