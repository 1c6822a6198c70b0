"""Find the beats in the wavelet coefficients, and describe each sample relative to them."""

from __future__ import annotations

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.delineation.wavelet_hmm import kernels
from skecg.preprocessing import WORKING_FS, Lead
from skecg.preprocessing.filters import moving_mean
from skecg.preprocessing.qrs import dominant_deflection
from skecg.preprocessing.threshold import candidates, local_rr, qt_stretch, select_beats

QRS_LEVEL = 3  # the QRS is sought in this level and the one below it

# In samples at 250 Hz.
_USUAL_RR = 220
_P_ZONE, _QRS_ZONE, _T_ZONE = (60, 20), 12, (30, 105)
_LEAST_SCALE = 1e-3  # of a QRS; on a flat line there is nothing to magnify


def detect_beats(lead: Lead, details: Floats, threshold: float) -> Indices:
    """Return the R peaks: where the coefficients pass the threshold, or as the user gave them."""
    if lead.r_peaks is not None:
        return lead.r_peaks
    d = details[QRS_LEVEL - 2] + details[QRS_LEVEL - 1]
    # A tall T wave's coefficients are large too, but change slowly.
    magnitude = np.abs(d - moving_mean(d, 8))
    peaks, heights = candidates(moving_mean(magnitude, 10), lead.hidden)
    beats = dominant_deflection(lead.signal, peaks[select_beats(peaks, heights, threshold)])
    return beats[(beats > 0) & (beats < len(magnitude) - 1)]  # else the peak itself was cut off


class Beats:
    """One or more beats of a lead, as the frame in which its coefficients are read.

    Attributes
    ----------
    anchors : ndarray of shape (n_beats + 2,)
        The centres of the QRS complexes, and a supposed one beyond each end of the lead.
    """

    def __init__(self, details: Floats, r_peaks: Indices) -> None:
        self.details = details
        n = details.shape[1]
        # The centre of energy keeps still where the tallest peak hops between R and S.
        near = np.clip(r_peaks[:, None] + np.arange(-20, 21), 0, n - 1)
        energy = details[QRS_LEVEL - 1][near] ** 2 + 1e-12
        centres = np.sort(np.rint(np.average(near, axis=1, weights=energy)).astype(np.int64))
        rr = np.pad(local_rr(centres), 1, "edge") * WORKING_FS
        first, last = min(centres[0] - int(rr[0]), -1), max(centres[-1] + int(rr[-1]), n)
        self.anchors = np.concatenate([[first], centres, [last]])
        rr /= _USUAL_RR
        self._t_stretch, self._p_stretch = qt_stretch(rr), rr**0.2  # PR changes far less than QT

        a, room = self.anchors, np.pad(np.diff(self.anchors), 1, "edge")
        p_from = np.minimum(_P_ZONE[0] * self._p_stretch, 0.45 * room[:-1])
        p_to = np.minimum(_P_ZONE[1] * self._p_stretch, 0.2 * room[:-1])
        t_to = np.minimum(_T_ZONE[1] * self._t_stretch, 0.7 * room[1:])
        self._zones = (
            (a - p_from, a - p_to),
            (a - float(_QRS_ZONE), a + float(_QRS_ZONE)),
            (a + _T_ZONE[0] * self._t_stretch, a + t_to),
        )

    def observations(self, level: int) -> Floats:
        """Return one level's observations, of shape (n_times, 7)."""
        d = self.details[level - 1]
        scales = np.array([kernels.mean_magnitude(d, *zone) for zone in self._zones])
        scales[:, 0], scales[:, -1] = scales[:, 1], scales[:, -2]
        scales += _LEAST_SCALE
        return kernels.observe(d, self.anchors, scales, self._t_stretch, self._p_stretch)
