"""Run a function of clean leads over one whole recording, chunk by chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.engine import beats, chunks, parallel
from skecg.engine.cleaning import Reading
from skecg.engine.gaps import Gap, clip_gaps, join_gaps, outside_gaps
from skecg.engine.inputs import MIN_FS
from skecg.engine.pauses import false_pauses
from skecg.engine.species import looks_like_an_animal
from skecg.points import Points
from skecg.preprocessing import Lead
from skecg.recording import Recording

#: Gives the beats of one stretch, as positions in its leads' ``signal``.
Finder = Callable[[Sequence[Lead]], Points]


class Found(NamedTuple):
    """What a run gave."""

    points: Points  # in the recording's sample indices
    gaps: list[Gap]
    animal: list[bool]  # for some windows of the signal, whether their beats look too quick


@dataclass(frozen=True)
class Runner:
    """How recordings are read for a function of clean leads.

    Attributes
    ----------
    lead : int, str, "all" or None
        The lead to read, as a delineator takes it.
    seed : int
        Each chunk's seed follows from it.
    positions : sequence of str
        Columns besides the eleven points that hold positions.
    snaps_peaks : bool
        Whether Q, R and S move to the extremum at the recording's own rate.
    speed : float
        How many times faster than a person's the beat runs.
    """

    lead: int | str | None = None
    seed: int = 0
    positions: Sequence[str] = ()
    snaps_peaks: bool = True
    speed: float = 1.0

    def lead_indices(self, recording: Recording) -> list[int]:
        """Return the leads to read."""
        if self.lead == "all":
            return list(range(recording.n_leads))
        return [recording.lead_index(self.lead)]

    def check_rate(self, recording: Recording) -> None:
        """Refuse a rate that cannot hold the QRS of so fast a heart."""
        if self.speed > 1 and recording.fs < MIN_FS * self.speed:
            raise ValueError(
                f"A rate of {recording.fs:g} Hz is too low for this species, whose beat runs "
                f"{self.speed:g} times as fast as a person's: the least is {MIN_FS * self.speed:g}."
            )

    def find(
        self, recording: Recording, finder: Finder, n_jobs: int = 1, progress: bool = False
    ) -> Found:
        """Run a finder over a whole recording.

        The finder may return further arrays of any shape with one row a beat. They are kept.
        """
        indices, plan = self.lead_indices(recording), self._plan(recording)

        def run(chunk: chunks.Chunk) -> Found:
            reading = chunks.read_chunk(recording, chunk, indices, self.speed)
            for lead in chain.from_iterable(reading.stretches):
                lead.seed = (self.seed + chunk.start) % 2**31
                lead.n_jobs = n_jobs if len(plan) == 1 else 1
            found = self.find_in(reading, finder, recording.fs)
            return found._replace(gaps=clip_gaps(found.gaps, chunk.start, chunk.stop))

        with parallel.one_blas_thread():
            results = parallel.map_chunks(run, plan, n_jobs, progress)
        fs = recording.fs / self.speed
        points = chunks.join_chunks([result.points for result in results], plan, fs)
        if recording.r_peaks is not None:
            points = beats.restore_given(points, recording.r_peaks, fs)
        gaps = join_gaps(result.gaps for result in results)
        if len(plan) > 1 and recording.r_peaks is None:  # two chunks may differ at a gap's edge
            points = outside_gaps(points, gaps, self.positions)
        return Found(points, gaps, [vote for result in results for vote in result.animal])

    def find_in(self, reading: Reading, finder: Finder, fs: float) -> Found:
        """Run a finder over the stretches of one reading, whose samples have the rate ``fs``."""
        parts, gaps = [], list(reading.gaps)
        snap = self.snaps_peaks and len(reading.samples) == 1
        for leads in reading.stretches:
            found = finder(leads)
            points = beats.to_native(found, leads[0], self.positions, snap)
            if leads[0].r_peaks is None and (false := false_pauses(found["r_peak"], leads)):
                points, gaps = outside_gaps(points, false, self.positions), gaps + false
            parts.append(points)
        # One lead that shows an animal's beats is enough, since another may be noise.
        votes = [looks_like_an_animal(x, fs / self.speed) for x in reading.samples]
        return Found(beats.concatenate(parts), gaps, max(votes, key=sum))

    def trace(
        self, recording: Recording, compute: Callable[[Sequence[Lead]], NDArray], n_rows: int
    ) -> Floats:
        """Return curves of shape (n_rows, n_times) at the recording's rate, NaN in its gaps.

        ``compute`` gives them for one stretch, with one column a sample of ``lead.signal``.
        """
        curves = np.full((n_rows, recording.n_times), np.nan)
        for chunk in self._plan(recording):
            reading = chunks.read_chunk(recording, chunk, self.lead_indices(recording), self.speed)
            for leads in reading.stretches:
                first = leads[0]
                for lead in leads:
                    lead.seed = (self.seed + chunk.start) % 2**31
                own = np.arange(
                    max(chunk.start, first.start), min(chunk.stop, first.start + len(first.native))
                )
                with parallel.one_blas_thread():
                    computed = compute(leads)
                for curve, values in zip(curves, computed, strict=True):
                    curve[own] = np.interp(first.from_native(own), np.arange(len(values)), values)
            for gap in clip_gaps(reading.gaps, chunk.start, chunk.stop):
                curves[:, gap.start : gap.stop] = np.nan
        return curves

    def _plan(self, recording: Recording) -> list[chunks.Chunk]:
        self.check_rate(recording)
        return chunks.plan_chunks(0, recording.n_times, recording.fs / self.speed)
