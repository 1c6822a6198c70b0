"""``skecg measure``."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from skecg.cli import report
from skecg.cli.cohort.journal import Journal, Measured, files_beside
from skecg.cli.cohort.listing import Cohort, Member, printable
from skecg.cli.cohort.run import plot_folder, plot_path, run_cohort
from skecg.cli.cohort.settings import describe_run
from skecg.cli.common import DRAWING, Choice, check_outputs, plot_file, save_figure
from skecg.cli.sheet import Row, check_format, write_sheet
from skecg.delineation.base import BaseDelineator
from skecg.exceptions import SignalWarning
from skecg.features.measurement import SUMMARY, find_beats, measure_table, plot_ecg, with_units
from skecg.recording import Recording

_PAPER_DPI = 150


def run(args: argparse.Namespace) -> int:
    """Measure one recording, or each of a folder."""
    choice = Choice.from_args(args)
    if choice.lead is None:
        choice = choice._replace(lead="all")
    if args.output:
        check_format(args.output)
    return _measure_folder(args, choice) if args.record.is_dir() else _measure_one(args, choice)


def _measure_one(args: argparse.Namespace, choice: Choice) -> int:
    if args.scheduler:
        raise ValueError("--scheduler is for a folder.")
    recording, plot = choice.open(args.record), plot_file(args)
    check_outputs([args.output, plot], [recording, choice.model])
    delineator = choice.build().set_params(n_jobs=args.jobs, verbose=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SignalWarning)
        values = _measure(delineator, with_units(recording, args.units), plot)
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    for message in messages:
        report("warning", message)
    if args.output:
        name, file = printable(recording.name or ""), printable(args.record.name)
        row = Row(name, file, values.to_dict(), printable(" ".join(messages)))
        write_sheet([row], values.index, args.output)
    print(_as_text(values))
    return 0


def _measure_folder(args: argparse.Namespace, choice: Choice) -> int:
    if args.output is None:
        raise ValueError(f"{args.record} is a folder: name its table, as in -o cohort.csv.")
    check_outputs([args.output], [choice.model])
    plots = plot_folder(args)
    cohort = Cohort(args.record, args.output, *files_beside(args.output))
    journal = Journal(args.output, describe_run(choice, cohort.folder, units=args.units))
    return run_cohort(args, choice, cohort, Measure(args.units, plots), journal, plots)


@dataclass(frozen=True)
class Measure:
    """The task that sends a recording's measurements back."""

    units: str | None
    plots: Path | None

    def __call__(
        self, delineator: BaseDelineator, recording: Recording, member: Member
    ) -> Measured:
        """Measure, and draw if there is a folder for plots."""
        plot = self.plots and plot_path(self.plots, member)
        if plot:
            plot.parent.mkdir(parents=True, exist_ok=True)
        values = _measure(delineator, with_units(recording, self.units), plot)
        return Measured(tuple(values.index.tolist()), values.tolist())


def _measure(delineator: BaseDelineator, recording: Recording, plot: Path | None) -> pd.Series:
    table = find_beats(recording, delineator)
    values = measure_table(table)
    if plot:
        from matplotlib.figure import Figure

        with DRAWING:
            save_figure(plot_ecg(table, figure=Figure()), plot, _PAPER_DPI)
    return values


def _as_text(values: pd.Series) -> str:
    """Lay out the measurements that an ECG machine prints. Those by lead are only in the file."""
    width = max(map(len, SUMMARY))
    return "\n".join(f"{name:<{width}} {_with_unit(name, values[name])}" for name in SUMMARY)


def _with_unit(name: str, value: float) -> str:
    return "  n/a" if pd.isna(value) else f"{value:5.0f} {_unit(name)}".rstrip()


def _unit(name: str) -> str:
    if name.startswith("n_"):
        return ""
    return "a minute" if name == "heart_rate" else "degrees" if name.endswith("_axis") else "ms"
