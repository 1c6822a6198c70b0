"""A pipeline step that delineates each recording only once."""

import os
from typing import Any, Self

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted, check_memory

from skecg import __version__
from skecg.fiducials import FiducialTable, FiducialTables
from skecg.fiducials.batch import carry_index


class CachedDelineator(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Keep a delineator's tables on disk, by fitted delineator and recording.

    Parameters
    ----------
    estimator : delineator
        Its parameters can be read and set on this step under their own names.
    memory : str or joblib.Memory
        The cache.
    """

    def __init__(self, estimator: Any, memory: str | joblib.Memory) -> None:
        self.estimator = estimator
        self.memory = memory

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return this step's parameters and, if ``deep``, the delineator's."""
        return (self.estimator.get_params() if deep else {}) | super().get_params(deep=False)

    def set_params(self, **params: Any) -> Self:
        """Set this step's parameters or the delineator's."""
        self.estimator = params.pop("estimator", self.estimator)
        self.memory = params.pop("memory", self.memory)
        if params:
            self.estimator.set_params(**params)
        return self

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit a clone of the delineator."""
        if params:  # annotations to learn from, which takes long
            stamps = [_file_stamp(item) for item in _items(X) or ()]
            fit = check_memory(self.memory).cache(_fit)
            self.estimator_ = fit(clone(self.estimator), X, y, params, (__version__, stamps))
        else:
            self.estimator_ = clone(self.estimator).fit(X, y)
        self.key_ = joblib.hash((__version__, self.estimator_))
        return self

    def transform(self, X: Any) -> FiducialTables:
        """Return one table a recording, delineating only those not seen before."""
        check_is_fitted(self)
        items = _items(X)
        if not items:
            return self.estimator_.transform(X)  # which also explains what is wrong with X
        store = check_memory(self.memory).cache(_stored, ignore=["table"])
        keys = [joblib.hash((self.key_, item, _file_stamp(item))) for item in items]
        new = [i for i, key in enumerate(keys) if not store.check_call_in_cache(key, None)]
        fresh = self._delineate(X if isinstance(X, np.ndarray) else items, new)
        # A table without beats is not kept, so that its file is tried and reported each time.
        tables = [
            fresh[i] if i in fresh and not len(fresh[i]) else store(key, fresh.get(i))
            for i, key in enumerate(keys)
        ]
        return carry_index(X, tables)

    def _delineate(self, items: Any, chosen: list[int]) -> dict[int, FiducialTable]:
        """Delineate some recordings in one call, so that the delineator's n_jobs still helps."""
        if not chosen:
            return {}
        batch = items[chosen] if isinstance(items, np.ndarray) else [items[i] for i in chosen]
        try:
            return dict(zip(chosen, self.estimator_.transform(batch), strict=True))
        except ValueError, OSError:
            # A delineator gives up only if it can read nothing, but it was not shown the cached
            # recordings. Beside one of those, it skips the bad ones with a warning.
            cached = sorted(set(range(len(items))) - set(chosen))
            if not cached:
                raise
        return self._delineate(items, sorted([*chosen, cached[0]]))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the delineator's column names."""
        return self.estimator_.get_feature_names_out(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing: the output is always tables."""
        return self


def _items(X: Any) -> list[Any] | None:
    """Return the recordings of a batch, or None for input that is left to the delineator."""
    if isinstance(X, pd.DataFrame) and X.shape[1] == 1 and X.dtypes.iloc[0].kind == "O":
        X = X.iloc[:, 0]
    if isinstance(X, np.ndarray | pd.Series):
        return list(X) if X.ndim > 1 or (X.ndim == 1 and X.dtype.kind in "OUT") else None
    return list(X) if isinstance(X, list | tuple) else None


def _fit(estimator: Any, X: Any, y: Any, params: dict[str, Any], stamps: object) -> Any:
    return estimator.fit(X, y, **params)


def _stored(key: str, table: FiducialTable | None) -> FiducialTable:
    if table is None:
        raise RuntimeError("The cache was cleared while in use: run this again.")
    return table


def _file_stamp(item: object) -> list[tuple[int, int]]:
    """Return sizes and times that change when a recording given by its path is rewritten."""
    item = getattr(item, "path", item)
    if not isinstance(item, str | os.PathLike):
        return []
    stem = os.path.splitext(item)[0]
    files = [item, f"{stem}.hea", f"{stem}.dat"]
    return [(s.st_size, s.st_mtime_ns) for s in map(os.stat, filter(os.path.exists, files))]
