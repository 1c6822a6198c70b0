"""One review: its marks, their history, and saving."""

from skecg.fiducials import FiducialTable
from skecg.io import atomic_path, write_table
from skecg.recording import Recording
from skecg.viewer import tables
from skecg.viewer.destination import Destination, file_digest
from skecg.viewer.draft import Beginning, Draft, Step, to_text
from skecg.viewer.marks import Change, EditError, ascending


class Review:
    """Marks that are being corrected. Each step is written to the draft before it is taken.

    ``table`` is what the review begins with, and is not used if there is a draft to go on from.
    """

    def __init__(
        self, recording: Recording, destination: Destination, table: FiducialTable | None
    ) -> None:
        self.recording, self.output = recording, destination.path
        self._stamp, self._draft = str(destination.stamp), destination.draft
        if self._draft and (beginning := self._draft.beginning()):
            self.start = self._draft.table(recording)
            self._first_digest = beginning.output_digest
        else:
            assert table is not None
            self.start = tables.starting_table(table)
            self._first_digest = destination.saved_digest
            # Now, so that the first edit does not wait, nor meet a table that cannot be written.
            self._start_text = to_text(self.start)
        #: The contents of the output that may be replaced: none, and what this review saved.
        self._own_digests = {"", self._first_digest}
        self.marks = tables.to_marks(self.start, recording)
        self.certainty = tables.certainty(self.start)
        self.least_certain_first = ascending(self.certainty)
        #: It grows with every change of the marks. A page that has seen an older one is stale.
        self.revision = 0
        #: The changes that undo and redo would make, the next one last.
        self.undoable: list[Change] = []
        self.redoable: list[Change] = []
        #: How many edits were in force at the last save; None if that state cannot be reached.
        self._saved_depth: int | None = 0
        for step in self._draft.steps() if self._draft else ():
            self._take(step)

    @property
    def is_dirty(self) -> bool:
        """Whether there are edits that were not saved."""
        return len(self.undoable) != self._saved_depth

    @property
    def is_saved(self) -> bool:
        """Whether the output holds the marks as they are now."""
        return not self.is_dirty and any(self._own_digests) and self.output.exists()

    def table(self) -> FiducialTable:
        """Return the marks as they are now."""
        table = tables.to_table(self.marks, self.start, self.recording)
        table.attrs["review"] = self._stamp
        return table

    def edit(self, change: Change) -> None:
        """Make a change, unless it leaves everything as it is."""
        if self.marks.is_altered_by(change):
            self._record(Step("edit", change.to_json()))

    def undo(self) -> Change:
        """Take back the last edit, and return the change that this made."""
        if not self.undoable:
            raise EditError("There is nothing to undo.")
        change = self.undoable[-1]
        self._record(Step("undo"))
        return change

    def redo(self) -> Change:
        """Make the last undone edit again, and return it."""
        if not self.redoable:
            raise EditError("There is nothing to redo.")
        change = self.redoable[-1]
        self._record(Step("redo"))
        return change

    def save(self) -> None:
        """Write the table, whole or not at all, and only over this review's own last save."""
        self._open_draft()  # its lock keeps other viewers from saving meanwhile
        with atomic_path(self.output) as temporary:
            write_table(self.table(), temporary)
            if file_digest(self.output) not in self._own_digests:
                raise EditError(
                    f"{self.output} was written by something else in the meantime, so it was not "
                    "replaced. Move it away and save again. Your edits are kept."
                )
            # Noted first, so that the file is still known for ours after a kill just here.
            self._record(Step("write", file_digest(temporary)))
        self._record(Step("save"))

    def close(self) -> None:
        """Let go of the draft, which stays on disk only if it holds unsaved edits."""
        if self._draft is not None:
            self._draft.close(keep=self.is_dirty)
            self._draft = None

    def _open_draft(self) -> Draft:
        """Create the draft at the first edit, so that only looking leaves nothing behind."""
        if self._draft is None:
            draft = Draft(self.output)
            is_taken = draft.beginning() is not None
            try:
                if is_taken:
                    raise EditError(
                        f"Another viewer left unsaved edits of {self.output}. Start this one "
                        "again to go on from them."
                    )
                draft.begin(Beginning(self._stamp, self._first_digest), self._start_text)
            except BaseException:
                draft.close(keep=is_taken)
                raise
            self._draft = draft
        return self._draft

    def _record(self, step: Step) -> None:
        self._open_draft().append(step)
        self._take(step)

    def _take(self, step: Step) -> None:
        if step.action == "write":
            self._own_digests.add(step.detail)
            return
        if step.action == "save":
            self._saved_depth = len(self.undoable)
            return
        if step.action == "edit":
            if self._saved_depth is not None and self._saved_depth > len(self.undoable):
                self._saved_depth = None
            self.redoable.clear()
            self.undoable.append(self.marks.apply(Change.from_json(step.detail)))
        elif step.action == "undo":
            self.redoable.append(self.marks.apply(self.undoable.pop()))
        else:
            self.undoable.append(self.marks.apply(self.redoable.pop()))
        self.revision += 1
