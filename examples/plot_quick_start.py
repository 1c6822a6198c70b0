"""
A quick start
=============

Delineate five minutes of real ECG, which come with the sleepecg package.
"""

import matplotlib.pyplot as plt
from sleepecg import get_toy_ecg

import skecg

signal, fs = get_toy_ecg()
table = skecg.delineate(signal, fs)
print(table.iloc[:5, :11].to_string())

# %%
# The points are sample indices. The intervals are in ms.
print(table.intervals()[table["quality"] > 0.8].describe().round(0).to_string())

# %%
table.plot(start=270, duration=6)
plt.show()
