"""Beat types and rhythms, from a fiducial table and its signal."""

from skecg.labelling.estimator import BeatLabeler, shipped_labeler

__all__ = ["BeatLabeler", "shipped_labeler"]
