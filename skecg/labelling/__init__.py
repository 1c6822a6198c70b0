"""Beat types and rhythms, from a fiducial table and its signal."""

from skecg.labelling.estimator import BeatLabeler

__all__ = ["BeatLabeler"]
