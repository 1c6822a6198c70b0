"""The command line's arguments."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import NoReturn

import skecg
from skecg.delineation import METHODS

DATABASES = ("qtdb", "ludb")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skecg: error: {message}. See '{self.prog} --help'.\n")


def _lead(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def _species(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _add_shared(parser: argparse.ArgumentParser, model_help: str) -> None:
    parser.add_argument("--method", help=f"{', '.join(METHODS)} (default: hybrid)")
    parser.add_argument("--model", type=Path, metavar="NPZ", help=model_help)
    parser.add_argument(
        "--lead", type=_lead, help="a name, an index from 0, or 'all' (default: II, else the first)"
    )
    parser.add_argument(
        "--species",
        type=_species,
        help="human (the default), dog, rabbit, mouse, or how many times faster than a person's "
        "the beat runs",
    )


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channels",
        type=lambda text: tuple(map(_lead, text.split(","))),
        metavar="A,B",
        help="the file's channels to read, by name or position (default: its ECG channels)",
    )
    parser.add_argument("--fs", type=float, metavar="HZ", help="rate of files that state none")


def _add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="workers; -1 for every core")


def _add_data_home(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data-home", metavar="DIR", help="folder of databases (default: $SKECG_DATA, or a cache)"
    )
    parser.add_argument("--records", nargs="+", metavar="NAME", help="only these of a database")


def build_parser() -> argparse.ArgumentParser:
    """Describe every command."""
    parser = _Parser(
        prog="skecg",
        description="Find the P, QRS and T waves of ECGs. Research software, not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"skecg {skecg.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    sub = command("delineate", "write the fiducial table of a recording, or of each in a folder")
    sub.add_argument("record", type=Path, help="WFDB, EDF, BDF, .npy, .mat or text; or a folder")
    sub.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help=".csv, .parquet or a WFDB annotator's extension (default: CSV on standard output); "
        "for a folder, the folder to fill or resume",
    )
    _add_shared(sub, "a saved delineator, instead of the shipped parameters")
    _add_file_options(sub)
    sub.add_argument(
        "--plot",
        nargs="?",
        const=True,
        metavar="PNG",
        help="also draw the first ten seconds (default: beside the table)",
    )
    _add_jobs(sub)
    sub.add_argument("--format", choices=["csv", "parquet"], help="of a folder's tables")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run a folder on this Dask cluster")

    sub = command("view", "review and correct the marks of a recording in a browser")
    sub.add_argument("record", type=Path, help="a recording, in any format that delineate reads")
    sub.add_argument(
        "--annotations", type=Path, metavar="FILE", help="show these marks instead of delineating"
    )
    sub.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="where the corrected table is saved"
    )
    _add_shared(sub, "a saved delineator, instead of the shipped parameters")
    _add_file_options(sub)
    sub.add_argument("--port", type=int, default=0, metavar="N", help="default: any free port")
    sub.add_argument("--no-browser", action="store_true", help="only print the page's address")

    sub = command("evaluate", "score a delineator against a database's cardiologists")
    sub.add_argument("database", choices=DATABASES)
    _add_shared(sub, "a saved delineator, instead of the shipped parameters")
    sub.add_argument(
        "--cv",
        type=int,
        nargs="?",
        const=5,
        metavar="FOLDS",
        help="train and score out of fold, split by patient (default: 5 folds)",
    )
    sub.add_argument(
        "--nearer-lead", action="store_true", help="the papers' flattering protocol for QTDB"
    )
    sub.add_argument("-o", "--output", type=Path, metavar="CSV", help="also save the report")
    _add_jobs(sub)
    _add_data_home(sub)

    sub = command("train", "fit a delineator on annotated recordings and save it")
    sub.add_argument("sources", metavar="SOURCE", nargs="+", help="qtdb, ludb, files or folders")
    sub.add_argument("-o", "--output", type=Path, metavar="NPZ", required=True)
    sub.add_argument(
        "--annotations",
        metavar="EXT",
        help="extension of the marks beside each file, such as q1c or beats.csv",
    )
    _add_shared(sub, "take the method and its hyperparameters from this saved delineator")
    _add_file_options(sub)
    sub.add_argument("--fine-tune", action="store_true", help="start from the shipped hybrid")
    sub.add_argument("--steps", type=int, metavar="N", help="the hybrid's training steps")
    _add_data_home(sub)

    sub = command("demo", "delineate a real ECG that needs no download")
    sub.add_argument("-o", "--output", type=Path, default=Path("skecg-demo"), metavar="DIR")
    return parser
