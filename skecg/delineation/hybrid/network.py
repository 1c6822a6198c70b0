"""The hybrid's U-Net, from Haar features to the logits of both tracks."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Fixed, Floats, Indices
from skecg.delineation.hybrid import nine_states
from skecg.engine.storage import Parameters
from skecg.preprocessing import Lead
from skecg.preprocessing.convnet.features import FRAME, N_FEATURES
from skecg.preprocessing.convnet.inference import Network
from skecg.preprocessing.convnet.unet import LANES, PAD, Layer, unet_layers

_FIRST_TAPS = 5
#: The channels at frames of 16, 32, ... 1,024 ms. The coarse levels are cheap, and see the rhythm.
CHANNELS = (32, 32, 48, 48, 48, 48, 48)
LAYERS = unet_layers(N_FEATURES, _FIRST_TAPS, CHANNELS)


class Logits(NamedTuple):
    """The network's output for one stretch."""

    values: Fixed  # a row for each frame, and a column for each state of the tracks
    first: float  # the first frame's middle, in samples
    knows_f_waves: bool
    peak_lead: Indices | None = None  # of several leads, the one to read each frame's peaks from

    def middles(self) -> Floats:
        """Return each frame's middle, in samples."""
        return self.first + FRAME * np.arange(len(self.values), dtype=float)


def layers_of(parameters: Parameters) -> tuple[Layer, ...]:
    """Tell by their number and shapes which network some weights belong to."""
    if f"weights_{len(nine_states.LAYERS)}" not in parameters:
        return nine_states.LAYERS
    channels = [np.size(parameters.get(f"bias_{2 * level}", ())) for level in range(len(CHANNELS))]
    if not set(channels) <= set(range(LANES, PAD + 1, LANES)):
        raise ValueError(f"its network has {channels} channels, which no version of skecg trains")
    return unet_layers(N_FEATURES, _FIRST_TAPS, channels)


def from_parameters(parameters: Parameters) -> Network:
    """Return the network of some weights, ready to run."""
    return Network(layers_of(parameters), parameters)


def classify(network: Network, lead: Lead) -> Logits:
    """Return the logits of the frames that cover a lead."""
    frames, has_tracks = lead.frames(), len(network.layers) == len(LAYERS)
    values = network.run(frames.features)[frames.own]
    values = values if has_tracks else nine_states.to_tracks(values)
    return Logits(values, frames.first_middle, knows_f_waves=has_tracks)
