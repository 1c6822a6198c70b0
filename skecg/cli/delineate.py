"""``skecg delineate``."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from skecg.cli.common import Choice, check_outputs, plot_file, save_plot, summary
from skecg.io import write_table


def run(args: argparse.Namespace) -> int:
    """Write the table, and a plot if asked."""
    if args.record.is_dir():
        from skecg.cli.cohort.tables import delineate_folder

        return delineate_folder(args)
    if args.scheduler or args.format:
        raise ValueError("--scheduler and --format are for a folder. -o's extension is the format.")
    choice, plot = Choice.from_args(args), plot_file(args)
    recording = choice.open(args.record)
    check_outputs([args.output, plot], [recording, choice.model])

    table = choice.build().set_params(n_jobs=args.jobs, verbose=1).transform([recording])[0]
    if args.labels:
        from skecg.labelling import shipped_labeler

        [table] = shipped_labeler().transform([table])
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
