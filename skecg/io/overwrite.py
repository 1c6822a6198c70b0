"""Keep an output from destroying a recording or reference annotations.

Files are compared by identity and judged by their content, so a link or another spelling of a
path changes nothing.
"""

import os
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from skecg.io.folders import recording_files
from skecg.recording import Recording

PathLike = str | os.PathLike[str]

_HEAD_BYTES = 2**16
_PICTURE = re.compile(
    rb"\x89PNG\r\n|\xff\xd8\xff.{3}JFIF|%PDF-|%!PS|GIF8[79]a|RIFF.{4}WEBP|II\*\0|.{0,400}<svg\s",
    re.DOTALL,
)
# The first line of each kind of text that skecg writes, also after a spreadsheet has saved it.
_TABLE = re.compile(r'(?=.*r_peak).*[,;\t]"?skecg( \{|"?[,;\t]|"?$)')
_MEASUREMENTS = re.compile(r"recording\W+file\W+(heart_rate|warning)\b")
_REPORT = re.compile(r"(point|.*\(oracle\)).*,f1\b")
_ANNOTATION_NOTES = re.compile(rb".{4}## time resolution: [\d.]+.{4,5}skecg:\{", re.DOTALL)


class Content(Enum):
    """What an existing file holds, as far as replacing it is concerned."""

    #: Nothing, or a few words without a number, which can be neither a signal nor marks.
    NO_DATA = auto()
    #: A table, measurements, a report, a saved delineator or a plot.
    OUTPUT = auto()
    #: A table in skecg's format that says which stretches are ``marked``: someone's annotations.
    REVIEWED = auto()
    FOREIGN = auto()


def check_output(
    path: PathLike,
    inputs: Iterable[PathLike | Recording | None] = (),
    *,
    replace_reviewed: bool = False,
) -> None:
    """Refuse to write a file where that would destroy data, or where it cannot be written.

    An earlier output of skecg may be replaced, unless it is one of the inputs.

    Parameters
    ----------
    path : path-like
        The file about to be written.
    inputs : iterable of path-like or Recording
        What is being read. A WFDB record stands for all of its files. None is skipped.
    replace_reviewed : bool, default=False
        Allow replacing a table of skecg's that has ``marked`` stretches, as an editor must.

    Raises
    ------
    ValueError
        If ``path`` is an input, or holds data that skecg did not write, such as a signal, a
        header or reference annotations. Also if it is a folder, or its folder is missing.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise ValueError(f"{path} is a folder: give a file name.")
    if not target.parent.is_dir():
        raise ValueError(f"The folder {target.parent} does not exist: create it first.")
    if not target.is_file():  # new, or a pipe or device, which is written to and not replaced
        return
    for source in inputs:
        if any(map(target.samefile, _files_of(source))):
            what = "the recording" if isinstance(source, Recording) else f"the input {source}"
            raise ValueError(f"Writing {path} would destroy {what}: choose another name.")
    content = content_of(target)
    if content is Content.FOREIGN:
        raise ValueError(
            f"Writing {path} would destroy a file that skecg did not write, perhaps a recording "
            "or reference annotations: choose another name, or delete it first."
        )
    if content is Content.REVIEWED and not replace_reviewed:
        raise ValueError(
            f"Writing {path} would destroy reference annotations (it has marked stretches): "
            "choose another name, or delete it first."
        )


def _files_of(source: PathLike | Recording | None) -> list[Path]:
    """Return the files that an input is read from."""
    path = getattr(source, "path", None) if isinstance(source, Recording) else source
    if path is not None:
        with suppress(OSError, ValueError):  # it is missing, and reading it will say so
            return recording_files(path)
    return []


def content_of(path: Path) -> Content:
    """Tell from a file's first bytes whether skecg wrote it."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return _parquet_content(path)
    if head.startswith(b"PK"):
        return Content.OUTPUT if _is_saved_model(path) else Content.FOREIGN
    if _PICTURE.match(head):
        return Content.OUTPUT
    text = head.decode("utf-8-sig", errors="replace")
    if _ANNOTATION_NOTES.match(head):
        return _table_content(text)
    if len(head) < _HEAD_BYTES and not re.search(r"[\d\0-\x08\ufffd]", text):
        return Content.NO_DATA
    return _text_content(text)


def _text_content(text: str) -> Content:
    first_line = re.split(r"[\r\n]", text, maxsplit=1)[0].lstrip('"')
    if _TABLE.match(first_line):
        return _table_content(text)
    is_ours = _MEASUREMENTS.match(first_line) or _REPORT.match(first_line)
    return Content.OUTPUT if is_ours else Content.FOREIGN


def _table_content(text: str) -> Content:
    return Content.REVIEWED if re.search(r'"marked"+:', text) else Content.OUTPUT


def _parquet_content(path: Path) -> Content:
    """Judge a Parquet file by the text that its header and a table's facts would make."""
    with suppress(ImportError, OSError, ValueError), open(path, "rb") as file:
        from pyarrow.parquet import ParquetFile

        parquet = ParquetFile(file)
        lines = [",".join(names := parquet.schema_arrow.names)]
        if "skecg" in names:
            lines += filter(None, parquet.read(["skecg"])["skecg"].to_pylist())
        return _text_content("\n".join(map(str, lines)))
    return Content.FOREIGN


def _is_saved_model(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        others = [name for name in archive.namelist() if not name.startswith("learned.")]
        return others == ["header.npy"]
    return False
