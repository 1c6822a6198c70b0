"""Find the beats in the wavelet coefficients, and describe each sample relative to them.

Finding the QRS by a threshold on the coefficients is the paper's second step. Measuring each
coefficient against the size of its own wave is our addition.
"""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.delineation.wavelet_hmm import kernels
from skecg.preprocessing import WORKING_FS, Lead
from skecg.preprocessing.filters import moving_mean
from skecg.preprocessing.qrs import dominant_deflection
from skecg.preprocessing.threshold import candidates, local_rr, qt_stretch, select_beats

QRS_LEVEL = 3  # the QRS is sought in this level and the one below it


class Zone(NamedTuple):
    """Where a wave usually lies at ``_USUAL_RR``, in samples from the centre of the QRS."""

    near: float
    far: float
    #: The most of the RR interval that each of those distances may take up.
    near_share: float
    far_share: float


# Times are samples at 250 Hz. All were chosen, on QTDB and LUDB.
_USUAL_RR = 220
_P_ZONE = Zone(near=20, far=60, near_share=0.2, far_share=0.45)
_T_ZONE = Zone(near=30, far=105, near_share=1.0, far_share=0.7)
_QRS_ZONE = 12.0  # on each side of its centre
_QRS_REACH = 20  # on each side of the R peak, for the centre of energy
_PR_EXPONENT = 0.2  # of RR; PR changes far less than QT
_SLOW_HALF_WIDTH, _ENVELOPE_HALF_WIDTH = 8, 10  # of two moving means: 68 and 84 ms in all
_LEAST_SCALE = 1e-3  # of a QRS; on a flat line there is nothing to magnify


def detect_beats(lead: Lead, details: Floats, threshold: float) -> Indices:
    """Return the R peaks: where the coefficients pass the threshold, or as the user gave them."""
    if lead.r_peaks is not None:
        return lead.r_peaks
    d = details[QRS_LEVEL - 2] + details[QRS_LEVEL - 1]
    # A tall T wave's coefficients are large too, but change slowly.
    magnitude = np.abs(d - moving_mean(d, _SLOW_HALF_WIDTH))
    peaks, heights = candidates(moving_mean(magnitude, _ENVELOPE_HALF_WIDTH), lead.hidden)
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
        near = np.clip(r_peaks[:, None] + np.arange(-_QRS_REACH, _QRS_REACH + 1), 0, n - 1)
        energy = details[QRS_LEVEL - 1][near] ** 2 + 1e-12
        centres = np.sort(np.rint(np.average(near, axis=1, weights=energy)).astype(np.int64))
        rr = np.pad(local_rr(centres), 1, "edge") * WORKING_FS
        first, last = min(centres[0] - int(rr[0]), -1), max(centres[-1] + int(rr[-1]), n)
        self.anchors = np.concatenate([[first], centres, [last]])
        rr /= _USUAL_RR
        self._t_stretch, self._p_stretch = qt_stretch(rr), rr**_PR_EXPONENT

        at, room = self.anchors, np.pad(np.diff(self.anchors), 1, "edge")
        p_near, p_far = _distances(_P_ZONE, self._p_stretch, room[:-1])
        t_near, t_far = _distances(_T_ZONE, self._t_stretch, room[1:])
        self._zones = (
            (at - p_far, at - p_near),
            (at - _QRS_ZONE, at + _QRS_ZONE),
            (at + t_near, at + t_far),
        )

    def observations(self, level: int) -> Floats:
        """Return one level's observations, of shape (n_times, 7)."""
        d = self.details[level - 1]
        scales = np.array([kernels.mean_magnitude(d, *zone) for zone in self._zones])
        scales[:, 0], scales[:, -1] = scales[:, 1], scales[:, -2]  # for the supposed beats
        p, qrs, t = scales + _LEAST_SCALE
        return kernels.observe(d, self.anchors, p, qrs, t, self._t_stretch, self._p_stretch)


def _distances(zone: Zone, stretch: Floats, room: Indices) -> tuple[Floats, Floats]:
    """Return the two ends of a zone at each beat's rate."""
    return (
        np.minimum(zone.near * stretch, zone.near_share * room),
        np.minimum(zone.far * stretch, zone.far_share * room),
    )
