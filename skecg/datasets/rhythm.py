"""When the simulator's beats fall."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RHYTHMS = ("sinus", "bigeminy", "af", "av_block", "complete_block")
_GRID_HZ = 4.0
_ESCAPE_RATIO = 1.73  # far from a simple fraction, so that P waves march through the cycle


class Beats(NamedTuple):
    """One entry a beat, or a P wave that is not conducted."""

    #: Middle of the QRS in seconds, or where that would have been.
    time: NDArray[np.float64]
    #: The cycle length in seconds to which PR and QT have adapted.
    cycle: NDArray[np.float64]
    kind: NDArray[np.str_]
    has_p: NDArray[np.bool_]


def draw_beats(
    duration: float,
    heart_rate: float,
    heart_rate_std: float,
    lf_hf_ratio: float,
    rhythm: str,
    ectopic_rate: float,
    ectopic: str,
    rng: np.random.RandomState,
) -> Beats:
    """Draw beats until past ``duration``; see ``make_ecg`` for the arguments."""
    mean = 60 / heart_rate
    # Premature beats and chance both shorten the series, so draw well past the end.
    span = 1.3 * duration + 20 * mean
    if rhythm == "af":
        cycle = mean * (0.6 + rng.gamma(4, 0.1, math.ceil(span / mean)))
    else:
        cycle = _sinus_cycles(span, mean, mean * heart_rate_std / heart_rate, lf_hf_ratio, rng)
    n = len(cycle)
    early = np.arange(n) % 2 == 1 if rhythm == "bigeminy" else _isolated(n, ectopic_rate, rng)
    kind = np.where(early, ectopic, "normal").astype("U11")

    # At fast rates a premature beat has less room after the previous T wave.
    coupling = np.clip((0.4 * np.sqrt(cycle) + 0.17 * (ectopic == "atrial")) / cycle, 0.65, 0.8)
    advance = np.where(early, (1 - coupling) * cycle, 0)
    rr = cycle - advance
    rr[1:] += advance[:-1] * (1 if ectopic == "ventricular" else 0.3)
    time = max(mean / 2, 0.3) + np.cumsum(rr) - rr[0]
    cycle = (cycle + mean) / 2 if rhythm == "af" else cycle - advance / 2
    has_p = (kind != "ventricular") & (rhythm != "af")

    if rhythm == "av_block":
        kind[2::3] = "blocked"
    elif rhythm == "complete_block":
        slow = np.full(n, _ESCAPE_RATIO * mean)
        time = np.concatenate([time, time[0] + np.cumsum(slow) - 0.8 * slow])
        cycle = np.concatenate([cycle, slow])
        kind = np.repeat(["blocked", "normal"], n)
        has_p = kind == "blocked"
    keep = time < duration + 2 * mean + 1
    return Beats(time[keep], cycle[keep], kind[keep], has_p[keep])


def _sinus_cycles(
    span: float, mean: float, std: float, lf_hf_ratio: float, rng: np.random.RandomState
) -> NDArray[np.float64]:
    """Return RR intervals whose spectrum has Gaussian peaks at 0.1 and 0.25 Hz."""
    n = 1 << math.ceil(math.log2(max(span, 256) * _GRID_HZ))
    f = np.fft.rfftfreq(n, 1 / _GRID_HZ)
    low, high = (np.exp(-0.5 * ((f - centre) / 0.01) ** 2) for centre in (0.1, 0.25))
    phases = np.exp(2j * np.pi * rng.uniform(size=len(f)))
    series = np.fft.irfft(np.sqrt(lf_hf_ratio * low + high) * phases, n)
    series = np.maximum(mean + std * series / series.std(), mean / 2)
    grid = np.arange(n) / _GRID_HZ
    count = np.cumsum(1 / series) / _GRID_HZ
    times = np.interp(np.arange(count[0], count[-1]), count, grid)
    return np.interp(times[times < span], grid, series)


def _isolated(n: int, rate: float, rng: np.random.RandomState) -> NDArray[np.bool_]:
    """Choose a share ``rate`` of ``n`` beats, never the first and never two in a row."""
    chosen = np.zeros(n, dtype=bool)
    if rate:
        waits = np.minimum(rng.geometric(rate / (1 - rate), n), n)
        index = np.cumsum(1 + waits) - 1
        chosen[index[index < n]] = True
    return chosen
