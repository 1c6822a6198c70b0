"""The constraints that scikit-learn checks hyperparameters against.

scikit-learn has no public name for them, so this is the only module that imports its private one.
"""

from sklearn.utils._param_validation import Interval, Options, StrOptions

__all__ = ["Interval", "Options", "StrOptions"]
