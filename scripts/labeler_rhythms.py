"""Plans of arrhythmias: when each beat comes, and where it arises.

Each function takes the intervals before some beats in steady sinus rhythm, in samples at 250 Hz.
scripts/labeler_staging.py then lays the real beats as the plan says.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

# The refractory period, which the AV node shortens when the atria fibrillate.
_SHORTEST_RR, _SHORTEST_RR_IN_AF = 85, 62


@dataclass
class Plan:
    """What becomes of each beat. A new plan changes nothing."""

    rr: np.ndarray
    beat_type: np.ndarray
    rhythm: np.ndarray
    #: How long after its usual place the sinus P wave of a ventricular beat comes.
    p_delay: np.ndarray
    #: Which of two ventricular foci a beat comes from, if it is ventricular.
    focus: np.ndarray
    #: The size of an ectopic P wave, over that of the sinus one.
    p_gain: float
    #: The length of one wave of AF or flutter.
    atrial_cycle: float = np.nan

    @classmethod
    def unchanged(cls, rr: np.ndarray, rng: Generator) -> Plan:
        """Return a plan of sinus rhythm."""
        labels = (np.full(len(rr), label, dtype=object) for label in ("N", "sinus"))
        focus = (rng.random(len(rr)) < rng.choice([0, 0, 0.3])).astype(int)
        return cls(rr.astype(float), *labels, np.zeros(len(rr)), focus, rng.uniform(-1, 1))

    def hasten(self, beats: slice | np.ndarray, scale: float | np.ndarray, beat_type: str) -> None:
        """Make some beats ectopic, and scale the interval before each."""
        self.rr[beats] = np.maximum(self.rr[beats] * scale, _SHORTEST_RR)
        self.beat_type[beats] = beat_type

    def from_the_ventricles(self, beats: slice, scale: np.ndarray) -> None:
        """Make a run ventricular. The sinus node keeps its pace, so a pause makes up for it."""
        sinus = self.rr[beats].copy()
        self.hasten(beats, scale, "V")
        self.p_delay[beats] = np.cumsum(sinus - self.rr[beats]) % sinus
        self.rr[beats.stop] += self.p_delay[beats.stop - 1]


def _episodes(n_beats: int, usual_length: float, rng: Generator, least: int) -> Iterator[slice]:
    """Yield runs of beats with sinus rhythm between them. None holds the last beat."""
    start = rng.integers(2, 30)
    while start + least < n_beats:
        stop = min(start + least + int(usual_length * rng.lognormal(0, 0.7)), n_beats - 1)
        yield slice(start, stop)
        start = stop + rng.integers(4, 70)


def _jitter(beats: slice, size: float, rng: Generator) -> np.ndarray:
    return rng.lognormal(0, size, beats.stop - beats.start)


def atrial_tachycardia(rr: np.ndarray, rng: Generator) -> Plan:
    """Start regular runs suddenly, and end each with a pause."""
    plan, usual_length = Plan.unchanged(rr, rng), rng.lognormal(2.9, 0.8)
    for run in _episodes(len(rr), usual_length, rng, least=3):
        plan.hasten(run, rng.uniform(0.45, 0.72) * _jitter(run, 0.015, rng), "S")
        plan.rhythm[run] = "other"
        plan.rr[run.stop] *= rng.uniform(1, 1.5)
    return plan


def atrial_bigeminy(rr: np.ndarray, rng: Generator) -> Plan:
    """Bring every second or third beat forward, perhaps only a little."""
    plan, period = Plan.unchanged(rr, rng), rng.choice([2, 2, 2, 3])
    pause = rng.uniform(1, 1.2)
    coupling = pause * rng.triangular(0.6, 0.86, 0.91)
    if rng.random() < 0.6:  # a focus beside the sinus node gives almost the same P wave
        plan.p_gain = rng.uniform(0.6, 1.3)
    for run in _episodes(len(rr), 80, rng, least=8):
        ectopic = np.arange(run.start, run.stop, period)
        plan.hasten(ectopic, coupling, "S")
        plan.rr[ectopic + 1] *= pause
    return plan


def atrial_salvos(rr: np.ndarray, rng: Generator) -> Plan:
    """Let a focus fire again and again, with a slow sinus beat only in the pauses between."""
    plan = Plan.unchanged(rr, rng)
    ectopic = rng.random(len(rr)) < rng.uniform(0.6, 0.88)
    plan.hasten(ectopic, rng.uniform(0.6, 0.95), "S")
    plan.rr[~ectopic] *= rng.uniform(1.3, 2.4) * rng.lognormal(0, 0.12, (~ectopic).sum())
    return plan


def sinus_arrhythmia(rr: np.ndarray, rng: Generator) -> Plan:
    """Vary the rate with breathing, and drop a beat now and then. No beat is ectopic."""
    plan = Plan.unchanged(rr, rng)
    phase = 2 * np.pi * np.cumsum(rng.lognormal(0, 0.2, len(rr))) / rng.uniform(3.5, 9)
    dropped = rng.random(len(rr)) < 0.03 * rng.random()
    plan.rr *= np.exp(rng.uniform(0.03, 0.16) * np.sin(phase)) * (1 + dropped)
    return plan


def extrasystoles(rr: np.ndarray, rng: Generator) -> Plan:
    """Scatter ventricular and atrial ectopic beats. Only the atrial ones reset the sinus node."""
    plan = Plan.unchanged(rr, rng)
    atrial = rng.choice([0, 0.05, 0.15])
    ventricular = rng.choice([0, 0.05, 0.15, 0.4] if atrial else [0.05, 0.1, 0.15, 0.4])
    atrial_coupling, ventricular_coupling = rng.uniform(0.52, 0.8), rng.uniform(0.55, 0.88)
    share_of_runs, k = rng.choice([0, 0, 0, 0.3]), 2
    while k < len(rr) - 3:
        draw = rng.random()
        if draw < ventricular:
            length = rng.geometric(0.2) if rng.random() < share_of_runs else 1
            run = slice(k, min(k + length, len(rr) - 2))
            plan.from_the_ventricles(run, ventricular_coupling * _jitter(run, 0.03, rng))
            k = run.stop
        elif draw < ventricular + atrial:
            plan.hasten(slice(k, k + 1), atrial_coupling * rng.lognormal(0, 0.08), "S")
            plan.rr[k + 1] *= rng.uniform(1, 1.25)
            k += 1
        k += 1
    return plan


def ventricular_rhythm(rr: np.ndarray, rng: Generator) -> Plan:
    """Let the ventricles lead for long: a tachycardia, an escape rhythm, or two foci by turns."""
    plan, scales = Plan.unchanged(rr, rng), np.full(2, rng.uniform(0.5, 1.4))
    plan.focus[:] = 0
    if rng.random() < 0.3:
        plan.focus[::2], scales = 1, rng.uniform(0.55, 1, 2)
    for run in _episodes(len(rr), rng.uniform(8, 40), rng, least=3):
        # The sinus beats must stay the commonest, or these would be the patient's normal ones.
        if (plan.beat_type == "V").sum() + run.stop - run.start < 0.4 * len(rr):
            plan.from_the_ventricles(run, scales[plan.focus[run]] * _jitter(run, 0.03, rng))
            plan.rhythm[run] = "other"
    return plan


def fibrillation(rr: np.ndarray, rng: Generator) -> Plan:
    """Go into AF and out of it, perhaps with ventricular beats at a fixed coupling."""
    plan, spread = Plan.unchanged(rr, rng), rng.uniform(0.13, 0.27)
    plan.atrial_cycle = rng.uniform(30, 52)
    usual = max(np.median(rr) * rng.uniform(0.42, 0.95), 80)
    for run in _episodes(len(rr), rng.lognormal(3.2, 0.7), rng, least=5):
        shortest = _SHORTEST_RR_IN_AF * (1 + np.abs(np.log(_jitter(run, 0.1, rng))))
        plan.rr[run] = np.maximum(usual * _jitter(run, spread, rng), shortest)
        plan.rhythm[run] = "af"
        plan.rr[run.stop] *= rng.uniform(1, 1.6)
    ventricular = (plan.rhythm == "af") & (rng.random(len(rr)) < rng.choice([0, 0, 0.04, 0.12]))
    plan.rr[ventricular] = usual * rng.uniform(0.6, 0.85)
    plan.hasten(ventricular, 1.0, "V")
    return plan


def flutter(rr: np.ndarray, rng: Generator) -> Plan:
    """Go into flutter and out of it, with a block that varies now and then."""
    plan = Plan.unchanged(rr, rng)
    plan.atrial_cycle = cycle = rng.uniform(48, 72)
    ratios = [1, 2, 2, 3] if cycle > 55 else [2, 3]
    for run in _episodes(len(rr), rng.lognormal(3.4, 0.5), rng, least=12):
        ratio, size = rng.choice(ratios), run.stop - run.start
        further = rng.random(size) < (rng.uniform(0.1, 0.5) if ratio > 1 else rng.uniform(0, 0.25))
        plan.rr[run] = cycle * (ratio + further * rng.uniform(0.6, 2, size))
        plan.rr[run] *= _jitter(run, 0.04, rng)
        plan.rhythm[run] = "flutter"
        plan.rr[run.stop] *= rng.uniform(1, 1.6)
    return plan


#: How often each is staged.
SHARES: dict[Callable[[np.ndarray, Generator], Plan], float] = {
    atrial_tachycardia: 0.13,
    atrial_bigeminy: 0.17,
    atrial_salvos: 0.06,
    sinus_arrhythmia: 0.1,
    extrasystoles: 0.25,
    ventricular_rhythm: 0.12,
    fibrillation: 0.13,
    flutter: 0.04,
}
