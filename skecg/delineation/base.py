"""The base class of every delineator."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state
from sklearn.utils._param_validation import Interval

from skecg.delineation import beats, chunks, inputs, parallel, storage
from skecg.delineation.fusion import fuse_leads
from skecg.delineation.storage import Parameters
from skecg.delineation.training import Example, make_examples
from skecg.exceptions import SignalWarning
from skecg.fiducials import POINTS, FiducialTable, FiducialTables, Points
from skecg.metrics import delineation_score
from skecg.preprocessing import Lead
from skecg.recording import MAX_FS, Recording

SHIPPED = Path(__file__).parent / "parameters"

Finder = Callable[[Sequence[Lead]], Points]


class _Found(NamedTuple):
    """What a worker sends back. A data frame would take as long to pickle as a strip's beats."""

    names: list[str]
    values: NDArray[np.float64]
    gaps: list[list[int]]
    doubt: str
    opened: Recording | None  # if the source was a path


class BaseDelineator(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """What all delineators share: input, gaps, resampling, long recordings and the table.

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
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }
    #: The method's short name, which is also that of its file of shipped parameters.
    _name: ClassVar[str]
    #: Columns after the eleven points and before ``quality``, each with its type. ``"position"``
    #: is a sample position named after its point, such as ``p_on_low``.
    _extra_columns: ClassVar[dict[str, str]] = {}
    _finds_boundaries: ClassVar[bool] = True
    #: Whether Q, R and S move by up to 4 ms to the extremum at the recording's own rate.
    _snaps_peaks: ClassVar[bool] = True

    def __init__(
        self,
        *,
        fs: float | None = None,
        lead: int | str | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.fs = fs
        self.lead = lead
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
        sources = inputs.as_sources(X, self.fs)
        tables = inputs.as_annotations(y, fiducials, len(sources))
        self._seed = self._draw_seed()
        if tables is None:
            return self._adopt(self._shipped_parameters())
        examples = self._examples(sources, tables)
        with parallel.one_blas_thread():
            return self._adopt(self._learn(examples))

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
        sources = inputs.as_sources(X, self.fs)
        outcomes = parallel.map_recordings(self._try_source, sources, self.n_jobs, self.verbose)
        results = parallel.map_in_bursts(self._finish, zip(sources, outcomes, strict=True))
        errors = [doubt for _, doubt in results if isinstance(doubt, Exception)]
        if len(errors) == len(sources):
            raise errors[0]
        for i, (source, (_, doubt)) in enumerate(zip(sources, results, strict=True)):
            if doubt:
                name = source if isinstance(source, str) else source.name or f"X[{i}]"
                skipped = "skipped. " if isinstance(doubt, Exception) else ""
                warnings.warn(f"{name}: {skipped}{doubt}", SignalWarning, stacklevel=2)
        return FiducialTables(table for table, _ in results)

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
            if isinstance(getattr(self, name), bool) and allowed not in (["boolean"], ["verbose"]):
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

    def _adopt(self, parameters: Parameters) -> Self:
        parameters = {name: np.asarray(values) for name, values in parameters.items()}
        self._configure(parameters)
        self.parameters_ = parameters
        return self

    def _examples(
        self, sources: Sequence[inputs.Source], tables: Sequence[FiducialTable]
    ) -> list[Example]:
        examples: list[Example] = []
        for i, (source, table) in enumerate(zip(sources, tables, strict=True)):
            recording = inputs.open_source(source, self.fs)
            examples += make_examples(recording, table, self._lead_indices(recording), i)
        if not any(np.isfinite(example.points["r_peak"]).any() for example in examples):
            raise ValueError(
                "The annotations hold no beat (r_peak) in usable signal. Mark some, or call "
                "fit(X) for the shipped parameters."
            )
        return examples

    def _lead_indices(self, recording: Recording) -> list[int]:
        if self.lead == "all":
            return list(range(recording.n_leads))
        return [recording.lead_index(self.lead)]

    def _open(self, item: Any) -> Recording:
        """Open the one array, recording or path given to a method that inspects a fit."""
        self._check_fitted()
        return inputs.open_source(inputs.as_source(item, self.fs), self.fs)

    def _try_source(self, source: inputs.Source, n_jobs: int, progress: bool) -> _Found | Exception:
        """Delineate one source. Errors are returned: they end no batch."""
        try:
            recording = inputs.open_source(source, self.fs)
            points, gaps = self._find(recording, self._delineate_leads, n_jobs, progress)
        except (ValueError, OSError) as error:
            return error
        names = [name for name in (*POINTS, *self._extra_columns, "quality") if name in points]
        values = np.array([points[name] for name in names], dtype=float)
        doubt = beats.doubt(points["r_peak"], recording.fs)
        return _Found(
            names, values, gaps.tolist(), doubt, None if recording is source else recording
        )

    def _finish(
        self, result: tuple[inputs.Source, _Found | Exception]
    ) -> tuple[FiducialTable, str | Exception]:
        """Return a source's table, and any doubt about it or the error that left it empty."""
        source, found = result
        recording = source if isinstance(source, Recording) else None
        if isinstance(found, Exception):
            return self._table(beats.no_beats(), recording), found
        points = dict(zip(found.names, found.values, strict=True))
        return self._table(points, recording or found.opened, found.gaps), found.doubt

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        """Return the screened beats of one stretch. Override it to combine leads sooner."""
        return fuse_leads([beats.screen(self._delineate(lead), [lead]) for lead in leads], leads)

    def _find(
        self, recording: Recording, finder: Finder, n_jobs: int = 1, progress: bool = False
    ) -> tuple[Points, NDArray[np.intp]]:
        """Run a finder over a whole recording; return its beats in sample indices, and the gaps.

        The finder may return further arrays of any shape with one row a beat. They are kept.
        """
        indices = self._lead_indices(recording)
        plan = chunks.plan_chunks(0, recording.n_times, recording.fs)
        positions = [name for name, kind in self._extra_columns.items() if kind == "position"]
        snap = self._snaps_peaks and len(indices) == 1

        def run(chunk: chunks.Chunk) -> tuple[Points, NDArray[np.intp]]:
            stretches, gaps = chunks.read_chunk(recording, chunk, indices)
            parts = []
            for leads in stretches:
                for lead in leads:
                    lead.seed = (self._seed + chunk.start) % 2**31
                    lead.n_jobs = n_jobs if len(plan) == 1 else 1
                parts.append(beats.to_native(finder(leads), leads[0], positions, snap))
            return beats.concatenate(parts), gaps

        with parallel.one_blas_thread():
            results = parallel.map_chunks(run, plan, n_jobs, progress)
        points = chunks.join_chunks([result[0] for result in results], plan, recording.fs)
        if recording.r_peaks is not None:
            points = beats.restore_given(points, recording.r_peaks, recording.fs)
        return points, chunks.join_gaps([result[1] for result in results])

    def _find_details(self, recording: Recording, delineate: Callable[[Lead], Points]) -> Points:
        """Like ``_find``, for a variant of ``_delineate`` that returns more about each beat."""
        self._require_one_lead(recording)
        return self._find(recording, lambda leads: beats.screen(delineate(leads[0]), leads))[0]

    def _trace(
        self, recording: Recording, compute: Callable[[Sequence[Lead]], NDArray], n_rows: int
    ) -> NDArray[np.float64]:
        """Return curves of shape (n_rows, n_times) at the recording's rate, NaN in its gaps.

        ``compute`` gives them for one stretch, with one column a sample of ``lead.signal``.
        """
        curves = np.full((n_rows, recording.n_times), np.nan)
        for chunk in chunks.plan_chunks(0, recording.n_times, recording.fs):
            stretches, gaps = chunks.read_chunk(recording, chunk, self._lead_indices(recording))
            for leads in stretches:
                first = leads[0]
                for lead in leads:
                    lead.seed = (self._seed + chunk.start) % 2**31
                own = np.arange(
                    max(chunk.start, first.start), min(chunk.stop, first.start + len(first.native))
                )
                with parallel.one_blas_thread():
                    computed = compute(leads)
                for curve, values in zip(curves, computed, strict=True):
                    curve[own] = np.interp(first.from_native(own), np.arange(len(values)), values)
            for start, stop in gaps:
                curves[:, start:stop] = np.nan
        return curves

    def _require_one_lead(self, recording: Recording) -> None:
        if len(self._lead_indices(recording)) > 1:
            raise ValueError('This looks into one lead: set lead to an index or name, not "all".')

    def _table(
        self, points: Points, recording: Recording | None, gaps: Any = None
    ) -> FiducialTable:
        extras = self._extra_columns | {"quality": "float"}
        columns = {point: points[point] for point in POINTS}
        for name, kind in extras.items():
            columns[name] = np.asarray(points.get(name, ()), bool if kind == "bool" else float)
        found_in = None
        if recording is not None and gaps is not None and self.lead != "all":
            found_in = recording.lead_index(self.lead)
        table = FiducialTable.from_points(
            columns,
            recording,
            fs=None if recording is None else recording.fs,
            lead=found_in,
            gaps=() if gaps is None else gaps,
            positions=[name for name, kind in extras.items() if kind == "position"],
        )
        if not self._finds_boundaries:
            table.attrs["peaks_only"] = True
        return table


@cache
def _read_shipped(name: str) -> Parameters:
    return storage.read_model(SHIPPED / f"{name}.npz").parameters
