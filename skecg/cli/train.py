"""``skecg train``."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from sklearn.base import clone

from skecg.cli.common import Choice, check_writable, load_database
from skecg.cli.parser import DATABASES
from skecg.fiducials import FiducialTable
from skecg.io import find_recordings, open_recording, read_table
from skecg.recording import Recording


def run(args: argparse.Namespace) -> int:
    """Fit on the annotations of every source, and save."""
    check_writable(args.output)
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
            pairs: Iterator = zip(data.data, data.target, strict=True)
        else:
            pairs, lead = _annotated_files(Path(source), args), delineator.lead
        for recording, table in pairs:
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
    source: Path, args: argparse.Namespace
) -> Iterator[tuple[Recording, FiducialTable]]:
    if not args.annotations:
        raise ValueError(
            f"{source} is not {' or '.join(DATABASES)}, so say where its marks are with "
            "--annotations EXT: rec.edf is then trained with rec.EXT."
        )
    suffix = "." + args.annotations.lstrip(".")
    paths = [source]
    if source.is_dir():
        paths = [path for path in find_recordings(source) if not path.name.endswith(suffix)]
        if not paths:
            raise ValueError(f"{source} holds no recording, other than files ending in {suffix}.")
    for path in paths:
        recording = open_recording(path, fs=args.fs, channels=args.channels)
        yield recording, read_table(path.with_name(f"{recording.name}{suffix}"), recording)
