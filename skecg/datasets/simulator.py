"""Simulated ECG with known fiducial points."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from skecg.arrays import Floats
from skecg.datasets.rhythm import RHYTHMS, Beats, draw_beats
from skecg.fiducials import POINTS, WAVES, FiducialTable, Points
from skecg.recording import Recording, check_fs


class _Gaussian(NamedTuple):
    """One deflection. Times are fractions of the wave, whose onset is 0 and offset 1."""

    mv: float
    centre: float
    rise: float
    fall: float

    def __call__(self, u: Floats) -> Floats:
        z = (u - self.centre) / np.where(u < self.centre, self.rise, self.fall)
        return self.mv * np.exp(-0.5 * z * z)


_Shape = tuple[_Gaussian, ...]


def _shape(*rows: tuple[float, float, float, float]) -> _Shape:
    return tuple(_Gaussian(*row) for row in rows)


def _scaled(shape: _Shape, gain: float) -> _Shape:
    return tuple(gaussian._replace(mv=gain * gaussian.mv) for gaussian in shape)


# Each wave begins and ends 2.5 standard deviations from its outermost deflection.
_P = _shape((0.15, 0.5, 0.2, 0.2))
_QRS = _shape((-0.13, 0.2, 0.08, 0.08), (1.1, 0.5, 0.11, 0.1), (-0.26, 0.76, 0.08, 0.096))
_T = _shape((0.3, 0.58, 0.232, 0.168))
_SHAPES: dict[str, dict[str, _Shape]] = {
    "p": {
        "normal": _P,
        "inverted": _scaled(_P, -1),
        "biphasic": _shape((0.12, 0.3, 0.12, 0.13), (-0.09, 0.7, 0.13, 0.12)),
        "absent": (),
    },
    "qrs": {
        "normal": _QRS,
        "inverted": _scaled(_QRS, -1),
        "biphasic": _shape((0.9, 0.35, 0.14, 0.11), (-0.7, 0.65, 0.11, 0.14)),
        "wide": _shape((0.95, 0.35, 0.14, 0.13), (0.7, 0.68, 0.12, 0.128)),
        "absent": (),
    },
    "t": {
        "normal": _T,
        "inverted": _scaled(_T, -1),
        "biphasic": _shape((0.22, 0.36, 0.144, 0.13), (-0.15, 0.7, 0.12, 0.12)),
        "absent": (),
    },
}
_ATRIAL_P = _shape((-0.11, 0.5, 0.2, 0.2))
_VENTRICULAR_QRS = _shape((1.4, 0.42, 0.168, 0.14), (-0.4, 0.76, 0.11, 0.096))
_VENTRICULAR_T = _scaled(_T, -1.5)
_QRS_SECONDS, _WIDE_QRS_SECONDS = 0.09, 0.145
_BLOCK = 1 << 18  # samples computed at a time, to bound memory


def make_ecg(
    duration: float = 10.0,
    fs: float = 250.0,
    *,
    heart_rate: float = 60.0,
    heart_rate_std: float = 1.0,
    lf_hf_ratio: float = 0.5,
    rhythm: str = "sinus",
    p_wave: str = "normal",
    qrs: str = "normal",
    t_wave: str = "normal",
    ectopic_rate: float = 0.0,
    ectopic: str = "ventricular",
    amplitude: Mapping[str, float] | None = None,
    width: Mapping[str, float] | None = None,
    delay_ms: Mapping[str, float] | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[Recording, FiducialTable]:
    """Simulate one lead of noise-free ECG, in mV, with its true fiducial points.

    Parameters
    ----------
    duration : float, default=10
        Length in seconds.
    fs : float, default=250
        Sampling rate in Hz. The beats fall at the same times whatever the rate.
    heart_rate : float, default=60
        Mean rate of the sinus node (in AF, of the ventricles), from 20 to 250 a minute.
    heart_rate_std : float, default=1
        Standard deviation of the sinus rate, in beats a minute.
    lf_hf_ratio : float, default=0.5
        Power of the RR variation at 0.1 Hz over that at 0.25 Hz.
    rhythm : {"sinus", "bigeminy", "af", "av_block", "complete_block"}, default="sinus"
        In ``"bigeminy"`` every second beat is ectopic. ``"af"`` has irregular RR, f waves and
        no P. In ``"av_block"`` every third P wave is not conducted; in ``"complete_block"``
        none is, and the ventricles escape at 58% of the sinus rate.
    p_wave, t_wave : {"normal", "inverted", "biphasic", "absent"}, default="normal"
        Shapes of the P and T waves.
    qrs : {"normal", "inverted", "biphasic", "wide", "absent"}, default="normal"
        ``"wide"`` is a notched bundle-branch complex of 145 ms. ``"absent"`` removes T too.
    ectopic_rate : float, default=0
        Expected share of premature beats, at most 0.5. They never come two in a row.
    ectopic : {"ventricular", "atrial"}, default="ventricular"
        A ventricular beat is wide, has no P and an opposite T, and is followed by a full
        compensatory pause. An atrial beat has an inverted P and resets the sinus node.
    amplitude : dict, optional
        Factors on the height of ``"p"``, ``"qrs"`` or ``"t"``: ``{"t": 3}`` is a tall T.
    width : dict, optional
        Factors on their duration. The PQ and ST segments keep their lengths, so
        ``{"p": 1.4}`` also lengthens PR.
    delay_ms : dict, optional
        Shifts of single waves: ``{"t": 80}`` is a long QT, and ``{"p": -80}`` a long PR.
    random_state : int or RandomState, optional
        Seed of the rhythm.

    Returns
    -------
    recording : Recording
        One lead, named II.
    table : FiducialTable
        The truth, marked from end to end; points past the end are ``<NA>``. Its column
        ``beat_type`` is ``"normal"``, ``"atrial"``, ``"ventricular"``, or ``"blocked"`` for a
        P wave with no QRS.

    Notes
    -----
    The model is McSharry's: Gaussian deflections, paced by an RR series with a two-peaked
    spectrum. It departs from the original in three ways.

    - The Gaussians are summed in closed form, not integrated, so the baseline is exactly zero.
    - They are placed in time, not in phase, because real P waves and QRS complexes hardly
      stretch with the rate. At 60 a minute P lasts 100 ms, PR 160, QRS 90 and QT 400; QT follows
      the square root of RR at faster rates and its cube root at slower ones.
    - A deflection may rise and fall at different speeds, as the T wave does.

    A boundary lies 2.5 standard deviations from the wave's outermost deflection, at 4% of that
    deflection's height. A peak is the extremum of its own wave, ignoring any that overlaps it.

    Examples
    --------
    >>> recording, truth = make_ecg(10, fs=500, heart_rate_std=0)
    >>> truth.intervals()[["rr", "pr", "p", "qrs", "qt"]].median().round(-1).tolist()
    [1000.0, 160.0, 100.0, 90.0, 400.0]
    """
    fs = check_fs(fs)
    _check_number("duration", duration, 1 / fs, math.inf)
    _check_number("heart_rate", heart_rate, 20, 250)
    _check_number("heart_rate_std", heart_rate_std, 0, heart_rate / 4)
    _check_number("lf_hf_ratio", lf_hf_ratio, 0, math.inf)
    _check_number("ectopic_rate", ectopic_rate, 0, 0.5)
    _check_choice("rhythm", rhythm, RHYTHMS)
    _check_choice("ectopic", ectopic, ("ventricular", "atrial"))
    _check_choice("p_wave", p_wave, _SHAPES["p"])
    _check_choice("qrs", qrs, _SHAPES["qrs"])
    _check_choice("t_wave", t_wave, _SHAPES["t"])
    if ectopic_rate and rhythm != "sinus" and (rhythm, ectopic) != ("af", "ventricular"):
        raise ValueError(f"rhythm={rhythm!r} takes no added {ectopic} beats: set ectopic_rate=0.")
    gains = _per_wave("amplitude", amplitude, 1, 0, math.inf)
    widths = _per_wave("width", width, 1, 0.2, 5)
    delays = _per_wave("delay_ms", delay_ms, 0, -1000, 1000)

    rng = check_random_state(random_state)
    beats = draw_beats(
        duration, heart_rate, heart_rate_std, lf_hf_ratio, rhythm, ectopic_rate, ectopic, rng
    )
    choices = {"p": p_wave, "qrs": qrs, "t": "absent" if qrs == "absent" else t_wave}
    spans = _place_waves(beats, choices, widths)
    signal = np.zeros(round(duration * fs))
    points = {point: np.full(len(beats.time), np.nan) for point in POINTS}
    for wave, (onset, length) in spans.items():
        onset = (onset + delays[wave] / 1000) * fs
        for rows, shape in _shapes_of(wave, choices[wave], beats):
            if shape and gains[wave] and rows.any():
                start, size = onset[rows], length[rows] * fs
                _add_waves(signal, _scaled(shape, gains[wave]), start, size)
                for point, fraction in _landmarks(wave, shape).items():
                    points[point][rows] = start + fraction * size
    if rhythm == "af":
        _add_f_waves(signal, fs, duration, 0.04 * gains["p"], rng)
    signal.flags.writeable = False
    recording = Recording(signal, fs, leads=["II"], name="simulated")
    return recording, _make_table(points, beats, recording)


def _place_waves(
    beats: Beats, choices: Mapping[str, str], widths: Mapping[str, float]
) -> dict[str, tuple[Floats, Floats]]:
    """Return each wave's onsets and lengths in seconds."""
    rr = beats.cycle
    pr, qt = 0.16 * np.minimum(rr, 1.5) ** 0.2, 0.4 * np.minimum(np.sqrt(rr), np.cbrt(rr))
    # Above 150 a minute both shorten further, so that T still ends before the next P.
    squeeze = np.minimum(1, 0.97 * rr / (pr + qt))
    pr, qt = pr * squeeze, qt * squeeze
    p = np.minimum(0.1 * rr**0.05, pr - 0.02)

    wide = (beats.kind == "ventricular") | (choices["qrs"] == "wide")
    qrs = np.where(wide, _WIDE_QRS_SECONDS, _QRS_SECONDS) * widths["qrs"]
    qrs_on = beats.time - qrs / 2
    qrs_off = qrs_on + qrs

    room = np.full(len(rr), np.inf)
    conducted = np.flatnonzero(beats.kind != "blocked")
    room[conducted[:-1]] = qrs_on[conducted[1:]] - qrs_off[conducted[:-1]] - 0.01
    jt = np.maximum(np.minimum(qt - _QRS_SECONDS, room), 0.04)
    t = np.minimum(0.5 * qt, jt - 0.005)
    return {
        "p": (qrs_on - (pr - p) - p * widths["p"], p * widths["p"]),
        "qrs": (qrs_on, qrs),
        "t": (qrs_off + jt - t, t * widths["t"]),
    }


