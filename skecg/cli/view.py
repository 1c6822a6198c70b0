"""``skecg view``."""

import argparse
import signal
import threading

from skecg.cli.common import Choice
from skecg.engine.species import speed_of
from skecg.fiducials import FiducialTable
from skecg.io import read_table
from skecg.recording import Recording
from skecg.viewer.app import launch
from skecg.viewer.destination import digest, file_digest, find_destination, marks_digest
from skecg.viewer.workspace import MarksSource


def run(args: argparse.Namespace) -> int:
    """Serve the page until it is closed."""
    if args.record.is_dir():
        raise ValueError(f"{args.record} is a folder: view one recording at a time.")
    choice = Choice.from_args(args)
    recording = choice.open(args.record)
    find, origin = (_annotations if args.annotations else _delineator)(args, recording)
    destination = find_destination(recording, args.output, origin, [choice.model])
    viewer = launch(recording, destination, find, port=args.port, browser=not args.no_browser)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Ready. Press Ctrl+C to stop.", flush=True)
    viewer.wait()
    return 0


def _delineator(args: argparse.Namespace, recording: Recording) -> tuple[MarksSource, str | None]:
    """Return what finds the marks, and its digest, which is None if no option chose it."""
    choice = Choice.from_args(args)
    delineator = choice.build().set_params(n_jobs=vars(args).get("jobs"))
    if delineator.lead != "all":
        recording.lead_index(delineator.lead)  # a wrong name is refused before a page opens
    model = choice.model and file_digest(choice.model)
    options = choice.method, model, choice.lead, choice.species, choice.coverage
    origin = digest(*options) if any(option is not None for option in options) else None
    return lambda watched: delineator.transform([watched])[0], origin


def _annotations(args: argparse.Namespace, recording: Recording) -> tuple[MarksSource, str | None]:
    """Return what gives the marks of a file, and their digest."""
    choice = Choice.from_args(args)
    if choice.method or choice.model or choice.coverage:
        raise ValueError(
            "--annotations shows a file's marks, so nothing is delineated: leave out --method, "
            "--model and --coverage."
        )
    path = args.annotations
    beside = args.record.with_name(f"{recording.name}.{path.name.lstrip('.')}")
    if not path.exists() and len(path.parts) == 1 and beside.exists():
        path = beside  # an extension, as `skecg train` takes
    table = read_table(path, recording, labels=True)
    if not isinstance(table, FiducialTable):
        raise ValueError(f"{path} holds a list of tables: give a file with this recording's only.")
    if choice.lead is not None and choice.lead != "all":
        table.attrs["lead"] = recording.lead_index(choice.lead)
    if table.lead is not None and table.lead >= recording.n_leads:
        raise ValueError(
            f"{path} was marked in lead {table.lead}, which {recording!r} lacks: repeat the "
            "--channels that it was made with, or give --lead."
        )
    if choice.species is not None:
        table.attrs["speed"] = speed_of(choice.species)
    return lambda _: table, marks_digest(table)
