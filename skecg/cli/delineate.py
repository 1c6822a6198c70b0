"""``skecg delineate`` for one recording."""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from skecg.cli.common import Choice, check_writable, save_plot, summary
from skecg.io import open_recording, write_table


def run(args: argparse.Namespace) -> int:
    """Write the table, and a plot if asked."""
    if args.record.is_dir():
        from skecg.cli import cohort

        return cohort.run(args)
    if args.scheduler or args.format:
        raise ValueError("--scheduler and --format are for a folder. -o's extension is the format.")
    recording = open_recording(args.record, fs=args.fs, channels=args.channels)
    plot = args.plot and Path(args.plot if args.plot is not True else _beside(args))
    for path in filter(None, (args.output, plot)):
        check_writable(path)
        if _is_part_of(path, args.record):
            raise ValueError(f"Writing {path} would destroy the recording: choose another name.")

    delineator = Choice.from_args(args).build()
    delineator.set_params(n_jobs=args.jobs, verbose=1)
    table = delineator.transform([recording])[0]
    if args.output:
        write_table(table, args.output)
        print(f"{args.output}: {summary(table)}")
    else:
        with tempfile.TemporaryDirectory() as folder:
            write_table(table, Path(folder, "beats.csv"))
            with open(Path(folder, "beats.csv"), encoding="utf-8") as text:
                shutil.copyfileobj(text, sys.stdout)
    if plot:
        save_plot(table, plot)
    return 0


def _beside(args: argparse.Namespace) -> Path:
    return (args.output or Path(args.record.name)).with_suffix(".png")


def _is_part_of(path: Path, record: Path) -> bool:
    stem = record.with_suffix("") if record.suffix in (".hea", ".dat") else record
    parts = (record, Path(f"{stem}.hea"), Path(f"{stem}.dat"))
    return path.exists() and any(part.exists() and path.samefile(part) for part in parts)
