"""Start a viewer, wait for it and close it."""

import os
import sys
import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Self

import numpy as np

from skecg.fiducials import FiducialTable
from skecg.fiducials.intervals import STACKED
from skecg.recording import Recording
from skecg.viewer.destination import Destination, find_destination, marks_digest
from skecg.viewer.workspace import MarksSource, Workspace

#: Windows delivers Ctrl+C only between waits.
_WAIT_S = 0.2


class Viewer:
    """A running viewer, as :func:`view` returns it. As a context manager it closes on exit.

    Attributes
    ----------
    url : str
        The page's address. Whoever has it on this machine can see the recording and edit.
    output : pathlib.Path
        The file that the page saves to.
    """

    url: str
    output: Path

    def __init__(self, recording: Recording, destination: Destination, port: int = 0) -> None:
        self._workspace = Workspace(recording, destination)
        try:
            if find_spec("flask") is None:
                raise ImportError('The viewer needs Flask: pip install "skecg[viewer]".')
            from skecg.viewer.server import Server

            self._server = Server(self._workspace, port)
        except BaseException:
            self._workspace.close()
            raise
        self.url, self.output = self._server.url, destination.path
        self._closer = threading.Thread(target=self._close_when_finished, daemon=True)
        self._closer.start()

    @property
    def table(self) -> FiducialTable:
        """The marks as they are now, saved or not. The reviewed stretches are its ``marked``."""
        with self._workspace.lock:
            if self._workspace.review is None:
                raise ValueError("The marks are not ready.")
            return self._workspace.review.table()

    def wait(self) -> None:
        """Wait until the page's Close button or Ctrl+C, and close."""
        with suppress(KeyboardInterrupt):
            while not self._workspace.finished.wait(_WAIT_S):
                pass
        self.close()
        if (review := self._workspace.review) and review.is_dirty:
            print("Your unsaved edits are kept. Open the viewer in the same way to go on.")
        elif review and review.is_saved:
            print(f"Saved in {self.output}")

    def close(self) -> None:
        """Stop serving the page. Unsaved edits stay on disk for the next viewer."""
        self._workspace.finished.set()
        self._closer.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Viewer({'closed' if self._workspace.finished.is_set() else self.url})"

    def _close_when_finished(self) -> None:
        self._workspace.finished.wait()
        self._server.stop()
        self._workspace.close()


def launch(
    recording: Recording, destination: Destination, find: MarksSource, *, port: int, browser: bool
) -> Viewer:
    """Serve the trace at once, and return when the marks that ``find`` gives are there too."""
    viewer = Viewer(recording, destination, port)
    try:
        print(f"Review at {viewer.url}\nSaving goes to {viewer.output}", flush=True)
        if browser:  # on a thread, because some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
        viewer._workspace.load(find)
        for notice in viewer._workspace.notices:
            print(notice, file=sys.stderr, flush=True)
    except BaseException:
        viewer.close()
        raise
    return viewer


def view(
    table: FiducialTable,
    output: str | os.PathLike[str] | None = None,
    *,
    port: int = 0,
    browser: bool = True,
    block: bool | None = None,
) -> Viewer:
    """Review and correct a table's marks in a browser. It needs the ``viewer`` extra.

    The page's address is printed. If this table was reviewed before, that review goes on from
    where it was left. See :doc:`/viewer`.

    Parameters
    ----------
    table : FiducialTable
        The marks, with their recording. It is not changed.
    output : path-like, optional
        The ``.csv``, ``.tsv`` or ``.parquet`` file that the page saves to. By default it is
        ``NAME.reviewed.csv``, beside the recording's file or else in the current folder.
    port : int, default=0
        The port on loopback. With 0, any free one.
    browser : bool, default=True
        Whether to open the page.
    block : bool, optional
        Whether to wait until the page's Close button or Ctrl+C. By default a script waits, and a
        notebook or an interactive prompt does not.

    Returns
    -------
    Viewer
        Its ``table`` holds the corrected marks.

    Examples
    --------
    >>> viewer = skecg.delineate("holter.edf").view()  # doctest: +SKIP
    >>> corrected = viewer.table  # doctest: +SKIP
    """
    recording, table = _recording_of(table), table.copy()
    destination = find_destination(recording, output, marks_digest(table))
    viewer = launch(recording, destination, lambda _: table, port=port, browser=browser)
    if not _is_interactive() if block is None else block:
        viewer.wait()
    return viewer


def _recording_of(table: FiducialTable) -> Recording:
    if not isinstance(table, FiducialTable):
        raise TypeError(f"view takes one FiducialTable, not a {type(table).__name__}.")
    if table.attrs.get("stacked"):
        raise ValueError(STACKED)
    if table.recording is None:
        raise ValueError(
            "This table has no signal to show. Read it with read_table(path, recording), or build "
            "it with FiducialTable.from_points(points, recording)."
        )
    samples = np.array(list(table.to_points().values()))
    if (samples < 0).any() or (samples > table.recording.n_times).any():
        raise ValueError(f"This table has points outside {table.recording!r}: it is another's.")
    return table.recording


def _is_interactive() -> bool:
    return hasattr(sys, "ps1") or bool(sys.flags.interactive) or "ipykernel" in sys.modules
