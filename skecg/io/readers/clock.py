"""Work out a sampling rate from a column of times, or from what a file says above its data."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices, Mask
from skecg.io.readers.channels import Selection
from skecg.io.readers.source import Source, reader_of

TIME_NAME = re.compile(
    r"(?i)time|elapsed|zeit|(?<![a-z])(temps|tiempo|tempo|tijd|date|datum|sample interval)(?![a-z])"
    r"|^(t|ts|tm|s|ms|m?secs?|(milli|micro)?seconds?|millis|t_(s|ms|sec))\s*($|[(\[/,])"
)
INDEX_NAME = re.compile(
    r"(?i)(samples?[ _]?(#|no\.?|nr|num|number|index|idx|id)?|index|idx|n|no\.?|nr|#|row|id"
    r"|counter|nseq|unnamed: 0)"
)
_RATE_WORDS = (
    r"sampl\w{1,3}[ _-]?(?:rate|freq\w*)|samples[ _]per[ _]sec\w*|sampled at|fs|sfreq|srate"
    r"|abtast(?:rate|frequenz)|messrate|fr.quence d..chantillonnage|frecuencia de muestreo"
)
RATE_NAME = re.compile(rf"(?i)(?:{_RATE_WORDS}|sr|hz)(?:[ _]?[(\[]?hz[)\]]?)?")
_STATED = re.compile(
    rf"(?i)(?:(?<![a-z])(?:{_RATE_WORDS}|(?P<period>sampl\w{{1,3}}[ _-]?(?:interval|period)))"
    r"|^\W{0,3}(?P<bare>rate|frequency))"
    r"[ _]?(?:[(\[]?(?:in )?(?P<before>k?hz|m?s)[)\]]?)?(?P<gap>[\s\"':=,;|]{1,40})"
    r"(?P<number>\d+(?:[ ']\d{3}(?!\d))?(?:[.,]\d+)?(?:e[-+]?\d\d?)?)"
    r"[\s\"',;]{0,9}(?P<after>[a-zµ]*)"
)
_SECONDS = {
    1e-9: "ns|nanos|nanoseconds?",
    1e-6: "[uµμ]s|[uµμ]sec|micros|microseconds?",
    1e-3: "ms|msecs?|millis|milliseconds?",
    1.0: "s|secs?|seconds?",
    60.0: "min|minutes?",
    3600.0: "h|hours?",
}
# Less than a factor of 1,000, so that at most one of s, ms, µs and ns gives a rate inside.
_PLAUSIBLE_HZ = (50, 5000)
_MAX_JITTER_S = 0.05
_MAX_GAP_VALUES = 2**24
#: The longest pause between blocks that keeps its length, and the gap that stands for another.
_MAX_PAUSE_S, _TOKEN_PAUSE_S = 3600, 5
#: How far a device's clock may run fast or slow, as a fraction, and from where that is reported.
_MAX_DRIFT, _NOTABLE_DRIFT = 0.03, 0.005
#: The rows over which a drifting clock is taken as steady: few if it is precise, else many.
_STEADY_ROWS = (40, 2000)


@dataclass(frozen=True)
class Clock:
    """What a time column says."""

    fs: float | None = None
    tolerance: float = 0.0
    #: Each row's sample index, if rows are missing.
    positions: Indices | None = None
    #: Why the rows may not be evenly spaced.
    rate_warning: str = ""


class _Grid(NamedTuple):
    """Evenly spaced times, fitted to a column's."""

    positions: Indices
    step: float
    #: The range of the misfit.
    spread: float
    is_even: bool


class _Drift(NamedTuple):
    """Times that follow a slowly changing rate."""

    #: The range of the misfit that the changing rate does not explain.
    jitter: float
    #: The most that the rate departs from its mean, as a fraction.
    size: float


