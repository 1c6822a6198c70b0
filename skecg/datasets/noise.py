"""Noise at a chosen signal-to-noise ratio."""

import math
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from skecg.datasets.download import DataHome, fetch
from skecg.io import open_recording
from skecg.recording import Recording, check_fs

_RECORDED = ("em", "ma", "bw")
_KINDS = ("white", "mains", *_RECORDED)


def add_noise(
    signal: Recording | ArrayLike,
    kind: str = "white",
    snr_db: float = 10.0,
    *,
    fs: float | None = None,
    mains_hz: float = 50.0,
    random_state: int | np.random.RandomState | None = None,
    data_home: DataHome = None,
    download_if_missing: bool = True,
) -> Any:
    """Return a noisy copy of a recording.

    Parameters
    ----------
    signal : Recording or array-like of shape (n_times,) or (n_leads, n_times)
        The clean ECG. Gaps (NaN) stay gaps, and a flat lead stays flat.
    kind : {"white", "mains", "em", "ma", "bw"}, default="white"
        Gaussian noise, a mains sinusoid, or the electrode motion, muscle artefact or baseline
        wander recorded in the MIT-BIH Noise Stress Test Database (NSTDB).
    snr_db : float, default=10
        Variance of each lead over the variance of its noise, in dB.
    fs : float, optional
        Sampling rate in Hz of an array. White noise does not need it.
    mains_hz : float, default=50
        Mains frequency.
    random_state : int or RandomState, optional
        Seed of the noise, its phase, or its starting point in the NSTDB record.
    data_home : path, optional
        Folder that holds ``nstdb``; by default ``SKECG_DATA``, else the download cache.
    download_if_missing : bool, default=True
        If false, a missing NSTDB record is an error.

    Returns
    -------
    Recording or ndarray
        Of the type and shape given.

    Notes
    -----
    Each lead gets its own noise. NSTDB's two channels serve the leads in turn, resampled to the
    recording's rate, and are played back and forth for recordings longer than their 30 minutes.
    WFDB's ``nst`` defines SNR by QRS height instead, so its decibels are not comparable.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> clean, _ = make_ecg(random_state=0)
    >>> noisy = add_noise(clean, "mains", snr_db=20, random_state=0)
    >>> print(round(clean.signal.var() / (noisy.signal - clean.signal).var()))
    100
    """
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}; got {kind!r}.")
    if not isinstance(snr_db, Real) or not snr_db > -math.inf:
        raise ValueError(f"snr_db must be a number of decibels; got {snr_db!r}.")
    if isinstance(signal, Recording):
        if fs is not None and check_fs(fs) != signal.fs:
            raise ValueError(f"fs={fs} contradicts the recording's {signal.fs:g} Hz: leave it out.")
        clean = signal
    elif fs is None and kind != "white":
        raise ValueError(f"{kind!r} noise needs the sampling rate: pass fs=, or a Recording.")
    else:
        clean = Recording(signal, 1.0 if fs is None else fs)
    if kind == "mains" and not 0 < mains_hz < clean.fs / 2:
        raise ValueError(
            f"mains_hz must lie between 0 and half the sampling rate, {clean.fs / 2:g} Hz; "
            f"got {mains_hz!r}."
        )

    rng = check_random_state(random_state)
    source = _read_nstdb(kind, data_home, download_if_missing) if kind in _RECORDED else None
    samples = clean.read()
    for i, lead in enumerate(samples):
        if source is not None:
            noise = _excerpt(source, i % source.n_leads, clean, rng)
        elif kind == "mains":
            noise = np.sin(2 * np.pi * (mains_hz / clean.fs * np.arange(len(lead)) + rng.uniform()))
        else:
            noise = rng.standard_normal(len(lead))
        valid = np.isfinite(lead)
        if valid.any() and (spread := noise[valid].std()) > 0:
            gain = lead[valid].std() / spread * 10 ** (-snr_db / 20)
            lead += gain * (noise - noise[valid].mean())

    samples = samples.reshape(clean.signal.shape)
    if isinstance(signal, Recording):
        return Recording(samples, clean.fs, clean.leads, clean.name, clean.r_peaks, clean.units)
    if isinstance(signal, pd.DataFrame):
        return pd.DataFrame(samples.T, signal.index, signal.columns)
    if isinstance(signal, pd.Series):
        return pd.Series(samples, signal.index, name=signal.name)
    return samples


def _read_nstdb(name: str, data_home: DataHome, download_if_missing: bool) -> Recording:
    files = [f"{name}.hea", f"{name}.dat"]
    folder = fetch("nstdb", files, data_home=data_home, download_if_missing=download_if_missing)
    return open_recording(folder / files[0], channels=[0, 1])


def _excerpt(
    source: Recording, channel: int, like: Recording, rng: np.random.RandomState
) -> NDArray[np.float64]:
    """Return a random stretch of recorded noise with the rate and length of a recording."""
    from scipy.signal import resample_poly

    ratio = Fraction(like.fs / source.fs).limit_denominator(1000)
    margin = math.ceil(like.fs)  # keeps the filter's start-up out of the result
    needed = math.ceil((like.n_times + 2 * margin) / ratio)
    if needed < source.n_times:
        start = rng.randint(source.n_times - needed + 1)
        stretch = source.read(start, start + needed, [channel])[0]
    else:  # mirroring, unlike wrapping round, adds no step
        start = rng.randint(source.n_times)
        whole = source.read(leads=[channel])[0]
        stretch = np.pad(whole, (0, start + needed - len(whole)), mode="reflect")[start:]
    resampled = resample_poly(stretch - stretch.mean(), ratio.numerator, ratio.denominator)
    return resampled[margin : margin + like.n_times]
