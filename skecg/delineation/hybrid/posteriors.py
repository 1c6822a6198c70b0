"""The network's posteriors at each sample, for users to look at."""

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.network import Logits
from skecg.delineation.hybrid.states import VENTRICULAR_STATE
from skecg.engine.examples import P_FALL, P_RISE, PQ, TP
from skecg.points import Points
from skecg.preprocessing.convnet.unet import ONE


def by_sample(logits: Logits, n_times: int) -> Floats:
    """Return the posteriors of both tracks, of shape (10, n_times)."""
    columns = logits.values.T[: len(states.TRACK_STATES)] / ONE
    curves = np.array([np.interp(np.arange(n_times), logits.middles(), z) for z in columns])
    for track in (states.VENTRICULAR, states.ATRIAL):
        own = curves[track.start : track.stop]
        np.exp(own - own.max(axis=0), out=own)
        own /= own.sum(axis=0)
    return curves


def as_one_cycle(tracks: Floats, points: Points) -> Floats:
    """Merge the tracks into nine states that sum to 1, of which a P wave takes its share first.

    The ventricles' rest is PQ from a conducted P wave's peak to its QRS, and TP elsewhere.
    """
    p_wave = tracks[[states.P_RISE, states.P_FALL]]
    cycle = tracks[list(VENTRICULAR_STATE)] * (1 - p_wave.sum(axis=0))
    cycle[[P_RISE, P_FALL]] = p_wave
    in_pq = np.zeros(tracks.shape[1], dtype=bool)
    spans = np.transpose([points["p_peak"], points["r_peak"]])
    for start, stop in spans[np.isfinite(spans).all(axis=1)].astype(int):
        in_pq[max(start, 0) : stop] = True
    cycle[PQ, ~in_pq] = cycle[TP, in_pq] = 0
    return cycle
