"""Run a function of clean leads over one whole recording, chunk by chunk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.engine import beats, chunks, parallel
from skecg.points import Points
from skecg.preprocessing import Lead
from skecg.recording import Recording

#: Gives the beats of one stretch, as positions in its leads' ``signal``.
Finder = Callable[[Sequence[Lead]], Points]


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
    """

    lead: int | str | None = None
    seed: int = 0
    positions: Sequence[str] = ()
    snaps_peaks: bool = True

    def lead_indices(self, recording: Recording) -> list[int]:
        """Return the leads to read."""
        if self.lead == "all":
            return list(range(recording.n_leads))
        return [recording.lead_index(self.lead)]

    def find(
        self, recording: Recording, finder: Finder, n_jobs: int = 1, progress: bool = False
    ) -> tuple[Points, NDArray[np.intp]]:
        """Run a finder over a whole recording; return its beats in sample indices, and the gaps.

        The finder may return further arrays of any shape with one row a beat. They are kept.
        """
        indices = self.lead_indices(recording)
        plan = chunks.plan_chunks(0, recording.n_times, recording.fs)
        snap = self.snaps_peaks and len(indices) == 1

        def run(chunk: chunks.Chunk) -> tuple[Points, NDArray[np.intp]]:
            stretches, gaps = chunks.read_chunk(recording, chunk, indices)
            parts = []
            for leads in stretches:
                for lead in leads:
                    lead.seed = (self.seed + chunk.start) % 2**31
                    lead.n_jobs = n_jobs if len(plan) == 1 else 1
                parts.append(beats.to_native(finder(leads), leads[0], self.positions, snap))
            return beats.concatenate(parts), gaps

        with parallel.one_blas_thread():
            results = parallel.map_chunks(run, plan, n_jobs, progress)
        points = chunks.join_chunks([result[0] for result in results], plan, recording.fs)
        if recording.r_peaks is not None:
            points = beats.restore_given(points, recording.r_peaks, recording.fs)
        return points, chunks.join_gaps([result[1] for result in results])

    def trace(
        self, recording: Recording, compute: Callable[[Sequence[Lead]], NDArray], n_rows: int
    ) -> Floats:
        """Return curves of shape (n_rows, n_times) at the recording's rate, NaN in its gaps.

        ``compute`` gives them for one stretch, with one column a sample of ``lead.signal``.
        """
        curves = np.full((n_rows, recording.n_times), np.nan)
        for chunk in chunks.plan_chunks(0, recording.n_times, recording.fs):
            stretches, gaps = chunks.read_chunk(recording, chunk, self.lead_indices(recording))
            for leads in stretches:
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
            for start, stop in gaps:
                curves[:, start:stop] = np.nan
        return curves
