"""Run a network of skecg 0.1.0, whose outputs are the nine states of one cycle, on two tracks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg.arrays import Fixed, Floats
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.atria import MERE_DOUBT
from skecg.delineation.hybrid.states import VENTRICULAR_STATE
from skecg.preprocessing.convnet.features import N_FEATURES
from skecg.preprocessing.convnet.tile import LARGEST
from skecg.preprocessing.convnet.unet import ONE, unet_layers

LAYERS = unet_layers(N_FEATURES, 5, (32, 48, 48, 48, 48, 48))

_ATRIAL_STATE = (states.NO_P, states.P_RISE, states.P_FALL, *(states.NO_P,) * 6)
_NEIGHBOURS = 6  # beats to each side
# The usual change of log RR at which a rhythm begins to look like AF and at which it does, and the
# posterior of f waves that stands for that.
_IRREGULARITY, _F_WAVES = (0.02, 0.1), (MERE_DOUBT, 0.5)


def to_tracks(nine: Fixed) -> Fixed:
    """Map the logits of one cycle onto the tracks, adding the probabilities that share a state."""
    tracks = np.full(nine.shape, -np.inf)
    for part, pair in enumerate(zip(VENTRICULAR_STATE, _ATRIAL_STATE, strict=True)):
        for state in pair:
            tracks[:, state] = np.logaddexp(tracks[:, state], nine[:, part] / ONE)
    return np.rint(tracks * ONE).clip(-LARGEST, LARGEST).astype(np.int16)


def f_waves_by_rhythm(beats: Floats, times: Floats) -> Floats:
    """Stand in, at some times, for the state of f waves that such a network lacks."""
    if len(beats) < 4:
        return np.zeros(len(times))
    log_rr, irregularity = np.log(np.maximum(np.diff(beats), 1)), []
    for lag in (1, 2):  # two beats back as well, because bigeminy and 3:2 block are orderly too
        changes = np.pad(np.abs(log_rr[lag:] - log_rr[:-lag]), _NEIGHBOURS, mode="symmetric")
        usual = np.median(sliding_window_view(changes, 2 * _NEIGHBOURS + 1), axis=1)
        irregularity.append(np.interp(times, beats[lag + 1 :], usual))
    return np.interp(np.minimum(*irregularity), _IRREGULARITY, _F_WAVES)
