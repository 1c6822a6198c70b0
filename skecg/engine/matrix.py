"""The eleven points as the rows of one array, and the loops that tidy them in place."""

import numpy as np
from numba import njit

from skecg.arrays import Floats, Mask, Signal
from skecg.preprocessing.jit import OPTIONS

#: The eleven points as rows and the beats as columns.
Matrix = Floats

P_ON, P_PEAK, P_OFF, QRS_ON, Q_PEAK, R_PEAK, S_PEAK, QRS_OFF, T_ON, T_PEAK, T_OFF = range(11)
#: For each point, the peak that it cannot stand without.
_PEAK_OF = np.array([P_PEAK] * 3 + [R_PEAK] * 5 + [T_PEAK] * 3)


def blank_unseen(matrix: Matrix, seen: Mask) -> None:
    """Blank each point unless it, its wave's peak and its beat's QRS are ``seen``.

    A P wave needs no QRS if its row never had one.
    """
    kept = seen & seen.take(_PEAK_OF, axis=0)
    kept[:QRS_ON] &= seen[R_PEAK] | np.isnan(matrix[R_PEAK])
    kept[QRS_ON:] &= seen[R_PEAK]
    matrix[~kept] = np.nan


@njit(**OPTIONS)
def to_samples(matrix: Matrix, signal: Signal, native: Signal, step: float, reach: int) -> None:
    """Turn positions in ``signal`` into indices of ``native``, which has ``step`` times its rate.

    Q, R and S then move to the extremum within ``reach``. The bend of ``signal`` says which way
    to look.
    """
    last = len(signal) - 1
    for row in range(len(matrix)):
        for beat in range(matrix.shape[1]):
            position = matrix[row, beat]
            if position != position:  # NaN
                continue
            i, k = round(position * step), round(position)
            i = 0 if i < 0 else i if i < len(native) else len(native) - 1
            if Q_PEAK <= row <= S_PEAK:
                k = 0 if k < 0 else k if k < last else last
                bend = 2 * signal[k] - signal[k - 2 if k > 2 else 0]
                bend -= signal[k + 2 if k + 2 < last else last]
                for j in range(i - reach, i + reach + 1):
                    if 0 <= j < len(native) and bend * (native[j] - native[i]) > 0:
                        i = j
            matrix[row, beat] = i


def put_in_order(matrix: Matrix) -> None:
    """Move points that go backwards up to their neighbour, outwards from the R peak.

    Beats are not compared with each other, since a P wave may lie on the T wave before it.
    """
    # fmax and fmin pass over a missing point, and maximum and minimum leave it missing.
    later, earlier = matrix[R_PEAK:], matrix[R_PEAK::-1]
    np.maximum(later, np.fmax.accumulate(later), out=later)
    np.minimum(earlier, np.fmin.accumulate(earlier), out=earlier)
