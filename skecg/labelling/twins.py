"""Describe each beat by its twins, the other beats of its shape.

An ectopic focus fires again and again, mostly early and without a P wave. An artefact has no twin,
and the twins of a beat with bundle branch block come on time.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Indices, Records
from skecg.labelling.layout import NAMES, as_matrix
from skecg.labelling.series import overall_quantile
from skecg.labelling.templates import dot, unit_shapes
from skecg.preprocessing.jit import ALLOCATING

# The features that are averaged over a beat's twins: as many of them as the layout has room for.
_TRAITS = ("rr_to_slow", "rr_step", "next_rr_step", "p_excess_distance", "qrs_excess_distance")
_TRAIT_COLUMNS = np.array([NAMES.index(name) for name in _TRAITS])
# At this distance from a beat's P wave, or from its QRS and T, a twin counts 1/e.
_ALIKE_P, _ALIKE_QRST = 0.1, 0.04


def describe_twins(
    p_waves: Floats32, complexes: Floats32, references: Indices, features: Records
) -> None:
    """Write the share of the beats that have each one's shape, and their mean traits."""
    values = as_matrix(features)
    for windows, alike, twins in (
        (p_waves, _ALIKE_P, features["p_twins"]),
        (complexes, _ALIKE_QRST, features["qrs_twins"]),
    ):
        shapes = unit_shapes(windows)
        weights = shapes @ shapes.take(references, axis=0).T
        _to_exponents(weights, references, alike)
        np.exp(weights, out=weights)
        _average(
            weights, references, values, twins["traits"], twins["share"], twins["excess_share"]
        )


@njit(**ALLOCATING)
def _to_exponents(correlations: Floats32, references: Indices, alike: float) -> None:
    """Work in place and in one pass. The floor keeps slow subnormal numbers out of the weights."""
    steepness, floor = np.float32(1 / alike), np.float32(-30)
    for k in range(len(correlations)):
        row = correlations[k]
        for j in range(len(row)):
            exponent = (row[j] - np.float32(1)) * steepness
            row[j] = exponent if exponent > floor else floor
    for j, beat in enumerate(references):
        correlations[beat, j] = -np.inf  # no beat is its own twin


@njit(**ALLOCATING)
def _average(
    weights: Floats32,
    references: Indices,
    values: Floats32,
    means: Floats32,
    shares: Floats32,
    excess_shares: Floats32,
) -> None:
    """Write the means of the traits, the twins' log share, and how far that is above the usual."""
    n, n_traits = means.shape
    traits = np.empty((n_traits, len(references)), np.float32)
    for i in range(n_traits):
        for j, beat in enumerate(references):
            value = values[beat, _TRAIT_COLUMNS[i]]
            traits[i, j] = 0 if math.isnan(value) else value
    share, ones = np.empty(n), np.ones(len(references), np.float32)
    for k in range(n):
        count = dot(weights[k], ones)
        share[k] = math.log(count / len(references) + 1e-4)
        for i in range(n_traits):
            means[k, i] = dot(weights[k], traits[i]) / (count + 0.01)
    usual = overall_quantile(share, 0.5)
    for k in range(n):
        shares[k], excess_shares[k] = share[k], share[k] - usual
