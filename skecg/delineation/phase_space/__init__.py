"""Plesnik's detector of the five peaks in the phase portrait.

The paper gives the band-pass (:func:`.kernels.low_pass`), the embedding (:func:`.model.embed`) and
the distance from the R point (:func:`.kernels.distance_from_r`). The text available to us ends
there, so the other functions are our additions.

A constant names its source: the *paper*; *tuned* for accuracy on QTDB and LUDB; or *chosen*, with
the reason. Heights are fractions of the QRS, and times are samples at 250 Hz, written as
``40 * MS``.
"""

from skecg.delineation.phase_space.estimator import PhaseSpaceDetector

__all__ = ["PhaseSpaceDetector"]
