"""The record of numbers that describes one beat.

Saved networks read the numbers by position, and as many as they were trained on. So never move or
remove one, and add new ones at the end only. Each is explained where it is computed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skecg.arrays import Floats32, Records


def _numbers(*names: str) -> list[tuple[Any, ...]]:
    return [(name, np.float32) for name in names]


def _twins(n_traits: int) -> list[tuple[Any, ...]]:
    return [("traits", np.float32, n_traits), *_numbers("share", "excess_share")]


_PART = _numbers("unlikeness", "size", "distance", "excess_distance")
_ACTIVITY = [*_numbers("power", "evenness", "periodicity", "trough"), ("lag", np.float32, 11)]

#: Single precision throughout, with NaN where a value is unknown.
FEATURES = np.dtype([
    # timing.py
    *_numbers(
        "rr_unknown", "next_rr_unknown", "rr", "local_rr", "rr_to_local", "next_rr_to_local",
        "rr_to_slow", "rr_to_far", "rr_to_sinus_before", "rr_to_sinus_after", "rr_step",
        "next_rr_step", "compensation", "rr_step_size", "usual_rr_step", "rr_step_surprise",
        "next_rr_step_surprise", "rr_surprise", "nearest_rr_pair", "rr_repeats",
    ),
    # ventricular.py
    *_numbers("qrs_membership"),
    ("qrs", _PART), ("early_qrs", _PART), ("t", _PART), ("qrst", _PART),
    *_numbers(
        "qrs_overall_distance", "qrs_distance_from_previous", "qrs_distance_from_next",
        "qrs_sharpness", "qrs_roughness", "qrs_excess_sharpness", "qrs_excess_slope", "t_to_qrs",
        "qrs_polarity",
    ),
    # atrial.py
    *_numbers(
        "p_unlikeness", "p_size", "p_excess_distance", "p_overall_unlikeness", "p_overall_size",
        "p_overall_excess", "p_uncancelled_unlikeness", "p_distance_from_previous",
        "p_distance_from_next", "usual_p_unlikeness", "usual_p_to_qrs", "p_error_to_qrs",
        "p_excess_error",
    ),
    # twins.py
    ("p_twins", _twins(3)), ("qrs_twins", _twins(5)),
    # fibrillation.py
    ("trace", _ACTIVITY), ("residual", _ACTIVITY), ("mean_beat", np.float32, 37),
    # marks.py
    *_numbers("quality"),
    ("marked", _numbers(
        "p", "t", "lone_p", "pr", "pr_change", "pr_change_size", "pr_step", "p_width", "qrs_width",
        "qrs_excess_width", "p_confidence", "qrs_confidence", "t_confidence",
    )),
    # atrial.py
    *_numbers(
        "p_shift", "p_shift_size", "p_shifted_unlikeness", "p_shifted_excess", "as_early_share",
        "as_early_p_unlikeness", "as_early_p_distance", "as_early_p_size",
    ),
    # timing.py
    *_numbers(
        "rr_two_steps", "near_two_steps", "near_rr_step", "rr_alternation", "rr_roughness",
        "small_rr_step", "large_rr_step",
    ),
])  # fmt: skip


def _flat_names(record: np.dtype, prefix: str = "") -> Iterator[str]:
    for name in record.names or ():
        if record[name].names:
            yield from _flat_names(record[name], f"{prefix}{name}_")
        elif record[name].shape:
            yield from (f"{prefix}{name}_{i}" for i in range(record[name].shape[0]))
        else:
            yield prefix + name


#: A name for each column of :func:`as_matrix`, such as "marked_pr" or "trace_lag_0".
NAMES = tuple(_flat_names(FEATURES))


def new_features(n_beats: int) -> Records:
    """Return records to fill in. ``np.empty`` takes long to look through so many fields."""
    return np.frombuffer(np.empty((n_beats, len(NAMES)), np.float32), FEATURES)


def as_matrix(features: Records) -> Floats32:
    """Return a view (n_beats, n_features) of the records."""
    return features.view(np.float32).reshape(len(features), len(NAMES))
