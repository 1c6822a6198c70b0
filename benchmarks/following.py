"""How well MPFDelineator, WaveletHMMSegmenter and MCMCBeatFitter follow the beat.

python -m benchmarks.following [METHOD ...]

Each is trained on QTDB alone, and tried on LUDB's lead II by the method of ``tracking``.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import write_result
from benchmarks.tracking import CHANGES, median_beat, slope
from skecg.datasets import load_ludb, load_qtdb
from skecg.delineation import method_class

N_PATIENTS = 15
#: The default, and the setting that trades following the beat away. MCMC's chains are cut short.
SETTINGS: dict[str, dict[str, dict[str, Any]]] = {
    "mpf": {"Default": {}, "``width_change=0``": {"width_change": 0}},
    "wavelet-hmm": {"Default": {}, '``fusion="mean"``': {"fusion": "mean"}},
    "mcmc": {"``n_iter=500, burn_in=250``": {"n_iter": 500, "burn_in": 250}},
}


def main() -> None:
    """Write each method's median slopes."""
    qtdb, ludb = load_qtdb(), load_ludb(leads="ii")
    beats = [beat for beat in map(median_beat, ludb.data, ludb.target, strict=True) if beat][
        :N_PATIENTS
    ]
    for method in sys.argv[1:] or SETTINGS:
        rows = {}
        for label, params in SETTINGS[method].items():
            fitted = method_class(method)(lead=0, **params).fit(qtdb.data, qtdb.target)
            rows[label] = {
                name: f"{np.nanmedian([slope(fitted, beat, change) for beat in beats]):.2f}"
                for name, change in CHANGES.items()
            }
        table = pd.DataFrame(rows).T.rename_axis("Setting")
        write_result(f"{method.replace('-', '_')}_following", table)


if __name__ == "__main__":
    main()
