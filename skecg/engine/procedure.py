"""The steps from a recording to its table, without the estimator around them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from skecg.engine.doubts import describe_doubt
from skecg.engine.gaps import Gap
from skecg.engine.runner import Finder, Runner
from skecg.engine.tables import Delineation, table_columns
from skecg.points import POINTS, Points
from skecg.recording import Recording


@dataclass(frozen=True)
class Procedure:
    """What a fitted delineator does with one recording.

    Attributes
    ----------
    runner : Runner
        How the recording is read.
    finder : callable
        Gives the real beats of one stretch of clean leads.
    extra_columns : mapping
        The type of each column after the eleven points: "float", "bool" or "position".
    reconcile : callable, optional
        Fits those columns to the final points.
    peaks_only : bool
        Whether the method finds no boundaries.
    """

    runner: Runner
    finder: Finder
    extra_columns: Mapping[str, str]
    reconcile: Callable[[Points], Points] | None = None
    peaks_only: bool = False

    def find_beats(
        self, recording: Recording, n_jobs: int, progress: bool
    ) -> tuple[Points, list[Gap], str]:
        """Return the beats, the gaps, and the text of a warning or nothing."""
        found = self.runner.find(recording, self.finder, n_jobs, progress)
        warning = describe_doubt(found.points, recording.fs, self.runner.speed, found.animal)
        return found.points, found.gaps, warning

    def gather(
        self,
        points: Points,
        recording: Recording | None,
        gaps: Sequence[Gap] | None,
        warning: str = "",
    ) -> Delineation:
        """Return a table's contents. ``gaps`` is None if the recording was not read."""
        found_in = None
        if recording is not None and gaps is not None and self.runner.lead != "all":
            found_in = recording.lead_index(self.runner.lead)
        if self.reconcile is not None and len(points["r_peak"]):
            points = self.reconcile(points)
        return Delineation(
            columns=table_columns(points, self.extra_columns),
            positions=(*POINTS, *self.runner.positions),
            gaps=gaps or (),
            lead=found_in,
            speed=self.runner.speed,
            peaks_only=self.peaks_only,
            warning=warning,
        )

    def run(self, recording: Recording, n_jobs: int = 1) -> Delineation:
        """Delineate without building a frame. No warning is given: its text is in the result."""
        points, gaps, warning = self.find_beats(recording, n_jobs, progress=False)
        return self.gather(points, recording, gaps, warning)
