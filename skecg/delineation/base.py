"""The base class of every delineator."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state

from skecg.constraints import Interval, StrOptions
from skecg.delineation import shipped_path
from skecg.engine import batch, beats, inputs, parallel, storage
from skecg.engine.examples import Example, make_examples
from skecg.engine.fusion import fuse_leads
from skecg.engine.gaps import Gap
from skecg.engine.procedure import Procedure
from skecg.engine.runner import Runner
from skecg.engine.species import SPEED_RANGE, SPEEDS, speed_of
from skecg.engine.storage import Parameters
from skecg.fiducials import POINTS, FiducialTable, FiducialTables, Points
from skecg.metrics import delineation_score
from skecg.preprocessing import Lead
from skecg.recording import MAX_FS, Recording


class BaseDelineator(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The scikit-learn contract of every delineator.

    A method implements ``_learn`` (annotated leads to named arrays), ``_configure`` (those
    arrays and the hyperparameters to the attributes that end in ``_``) and ``_delineate``
    (one clean lead to points).

    Parameters
    ----------
    fs : float, optional
        Sampling rate in Hz of bare arrays, and of files that state none.
    lead : int, str or "all", optional
        Index or name; by default lead II if one is so named, else the first. ``"all"`` gives one
        table of global fiducials from all usable leads.
    lead_names : sequence of str, optional
        The names of the leads of bare arrays.
    species : {"human", "dog", "rabbit", "mouse"} or float, default="human"
        Whose heart it is, or how many times faster than a person's its beat runs. Time is
        stretched by that factor, so hyperparameters in ms are those of a human heart.
    n_jobs : int, optional
        Workers over recordings, or over the chunks of a long one. Results do not depend on it.
    verbose : int, default=0
        Show progress if above 0.

    Attributes
    ----------
    parameters_ : dict of str to ndarray
        What was learned, or shipped.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "fs": [Interval(Real, 0, MAX_FS, closed="right"), None],
        "lead": [Integral, str, None],
        "lead_names": ["array-like", None],
        "species": [StrOptions(set(SPEEDS)), Interval(Real, *SPEED_RANGE, closed="both")],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }
    #: The method's short name, which is also that of its file of shipped parameters.
    _name: ClassVar[str]
    #: Columns after the eleven points and before ``quality``, each with its type. ``"position"``
    #: is a sample position named after its point, such as ``p_on_low``. It may be a property.
    _extra_columns: ClassVar[Mapping[str, str]] = {}
    _finds_boundaries: ClassVar[bool] = True
    #: Whether Q, R and S move by up to 4 ms to the extremum at the recording's own rate.
    _snaps_peaks: ClassVar[bool] = True

    # For pickles of 0.1.0, and for subclasses whose own __init__ knows nothing of these.
    lead_names: Sequence[str] | None = None
    species: str | float = "human"

    def __init__(
        self,
        *,
        fs: float | None = None,
        lead: int | str | None = None,
        lead_names: Sequence[str] | None = None,
        species: str | float = "human",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.fs = fs
        self.lead = lead
        self.lead_names = lead_names
        self.species = species
        self.n_jobs = n_jobs
        self.verbose = verbose

    @abstractmethod
    def _learn(self, examples: list[Example]) -> Parameters:
        """Learn from annotated leads, and from nothing else."""

    @abstractmethod
    def _configure(self, parameters: Parameters) -> None:
        """Set the fitted attributes: a number as it was given, and "auto" as it was learned."""

    @abstractmethod
    def _delineate(self, lead: Lead) -> Points:
        """Return one float array a column: positions in ``lead.signal``, NaN where absent.

        ``r_peak`` is required. Threads call this at once, so it must not change ``self``.
        """

    def fit(self, X: Any, y: Any = None, fiducials: Any = None) -> Self:
        """Learn from annotations alone, or take the shipped parameters if there are none.

        Parameters
        ----------
        X : array-like or sequence
            One item a recording: an array of shape (n_times,) or (n_leads, n_times), a
            :class:`~skecg.Recording`, or a path.
        y : sequence of FiducialTable, optional
            One table of annotations a recording. Class labels are ignored.
        fiducials : sequence of FiducialTable, optional
            The annotations, when ``y`` holds a pipeline's class labels.

        Returns
        -------
        self
        """
        self._validate_params()
        sources = self._sources(X)
        tables = inputs.as_annotations(y, fiducials, len(sources))
        self._seed = self._draw_seed()
        if tables is None:
            return self._set_parameters(self._shipped_parameters())
        examples = self._examples(sources, tables)
        with parallel.one_blas_thread():
            return self._set_parameters(self._learn(examples))

    @classmethod
    def shipped(cls, **hyperparameters: Any) -> Self:
        """Return a delineator with the shipped parameters, as ``fit(X)`` does but without an X.

        Parameters
        ----------
        **hyperparameters
            As for the class.

        Returns
        -------
        BaseDelineator
            Fitted.
        """
        delineator = cls(**hyperparameters)
        delineator._validate_params()
        delineator._seed = delineator._draw_seed()
        return delineator._set_parameters(delineator._shipped_parameters())

    def transform(self, X: Any) -> FiducialTables:
        """Delineate recordings.

        Parameters
        ----------
        X : array-like or sequence
            As in :meth:`fit`.

        Returns
        -------
        FiducialTables
            One table a recording. One without usable ECG, or that cannot be read while others
            can, gets an empty table and a :class:`~skecg.SignalWarning`.
        """
        self._check_fitted()
        sources = self._sources(X)
        tables = batch.tabulate(
            sources,
            self._find_beats,
            self._table,
            fs=self.fs,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        return inputs.carry_index(X, tables)

    def fit_transform(self, X: Any, y: Any = None, fiducials: Any = None) -> FiducialTables:
        """Call :meth:`fit`, then :meth:`transform`."""
        # The inherited method would force the tables into one data frame under set_output.
        X = list(X) if isinstance(X, Iterator) else X
        return self.fit(X, y, fiducials).transform(X)

    def predict(self, X: Any) -> FiducialTables:
        """Delineate recordings, exactly as :meth:`transform` does."""
        return self.transform(X)

    def score(self, X: Any, y: Any) -> float:
        """Return the F1 within 20 ms of the boundaries, or of the peaks if it finds only those.

        Parameters
        ----------
        X : array-like or sequence
            As in :meth:`fit`.
        y : sequence of FiducialTable
            The reference.

        Returns
        -------
        float
            From 0 to 1.
        """
        return delineation_score(y, self.transform(X), "f1", tolerance_ms=20)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted delineator to an ``.npz`` file, for :func:`~skecg.load_delineator`."""
        self._check_fitted()
        saved = storage.Saved(type(self).__name__, self.get_params(), self.parameters_, self._seed)
        storage.write_model(path, saved)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the names of the tables' columns."""
        self._check_fitted()
        return np.array([*POINTS, *self._extra_columns, "quality"], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's setting. The output is a list of data frames whatever it is."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _validate_params(self) -> None:
        super()._validate_params()
        # scikit-learn takes True for the number 1, which numpy does not.
        for name, allowed in self._parameter_constraints.items():
            is_switch = "boolean" in allowed or "verbose" in allowed
            if isinstance(getattr(self, name), bool) and not is_switch:
                raise ValueError(f"{name} is not a switch: give a number, not True or False.")

    def _check_fitted(self) -> None:
        if not hasattr(self, "parameters_"):
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit(X) for the shipped "
                "parameters, or fit(X, y) to learn from annotations."
            )

    def _draw_seed(self) -> int:
        """Fix the randomness once, so that no result depends on what was transformed before."""
        return int(check_random_state(getattr(self, "random_state", 0)).randint(2**31 - 1))

    def _shipped_parameters(self) -> Parameters:
        return {name: values.copy() for name, values in _read_shipped(self._name).items()}

    def _check_parameters(self, parameters: Parameters) -> None:
        """Refuse arrays from a file that kernels, which check no bounds, could not use.

        They must be like the shipped ones. A method whose shapes vary overrides this.
        """
        for name, shipped in _read_shipped(self._name).items():
            if name not in parameters or parameters[name].shape != shipped.shape:
                raise ValueError(f"its array {name!r} is missing or has the wrong shape")
            if np.isfinite(shipped).all() and not np.isfinite(parameters[name]).all():
                raise ValueError(f"its array {name!r} is not finite")

    def _set_parameters(self, parameters: Parameters) -> Self:
        parameters = {name: np.asarray(values) for name, values in parameters.items()}
        self._configure(parameters)
        self.parameters_ = parameters
        return self

    def _examples(
        self, sources: Sequence[inputs.Source], tables: Sequence[FiducialTable]
    ) -> list[Example]:
        examples: list[Example] = []
        runner = self._runner()
        for i, (source, table) in enumerate(zip(sources, tables, strict=True)):
            recording = inputs.open_source(source, self.fs)
            runner.check_rate(recording)
            leads = runner.lead_indices(recording)
            examples += make_examples(recording, table, leads, i, runner.speed)
        if not any(np.isfinite(example.points["r_peak"]).any() for example in examples):
            raise ValueError(
                "The annotations hold no beat (r_peak) in usable signal. Mark some, or call "
                "fit(X) for the shipped parameters."
            )
        return examples

    def _procedure(self) -> Procedure:
        finder, peaks_only = self._delineate_leads, not self._finds_boundaries
        return Procedure(self._runner(), finder, self._extra_columns, self._reconcile, peaks_only)

    def _runner(self) -> Runner:
        return Runner(self.lead, self._seed, self._positions, self._snaps_peaks, self._speed)

    @property
    def _positions(self) -> list[str]:
        return [name for name, kind in self._extra_columns.items() if kind == "position"]

    @property
    def _speed(self) -> float:
        return speed_of(self.species)

    def _sources(self, X: Any) -> list[inputs.Source]:
        return inputs.as_sources(X, self.fs, self.lead_names, self.lead)

    def _open(self, item: Any) -> Recording:
        """Open the one array, recording or path given to a method that inspects a fit."""
        self._check_fitted()
        source = inputs.as_source(item, self.fs, self.lead_names, self.lead)
        return inputs.open_source(source, self.fs)

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        """Return the real beats of one stretch. Override it to combine leads sooner."""
        return fuse_leads([beats.keep_real(self._delineate(lead), [lead]) for lead in leads], leads)

    def _find_beats(
        self, recording: Recording, n_jobs: int, progress: bool
    ) -> tuple[Points, list[Gap], str]:
        return self._procedure().find_beats(recording, n_jobs, progress)

    def _find_details(self, recording: Recording, delineate: Callable[[Lead], Points]) -> Points:
        """Run over a recording a variant of ``_delineate`` that returns more about each beat."""
        self._require_one_lead(recording)
        return (
            self._runner()
            .find(recording, lambda leads: beats.keep_real(delineate(leads[0]), leads))
            .points
        )

    def _trace(
        self, recording: Recording, compute: Callable[[Sequence[Lead]], NDArray], n_rows: int
    ) -> NDArray[np.float64]:
        """Return curves of shape (n_rows, n_times) at the recording's rate, NaN in its gaps.

        ``compute`` gives them for one stretch, with one column a sample of ``lead.signal``.
        """
        return self._runner().trace(recording, compute, n_rows)

    def _require_one_lead(self, recording: Recording) -> None:
        if len(self._runner().lead_indices(recording)) > 1:
            raise ValueError('This looks into one lead: set lead to an index or name, not "all".')

    def _reconcile(self, points: Points) -> Points:
        """Fit a method's extra columns to the final points, which may have been moved or dropped.

        Positions are the recording's sample indices by now. Return a new dictionary.
        """
        return points

    def _table(
        self, points: Points, recording: Recording | None, gaps: Any = None
    ) -> FiducialTable:
        return self._procedure().gather(points, recording, gaps).to_table(recording)


@cache
def _read_shipped(name: str) -> Parameters:
    return storage.read_model(shipped_path(name)).parameters
