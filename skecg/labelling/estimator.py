"""The transformer that adds beat types and rhythms to fiducial tables."""

import os
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state

from skecg.constraints import Interval
from skecg.engine import inputs, parallel, storage
from skecg.engine.storage import Parameters
from skecg.engine.tables import Delineation
from skecg.fiducials import FiducialTable, FiducialTables
from skecg.labelling import lessons, tasks
from skecg.labelling.decisions import label_rows
from skecg.labelling.description import describe
from skecg.labelling.marks import Beats, found_beats, read_beats
from skecg.labels import LABEL_COLUMNS, to_categorical
from skecg.metrics import beat_type_score
from skecg.points import POINTS
from skecg.recording import Recording

SHIPPED_PATH = Path(__file__).parent / "parameters.npz"


class BeatLabeler(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Tell which beats are ectopic and where the atria fibrillate, after any delineator.

    It takes fiducial tables and returns them with three more columns:

    ``beat_type``
        ``"N"`` (normal, or bundle branch block), ``"S"`` (supraventricular ectopic) or ``"V"``
        (ventricular ectopic), which are AAMI's classes.
    ``rhythm``
        ``"sinus"``, ``"af"``, ``"flutter"`` or ``"other"``.
    ``af_probability``
        From 0 to 1, the probability that the beat lies in AF or flutter.

    A table from ``lead="all"`` is labelled from all the leads, and any other from its own lead.
    The labels are missing for beats in unreadable signal, and where fewer than five beats follow
    each other. They are no diagnosis. See :doc:`/labels` for their accuracy and limits.

    Parameters
    ----------
    af_threshold : float, default=0.5
        How high ``af_probability`` must stay for a stretch to be called AF or flutter. A lower
        value finds more of it, and raises more false alarms.
    n_members : int, default=3
        For ``fit(X, y)``: the number of networks that are trained for each column and averaged.
    n_steps : int, default=2000
        For ``fit(X, y)``: the steps of gradient descent for each network.
    random_state : int, RandomState or None, default=0
        The seed of training. Labelling itself is not random.

    Attributes
    ----------
    parameters_ : dict of str to ndarray
        What was learned, or shipped.

    Examples
    --------
    >>> import skecg
    >>> recording, truth = skecg.datasets.make_ecg(60, ectopic_rate=0.1, random_state=0)
    >>> [table] = BeatLabeler.shipped().transform([skecg.delineate(recording)])
    >>> int((table["beat_type"] == "V").sum()) == int((truth["beat_type"] == "ventricular").sum())
    True
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "af_threshold": [Interval(Real, 0, 1, closed="neither")],
        "n_members": [Interval(Integral, 1, None, closed="left")],
        "n_steps": [Interval(Integral, 1, None, closed="left")],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        *,
        af_threshold: float = 0.5,
        n_members: int = 3,
        n_steps: int = 2000,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.af_threshold = af_threshold
        self.n_members = n_members
        self.n_steps = n_steps
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, fiducials: Any = None) -> Self:
        """Learn from labelled tables alone, or take the shipped parameters if there are none.

        Parameters
        ----------
        X : sequence of FiducialTable
            One table a recording, as a delineator returns them.
        y : sequence of FiducialTable, optional
            For each recording the reference beats, with ``r_peak`` and one or both of
            ``beat_type`` and ``rhythm``. A column that no reference labels is not learned, and
            stays missing in the output. Class labels are ignored.
        fiducials : sequence of FiducialTable, optional
            The reference, when ``y`` holds a pipeline's class labels.

        Returns
        -------
        self
        """
        self._validate_params()
        tables = _check_tables(X)
        references = inputs.as_annotations(y, fiducials, len(tables))
        if references is None:
            return self._set_parameters(_shipped_parameters())
        with parallel.one_blas_thread():
            return self._set_parameters(self._learn(tables, references))

    @classmethod
    def shipped(cls, **hyperparameters: Any) -> Self:
        """Return a labeller with the shipped parameters, as ``fit(X)`` does but without an X.

        Parameters
        ----------
        **hyperparameters
            As for the class.

        Returns
        -------
        BeatLabeler
            Fitted.
        """
        labeler = cls(**hyperparameters)
        labeler._validate_params()
        return labeler._set_parameters(_shipped_parameters())

    def transform(self, X: Any) -> FiducialTables:
        """Label the beats.

        Parameters
        ----------
        X : sequence of FiducialTable
            One table a recording, each with its signal and all of its beats.

        Returns
        -------
        FiducialTables
            Copies of the tables with the three columns, which replace any of the same names.
        """
        self._check_fitted()
        with parallel.one_blas_thread():
            return inputs.carry_index(X, [self._label(table) for table in _check_tables(X)])

    def fit_transform(self, X: Any, y: Any = None, fiducials: Any = None) -> FiducialTables:
        """Call :meth:`fit`, then :meth:`transform`."""
        X = list(X) if isinstance(X, Iterator) else X
        return self.fit(X, y, fiducials).transform(X)

    def predict(self, X: Any) -> FiducialTables:
        """Label the beats, exactly as :meth:`transform` does."""
        return self.transform(X)

    def score(self, X: Any, y: Any) -> float:
        """Return the mean F1 of the beat types S and V.

        Parameters
        ----------
        X : sequence of FiducialTable
            As in :meth:`fit`.
        y : sequence of FiducialTable
            The reference.

        Returns
        -------
        float
            From 0 to 1.
        """
        return beat_type_score(y, self.transform(X))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted labeller to an ``.npz`` file, for :meth:`load`."""
        self._check_fitted()
        saved = storage.Saved(BeatLabeler.__name__, self.get_params(), self.parameters_, seed=0)
        storage.write_model(path, saved)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a labeller written by :meth:`save`.

        Parameters
        ----------
        path : path-like
            An ``.npz`` file. It holds no pickle, so opening it runs no code from it.

        Returns
        -------
        BeatLabeler
            Fitted, with the hyperparameters that it was saved with.
        """
        saved = storage.read_model(path)
        if saved.estimator != BeatLabeler.__name__:
            raise ValueError(f"{path} holds a {saved.estimator}: open it with load_delineator.")
        try:
            labeler = cls(**saved.hyperparameters)
            labeler._validate_params()
            return labeler._set_parameters(saved.parameters)
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(
                f"{path} does not hold a usable BeatLabeler ({error}). If a later skecg saved "
                "it, upgrade; otherwise save it again."
            ) from None

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the names of the tables' columns, given those of the delineator's."""
        self._check_fitted()
        given = POINTS if input_features is None else input_features
        return np.array(list(dict.fromkeys([*given, *LABEL_COLUMNS])), dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's setting. The output is a list of data frames whatever it is."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _check_fitted(self) -> None:
        if not hasattr(self, "parameters_"):
            raise NotFittedError(
                "This BeatLabeler is not fitted yet. Call fit(X) for the shipped parameters, or "
                "fit(X, y) to learn from labelled tables."
            )

    def _set_parameters(self, parameters: Parameters) -> Self:
        networks = {task.column: tasks.from_parameters(task, parameters) for task in tasks.TASKS}
        self._networks = {name: net for name, net in networks.items() if net is not None}
        if not self._networks:
            raise ValueError("it has no network")
        self.parameters_ = parameters
        return self

    def _learn(self, tables: list[FiducialTable], references: list[FiducialTable]) -> Parameters:
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        described = [list(chain(*describe(read_beats(table)))) for table in tables]
        parameters: Parameters = {}
        for task in tasks.TASKS:
            material = []
            for table, reference, blocks in zip(tables, references, described, strict=True):
                allowed = lessons.allowed_classes(task, table, reference)
                material += [lessons.make_lesson(block, allowed) for block in blocks]
            if material := [lesson for lesson in material if lesson.emphasis.any()]:
                network = lessons.learn(task, material, self.n_members, self.n_steps, seed)
                parameters |= tasks.to_parameters(task, network)
        if not parameters:
            raise ValueError(
                "y gives no beat_type or rhythm for any beat of X. Label some, or keep the shipped "
                "parameters: call fit(X), or put FrozenEstimator(BeatLabeler.shipped()) in the "
                "pipeline."
            )
        return parameters

    def _label(self, table: FiducialTable) -> FiducialTable:
        return table.assign(**self._label_columns(read_beats(table)))

    def _label_columns(self, beats: Beats) -> dict[str, Any]:
        labels = label_rows(beats, self._networks, self.af_threshold)
        return {
            "beat_type": to_categorical("beat_type", labels.beat_type),
            "rhythm": to_categorical("rhythm", labels.rhythm),
            "af_probability": labels.af_probability,
        }


def labelled_table(found: Delineation, recording: Recording) -> FiducialTable:
    """Return a delineation's table with the shipped labeller's columns.

    Reading columns from a frame, and adding some to it, would take as long as labelling a strip.
    """
    with parallel.one_blas_thread():
        labels = shipped_labeler()._label_columns(found_beats(found, recording))
    return found._replace(columns=found.columns | labels).to_table(recording)


@cache
def shipped_labeler() -> BeatLabeler:
    """Return a shared labeller with the shipped parameters. Do not change it."""
    return BeatLabeler.shipped()


def _check_tables(X: Any) -> list[FiducialTable]:
    if isinstance(X, pd.DataFrame):
        raise TypeError("BeatLabeler takes one table a recording: pass [table], not table.")
    tables = list(X) if isinstance(X, Iterable) else [X]
    if not tables:
        raise ValueError("BeatLabeler got no tables: pass at least one.")
    for table in tables:
        if not isinstance(table, FiducialTable):
            raise TypeError(
                f"BeatLabeler takes FiducialTables, not {type(table).__name__}. Put a delineator "
                "before it: make_pipeline(HybridHMMDelineator(), BeatLabeler())."
            )
    return tables


def _shipped_parameters() -> Parameters:
    return {name: values.copy() for name, values in _read_shipped().items()}


@cache
def _read_shipped() -> Parameters:
    return storage.read_model(SHIPPED_PATH).parameters
