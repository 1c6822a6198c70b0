"""Run a task over the recordings that a store still lacks, and report how it went."""

import argparse
import os
import shutil
import sys
from abc import ABC, abstractmethod
from contextlib import closing
from pathlib import Path

from skecg.cli import report
from skecg.cli.cohort.listing import Cohort, Member
from skecg.cli.cohort.settings import Settings
from skecg.cli.cohort.workers import Outcome, Task, Work, apply_locally, apply_on_cluster
from skecg.cli.common import Choice
from skecg.engine.parallel import progress_bar


class Store(ABC):
    """Where a cohort's results go. A kill at any moment leaves it fit to resume.

    Attributes
    ----------
    settings : dict
        How its results are made.
    failures : Path
        The list of the recordings that failed in the last run.
    """

    settings: Settings
    failures: Path

    @abstractmethod
    def holds(self, member: Member) -> bool:
        """Tell whether it has the result of this version of a recording."""

    def begin(self, cohort: Cohort, files: list[str]) -> None:  # noqa: B027
        """Prepare for the results of these files, of which it may hold outdated ones."""

    def add(self, outcome: Outcome) -> None:  # noqa: B027
        """Take a result, unless the task has already written it."""

    def flush(self) -> None:  # noqa: B027
        """Write what was added. This is also called when a run is interrupted."""

    def finish(self, cohort: Cohort) -> None:  # noqa: B027
        """Complete the output, once every recording has been tried."""


def run_cohort(
    args: argparse.Namespace,
    choice: Choice,
    cohort: Cohort,
    task: Task,
    store: Store,
    plots: Path | None,
) -> int:
    """Do the recordings that lack a result, or a plot in ``plots``. Return 1 if any failed."""
    to_do = [
        member.file
        for member in cohort.members()
        if not store.holds(member) or (plots and not plot_path(plots, member).exists())
    ]
    work = Work(
        task, choice, cohort.folder, store.settings["version"], store.settings["parameters"]
    )
    if args.scheduler:
        outcomes = apply_on_cluster(work, cohort.members(to_do), len(to_do), args.scheduler)
    else:
        outcomes = apply_locally(work, cohort.members(to_do), len(to_do), args.jobs)
    store.begin(cohort, to_do)
    store.failures.unlink(missing_ok=True)
    n_failed = 0
    try:
        with closing(outcomes):
            for outcome in progress_bar(outcomes, len(to_do), "file", show=True):
                for warning in outcome.warnings:
                    _tell("warning", outcome.member, warning)
                if outcome.error:
                    n_failed += 1
                    _tell("failed", outcome.member, outcome.error)
                    _log(store.failures, cohort.folder / outcome.member.file, outcome.error)
                else:
                    store.add(outcome)
    finally:
        store.flush()
    store.finish(cohort)
    total, n_written = len(cohort.files), len(to_do) - n_failed
    print(
        f"{args.output}: {n_written} written, {total - len(to_do)} already done, {n_failed} failed"
    )
    if n_failed:
        report("error", f"{n_failed} of {total} recordings failed: see {store.failures}")
    return int(n_failed > 0)


def plot_path(plots: Path, member: Member) -> Path:
    """Return the file of a recording's plot."""
    return plots / f"{member.file}.png"


def plot_folder(args: argparse.Namespace) -> Path | None:
    """Return the folder for the plots of a cohort whose results share one output."""
    if not args.plot:
        return None
    if args.plot is True:
        return args.output.with_name(f"{args.output.stem}-plots").absolute()
    plots = Path(args.plot).expanduser().absolute()
    if plots.is_file() or plots.suffix.lower() in (".png", ".pdf", ".svg"):
        raise ValueError("Each recording of a folder gets its own plot: give --plot a folder.")
    if plots.resolve().is_relative_to(args.output.resolve()):
        raise ValueError(f"The plots cannot go inside {args.output}: give --plot another folder.")
    return plots


def _tell(kind: str, member: Member, message: str) -> None:
    message = message.removeprefix(f"{Path(member.file).stem}: ")
    names_it = member.file.replace("/", os.sep) in message
    if sys.stderr.isatty():  # rub out the progress bar, which its next step draws again
        print(
            "\r", " " * (shutil.get_terminal_size().columns - 1), sep="", end="\r", file=sys.stderr
        )
    report(kind, message if names_it else f"{member.file}: {message}")


def _log(failures: Path, path: Path, error: str) -> None:
    with open(failures, "a", encoding="utf-8", errors="backslashreplace") as log:
        log.write(f"{path}\t{' '.join(error.split())}\n")
