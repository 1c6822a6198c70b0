"""The limb leads as views of one vector in the frontal plane, and that vector's axes."""

from collections.abc import Mapping

import numpy as np

from skecg.arrays import Floats

#: Each limb lead as a sum of I and II, by the equations of Einthoven and Goldberger.
LIMB_WEIGHTS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}
_SIX = np.array([*LIMB_WEIGHTS.values()])
_FROM_SIX = np.linalg.pinv(_SIX)
#: Limb leads that miss those equations by more than this share of their size are misnamed, or
#: have been scaled one by one.
_LARGEST_MISFIT = 0.1


def leads_one_and_two(limbs: Mapping[str, Floats], qrs: slice) -> Floats | None:
    """Return I and II from two or more limb leads, or None if these contradict each other."""
    weights, traces = np.array([LIMB_WEIGHTS[name] for name in limbs]), np.array([*limbs.values()])
    pair = np.linalg.solve(weights.T @ weights, weights.T) @ traces
    misfit = np.linalg.norm((weights @ pair - traces)[:, qrs])
    if not misfit <= _LARGEST_MISFIT * np.linalg.norm(traces[:, qrs]):
        return None
    return np.array([limbs["I"], limbs["II"]]) if "I" in limbs and "II" in limbs else pair


def frontal_axis(pair: Floats) -> float:
    """Return the direction of a wave in degrees: 0 is to the patient's left, and 90 is down.

    ``pair`` holds the wave in leads I and II, measured from its baseline. The axis is the vector
    that best gives the net deflection, upward less downward, of all six limb leads. That is how it
    is read from paper. Areas would let the slow end of a right bundle branch block turn it round.
    """
    limbs = _SIX @ pair
    one, two = _FROM_SIX @ (np.maximum(limbs.max(axis=1), 0) + np.minimum(limbs.min(axis=1), 0))
    down = (2 * two - one) / np.sqrt(3)
    return float(np.degrees(np.arctan2(down, one))) if one or two else np.nan
