"""Find and name the recordings of a cohort."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from skecg.cli import report
from skecg.io import PassedOver, find_recordings, recording_files
from skecg.io.overwrite import Content, content_of
from skecg.io.readers.registry import format_names

_TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")


class Member(NamedTuple):
    """One recording of a cohort.

    Attributes
    ----------
    file : str
        Its path under the cohort's folder, with forward slashes on every system.
    name : str
        The same without the extension, unless two recordings would then share a name.
    size, modified_ns : int
        The bytes and the latest change of its files, by which a resumed run notices a new version.
    """

    file: str
    name: str
    size: int
    modified_ns: int


class Cohort:
    """The recordings under a folder. Only their paths are held, so a million fit in memory.

    Parameters
    ----------
    folder : Path
    *outputs : Path or None
        The run's own folder or files, which are left out if they lie among the recordings.
    """

    def __init__(self, folder: Path, *outputs: Path | None) -> None:
        self.folder = folder.resolve()
        start = len(os.path.join(self.folder, ""))
        paths = list_recordings(self.folder, [path.resolve() for path in outputs if path])
        self.files = [str(path)[start:].replace(os.sep, "/") for path in paths]
        if not self.files:
            raise ValueError(f"{folder} holds no recording in {format_names()}.")
        self._ambiguous = _ambiguous_stems(self.files)

    def members(self, files: list[str] | None = None) -> Iterator[Member]:
        """Yield every recording, or those of some files, as it is on disk now."""
        for file in self.files if files is None else files:
            name = file if stem_of(file) in self._ambiguous else stem_of(file)
            yield Member(file, printable(name), *_stamp(os.path.join(self.folder, file)))


class _PassedOverBut(PassedOver):
    """Does not count the files that the command itself writes, or reads as marks."""

    def __init__(self, outputs: Sequence[Path], marks_suffix: str | tuple[()]) -> None:
        super().__init__()
        self._names, self._marks_suffix = {path.name for path in outputs}, marks_suffix

    def add(self, path: str | os.PathLike[str], reason: str) -> None:
        name = os.path.basename(path)
        if name not in self._names and not name.endswith(self._marks_suffix):
            super().add(path, reason)


def list_recordings(
    folder: Path, outputs: Sequence[Path] = (), marks_suffix: str | tuple[()] = ()
) -> Iterator[Path]:
    """Yield the recordings under a folder, and then say which other files were passed over."""
    passed_over = _PassedOverBut(outputs, marks_suffix)
    for path in find_recordings(folder, passed_over, exclude=outputs[0] if outputs else None):
        if _is_own_table(path) or path.name.endswith(marks_suffix):
            passed_over.add(path, "written by skecg")
        else:
            yield path
    if passed_over.total:
        report("warning", passed_over)


def printable(name: str) -> str:
    """Spell out the bytes of a file name that are not valid text."""
    return name.encode("utf-8", "backslashreplace").decode()


def stem_of(file: str) -> str:
    """Return a path without its extension."""
    return os.path.splitext(file.removesuffix(".gz"))[0]


def _ambiguous_stems(files: list[str]) -> set[str]:
    """Return the stems that would not tell recordings apart, as for a.edf and a.csv."""
    if len({file.removeprefix(stem_of(file)) for file in files}) == 1:
        return set()
    counts = Counter(map(stem_of, files))
    return {stem for stem, count in counts.items() if count > 1} | (counts.keys() & files)


def _is_own_table(path: Path) -> bool:
    with suppress(OSError):  # reading it as a recording will say what is wrong
        if path.suffix.lower() in _TABLE_SUFFIXES:
            return content_of(path) in (Content.OUTPUT, Content.REVIEWED)
    return False


def _stamp(path: str) -> tuple[int, int]:
    """Return the total size and the latest change of a recording's files."""
    try:
        # Nearly every WFDB record has this one signal file, and guessing it saves a parse.
        if path.endswith(".hea") and os.path.exists(signal := path.removesuffix("hea") + "dat"):
            statuses = [os.stat(path), os.stat(signal)]
        else:
            statuses = [os.stat(file) for file in recording_files(path)]
    except OSError, ValueError:  # it fails when it is read, with the reason
        return 0, 0
    return sum(s.st_size for s in statuses), max(s.st_mtime_ns for s in statuses)