def _shapes_of(wave: str, choice: str, beats: Beats) -> list[tuple[NDArray[np.bool_], _Shape]]:
    """Pair each shape that a wave takes with the beats that have it."""
    usual = _SHAPES[wave][choice]
    if not usual:
        return []
    if wave == "p":
        early = beats.kind == "atrial"
        unusual = _scaled(_ATRIAL_P, -1) if choice == "inverted" else _ATRIAL_P
        return [(beats.has_p & ~early, usual), (early, unusual)]
    early = beats.kind == "ventricular"
    unusual = _VENTRICULAR_QRS if wave == "qrs" else _VENTRICULAR_T
    return [((beats.kind != "blocked") & ~early, usual), (early, unusual)]


def _landmarks(wave: str, shape: _Shape) -> dict[str, float]:
    """Locate a shape's points, as fractions of its length."""
    u = np.linspace(0, 1, 1001)
    curve = np.sum([gaussian(u) for gaussian in shape], axis=0)
    peak = int(np.argmax(np.abs(curve)))
    found = {f"{wave}_on": 0.0, f"{wave}_off": 1.0}
    if wave != "qrs":
        return found | {f"{wave}_peak": u[peak]}
    curve *= np.sign(curve[peak])
    sides = {"q_peak": np.argmin(curve[:peak]), "s_peak": peak + np.argmin(curve[peak:])}
    return found | {"r_peak": u[peak]} | {name: u[i] for name, i in sides.items() if curve[i] < 0}


