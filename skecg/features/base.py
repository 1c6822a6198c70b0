"""What the transformers from fiducial tables to one row a recording share."""

import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skecg.exceptions import SignalWarning
from skecg.fiducials import FiducialTable
from skecg.fiducials.batch import carry_index, row_index

#: The features that could be measured, and the reasons why others could not.
Measured = tuple[dict[str, float], list[str]]


class TableFeatures(TransformerMixin, BaseEstimator):
    """Base of the transformers; a subclass lists its features and measures one table."""

    _FEATURES: ClassVar[tuple[str, ...]]
    #: Features whose absence is no fault of the signal, and so not worth a warning.
    _OPTIONAL: ClassVar[tuple[str, ...]] = ()
    features: Sequence[str] | None
    min_beats: int

    def fit(self, X: Iterable[FiducialTable], y: ArrayLike | None = None) -> Self:
        """Check the parameters and the input; nothing is learned.

        Parameters
        ----------
        X : sequence of FiducialTable
            One table a recording, as a delineator returns them.
        y : ignored

        Returns
        -------
        self
        """
        self._check_tables(X)
        self.features_ = self._check_parameters()
        return self

    def transform(self, X: Iterable[FiducialTable]) -> NDArray[np.float64]:
        """Measure each recording.

        Parameters
        ----------
        X : sequence of FiducialTable
            One table a recording, as a delineator returns them.

        Returns
        -------
        ndarray of shape (n_recordings, n_features)
            NaN, with a ``SignalWarning``, where a feature cannot be measured.
        """
        check_is_fitted(self)
        tables = self._check_tables(X)
        return self._stack(tables, map(self._measure, tables))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        return np.array(self.features_, dtype=object)

    def _measure(self, table: FiducialTable) -> Measured:
        raise NotImplementedError

    def _stack(self, tables: list[FiducialTable], results: Iterable[Measured]) -> Any:
        """Build the output, with one warning for each reason that leaves holes in it."""
        rows = np.full((len(tables), len(self.features_)), np.nan)
        affected: dict[str, list[str]] = {}
        for i, (table, (values, reasons)) in enumerate(zip(tables, results, strict=True)):
            rows[i] = [values.get(name, np.nan) for name in self.features_]
            holes = [self.features_[j] for j in np.flatnonzero(np.isnan(rows[i]))]
            if lost := [name for name in holes if name not in self._OPTIONAL]:
                for reason in reasons or [f"too few beats give {_some(lost)}"]:
                    name = getattr(table.recording, "name", None)
                    affected.setdefault(reason, []).append(f"{i} ({name})" if name else str(i))
        for reason, names in affected.items():
            where = f"recording{'s' * (len(names) > 1)} {_some(names)}"
            message = f"{type(self).__name__} gives NaN for {where}: {reason}."
            warnings.warn(message, SignalWarning, stacklevel=4)
        # scikit-learn takes the index of its output from a pandas input. A list of tables is none,
        # and rows numbered afresh would be joined to the wrong patients by a ColumnTransformer.
        own_config = getattr(self, "_sklearn_output_config", {})
        if own_config.get("transform", get_config()["transform_output"]) == "pandas":
            return pd.DataFrame(rows, row_index(tables), self.features_)
        return rows

    def _check_parameters(self) -> list[str]:
        """Return the names of the chosen features."""
        check_min_beats(self.min_beats)
        if self.features is None:
            return list(self._FEATURES)
        names = [self.features] if isinstance(self.features, str) else list(self.features)
        if not names or len(set(names) & set(self._FEATURES)) < len(names):
            raise ValueError(
                f"features must be None or distinct names among {', '.join(self._FEATURES)}; "
                f"got {self.features!r}."
            )
        return names

    def _check_tables(self, X: Any) -> list[FiducialTable]:
        step = type(self).__name__
        if isinstance(X, pd.DataFrame) and X.shape[1] == 1 and not isinstance(X, FiducialTable):
            X = X.iloc[:, 0]  # a ColumnTransformer's selection of a column of tables
        if isinstance(X, pd.DataFrame):
            raise TypeError(f"{step} takes one table a recording: pass [table], not table.")
        tables = list(X) if isinstance(X, Iterable) else [X]
        if not tables:
            raise ValueError(f"{step} got no tables: pass at least one.")
        for table in tables:
            if not isinstance(table, FiducialTable):
                raise TypeError(
                    f"{step} takes FiducialTables, not {type(table).__name__}. Put a delineator "
                    f"before it: make_pipeline(HybridHMMDelineator(), {step}())."
                )
        return carry_index(X, tables)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags


def check_min_beats(min_beats: object) -> None:
    """Raise unless the value is a count of at least 1."""
    if not isinstance(min_beats, Integral) or int(min_beats) < 1:
        raise ValueError(f"min_beats must be a whole number of at least 1; got {min_beats!r}.")


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
