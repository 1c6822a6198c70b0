"""Forward selection of features by Fisher's criterion."""

from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skecg.features.p_wave import POLYNOMIAL

_THREE = ("p_shape_distance", "p_energy_whole_4_8hz", "p_energy_whole_31_62hz")
_FIVE_MORE = (
    "p_energy_early_31_62hz",
    "p_energy_late_1_2hz",
    "p_energy_late_16_31hz",
    "p_energy_late_31_62hz",
    "p_energy_whole_1_2hz",
)
#: For each place in a preset, the features that may fill it.
_PRESETS: dict[str, list[tuple[str, ...]]] = {
    "lepage3": [(name,) for name in _THREE],
    "lepage10": [*((name,) for name in _THREE + _FIVE_MORE), POLYNOMIAL, POLYNOMIAL],
}
_RIDGE = 1e-10  # keeps the criterion finite for a constant, repeated or perfect feature


class FisherSelector(SelectorMixin, BaseEstimator):
    r"""Choose features one at a time, each adding the most to Fisher's criterion.

    Parameters
    ----------
    k : int or {"all", "lepage3", "lepage10"}, default=3
        Most features to keep, or one of the two sets that Lepage et al. (2001) chose. Those
        need the columns of :class:`PWaveFeatures` by name, so call
        ``pipeline.set_output(transform="pandas")``.

    Attributes
    ----------
    order_ : ndarray of shape (n_selected,)
        Indices of the kept features, in the order in which they were chosen.
    criterion_ : ndarray of shape (n_selected,)
        The criterion after each choice.
    n_features_in_ : int
        Number of features seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Notes
    -----
    The criterion is :math:`\operatorname{tr}(S_W^{-1} S_B)`, with the scatter matrices within and
    between the classes. Unlike a ranking of single features, it gives nothing for repeating what
    is already chosen.

    The paper does not say which two polynomial coefficients are in its set of ten, so
    ``"lepage10"`` takes the two that add the most to the other eight features.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> FisherSelector(2).fit(*load_iris(return_X_y=True)).order_.tolist()
    [2, 0]
    """

    def __init__(self, k: int | str = 3) -> None:
        self.k = k

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose the features.

        Parameters
        ----------
        X : array-like of shape (n_recordings, n_features)
            Without NaN.
        y : array-like of shape (n_recordings,)
            Class labels.

        Returns
        -------
        self
        """
        values, labels = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(labels)
        classes, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
        if len(classes) < 2:
            raise ValueError("FisherSelector needs at least two classes, and y has one class.")
        varies = np.ptp(values, axis=0) > 0
        values = (values - values.mean(axis=0)) / np.where(varies, values.std(axis=0), np.inf)
        means = np.array([values[index == i].mean(axis=0) for i in range(len(classes))])
        # S_W is within.T @ within and S_B is between.T @ between.
        within, between = values - means[index], means * np.sqrt(counts)[:, None]

        order: list[int] = []
        gains = []
        for allowed in self._places():
            scatter = np.square(within).sum(axis=0) + _RIDGE * len(values)
            gain = np.square(between).sum(axis=0) / scatter
            gain[order] = -np.inf
            best = int(allowed[np.argmax(gain[allowed])])
            order.append(best)
            gains.append(gain[best])
            # Regress the chosen feature out of the rest: each one's own ratio is then its gain.
            slopes = within[:, best] @ within / scatter[best]
            within = within - np.outer(within[:, best], slopes)
            between = between - np.outer(between[:, best], slopes)
        self.order_, self.criterion_ = np.array(order), np.cumsum(gains)
        return self

    def _places(self) -> list[NDArray[np.intp]]:
        """Return, for each feature to choose, the columns that it may come from."""
        n, k = self.n_features_in_, self.k
        if k == "all" or (isinstance(k, Integral) and int(k) >= 1):
            return [np.arange(n)] * (n if k == "all" else min(int(k), n))
        if not isinstance(k, str) or k not in _PRESETS:
            raise ValueError(
                f"k must be a count of at least 1, 'all', 'lepage3' or 'lepage10'; got {k!r}."
            )
        if not hasattr(self, "feature_names_in_"):
            raise ValueError(
                f"k={k!r} picks features by name, and X has no names: pass a DataFrame, or call "
                "set_output(transform='pandas') on the pipeline."
            )
        # A FeatureUnion puts its step's name in front.
        names = [name.rpartition("__")[2] for name in self.feature_names_in_]
        if missing := sorted({name for place in _PRESETS[k] for name in place} - set(names)):
            raise ValueError(
                f"k={k!r} needs the features {', '.join(missing)}. Give it all of PWaveFeatures(), "
                f"as make_af_pipeline(k={k!r}) does, from recordings of at least 125 Hz."
            )
        return [np.flatnonzero(np.isin(names, place)) for place in _PRESETS[k]]

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.order_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
