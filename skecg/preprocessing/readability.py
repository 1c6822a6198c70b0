"""Find noise and ventricular fibrillation, in which no delineator can mark a beat.

A small U-Net reads the same features as the default delineator's. It is rebuilt by
``scripts/rebuild_readability.py``.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.preprocessing.blocks import BLOCK_S
from skecg.preprocessing.convnet.features import FRAME, N_FEATURES
from skecg.preprocessing.convnet.inference import Network
from skecg.preprocessing.convnet.unet import ONE, unet_layers
from skecg.preprocessing.faults import runs
from skecg.preprocessing.lead import WORKING_FS, Lead
from skecg.preprocessing.order import among_alike_beats, is_tachycardia

READABLE, NOISE, FIBRILLATION = CLASSES = range(3)
FRAMES_PER_ROW = 4
LAYERS = unet_layers(FRAMES_PER_ROW * N_FEATURES, 1, (16, 32, 32, 32, 32))
WEIGHTS_PATH = Path(__file__).with_name("readability.npz")

_ROW = FRAMES_PER_ROW * FRAME  # samples
_ROWS_PER_S = WORKING_FS / _ROW
# A stretch is unreadable where the log odds of that are positive, if they reach _SURE for
# _SHORTEST_S. Shorter islands between two such stretches are not worth reading.
_SURE, _SHORTEST_S, _ISLAND_S = 2.5, 0.7, 1.5
_ORDERLY = 7.0  # what a steady beat takes from the log odds of fibrillation
_ROWS_PER_STEP = 8  # that share one test for it
_QUIET = 0.25  # of the QRS height nearby; a trace that stays under this has stopped beating
_LONGEST_PAUSE_S = 30.0  # a trace that is quiet for longer has more likely lost an electrode
_BESIDE_S = 8.0


class Stretch(NamedTuple):
    """The samples ``[start, stop)`` of a lead's ``signal``, and why it holds no beats."""

    start: int
    stop: int
    cause: str


@cache
def shipped_network() -> Network:
    """Return the network that comes with the package."""
    with np.load(WEIGHTS_PATH) as weights:
        return Network(LAYERS, weights)


def find_unreadable(lead: Lead) -> list[Stretch]:
    """Return the stretches of "noise" or "fibrillation", and the quiet ones: "pause" or "flat"."""
    frames = lead.frames()
    first_row = frames.own.start // FRAMES_PER_ROW
    logits = shipped_network().run(frames.features)
    logits = logits[first_row : -(-frames.own.stop // FRAMES_PER_ROW)]
    if not np.count_nonzero(
        np.maximum(logits[:, NOISE], logits[:, FIBRILLATION]) > logits[:, READABLE]
    ):
        return []
    log_odds = logits[:, [NOISE, FIBRILLATION]].T / ONE - logits[:, READABLE] / ONE
    noise, fibrillation = log_odds
    lead_in = frames.own.start * FRAME + round((FRAME - 1) / 2 - frames.first_middle)
    suspect = np.flatnonzero(fibrillation > 0)
    if len(suspect):
        steps, which = np.unique(suspect // _ROWS_PER_STEP, return_inverse=True)
        middles = ((steps + 0.5) * _ROWS_PER_STEP + first_row) * _ROW - lead_in
        log_odds[:, suspect] -= _ORDERLY * is_tachycardia(lead.signal, middles.astype(int))[which]
    if np.count_nonzero(noise > _SURE):
        middles = (np.arange(len(noise)) + first_row + 0.5) * _ROW - lead_in
        noise[among_alike_beats(lead, middles)] = -np.inf
    found = []
    for first, stop in _spans(np.logaddexp(noise, fibrillation)):
        a, b = ((np.array([first, stop]) + first_row) * _ROW - lead_in).clip(0, len(lead.signal))
        if np.median(fibrillation[first:stop] - noise[first:stop]) > 0:
            found.append(Stretch(a, b, "fibrillation"))
        elif not _is_quiet(lead, a, b):
            found.append(Stretch(a, b, "noise"))
        else:
            ends = a > 0 and b < len(lead.signal) and b - a <= _LONGEST_PAUSE_S * WORKING_FS
            found.append(Stretch(a, b, "pause" if ends else "flat"))
    return found


def _spans(log_odds: Floats) -> list[list[int]]:
    """Return the ``[first, stop)`` rows of each unreadable stretch."""
    spans: list[list[int]] = []
    for first, stop in runs(log_odds > 0).tolist():
        if np.count_nonzero(log_odds[first:stop] > _SURE) < _SHORTEST_S * _ROWS_PER_S:
            continue
        if spans and first - spans[-1][1] < _ISLAND_S * _ROWS_PER_S:
            spans[-1][1] = stop
        else:
            spans.append([first, stop])
    return spans


def _height_beside(lead: Lead, start: int, stop: int) -> float:
    """Return the QRS height on the lower side of a stretch, in the recording's unit."""
    reach = round(_BESIDE_S * WORKING_FS)
    sides = [lead.scale[max(start - reach, 0) : start], lead.scale[stop : stop + reach]]
    return min((side.max() for side in sides if len(side)), default=0.0)


def _is_quiet(lead: Lead, start: int, stop: int) -> bool:
    inside = np.abs(lead.signal[start:stop] * lead.scale[start:stop])
    return bool(np.quantile(inside, 0.99) < _QUIET * _height_beside(lead, start, stop))


def hold_gain(lead: Lead, start: int, stop: int) -> Lead:
    """Return a lead whose long pause is scaled like the beats beside it.

    A lead is scaled by its running size, which blows the faint noise of a pause of ten seconds or
    more up to that of a QRS.
    """
    scale, reach = lead.scale.copy(), round(BLOCK_S * WORKING_FS)
    inside = scale[max(start - reach, 0) : stop + reach]
    np.maximum(inside, _height_beside(lead, start, stop), out=inside)
    return replace(lead, signal=lead.signal * lead.scale / scale, scale=scale)
