"""What several commands do alike."""

from __future__ import annotations

import argparse
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from skecg.api import load_delineator, shipped_delineator
from skecg.delineation import method_class
from skecg.delineation.base import BaseDelineator
from skecg.fiducials import INTERVAL_LABELS, FiducialTable
from skecg.io import atomic_path

if TYPE_CHECKING:
    from sklearn.utils import Bunch


class Choice(NamedTuple):
    """The delineator that the arguments ask for; small enough to send with each file."""

    method: str | None
    model: Path | None
    lead: int | str | None
    fs: float | None
    channels: tuple[int | str, ...] | None

    @classmethod
    def from_args(cls, args: argparse.Namespace) -> Choice:
        """Read the shared arguments."""
        model = args.model and args.model.absolute()
        return cls(args.method, model, args.lead, vars(args).get("fs"), vars(args).get("channels"))

    def build(self) -> BaseDelineator:
        """Return a fitted delineator of the caller's own."""
        if self.model is None:
            return copy(shipped_delineator(self.method or "hybrid", self.fs, self.lead, None))
        delineator = load_delineator(self.model)
        if self.method and type(delineator) is not method_class(self.method):
            raise ValueError(
                f"{self.model} holds a {type(delineator).__name__}, not {self.method}: "
                "leave --method out."
            )
        # The rate of the training data says nothing about a new file's.
        return delineator.set_params(
            fs=self.fs, lead=delineator.lead if self.lead is None else self.lead
        )


def load_database(name: str, args: argparse.Namespace) -> tuple[Bunch, int | str | None]:
    """Return a database, and the ``lead`` that a delineator should read its recordings with."""
    from skecg.datasets import load_ludb, load_qtdb

    options: dict[str, Any] = {"records": args.records, "data_home": args.data_home}
    if name == "qtdb":
        return load_qtdb(**options), args.lead
    # Each lead of LUDB has its own marks, and so is a recording of its own.
    return load_ludb(leads="all" if args.lead is None else args.lead, **options), None


def check_writable(path: Path) -> None:
    """Refuse an output path now, not after minutes of work."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder: give a file name.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist: create it first.")


def save_plot(table: FiducialTable, path: Path, start: float | None = None) -> None:
    """Draw ten seconds to a file, without needing a screen."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    table.plot(start=start, ax=figure.subplots())
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=120, format=path.suffix[1:] or "png")


def summary(table: FiducialTable) -> str:
    """Word a table's beat count and median intervals."""
    intervals = table.intervals().dropna(axis=1, how="all")
    medians = [f"{INTERVAL_LABELS[name]} {ms:.0f}" for name, ms in intervals.median().items()]
    beats = f"{table['r_peak'].count()} beats"
    return f"{beats}; median intervals in ms: {', '.join(medians)}" if medians else beats
