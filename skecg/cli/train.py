"""``skecg train``."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from skecg.cli import report
from skecg.cli.cohort.listing import list_recordings, stem_of
from skecg.cli.common import Choice, check_outputs, load_database
from skecg.cli.parser import DATABASES
from skecg.engine.beats import anchors
from skecg.fiducials import FiducialTable
from skecg.io import read_table
from skecg.recording import Recording


class _Annotated(NamedTuple):
    recording: Recording
    table: FiducialTable
    lead: int | str | None


def run(args: argparse.Namespace) -> int:
    """Fit on the annotations of every source, and save."""
    check_outputs([args.output], [args.model])
    delineator = clone(Choice.from_args(args).build())
    options = {"fine_tune": args.fine_tune or None, "n_steps": args.steps}
    options = {name: value for name, value in options.items() if value is not None}
    if not options.keys() <= delineator.get_params().keys():
        raise ValueError("--fine-tune and --steps are for the hybrid method only.")

    X: list[Recording] = []
    y: list[FiducialTable] = []
    for source in args.sources:
        if source in DATABASES and not args.annotations:
            data, lead = load_database(source, args)
            examples = [
                _Annotated(*pair, lead) for pair in zip(data.data, data.target, strict=True)
            ]
        else:
            examples = list(_annotated_files(Path(source).expanduser(), delineator.lead, args))
        for recording, table, lead in examples:
            X.append(recording if lead == "all" else _one_lead(recording, lead))
            y.append(table)

    used_later = delineator.lead if delineator.lead != "all" else None
    delineator.set_params(lead="all", verbose=1, **options).fit(X, y)
    delineator.set_params(lead=used_later, fs=None, verbose=0).save(args.output)
    beats = sum(table["r_peak"].count() for table in y)
    print(f"{args.output}: {type(delineator).__name__} from {beats} beats of {len(X)} recordings")
    return 0


def _one_lead(recording: Recording, lead: int | str | None) -> Recording:
    """Pick the lead now, because sources may name theirs differently."""
    samples = recording.read(leads=[recording.lead_index(lead)])
    return Recording(samples, recording.fs, name=recording.name)


def _annotated_files(
    source: Path, lead: int | str | None, args: argparse.Namespace
) -> Iterator[_Annotated]:
    for path, marks in _pair_with_marks(source, args):
        recording = Choice.from_args(args).open(path)
        marks = marks or path.with_name(f"{recording.name}{_suffix(args)}")
        check_outputs([args.output], [recording, marks])
        table = read_table(marks, recording)
        # Marks that were made in one lead need not fit another.
        own_lead = table.lead if args.lead is None and table.lead is not None else lead
        if isinstance(own_lead, int) and own_lead >= recording.n_leads and args.lead is None:
            raise ValueError(
                f"{marks} was marked in lead {own_lead}, which {recording!r} lacks: repeat the "
                "--channels that it was made with, or give --lead."
            )
        yield _Annotated(recording, _reviewed_rows(table, marks), own_lead)


def _suffix(args: argparse.Namespace) -> str:
    return "." + args.annotations.lstrip(".")


def _pair_with_marks(source: Path, args: argparse.Namespace) -> list[tuple[Path, Path | None]]:
    """Return each recording with its table, or with None if that is named after the recording."""
    if not args.annotations:
        raise ValueError(
            f"{source} is not {' or '.join(DATABASES)}, so say where its marks are with "
            "--annotations EXT: rec.edf is then trained with rec.EXT."
        )
    suffix, given = _suffix(args), Path(args.annotations).expanduser()
    if not source.is_dir():
        beside = (source.with_name(f"{stem}{suffix}") for stem in (source.stem, source.name))
        is_path = len(given.parts) > 1 or (given.is_file() and not any(map(Path.exists, beside)))
        if is_path and len(args.sources) > 1:
            raise ValueError(
                f"{given} holds one recording's marks: for several, give an extension."
            )
        return [(source, given if is_path else None)]
    paths = list_recordings(source, marks_suffix=suffix)
    pairs = [(path, path.with_name(f"{stem_of(path.name)}{suffix}")) for path in paths]
    unmarked = [path.name for path, marks in pairs if not marks.exists()]
    if len(unmarked) == len(pairs):
        raise ValueError(f"{source} holds no recording with marks in a file ending in {suffix}.")
    if unmarked:
        examples = ", ".join(unmarked[:3])
        report(
            "warning", f"{len(unmarked)} file(s) passed over: no {suffix} beside them ({examples})"
        )
    return [(path, marks) for path, marks in pairs if marks.exists()]


def _reviewed_rows(table: FiducialTable, path: Path) -> FiducialTable:
    """Leave out the rows beyond ``marked``: training ignores them, so they are not counted."""
    if (spans := table.marked) is None:
        return table
    times = anchors(table.to_points())
    inside = np.zeros(len(table), dtype=bool)
    for start, stop in spans:
        inside |= (start <= times) & (times < stop)
    if len(table) and not inside.any():
        report("warning", f"{path} has no beat in a reviewed stretch, and teaches nothing.")
    return table[inside]
