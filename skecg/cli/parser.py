"""The command line's arguments."""

import argparse
import os
from pathlib import Path
from typing import Any, NoReturn

import skecg
from skecg.delineation import METHODS
from skecg.io.readers.registry import format_names

DATABASES = ("qtdb", "ludb")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skecg: error: {message}. See '{self.prog} --help'.\n")


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # the shells of Windows leave ~ as it is


def _lead(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def _species(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _add_shared(
    parser: argparse.ArgumentParser,
    model_help: str = "a saved delineator, instead of the shipped parameters",
    default_lead: str = "II, else the first",
) -> None:
    parser.add_argument("--method", help=f"{', '.join(METHODS)} (default: hybrid)")
    parser.add_argument("--model", type=_path, metavar="NPZ", help=model_help)
    parser.add_argument(
        "--lead", type=_lead, help=f"a name, an index from 0, or 'all' (default: {default_lead})"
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


def _add_coverage(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--coverage",
        type=float,
        metavar="P",
        help="add an interval around each boundary that holds it with this probability, as 0.9",
    )


def _add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="workers; -1 for every core")


def _add_data_home(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data-home", metavar="DIR", help="folder of databases (default: $SKECG_DATA, or a cache)"
    )
    parser.add_argument("--records", nargs="+", metavar="NAME", help="only these of a database")


def _add_cohort_options(parser: argparse.ArgumentParser) -> None:
    _add_jobs(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run a folder on this Dask cluster")


def _add_output(parser: argparse.ArgumentParser, metavar: str, text: str, **options: Any) -> None:
    parser.add_argument("-o", "--output", type=_path, metavar=metavar, help=text, **options)


def _describe_delineate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", type=_path, help=f"{format_names()}; or a folder")
    _add_output(
        parser,
        "OUT",
        ".csv, .parquet or a WFDB annotator's extension (default: CSV on standard output). For a "
        "folder: a folder to fill with tables, or NAME.parquet for one dataset",
    )
    _add_shared(parser)
    _add_file_options(parser)
    parser.add_argument("--labels", action="store_true", help="add beat types and rhythms")
    _add_coverage(parser)
    parser.add_argument(
        "--plot",
        nargs="?",
        const=True,
        metavar="PNG",
        help="also draw the first ten seconds (default: beside the table)",
    )
    parser.add_argument(
        "--format", choices=["csv", "parquet"], help="of a folder's tables, one file a recording"
    )
    _add_cohort_options(parser)


def _describe_measure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", type=_path, help=f"{format_names()}; or a folder")
    _add_output(parser, "OUT", ".csv or .parquet, with one row a recording (default: print it)")
    _add_shared(parser, default_lead="all")
    _add_file_options(parser)
    parser.add_argument(
        "--units", choices=["mV", "uV", "V"], help="of files that state none; amplitudes need one"
    )
    parser.add_argument(
        "--plot",
        nargs="?",
        const=True,
        metavar="PNG",
        help="also draw the recording on ECG paper (default: beside the output). For a folder, "
        "the folder of plots",
    )
    _add_cohort_options(parser)


def _describe_view(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", type=_path, help=format_names())
    parser.add_argument(
        "--annotations", type=_path, metavar="FILE", help="show these marks instead of delineating"
    )
    _add_output(
        parser, "OUT", ".csv, .tsv or .parquet (default: NAME.reviewed.csv beside the recording)"
    )
    _add_shared(parser)
    _add_file_options(parser)
    _add_coverage(parser)
    _add_jobs(parser)
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free port")
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")


def _describe_evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("database", choices=DATABASES)
    _add_shared(parser)
    parser.add_argument(
        "--cv",
        type=int,
        nargs="?",
        const=5,
        metavar="FOLDS",
        help="train and score out of fold, split by patient (default: 5 folds)",
    )
    parser.add_argument(
        "--nearer-lead", action="store_true", help="the papers' flattering protocol for QTDB"
    )
    _add_output(parser, "CSV", "also save the report")
    _add_jobs(parser)
    _add_data_home(parser)


def _describe_train(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", metavar="SOURCE", nargs="+", help="qtdb, ludb, files or folders")
    _add_output(parser, "NPZ", "the file to save the delineator in", required=True)
    parser.add_argument(
        "--annotations",
        metavar="EXT",
        help="extension of the marks beside each file, such as q1c or beats.csv; for one "
        "recording, also the path of its table",
    )
    _add_shared(parser, "take the method and its hyperparameters from this saved delineator")
    _add_file_options(parser)
    parser.add_argument("--fine-tune", action="store_true", help="start from the shipped hybrid")
    parser.add_argument("--steps", type=int, metavar="N", help="the hybrid's training steps")
    _add_data_home(parser)


def _describe_compile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        action="append",
        help=f"only this one of {', '.join(METHODS)}; may be repeated (default: all)",
    )


def build_parser() -> argparse.ArgumentParser:
    """Describe every command. Each one is run by the module of its name."""
    parser = _Parser(
        prog="skecg",
        description="Find the P, QRS and T waves of ECGs. Research software, not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"skecg {skecg.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    _describe_delineate(command("delineate", "mark the waves of a recording, or of a folder's"))
    _describe_measure(command("measure", "give the rate, intervals, axes and amplitudes of ECGs"))
    _describe_view(command("view", "review and correct the marks of a recording in a browser"))
    _describe_train(command("train", "fit a delineator on annotated recordings and save it"))
    _describe_evaluate(command("evaluate", "score a delineator against a database's cardiologists"))
    _describe_compile(command("compile", "compile the kernels now, so that no later run waits"))
    demo = command("demo", "delineate a real ECG that needs no download")
    _add_output(demo, "DIR", "default: skecg-demo", default=Path("skecg-demo"))
    return parser
