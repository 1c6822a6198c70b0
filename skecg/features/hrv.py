"""Heart-rate variability of the normal-to-normal intervals."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skecg.arrays import Floats
from skecg.features.base import Measured, TableFeatures
from skecg.features.beats import conducted_rr
from skecg.features.labelled import is_rhythm, is_type, with_labels
from skecg.fiducials import FiducialTable
from skecg.labels import UNLABELLED, label_codes

# The bands, and the usual length of a spectrum, of the Task Force of the ESC and NASPE (1996).
_LF_HZ, _HF_HZ = (0.04, 0.15), (0.15, 0.40)
_SEGMENT_S = 300.0
# It asks for about two minutes for LF and one for HF. These leave room for the first and last beat.
_MIN_LF_S, _MIN_HF_S = 115.0, 55.0
_RESAMPLING_HZ = 4.0
# The spline bridges the two intervals that an ectopic beat spoils, but no more than this.
_MAX_BRIDGE_S = 5.0
# A segment counts if at least this share of its time lies in normal-to-normal intervals.
_MIN_COVERAGE = 0.8
_NN50_MS = 50.0


def nn_intervals(table: FiducialTable) -> pd.Series:
    """Return the normal-to-normal interval that ends at each row, in ms.

    Parameters
    ----------
    table : FiducialTable
        If it has no labels, those of the shipped :class:`~skecg.BeatLabeler` are used.

    Returns
    -------
    Series
        With the table's index. It is NaN unless both beats have the type ``N``, neither lies in
        another rhythm than sinus, and no gap, removed beat or blocked P wave lies between them.

    Examples
    --------
    >>> beats = {"r_peak": [0, 200, 410, 520, 820, 1020], "beat_type": list("NNNVNN")}
    >>> nn_intervals(FiducialTable.from_points(beats, fs=250)).tolist()
    [nan, 800.0, 840.0, nan, nan, 800.0]
    """
    table = with_labels(table)
    points, nn = table.to_points(), np.full(len(table), np.nan)
    beats = np.flatnonzero(np.isfinite(points["r_peak"]))
    if len(beats) > 1:
        if (np.diff(points["r_peak"][beats]) < 0).any():
            raise ValueError("The beats are not in time order: sort the table by r_peak.")
        rr = conducted_rr(table.intervals(rr="detected")["rr"].to_numpy(), points, table.fs)
        normal = is_type(table, "N") & ~is_rhythm(table, "af", "flutter", "other")
        ends = beats[1:][normal[beats[1:]] & normal[beats[:-1]]]
        ends = ends[table.follows_directly()[ends] & (rr[ends] > 0)]
        nn[ends] = rr[ends]
    return pd.Series(nn, index=table.index, name="nn")


class HRVFeatures(TableFeatures):
    """Measure each recording's heart-rate variability on its normal-to-normal (NN) intervals.

    No interval touches an ectopic beat, AF or a gap: see :func:`~skecg.features.nn_intervals`.
    Tables without labels get those of the shipped :class:`~skecg.BeatLabeler`.

    Parameters
    ----------
    features : sequence of str, optional
        The columns to return; by default all of those in the Notes.
    min_beats : int, default=5
        With fewer NN intervals, or pairs of them, the measures that need them are NaN.

    Attributes
    ----------
    features_ : list of str
        The output's columns.

    Notes
    -----
    ``mean_nn``, ``sdnn``
        The mean and the standard deviation of the intervals, in ms.
    ``rmssd``, ``pnn50``
        The RMS of the differences between adjacent intervals in ms, and the percentage that exceed
        50 ms. As the Task Force counts intervals, the divisor is one more than the differences.
    ``lf``, ``hf``, ``lf_hf``
        The power in ms² from 0.04 to 0.15 Hz and from 0.15 to 0.4 Hz, and their ratio. LF needs
        two minutes of sinus rhythm at a stretch and HF one, or they are NaN. For an animal the
        bands and these lengths scale with the table's ``speed``.
    ``sd1``, ``sd2``
        The standard deviations across and along the diagonal of the Poincaré plot, in ms.
    ``n_s_beats``, ``n_v_beats``
        The numbers of supraventricular and of ventricular ectopic beats.

    For the spectrum the intervals are joined by a cubic spline and sampled at 4 Hz. The power is
    averaged over overlapping segments of five minutes, each without its linear trend and under a
    Hann window. No segment spans more than 5 s without an NN interval, and a segment is left out
    if NN intervals cover less than 80% of it.

    References
    ----------
    Task Force of the European Society of Cardiology and the North American Society of Pacing and
    Electrophysiology, "Heart rate variability: standards of measurement, physiological
    interpretation and clinical use", Circulation 93, 1996.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> _, table = make_ecg(180, heart_rate=75, ectopic_rate=0.02, random_state=0)
    >>> HRVFeatures(["mean_nn"]).fit_transform([table]).round(-1)
    array([[800.]])
    """

    _FEATURES = (
        "mean_nn", "sdnn", "rmssd", "pnn50", "lf", "hf", "lf_hf", "sd1", "sd2",
        "n_s_beats", "n_v_beats",
    )  # fmt: skip

    def __init__(self, features: Sequence[str] | None = None, *, min_beats: int = 5) -> None:
        self.features = features
        self.min_beats = min_beats

    def _measure(self, table: FiducialTable) -> Measured:
        table = with_labels(table)
        if (label_codes(table, "beat_type") == UNLABELLED).all():
            return {}, ["no beat has a type"]
        values: dict[str, float] = {
            "n_s_beats": int(is_type(table, "S").sum()),
            "n_v_beats": int(is_type(table, "V").sum()),
        }
        r_peak = table.to_points()["r_peak"]
        beats = np.isfinite(r_peak)
        nn = nn_intervals(table).to_numpy()[beats]
        known = np.isfinite(nn)
        if known.sum() < max(self.min_beats, 2):
            return values, [f"fewer than {max(self.min_beats, 2)} normal-to-normal intervals"]
        values |= {"mean_nn": nn[known].mean(), "sdnn": nn[known].std(ddof=1)}
        values |= _successive_measures(nn, self.min_beats)
        seconds = r_peak[beats][known] / table.fs * table.speed
        values |= _spectral_measures(seconds, nn[known], table.speed)
        lost = {name for name in self.features_ if name not in values}
        if lost and lost <= {"lf", "hf", "lf_hf"}:
            return values, ["LF needs two minutes of varying sinus rhythm at a stretch, HF one"]
        return values, []


def _successive_measures(nn: Floats, min_pairs: int) -> dict[str, float]:
    """Return the measures of adjacent intervals. ``nn`` has NaN for each one that is left out."""
    adjacent = np.isfinite(nn[1:] + nn[:-1])
    if adjacent.sum() < max(min_pairs - 1, 2):
        return {}
    steps, sums = (nn[1:] - nn[:-1])[adjacent], (nn[1:] + nn[:-1])[adjacent]
    return {
        "rmssd": math.sqrt(np.mean(steps**2)),
        # At many sampling rates a step can be exactly 50 ms, and rounding must not decide.
        "pnn50": 100 * (np.abs(steps) > _NN50_MS + 1e-6).sum() / (len(steps) + 1),
        "sd1": steps.std(ddof=1) / math.sqrt(2),
        "sd2": sums.std(ddof=1) / math.sqrt(2),
    }


class _Segment(NamedTuple):
    seconds: float
    lf: float
    hf: float


def _spectral_measures(seconds: Floats, nn: Floats, speed: float) -> dict[str, float]:
    """Return the band powers of intervals that end at these times, on a person's time scale."""
    segments = list(_segments(seconds, nn, speed))
    long_enough = [segment for segment in segments if segment.seconds >= _MIN_LF_S]
    if not segments:
        return {}
    lengths, lows, highs = np.transpose(long_enough or segments)
    lf, hf = lows @ lengths / lengths.sum(), highs @ lengths / lengths.sum()
    if not long_enough:
        return {"hf": hf}
    return {"lf": lf, "hf": hf} | ({"lf_hf": lf / hf} if hf > 1e-9 else {})


