"""Describe each beat's QRS complex and T wave, against the patient's dominant beat."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Records
from skecg.labelling.series import NOISE_REACH, ordinary_level
from skecg.labelling.templates import (
    BEFORE,
    QRS,
    ST_T,
    AlignedBeats,
    Part,
    compare,
    distances_from_previous,
    dot,
    energies,
    log_size,
    part_of,
)
from skecg.labelling.trace import to_samples
from skecg.preprocessing.jit import ALLOCATING, INLINED

_EARLY_QRS = Part(BEFORE - to_samples(96), BEFORE + to_samples(8))
_WHOLE = Part(BEFORE - to_samples(96), BEFORE + to_samples(320))


@njit(**ALLOCATING)
def describe_complexes(beats: AlignedBeats, features: Records) -> tuple[Floats32, Floats32]:
    """Write how each beat differs from the dominant beat and from its neighbours.

    Returns each beat's QRS and T wave, and the same less those of the dominant beats near it.
    """
    _describe_part(beats, _EARLY_QRS, features["early_qrs"])
    complexes, local_complexes = _describe_part(beats, QRS, features["qrs"])
    t_waves, _ = _describe_part(beats, ST_T, features["t"])
    _describe_shapes(beats, complexes, local_complexes, t_waves, features)
    whole, departures = _describe_part(beats, _WHOLE, features["qrst"])
    for k in range(len(whole)):
        for i in range(whole.shape[1]):
            departures[k, i] = whole[k, i] - departures[k, i]
    return whole, departures


@njit(**INLINED)
def _describe_part(beats: AlignedBeats, part: Part, features: Records) -> tuple[Floats32, Floats32]:
    """Compare one part of each beat with that of the dominant beats nearby, and return both."""
    own, local = part_of(beats.windows, part), part_of(beats.local, part)
    for k in range(len(own)):
        beat, comparison = features[k], compare(own[k], local[k])
        beat["unlikeness"] = comparison.unlikeness
        beat["size"] = comparison.size
        beat["distance"] = comparison.distance
    usual = ordinary_level(features["distance"], NOISE_REACH)
    for k in range(len(own)):
        features[k]["excess_distance"] = features[k]["distance"] - usual[k]
    return own, local


@njit(**INLINED)
def _describe_shapes(
    beats: AlignedBeats, complexes: Floats32, local: Floats32, t_waves: Floats32, features: Records
) -> None:
    overall, steps = part_of(beats.overall, QRS)[0], distances_from_previous(complexes)
    usual_sign = np.sign(polarity(overall))
    for k in range(len(complexes)):
        energy, slope, bend = energies(complexes[k])
        local_energy, local_slope, _ = energies(local[k])
        beat = features[k]
        beat["qrs_membership"] = beats.membership[k]
        beat["qrs_overall_distance"] = compare(complexes[k], overall).distance
        beat["qrs_distance_from_previous"] = steps[k]
        beat["qrs_distance_from_next"] = steps[k + 1]
        beat["qrs_sharpness"] = math.log(slope / energy)
        beat["qrs_roughness"] = math.log(bend / slope)
        beat["qrs_excess_sharpness"] = math.log((slope / energy) / (local_slope / local_energy))
        beat["qrs_excess_slope"] = math.log(slope / local_slope)
        beat["t_to_qrs"] = 2 * log_size(t_waves[k]) - math.log(energy)
        beat["qrs_polarity"] = polarity(complexes[k]) * usual_sign


@njit(**INLINED)
def polarity(window: Floats32) -> float:
    """Return 1 for a wave that only points up, -1 for one that only points down."""
    signed = 0.0
    for value in window:
        signed += value * abs(value)
    return signed / (float(dot(window, window)) + 1e-9)
