"""The shortest ways to a table, to an ECG's measurements and to a saved delineator."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any

from skecg.delineation import METHODS, method_class
from skecg.delineation.hybrid.model import shipped_procedure
from skecg.engine import batch, inputs, storage
from skecg.engine.parallel import n_workers
from skecg.engine.procedure import Procedure
from skecg.engine.species import SPEEDS, speed_of
from skecg.exceptions import SignalWarning
from skecg.fiducials import FiducialTable
from skecg.fiducials.windows import signal_of
from skecg.recording import Recording, check_fs

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from skecg.delineation.base import BaseDelineator


def delineate(
    signal: Any,
    fs: float | None = None,
    *,
    lead: int | str | None = None,
    lead_names: Sequence[str] | None = None,
    species: str | float = "human",
    method: str = "hybrid",
    labels: bool = False,
    n_jobs: int | None = None,
) -> FiducialTable:
    """Find the P, QRS and T waves of one ECG, with nothing to train.

    Parameters
    ----------
    signal : array-like, Recording or path
        An array has shape (n_times,) or (n_leads, n_times), in any unit.
    fs : float, optional
        Sampling rate in Hz. Needed for an array, and for a file that states none.
    lead : int, str or "all", optional
        By default lead II if one is so named, else the first.
    lead_names : sequence of str, optional
        The names of an array's leads.
    species : {"human", "dog", "rabbit", "mouse"} or float, default="human"
        Whose heart it is, or how many times faster than a person's its beat runs.
    method : {"hybrid", "ekf25", "mpf", "wavelet-hmm", "phase-space", "mcmc"}, default="hybrid"
        The delineator, used with its shipped parameters.
    labels : bool, default=False
        Whether to add ``beat_type``, ``rhythm`` and ``af_probability``, as :class:`BeatLabeler`
        does with its shipped parameters.
    n_jobs : int, optional
        Threads for a long recording.

    Returns
    -------
    FiducialTable
        One row a beat.

    Examples
    --------
    >>> import skecg
    >>> recording, truth = skecg.datasets.make_ecg(10, fs=360, random_state=0)
    >>> table = skecg.delineate(recording.signal, fs=360)
    >>> int(table["r_peak"].count()) == int(truth["r_peak"].count())
    True
    """
    recording, name = _open(signal, fs, lead, lead_names, species)
    found = _procedure(method, lead, n_jobs, species).run(recording, n_workers(n_jobs))
    if found.warning:
        warnings.warn(f"{name}: {found.warning}", SignalWarning, stacklevel=2)
    if not labels:
        return found.to_table(recording)
    from skecg.labelling.estimator import labelled_table

    return labelled_table(found, recording)


def measure(
    recording: Any,
    fs: float | None = None,
    *,
    lead: int | str | None = None,
    lead_names: Sequence[str] | None = None,
    units: Sequence[str | None] | str | None = None,
    species: str | float = "human",
    method: str = "hybrid",
    n_jobs: int | None = None,
) -> pd.Series:
    """Measure one ECG as a machine does: its rate, intervals, axes and amplitudes.

    Everything but the rate is measured on the :func:`median_beat` of all the leads. See
    :doc:`/measurements` for the definitions and their accuracy.

    Parameters
    ----------
    recording : array-like, Recording, path or FiducialTable
        Anything that :func:`delineate` takes, or a table of beats that you have already found.
    fs : float, optional
        Sampling rate in Hz. Needed for an array, and for a file that states none.
    lead : int, str or "all", optional
        The lead in which to find the beats; by default up to three clear ones. Every lead is
        measured whatever this is.
    lead_names : sequence of str, optional
        The names of an array's leads. The axes need two limb leads.
    units : {"mV", "uV", "V"} or a sequence of them, optional
        The unit of the leads that state none. The amplitudes need it.
    species : {"human", "dog", "rabbit", "mouse"} or float, default="human"
        Whose heart it is, or how many times faster than a person's its beat runs.
    method : str, default="hybrid"
        The delineator that finds the beats, as in :func:`delineate`.
    n_jobs : int, optional
        Threads for a long recording.

    Returns
    -------
    Series
        ``heart_rate`` in beats a minute; ``rr``, ``p``, ``pr``, ``qrs``, ``qt``, ``qtc_bazett``
        and ``qtc_fridericia`` in ms; ``p_axis``, ``qrs_axis`` and ``t_axis`` in degrees; and the
        counts ``n_beats`` and ``n_averaged``. Then, in mV for each lead such as V5, ``p_amp_V5``,
        ``q_amp_V5``, ``r_amp_V5``, ``s_amp_V5``, ``t_amp_V5``, ``st_j_V5`` and ``st_60_V5``. What
        the leads, the unit or the rhythm do not allow is NaN.

    Examples
    --------
    >>> import skecg
    >>> recording, _ = skecg.datasets.make_ecg(10, fs=500, heart_rate=70, random_state=0)
    >>> skecg.measure(recording)[["heart_rate", "qrs_axis"]].round(-1).tolist()
    [70.0, nan]
    """
    from skecg.features.measurement import measure_table

    return measure_table(_beats(recording, fs, lead, lead_names, units, species, method, n_jobs))


def median_beat(recording: Any, fs: float | None = None, **options: Any) -> FiducialTable:
    """Return the median of an ECG's dominant beats in every lead, with its global marks.

    Ectopic and noisy beats are left out, and missing limb leads are derived from two others.

    Parameters
    ----------
    recording : array-like, Recording, path or FiducialTable
        As in :func:`measure`.
    fs : float, optional
        Sampling rate in Hz. Needed for an array, and for a file that states none.
    **options
        Any keyword argument of :func:`measure`.

    Returns
    -------
    FiducialTable
        One row, or none if no beat is clear. Its ``recording`` holds the median beat, in mV where
        the unit is known, and its column ``n_averaged`` counts the beats that went into it.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(10, fs=500, random_state=0)[0].signal
    >>> beat = skecg.median_beat([x / 2, x], fs=500, lead_names=["I", "II"])
    >>> len(beat), list(beat.recording.leads)
    (1, ['I', 'II', 'III', 'aVR', 'aVL', 'aVF'])
    """
    from skecg.features.measurement import median_beat_of

    return median_beat_of(_beats(recording, fs, **options))


def plot_ecg(
    recording: Any,
    fs: float | None = None,
    *,
    start: float = 0.0,
    figure: Figure | None = None,
    **options: Any,
) -> Figure:
    """Draw ten seconds on A4 ECG paper, with the median beats, their marks and the measurements.

    Parameters
    ----------
    recording : array-like, Recording, path or FiducialTable
        As in :func:`measure`.
    fs : float, optional
        Sampling rate in Hz. Needed for an array, and for a file that states none.
    start : float, default=0
        Seconds from the recording's start to the left edge of the page.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on; by default a new one from pyplot.
    **options
        Any keyword argument of :func:`measure`.

    Returns
    -------
    matplotlib.figure.Figure
        Printed at its own size, its scales are 25 mm/s and 10 mm/mV.
    """
    from skecg.features import measurement

    return measurement.plot_ecg(_beats(recording, fs, **options), start=start, figure=figure)


def _beats(
    recording: Any,
    fs: float | None,
    lead: int | str | None = None,
    lead_names: Sequence[str] | None = None,
    units: Sequence[str | None] | str | None = None,
    species: str | float = "human",
    method: str = "hybrid",
    n_jobs: int | None = None,
) -> FiducialTable:
    """Return the table from which a recording is measured."""
    from skecg.features.measurement import find_beats, with_units

    if isinstance(recording, FiducialTable):
        given = lead, lead_names, species, method
        if fs not in (None, recording.fs) or given != (None, None, "human", "hybrid"):
            raise ValueError(
                "A table's beats are already found, so fs, lead, lead_names, species and method "
                "would have no effect. Leave them out, or pass table.recording."
            )
        table = recording.copy()
        if units is not None:
            table.recording = with_units(signal_of(recording), units)
        return table
    lead = "all" if lead is None else lead
    opened, _ = _open(recording, fs, lead, lead_names, species)
    delineator = shipped_delineator(method, lead, n_jobs, species)
    return find_beats(with_units(opened, units), delineator)


def _open(
    signal: Any,
    fs: float | None,
    lead: int | str | None,
    lead_names: Sequence[str] | None,
    species: str | float,
) -> tuple[Recording, str]:
    """Check the arguments of a one-line call, and return its recording and what to call it."""
    fs = None if fs is None else check_fs(fs)
    if not isinstance(lead, int | str | None) and not hasattr(lead, "__index__"):
        raise ValueError(f'lead is one index or name, or "all"; got {lead!r}.')
    if not isinstance(species, str | Real):
        raise ValueError(f"species is one of {', '.join(SPEEDS)}, or a number; got {species!r}.")
    source = inputs.as_source(signal, fs, lead_names, lead)
    is_frame = hasattr(signal, "columns")  # its own rate wins with a warning, as a file's does
    if not isinstance(source, str) and not is_frame and fs not in (None, source.fs):
        raise ValueError(f"fs={fs:g} contradicts the recording's {source.fs:g} Hz: leave fs out.")
    return inputs.open_source(source, fs), batch.name_of(source)


@lru_cache(maxsize=16, typed=True)
def _procedure(
    method: str, lead: int | str | None, n_jobs: int | None, species: str | float
) -> Procedure:
    """Return a method's shipped procedure. Only an unusual argument needs the estimator's check."""
    if method == "hybrid" and species in SPEEDS and n_jobs is None and not isinstance(lead, bool):
        return shipped_procedure(lead, speed_of(species))
    return shipped_delineator(method, lead, n_jobs, species)._procedure()


@lru_cache(maxsize=16, typed=True)
def shipped_delineator(
    method: str, lead: int | str | None, n_jobs: int | None, species: str | float
) -> BaseDelineator:
    """Return a shared delineator with its shipped parameters. Do not change it."""
    return method_class(method).shipped(lead=lead, species=species, n_jobs=n_jobs)


def compile_kernels(methods: str | Sequence[str] | None = None) -> None:
    """Compile now what the first call of each method would, and keep it in numba's cache.

    Run it when building a container image. The cache is used even if it is read-only afterwards.

    Parameters
    ----------
    methods : str or sequence of str, optional
        Short names, as for :func:`delineate`. By default every method.
    """
    from skecg.datasets import make_ecg

    names = list(METHODS) if methods is None else [methods] if isinstance(methods, str) else methods
    classes = [method_class(name) for name in names]
    # Resampling, ectopic beats, several leads and over 20 s each reach kernels that others do not.
    x = make_ecg(24, 360, rhythm="bigeminy", random_state=0)[0].signal
    recording = Recording([x, -x], 360, leads=["I", "II"], units="mV")
    for method in classes:
        for lead in (None, "all"):
            method.shipped(lead=lead).transform([recording])
    if "hybrid" in names:
        measure(delineate(recording, labels=True))


def load_delineator(path: str | os.PathLike[str]) -> BaseDelineator:
    """Open a delineator written by its ``save`` method.

    Parameters
    ----------
    path : path-like
        An ``.npz`` file. It holds no pickle, so opening it runs no code from it.

    Returns
    -------
    BaseDelineator
        Fitted, with the hyperparameters that it was saved with.
    """
    saved = storage.read_model(path)
    try:
        delineator = method_class(saved.estimator)(**saved.hyperparameters)
        delineator._validate_params()
        delineator._seed = saved.seed
        delineator._check_parameters(saved.parameters)
        return delineator._set_parameters(saved.parameters)
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise ValueError(
            f"{path} does not hold a usable {saved.estimator} ({error}). If a later skecg saved "
            "it, upgrade; otherwise save it again."
        ) from None
