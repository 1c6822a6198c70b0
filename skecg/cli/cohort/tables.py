"""``skecg delineate`` for a folder."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from skecg.cli.cohort.dataset import Dataset
from skecg.cli.cohort.folder import TableFolder, has_table, table_path, write_quickly
from skecg.cli.cohort.listing import Cohort, Member
from skecg.cli.cohort.rows import Rows, file_content, stackable
from skecg.cli.cohort.run import plot_folder, plot_path, run_cohort
from skecg.cli.cohort.settings import FOLDER_SETTINGS, describe_run
from skecg.cli.common import Choice, save_plot
from skecg.delineation.base import BaseDelineator
from skecg.exceptions import SignalWarning
from skecg.fiducials import FiducialTable
from skecg.io.dataset import import_parquet
from skecg.recording import Recording


def delineate_folder(args: argparse.Namespace) -> int:
    """Delineate the recordings that have no table yet. Return 1 if any failed."""
    if args.output is None:
        raise ValueError(
            f"{args.record} is a folder: name a folder for its tables with -o, or a dataset such "
            "as beats.parquet."
        )
    out = args.output.resolve()
    if args.record.resolve().is_relative_to(out):
        raise ValueError(f"{args.output} holds the recordings: give the tables their own folder.")
    if out.is_file():
        raise ValueError(f"{args.output} is a file, but a folder's tables need a folder.")
    is_dataset = (
        args.output.suffix.lower() == ".parquet"
        and args.format is None
        and not (out / FOLDER_SETTINGS).exists()
    )
    if isinstance(args.plot, str) and not is_dataset:
        raise ValueError("For a folder, give --plot no file name: each plot goes beside its table.")
    extension = "dataset" if is_dataset else args.format or "csv"
    if extension != "csv":
        import_parquet()
    choice, cohort = Choice.from_args(args), Cohort(args.record, out)
    settings = describe_run(choice, cohort.folder, format=extension, labels=args.labels)
    if is_dataset:
        plots = plot_folder(args)
        task = ForDataset(args.labels, plots)
        return run_cohort(args, choice, cohort, task, Dataset(out, settings), plots)
    plots = out if args.plot else None
    write = ToFile(args.labels, plots, out, extension)
    return run_cohort(args, choice, cohort, write, TableFolder(out, cohort, settings), plots)


@dataclass(frozen=True)
class _Delineate:
    labels: bool
    plots: Path | None

    def _find(
        self, delineator: BaseDelineator, recording: Recording, member: Member, name: str | None
    ) -> Rows | FiducialTable:
        """Return bare arrays where they will do, since a frame costs as much as a strip's beats."""
        found = delineator._procedure().run(recording)
        if found.warning:
            warnings.warn(found.warning, SignalWarning, stacklevel=1)
        if not (self.labels or self.plots):
            return Rows(found, recording.fs, name or "")
        if self.labels:
            from skecg.labelling.estimator import labelled_table

            table = labelled_table(found, recording)
        else:
            table = found.to_table(recording)
        if self.plots:
            plot = plot_path(self.plots, member)
            plot.parent.mkdir(parents=True, exist_ok=True)
            save_plot(table, plot)
        return table if self.labels else Rows(found, recording.fs, name or "")


@dataclass(frozen=True)
class ForDataset(_Delineate):
    """The task that sends a recording's table back."""

    def __call__(
        self, delineator: BaseDelineator, recording: Recording, member: Member
    ) -> Rows | pd.DataFrame:
        """Return the table, ready to be stacked with others."""
        table = self._find(delineator, recording, member, member.name)
        return table if isinstance(table, Rows) else stackable(table, member.name)


@dataclass(frozen=True)
class ToFile(_Delineate):
    """The task that writes a recording's table into a folder."""

    folder: Path
    extension: str

    def __call__(self, delineator: BaseDelineator, recording: Recording, member: Member) -> None:
        """Write the table."""
        table = self._find(delineator, recording, member, recording.name)
        path = table_path(self.folder, member.file, self.extension)
        if self.plots and has_table(path, member):  # only the plot was missing
            return
        write_quickly(path, file_content(table, self.extension))
