"""The shortest ways to a table and to a saved delineator."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

from skecg.delineation import METHODS, method_class
from skecg.delineation.base import BaseDelineator
from skecg.engine import inputs, storage
from skecg.engine.species import SPEEDS
from skecg.fiducials import FiducialTable
from skecg.recording import Recording, check_fs


def delineate(
    signal: Any,
    fs: float | None = None,
    *,
    lead: int | str | None = None,
    lead_names: Sequence[str] | None = None,
    species: str | float = "human",
    method: str = "hybrid",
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
    fs = None if fs is None else check_fs(fs)
    if not isinstance(lead, int | str | None) and not hasattr(lead, "__index__"):
        raise ValueError(f'lead is one index or name, or "all"; got {lead!r}.')
    if not isinstance(species, str | Real):
        raise ValueError(f"species is one of {', '.join(SPEEDS)}, or a number; got {species!r}.")
    source = inputs.as_source(signal, fs, lead_names, lead)
    is_frame = hasattr(signal, "columns")  # its own rate wins with a warning, as a file's does
    if not isinstance(source, str) and not is_frame and fs not in (None, source.fs):
        raise ValueError(f"fs={fs:g} contradicts the recording's {source.fs:g} Hz: leave fs out.")
    return shipped_delineator(method, fs, lead, n_jobs, species).transform([source])[0]


@lru_cache(maxsize=16, typed=True)
def shipped_delineator(
    method: str,
    fs: float | None,
    lead: int | str | None,
    n_jobs: int | None,
    species: str | float = "human",
) -> BaseDelineator:
    """Return a shared delineator with its shipped parameters. Do not change it."""
    return method_class(method).shipped(fs=fs, lead=lead, species=species, n_jobs=n_jobs)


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
    # Resampling, ectopic beats and several leads each reach kernels that others do not.
    x = make_ecg(12, 360, rhythm="bigeminy", random_state=0)[0].signal
    recording = Recording([x, -x], 360, leads=["I", "II"], units="mV")
    for method in classes:
        for lead in (None, "all"):
            method.shipped(lead=lead).transform([recording])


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
