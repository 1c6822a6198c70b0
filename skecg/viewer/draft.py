"""Keep edits on disk from the moment that they are made, until they are saved.

A draft is a hidden SQLite file beside the output. It holds the table that the review began with
and every step since. SQLite makes each step whole or absent, whenever the process is killed, and
its lock keeps a second viewer out for as long as the first one lives.
"""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from skecg.fiducials import FiducialTable
from skecg.io import read_table, write_table
from skecg.recording import Recording

FORMAT = 1


class Step(NamedTuple):
    """One entry of the journal."""

    action: Literal["edit", "undo", "redo", "write", "save"]
    #: For an edit its change, and for a write the digest of the file about to be saved.
    detail: str = ""


class Beginning(NamedTuple):
    """What a draft says of itself."""

    stamp: str
    #: The digest of the output at the time, which is empty if there was none.
    output_digest: str


def draft_path(output: Path) -> Path:
    """Return where the unsaved edits of an output are kept."""
    return output.with_name(f".{output.name}.draft")


def to_text(table: FiducialTable) -> bytes:
    """Return a table as a draft holds it."""
    with tempfile.TemporaryDirectory() as folder:
        write_table(table, Path(folder, "start.csv"))
        return Path(folder, "start.csv").read_bytes()


class Draft:
    """An open and locked draft, which is created if it is missing."""

    def __init__(self, output: Path) -> None:
        self.path, self._output = draft_path(output), output
        with self._explained():
            self._database = sqlite3.connect(self.path, timeout=0, check_same_thread=False)
            try:
                self._lock()
            except BaseException:
                self._database.close()
                raise

    def beginning(self) -> Beginning | None:
        """Return what the review began with, or None if the draft is empty."""
        with self._explained():
            found = self._database.execute("SELECT stamp, output_digest FROM beginning").fetchone()
        return None if found is None else Beginning(*found)

    def begin(self, beginning: Beginning, text: bytes) -> None:
        """Store the table that the steps will apply to, as :func:`to_text` gives it."""
        with self._explained(), self._database:
            self._database.execute("INSERT INTO beginning VALUES (?, ?, ?)", (*beginning, text))

    def table(self, recording: Recording) -> FiducialTable:
        """Return the table that :meth:`begin` stored."""
        with self._explained():
            (text,) = self._database.execute("SELECT marks FROM beginning").fetchone()
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "start.csv").write_bytes(text)
            return read_table(Path(folder, "start.csv"), recording)

    def append(self, step: Step) -> None:
        """Add a step, which is on disk when this returns."""
        with self._explained(), self._database:
            self._database.execute("INSERT INTO steps VALUES (?, ?)", step)

    def steps(self) -> list[Step]:
        """Return every step in order."""
        with self._explained():
            rows = self._database.execute("SELECT action, detail FROM steps ORDER BY rowid")
            return [Step(*row) for row in rows]

    def close(self, *, keep: bool) -> None:
        """Give up the lock, and delete the draft unless it is to be kept."""
        self._database.close()
        if not keep:
            self.path.unlink(missing_ok=True)

    def _lock(self) -> None:
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")  # held until it is closed
        self._database.execute("BEGIN EXCLUSIVE")
        if self._database.execute("PRAGMA user_version").fetchone()[0] > FORMAT:
            raise ValueError(f"{self.path} holds edits from a later release. Upgrade skecg.")
        self._database.execute(f"PRAGMA user_version = {FORMAT}")
        self._database.execute("CREATE TABLE IF NOT EXISTS beginning (stamp, output_digest, marks)")
        self._database.execute("CREATE TABLE IF NOT EXISTS steps (action, detail)")
        self._database.commit()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_BUSY:
                raise OSError(
                    f"Another viewer is editing {self._output}. Use its page, stop it, or choose "
                    "another output."
                ) from None
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise OSError(
                    f"The unsaved edits in {self.path} are damaged. Move that file away to go on "
                    "from the last save."
                ) from None
            raise OSError(f"Cannot keep edits in {self.path}: {error}.") from None
