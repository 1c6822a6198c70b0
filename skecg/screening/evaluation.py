"""Sensitivity, specificity, and the evaluation of Lepage et al. (2001)."""

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.metrics import make_scorer, recall_score
from sklearn.model_selection import cross_validate
from sklearn.utils import check_consistent_length, check_random_state

#: Scorer for the share of the cases (label 1) that are called cases.
sensitivity_scorer = make_scorer(recall_score, pos_label=1, zero_division=np.nan)
#: Scorer for the share of the controls (label 0) that are called controls.
specificity_scorer = make_scorer(recall_score, pos_label=0, zero_division=np.nan)


def evaluate_screening(
    estimator: BaseEstimator,
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    n_draws: int = 10,
    train_size: float = 0.5,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> pd.DataFrame:
    """Estimate sensitivity and specificity by resubstitution, by holdout, and as their mean.

    Each draw trains on equally many cases and controls, and holds out all other patients.

    Parameters
    ----------
    estimator : classifier
        Cloned and fitted for each draw.
    X : sequence of length n_recordings
        Whatever the estimator takes.
    y : array-like of shape (n_recordings,)
        1 for a case and 0 for a control.
    groups : array-like of shape (n_recordings,), optional
        The patient of each recording. By default each is a different patient.
    n_draws : int, default=10
        Number of random splits.
    train_size : float, default=0.5
        Share of the smaller class's patients to train on.
    n_jobs : int, optional
        Draws to run in parallel.
    random_state : int or RandomState, optional
        Seed of the splits.

    Returns
    -------
    DataFrame
        Rows ``resubstitution``, ``holdout`` and ``mean``. Columns ``sensitivity`` and
        ``specificity``, averaged over the draws, then ``sensitivity_sd`` and ``specificity_sd``.

    Notes
    -----
    This is Table I of Lepage et al. (2001). Only the holdout row speaks of new patients: the other
    two include scores on the training set.

    Examples
    --------
    >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    >>> X, y = [[i + 100 * (i % 2)] for i in range(20)], [0, 1] * 10
    >>> evaluate_screening(LinearDiscriminantAnalysis(), X, y, random_state=0).iloc[:, :2]
                    sensitivity  specificity
    resubstitution          1.0          1.0
    holdout                 1.0          1.0
    mean                    1.0          1.0
    """
    labels = np.asarray(y)
    patients = np.arange(len(labels)) if groups is None else np.asarray(groups)
    check_consistent_length(X, labels, patients)
    if labels.ndim != 1 or set(labels.tolist()) != {0, 1}:
        raise ValueError("y must hold both 1, for cases, and 0, for controls, and nothing else.")
    if not isinstance(n_draws, Integral) or n_draws < 1:
        raise ValueError(f"n_draws must be a whole number of at least 1; got {n_draws!r}.")
    if not isinstance(train_size, Real) or not 0 < train_size < 1:
        raise ValueError(f"train_size must lie between 0 and 1; got {train_size!r}.")

    scoring = {"sensitivity": sensitivity_scorer, "specificity": specificity_scorer}
    splits = list(_draw(labels, patients, n_draws, train_size, check_random_state(random_state)))
    scores = cross_validate(
        estimator,
        X,
        labels,
        cv=splits,
        scoring=scoring,
        return_train_score=True,
        n_jobs=n_jobs,
        error_score="raise",
    )
    seen, unseen = (
        pd.DataFrame({name: scores[f"{part}_{name}"] for name in scoring})
        for part in ("train", "test")
    )
    rows = {"resubstitution": seen, "holdout": unseen, "mean": (seen + unseen) / 2}
    summaries = {k: pd.concat([v.mean(), v.std().add_suffix("_sd")]) for k, v in rows.items()}
    return pd.DataFrame(summaries).T


def _draw(
    labels: NDArray[Any],
    patients: NDArray[Any],
    n_draws: int,
    train_size: float,
    rng: np.random.RandomState,
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    classes = [np.unique(patients[labels == label]) for label in (0, 1)]
    if len(both := np.intersect1d(classes[0], classes[1])):
        raise ValueError(f"Patient {both[0]} is both a case and a control: give each one label.")
    fewest = min(map(len, classes))
    if fewest < 2:
        raise ValueError("Each class needs at least two patients: one to train on, one to test.")
    size = max(1, int(train_size * fewest))
    for _ in range(n_draws):
        train = np.isin(patients, [rng.choice(names, size, replace=False) for names in classes])
        yield np.flatnonzero(train), np.flatnonzero(~train)
