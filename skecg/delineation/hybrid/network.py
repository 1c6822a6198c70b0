"""The hybrid's U-Net, from Haar features to the logits of both tracks."""

from __future__ import annotations

import numpy as np

from skecg.arrays import Fixed
from skecg.delineation.hybrid import states
from skecg.engine import examples
from skecg.engine.storage import Parameters
from skecg.preprocessing import Lead
from skecg.preprocessing.convnet.features import N_FEATURES
from skecg.preprocessing.convnet.inference import Network
from skecg.preprocessing.convnet.tile import LARGEST
from skecg.preprocessing.convnet.unet import ONE, Layer, unet_layers

#: Its channels are for frames of 16, 32, ... 1,024 ms. The coarse levels are cheap, and see the
#: rhythm.
LAYERS = unet_layers(N_FEATURES, 5, (32, 48, 64, 64, 64, 64, 64))
#: The network of skecg 0.1.0, whose outputs are the nine states of one cycle.
NINE_STATE_LAYERS = unet_layers(N_FEATURES, 5, (32, 48, 48, 48, 48, 48))
#: The ventricular state during each of those nine.
VENTRICULAR_STATE = (
    *(states.REST,) * 4,
    *(states.QRS_RISE, states.QRS_FALL, states.ST, states.T_RISE, states.T_FALL),
)
_ATRIAL_STATE = (states.NO_P, states.P_RISE, states.P_FALL, *(states.NO_P,) * 6)


def layers_of(parameters: Parameters) -> tuple[Layer, ...]:
    """Tell by their number which network some weights belong to."""
    return LAYERS if f"weights_{len(NINE_STATE_LAYERS)}" in parameters else NINE_STATE_LAYERS


def classify(network: Network, lead: Lead) -> Fixed:
    """Return the logits of the frames that cover a lead, with a column for each track's states."""
    frames = lead.frames()
    logits = network.run(frames.features)[frames.own]
    return logits if len(network.layers) == len(LAYERS) else to_tracks(logits)


def to_tracks(nine: Fixed) -> Fixed:
    """Map the logits of one cycle onto the tracks, adding the probabilities that share a state."""
    tracks = np.full(nine.shape, -np.inf)
    for part in range(len(examples.STATES)):
        for state in (VENTRICULAR_STATE[part], _ATRIAL_STATE[part]):
            tracks[:, state] = np.logaddexp(tracks[:, state], nine[:, part] / ONE)
    return np.rint(tracks * ONE).clip(-LARGEST, LARGEST).astype(np.int16)