def time_unit(name: str) -> float | None:
    """Return the seconds in the unit that a column's name gives."""
    words = re.findall(r"[a-zµμ]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    for seconds, spellings in _SECONDS.items():
        if any(re.fullmatch(spellings, word) for word in words):
            return seconds
    return None


def stated_rates(lines: Iterable[str]) -> set[float]:
    """Return the sampling rates that lines such as ``Sample Rate,512 hertz`` state."""
    rates = set()
    for found in (found for line in lines for found in _STATED.finditer(line)):
        number, unit = re.sub("[ ']", "", found["number"]), found["before"] or found["after"]
        if found["gap"].strip() == "," and not found["after"]:
            number = number.partition(",")[0]  # that comma starts the next cell
        value, unit = float(number.replace(",", ".")), unit.lower()
        if found["period"]:
            if value and (seconds := time_unit(unit)):
                rates.add(round(1 / (value * seconds), 9))
        elif unit == "khz":
            rates.add(1000 * value)
        elif unit in ("hz", "hertz") or not (found["bare"] or time_unit(unit)):
            rates.add(1000 * value if re.fullmatch(r"[1-9][.,]\d{3}", number) else value)
    return rates


def fit_clock(times: Floats, name: str, where: Callable[[int], str]) -> Clock:
    """Fit an even grid to times, which may be rounded and have rows missing.

    ``name`` gives the unit, if any, and ``where`` describes a row for messages.
    """
    if not np.isfinite(times).all():
        raise ValueError(f"{where(int(np.argmin(np.isfinite(times))))} has samples but no time.")
    times = times - times[0]
    steps = np.diff(times)
    if (steps < 0).any():
        raise ValueError(
            f"its time goes backwards at {where(int(np.argmax(steps < 0)) + 1)}. "
            "Sort the rows by time, or keep one recording a file."
        )
    if not steps.any():
        return Clock()
    grid, drift = _fit_grid(times, steps), None
    if not grid.is_even:
        grid, drift = _fit_drifting(grid, steps)
    positions, step, spread, even = grid
    unit = time_unit(name) or _infer_unit(name, step, steps)
    rate_warning = ""
    if not even:
        row = where(int(np.argmax(abs(steps - step))) + 1)
        rate_warning = f"its times are not evenly spaced (see {row})"
        jitter = min(spread, drift.jitter) if drift else spread
        if unit is None or jitter * unit > _MAX_JITTER_S or np.mean(steps == 0) > 0.2:
            return Clock(rate_warning=rate_warning)
    elif drift and drift.size > _NOTABLE_DRIFT:
        rate_warning = f"its clock drifts by up to {drift.size:.1%}"
    gaps = positions if positions[-1] >= len(times) else None
    tolerance = max(spread / (step * len(steps)), 1e-9)
    if unit is None or tolerance > 0.2:
        return Clock(positions=gaps)
    fs = 1 / (step * unit)
    roundest = (round(fs, digits) for digits in range(10))
    return Clock(
        next((r for r in roundest if abs(r / fs - 1) <= tolerance), fs),
        tolerance,
        gaps,
        rate_warning,
    )


def _infer_unit(name: str, step: float, steps: Floats) -> float | None:
    """Return the one unit that gives an ECG's rate, unless the column may count samples."""
    whole = bool((steps == np.rint(steps)).all())
    if INDEX_NAME.fullmatch(name) or "samples" in name.lower():
        return None
    if whole and (abs(step - 1) < 1e-6 or not TIME_NAME.search(name)):
        return None
    low, high = _PLAUSIBLE_HZ
    return next((u for u in (1, 1e-3, 1e-6, 1e-9) if 0.99 * low <= 1 / (step * u) <= high), None)


def _fit_grid(times: Floats, steps: Floats) -> _Grid:
    """Fit one steady rate, with or without missing rows."""
    rounding, usual = _rounding(steps), float(np.quantile(steps, 0.5, method="lower"))

    def fit(longest: float) -> _Grid:
        """Take steps over ``longest`` as missing rows."""
        jumps = steps > longest
        rough = steps[~jumps].mean()
        if 0 < jumps.sum() <= 3 + len(steps) / 500 and rough:
            # After a pause the clock starts anywhere, so each stretch is fitted by itself.
            stretch = np.concatenate([[0], np.cumsum(jumps)])
            step, spread = _fit_line(np.arange(len(times), dtype=float), times, stretch)
            positions = _count(steps / step, jumps)
        else:
            positions = _count(steps / (rough or np.inf), jumps)
            step, spread = _fit_line(positions.astype(float), times, np.zeros_like(positions))
        return _Grid(positions, step, spread, _is_small(spread, step, rounding))

    plain = fit(np.inf)
    limits = [limit for limit in (1.5 * usual, usual + 1.5 * rounding) if 0 < limit < steps.max()]
    for limit in limits:
        gapped = fit(limit)
        # At 1,000 Hz in whole ms, one missing row would also pass as the rounding of 999.9 Hz.
        exact = gapped.spread < 0.05 * gapped.step and np.mean(steps > limit) < 0.05
        if exact or (gapped.is_even and not plain.is_even):
            return gapped
    return plain


def _is_small(spread: float, step: float, rounding: float) -> bool:
    return spread <= max(0.75 * step, 1.1 * rounding)


def _fit_drifting(steady: _Grid, steps: Floats) -> tuple[_Grid, _Drift | None]:
    """Fit times that no steady rate explains with one that wanders a little, as clocks do."""
    rounding, usual = _rounding(steps), float(np.quantile(steps, 0.5, method="lower"))
    jumps = steps > max(1.5 * usual, usual + 1.5 * rounding)
    if usual > 0 and jumps.mean() < 0.05:
        step = float(steps[~jumps].mean())
        times = np.concatenate([[0], np.cumsum(np.where(jumps, step, steps))])
        drift = _measure_drift(times, step)
        if drift and _is_small(drift.jitter, step, rounding):
            spread = float(np.ptp(times - step * np.arange(len(times))))
            return _Grid(_count(steps / step, jumps), step, spread, True), drift
    return steady, _measure_drift(np.concatenate([[0], np.cumsum(steps)]), steady.step)


def _measure_drift(times: Floats, step: float) -> _Drift | None:
    """Follow the times with straight pieces, unless their slopes differ too much for a drift."""
    rows = np.arange(len(times))
    late = times - step * rows
    for length in _STEADY_ROWS:
        if (n_pieces := len(times) // length) < 3:
            break
        middles = length * np.arange(n_pieces) + (length - 1) / 2
        means = late[: n_pieces * length].reshape(n_pieces, length).mean(axis=1)
        slopes = np.diff(means) / length
        if (size := float(abs(slopes).max() / step)) <= _MAX_DRIFT:
            piece = np.clip(np.searchsorted(middles, rows) - 1, 0, n_pieces - 2)
            smooth = means[piece] + slopes[piece] * (rows - middles[piece])
            return _Drift(float(np.ptp(late - smooth)), size)
    return None


def is_counter(values: Floats, may_wrap: bool = True) -> bool:
    """Tell whether values run steadily one way, perhaps starting again, as no ECG does."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 50:
        return False
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    if max(up, down) >= 50 * min(up, down) and max(up, down) > 0.04 * len(steps) + 10:
        return True
    usual = np.median(steps)
    is_steady = usual > 0 and np.mean(steps == usual) > 0.85 and up + down > 0.98 * len(steps)
    return may_wrap and bool(is_steady)


def pause_samples(seconds: float, fs: float) -> tuple[int, tuple[str, ...]]:
    """Return the gap to leave between two blocks of one file, and a warning if it is not true."""
    if 0 < seconds <= _MAX_PAUSE_S:
        return max(round(seconds * fs), 1), ()
    return round(_TOKEN_PAUSE_S * fs), (
        f"it was recorded in several blocks. Where the pause between two is unknown or very long, "
        f"they are joined by a gap of {_TOKEN_PAUSE_S} s.",
    )


def unwrap_counter(counts: Floats) -> Clock | None:
    """Find the lost samples in a counter that starts again, such as 0 to 255."""
    steps = np.diff(counts)
    if not np.isfinite(counts).all() or (usual := np.median(steps)) <= 0:
        return None
    advances = steps % (np.ptp(counts) + usual) / usual
    if np.mean(advances == 1) < 0.9 or (advances % 1).any():
        return None
    if (advances == 1).all() or not advances.all():  # with repeats, it does not count samples
        return Clock()
    return Clock(positions=np.concatenate([[0], np.cumsum(advances)]).astype(np.int64))


def _count(steps: Floats, jumps: Mask) -> Indices:
    counts = np.clip(np.where(jumps, np.rint(steps), 1), 1, 2**32)
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _fit_line(x: Floats, y: Floats, stretch: Indices) -> tuple[float, float]:
    """Return the slope that all stretches share, and the range of the residuals."""
    x, y = (v - (np.bincount(stretch, v) / np.bincount(stretch))[stretch] for v in (x, y))
    slope = float(x @ y / (x @ x))
    return slope, float(np.ptp(y - slope * x))


def _rounding(steps: Floats) -> float:
    """Return the power of ten to which the times were rounded, or 0."""
    moving = steps[steps > 0][:10_000]
    top = int(np.floor(np.log10(moving.min() * 1.01)))
    for quantum in (10.0**exponent for exponent in range(top, top - 3, -1)):
        if (abs(moving / quantum - np.rint(moving / quantum)) < 0.01).all():
            return quantum
    return 0.0


def timed_source(
    samples: NDArray[Any], selection: Selection, rates: set[float], clock: Clock | None
) -> Source:
    """Join samples of shape (n_leads, n_rows) with their times and the rates that were stated."""
    clock = clock or Clock()
    fs, tolerance, rate_warning = clock.fs, clock.tolerance, clock.rate_warning
    if fs is not None and rates:
        agreeing = [rate for rate in rates if abs(rate / fs - 1) <= max(tolerance, 0.01)]
        if not agreeing:
            raise ValueError(
                f"it states a rate of {min(rates):g} Hz, but its times give {fs:g} Hz. "
                "Remove the one that is wrong."
            )
        fs, tolerance = min(agreeing), 0.0
    elif len(rates) == 1:
        (fs,) = rates
    elif rates:
        rate_warning = f"it states several rates ({', '.join(f'{r:g}' for r in sorted(rates))} Hz)"
    if clock.positions is not None:
        missing = int(clock.positions[-1]) + 1 - samples.shape[1]
        if missing * len(samples) > max(_MAX_GAP_VALUES, 4 * samples.size):
            raise ValueError(
                f"its times jump over {missing:,} samples, too many to fill with a gap. "
                "Keep one recording a file."
            )
        rows, samples = samples, np.full((len(samples), clock.positions[-1] + 1), np.nan)
        samples[:, clock.positions] = rows
    return Source(selection, samples.shape[1], fs, reader_of(samples), tolerance, rate_warning)
