"""What training keeps: counts, which add up over any number of annotated leads."""

import numpy as np

from skecg.arrays import Indices
from skecg.delineation.wavelet_hmm import kernels
from skecg.delineation.wavelet_hmm.kernels import ISO1, ISO3, ISO4, N_STATES, P1, Q1, T1, T2
from skecg.delineation.wavelet_hmm.model import MAX_LEVEL, N_BINS
from skecg.delineation.wavelet_hmm.observations import Beats, detect_beats
from skecg.engine import examples as training
from skecg.engine.beats import SAME_BEAT, distance_to_nearest
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.preprocessing.faults import runs
from skecg.preprocessing.wavelets import wavelet_details

SHAPES = {
    "coefficients": (MAX_LEVEL, N_BINS, N_STATES),
    "transitions": (MAX_LEVEL, N_STATES, N_STATES),
    "after_qrs": (kernels.N_TIMES, kernels.N_ROLES),
    "before_qrs": (kernels.N_TIMES, kernels.N_ROLES),
}
UNKNOWN = -1
# For T waves without a marked onset. All three were chosen.
_T_RISE_OVER_FALL = 1.2
_LONGEST_T_FALL, _SHORTEST_ST = 250, 3  # samples at 250 Hz


def marked_states(example: Example) -> Indices:
    """Return each sample's state, or ``UNKNOWN``. A wave's two parts meet at its marked peak."""
    allowed = example.allowed_states()
    states = np.full(len(allowed), UNKNOWN)
    # The nine parts of a beat are the first nine states, in the same order.
    for state in range(len(training.STATES)):
        states[allowed == 1 << state] = state
    # Beside a beat whose neighbour is unmarked, only the nearest wave is ruled out.
    states[np.bitwise_count(allowed) == len(training.STATES) - 2] = ISO1
    # Leaving out an unmarked T onset would lose the ST segment, so it is put where it usually is.
    for start, peak in runs(allowed == (1 << training.ST | 1 << training.T_RISE)):
        fall = np.argmin(np.append(states[peak : peak + _LONGEST_T_FALL] == T2, False))
        if fall:
            onset = min(max(peak - int(_T_RISE_OVER_FALL * fall), start + _SHORTEST_ST), peak)
            states[start:onset], states[onset:peak] = ISO3, T1
    # The line between two beats is the last state of one and the first state of the next.
    for start, stop in runs(states == ISO1):
        if start > 0 and states[start - 1] != UNKNOWN:
            continues = stop < len(states) and states[stop] != UNKNOWN
            states[start : (start + stop) // 2 if continues else stop] = ISO4
    return states


def count(examples: list[Example], wavelet: str, threshold: float) -> Parameters:
    """Count each level's coefficients and transitions by state, and the states' times."""
    counts = {name: np.zeros(shape) for name, shape in SHAPES.items()}
    for example in examples:
        marked = example.points["r_peak"][np.isfinite(example.points["r_peak"])]
        if not len(marked):
            continue
        details = wavelet_details(example.lead.signal, wavelet, MAX_LEVEL)
        # The beats are framed as they will be in use. Marks only add those that were missed.
        found = detect_beats(example.lead, details, threshold)
        missed = marked[distance_to_nearest(marked, found.astype(float)) > SAME_BEAT]
        beats = Beats(details, np.union1d(found, np.rint(missed).astype(np.int64)))
        parts = marked_states(example)
        wave = np.full(len(parts), UNKNOWN)
        for first in (P1, Q1, T1):
            wave[(parts == first) | (parts == first + 1)] = first
        known = (parts[:-1] != UNKNOWN) & (parts[1:] != UNKNOWN)
        for i in range(MAX_LEVEL):
            # Within a wave the slope decides, so inverted and biphasic waves teach the skips
            # and the back transitions.
            states = np.where(wave == UNKNOWN, parts, wave + (details[i] <= 0))
            times = counts["after_qrs"], counts["before_qrs"]
            kernels.count_states(
                beats.observations(i + 1), states, counts["coefficients"][i], *times
            )
            steps = np.bincount((states[:-1] * N_STATES + states[1:])[known], minlength=N_STATES**2)
            counts["transitions"][i] += steps.reshape(N_STATES, N_STATES)
    return counts