def _add_waves(signal: Floats, shape: _Shape, onsets: Floats, lengths: Floats) -> None:
    """Add one wave at each onset; times are in samples."""
    # Half a length beyond either boundary, every deflection is below 1e-5 of its height.
    steps = np.arange(math.ceil(2 * lengths.max()) + 1)
    batch = max(1, _BLOCK // len(steps))
    for i in range(0, len(onsets), batch):
        onset, length = onsets[i : i + batch, None], lengths[i : i + batch, None]
        index = np.ceil(onset - length / 2).astype(np.int64) + steps
        u = (index - onset) / length
        inside = (index >= 0) & (index < len(signal)) & (u <= 1.5)
        u = u[inside]
        np.add.at(signal, index[inside], sum(gaussian(u) for gaussian in shape))


def _add_f_waves(
    signal: Floats, fs: float, duration: float, mv: float, rng: np.random.RandomState
) -> None:
    """Add fibrillatory waves: a rounded sawtooth near 6 Hz whose rate and height drift."""
    knots = np.arange(0, duration + 1, 0.25)
    cycles = np.cumsum(rng.uniform(4.5, 7.5, len(knots)) * 0.25)
    heights = mv * rng.uniform(0.5, 1.3, len(knots))
    for start in range(0, len(signal), _BLOCK):
        block = signal[start : start + _BLOCK]
        t = (start + np.arange(len(block))) / fs
        phase = 2 * np.pi * np.interp(t, knots, cycles)
        block += np.interp(t, knots, heights) * (np.sin(phase) + 0.3 * np.sin(2 * phase))


def _make_table(points: Points, beats: Beats, recording: Recording) -> FiducialTable:
    grid = np.column_stack([points[point] for point in POINTS])
    if np.any(grid < np.fmax.accumulate(grid, axis=1)):
        raise ValueError("delay_ms moves a wave into its neighbour: choose a smaller shift.")
    grid = np.rint(grid)
    kind = np.where(np.isnan(points["r_peak"]), "blocked", beats.kind)
    grid[(grid < 0) | (grid >= recording.n_times)] = np.nan
    rows = np.flatnonzero(np.isfinite(grid).any(axis=1))
    anchor = np.where(np.isnan(points["r_peak"]), points["p_peak"], points["r_peak"])
    rows = rows[np.argsort(anchor[rows], kind="stable")]
    columns = dict(zip(POINTS, grid[rows].T, strict=True)) | {"beat_type": kind[rows]}
    return FiducialTable.from_points(columns, recording, lead=0, marked=[(0, recording.n_times)])


def _check_number(name: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or not low <= float(value) <= high:
        limits = f"of at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a number {limits}; got {value!r}.")


def _check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def _per_wave(
    name: str, given: Mapping[str, float] | None, default: float, low: float, high: float
) -> dict[str, float]:
    if given is not None and (not isinstance(given, Mapping) or not set(given) <= set(WAVES)):
        raise ValueError(f"{name} must be a dict with keys among 'p', 'qrs', 't'; got {given!r}.")
    values = dict.fromkeys(WAVES, default) | dict(given or {})
    for wave, value in values.items():
        _check_number(f"{name}[{wave!r}]", value, low, high)
    return values
