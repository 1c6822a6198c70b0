"""What several commands do alike."""

from __future__ import annotations

import argparse
import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from skecg.api import load_delineator
from skecg.delineation import method_class
from skecg.delineation.base import BaseDelineator
from skecg.fiducials import INTERVAL_LABELS, FiducialTable
from skecg.io import atomic_path, open_recording
from skecg.io.overwrite import check_output
from skecg.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from sklearn.utils import Bunch

#: Matplotlib is not safe for threads, and a Dask worker may have several.
DRAWING = threading.Lock()


class Choice(NamedTuple):
    """The delineator that the arguments ask for; small enough to send with each task.

    None stands for an option that was not given, and so leaves a saved delineator's own value.
    """

    method: str | None
    model: Path | None
    lead: int | str | None
    fs: float | None
    channels: tuple[int | str, ...] | None
    species: str | float | None = None
    coverage: float | None = None

    @classmethod
    def from_args(cls, args: argparse.Namespace) -> Choice:
        """Read the shared arguments."""
        given = cls._make(vars(args).get(name) for name in cls._fields)
        return given._replace(model=given.model and given.model.expanduser().absolute())

    def build(self) -> BaseDelineator:
        """Return a fitted delineator of the caller's own."""
        if self.model is None:
            delineator = method_class(self.method or "hybrid").shipped()
        else:
            delineator = load_delineator(self.model)
        name = type(delineator).__name__
        if self.method and type(delineator) is not method_class(self.method):
            raise ValueError(f"{self.model} holds a {name}, not {self.method}: leave --method out.")
        if self.coverage is not None and "coverage" not in delineator.get_params():
            raise ValueError(f"{name} takes no --coverage: leave it out, or use --method hybrid.")
        options = {"lead": self.lead, "species": self.species, "coverage": self.coverage}
        given = {option: value for option, value in options.items() if value is not None}
        # The rate of the training data says nothing about a new file's.
        delineator.set_params(fs=self.fs, **given)._validate_params()
        return delineator._set_parameters(delineator.parameters_)

    def open(self, path: Path) -> Recording:
        """Open a recording with the rate and channels asked for."""
        return open_recording(path, fs=self.fs, channels=self.channels)


def load_database(name: str, args: argparse.Namespace) -> tuple[Bunch, int | str | None]:
    """Return a database, and the ``lead`` that a delineator should read its recordings with."""
    from skecg.datasets import load_ludb, load_qtdb

    options: dict[str, Any] = {"records": args.records, "data_home": args.data_home}
    if name == "qtdb":
        return load_qtdb(**options), args.lead
    # Each lead of LUDB has its own marks, and so is a recording of its own.
    return load_ludb(leads="all" if args.lead is None else args.lead, **options), None


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Any] = ()) -> None:
    """Refuse output paths now, not after minutes of work. None stands for no such file."""
    paths = [path for path in outputs if path is not None]
    for path in paths:
        check_output(path, inputs)
    if len({os.path.normcase(path.resolve()) for path in paths}) < len(paths):
        raise ValueError(f"{paths[0]} is named for two outputs: give each its own file.")


def plot_file(args: argparse.Namespace) -> Path | None:
    """Return where ``--plot`` puts the plot of one recording."""
    if args.plot is True:
        return (args.output or Path(args.record.name)).with_suffix(".png")
    return Path(args.plot).expanduser() if args.plot else None


def save_plot(table: FiducialTable, path: Path, start: float | None = None) -> None:
    """Draw ten seconds to a file, without needing a screen."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    with DRAWING:
        table.plot(start=start, ax=figure.subplots())
        save_figure(figure, path, dpi=120)


def save_figure(figure: Figure, path: Path, dpi: int) -> None:
    """Write a figure whole or not at all, and never over data."""
    check_output(path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=dpi, format=path.suffix[1:] or "png")


def summary(table: FiducialTable) -> str:
    """Word a table's beat count and median intervals."""
    intervals = table.intervals().dropna(axis=1, how="all")
    medians = [f"{INTERVAL_LABELS[name]} {ms:.0f}" for name, ms in intervals.median().items()]
    beats = f"{table['r_peak'].count()} beats"
    return f"{beats}; median intervals in ms: {', '.join(medians)}" if medians else beats
