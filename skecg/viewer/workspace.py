"""What a viewer holds: the signal at once, and the review when its marks are ready."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

from skecg.fiducials import FiducialTable
from skecg.labelling import shipped_labeler
from skecg.recording import Recording
from skecg.viewer.destination import Destination
from skecg.viewer.marks import EditError
from skecg.viewer.progress import WatchedRecording
from skecg.viewer.review import Review
from skecg.viewer.trace import Trace

#: Gives the marks of a recording.
MarksSource = Callable[[Recording], FiducialTable]


class Workspace:
    """The state that all tabs share. Hold ``lock`` to read or change the review."""

    def __init__(self, recording: Recording, destination: Destination) -> None:
        self.recording, self.destination = recording, destination
        self.trace = Trace(recording)
        self.lock = threading.RLock()
        self.finished = threading.Event()
        self.review: Review | None = None
        #: What the user should know before trusting the marks.
        self.notices: list[str] = []
        self._stage, self._progress = "Opening", 0.0

    def load(self, find: MarksSource) -> None:
        """Go on from an earlier review if there is one, and otherwise from what ``find`` gives."""
        path, table = self.destination.path, self.destination.saved
        if self.destination.instead_of:
            self.notices.append(
                f"{self.destination.instead_of.name} holds other marks, so this review is saved "
                f"as {path.name}."
            )
        if self.destination.draft is None and table is None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                table = self._with_labels(find(self._watched("Finding the waves")))
            doubts = (each for each in caught if issubclass(each.category, UserWarning))
            self.notices += dict.fromkeys(str(each.message) for each in doubts)
        self._stage, self._progress = "Preparing the review", 1.0
        review = Review(self.recording, self.destination, table)
        if review.is_dirty:
            self.notices.append("Your unsaved edits were restored.")
        elif self.destination.saved is not None:
            self.notices.append(f"Continuing the review in {path.name}.")
        self.review = review

    def ready_review(self) -> Review:
        """Return the review, or refuse a request that comes too early or too late."""
        if self.review is None or self.finished.is_set():
            raise EditError("The marks are not ready." if self.review is None else "It has closed.")
        return self.review

    def describe(self) -> dict[str, Any]:
        """Return what the page needs to know of the recording."""
        return {
            "name": self.recording.name or "Recording",
            "fs": self.recording.fs,
            "n_times": self.recording.n_times,
            "leads": self.trace.leads,
            "usual_lead": self.recording.lead_index(),
            "output": str(self.destination.path),
            "output_name": self.destination.path.name,
        }

    def status(self) -> dict[str, Any]:
        """Return how far loading has come, or else the state of the review."""
        if (review := self.review) is None:
            return {"is_ready": False, "stage": self._stage, "progress": self._progress}
        lead, marks = review.start.lead, review.marks
        return {
            "is_ready": True,
            "revision": review.revision,
            "is_dirty": review.is_dirty,
            "is_saved": review.is_saved,
            "undo": review.undoable[-1].description if review.undoable else None,
            "redo": review.redoable[-1].description if review.redoable else None,
            "marked_lead": lead if lead is not None and lead < self.recording.n_leads else None,
            "first_sample": int(marks.times[marks.order[0]]) if len(marks.order) else 0,
            "speed": review.start.speed,
            "notices": self.notices,
        }

    def close(self) -> None:
        """Let go of the files. An edit or a save that has begun ends first."""
        with self.lock:
            self.finished.set()
            if self.review is not None:
                self.review.close()
            elif self.destination.draft is not None:
                self.destination.draft.close(keep=True)
        self.trace.close()

    def _with_labels(self, table: FiducialTable) -> FiducialTable:
        """Add beat types and rhythms, but never to marks that someone has vouched for."""
        is_vouched = table.marked is not None and len(table.marked) > 0
        if is_vouched or "beat_type" in table or "rhythm" in table:
            return table
        table = table.copy()
        table.recording = self._watched("Typing the beats")
        try:
            return shipped_labeler().transform([table])[0]
        except ValueError as error:
            self.notices.append(f"The beats were not typed. {error}")
            return table

    def _watched(self, stage: str) -> Recording:
        self._stage, self._progress = stage, 0.0

        def report(progress: float) -> None:
            self._progress = max(self._progress, progress)

        return WatchedRecording(self.recording, report)