def _segments(seconds: Floats, nn: Floats, speed: float) -> Iterator[_Segment]:
    from scipy.interpolate import CubicSpline
    from scipy.signal import periodogram

    durations = nn / 1000 * speed
    breaks = 1 + np.flatnonzero(np.diff(seconds) - durations[1:] > _MAX_BRIDGE_S)
    for stretch in np.split(np.arange(len(nn)), breaks):
        times = seconds[stretch]
        span = times[-1] - times[0]
        if span < _MIN_HF_S:
            continue
        spline, length = CubicSpline(times, nn[stretch]), min(span, _SEGMENT_S)
        covered = np.cumsum(durations[stretch])
        n_segments = 1 + math.ceil((span - length) / (length / 2))
        for start in np.linspace(times[0], times[-1] - length, n_segments):
            before, after = np.interp([start, start + length], times, covered)
            if after - before < _MIN_COVERAGE * length:
                continue
            samples = spline(start + np.arange(int(length * _RESAMPLING_HZ)) / _RESAMPLING_HZ)
            hz, density = periodogram(samples, _RESAMPLING_HZ, "hann", nfft=4096, detrend="linear")
            lf, hf = (density[(hz >= a) & (hz < b)].sum() * hz[1] for a, b in (_LF_HZ, _HF_HZ))
            yield _Segment(length, lf, hf)
