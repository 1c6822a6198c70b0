"""Find the recordings in a folder, and the files that make up a recording."""

import errno
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from skecg.io.readers import registry
from skecg.io.readers.sidecars import find_sidecars
from skecg.io.readers.wfdb.header import read_header

#: What comes with databases and with BIDS data sets, in files that could also hold samples.
_NOTES = re.compile(
    r"(records|annotators|readme|licen[sc]e|changelog|checksums|.*sums)(\.txt)?|.*\.log"
    r"|participants\.tsv|sub-.*_(events|channels|scans|sessions|stim|physioevents)\.tsv(\.gz)?"
)
_EXAMPLES = 3


class PassedOver:
    """The files that :func:`find_recordings` did not take for recordings.

    Its ``str`` is a report of one line.

    Attributes
    ----------
    counts : collections.Counter
        The number of files for each reason.
    examples : dict
        The names of the first few files for each reason.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, list[str]] = {}

    def add(self, path: str | os.PathLike[str], reason: str) -> None:
        """Count one file. The reason follows a number, as in "2 in no known format"."""
        self.counts[reason] += 1
        if self.counts[reason] <= _EXAMPLES:
            self.examples.setdefault(reason, []).append(os.path.basename(path))

    @property
    def total(self) -> int:
        """The number of files passed over."""
        return self.counts.total()

    def __bool__(self) -> bool:
        return self.total > 0

    def __str__(self) -> str:
        reasons = "; ".join(
            f"{n:,} {reason} ({', '.join(self.examples[reason])}{', ...' * (n > _EXAMPLES)})"
            for reason, n in self.counts.most_common()
        )
        files = f"{self.total:,} file{'s' * (self.total != 1)} passed over"
        return f"{files}: {reasons}" if reasons else files


def find_recordings(
    folder: str | os.PathLike[str],
    passed_over: PassedOver | None = None,
    *,
    exclude: str | os.PathLike[str] | None = None,
) -> Iterator[Path]:
    """Yield the path of each recording under a folder, once and in a stable order.

    A folder's files come in order of name, then its subfolders. A WFDB record is given by its
    header. A file whose name does not tell its format is recognised by its content.

    Parameters
    ----------
    folder : path-like
    passed_over : PassedOver, optional
        Counts the files that are left out, by reason: those in no known format, and the notes
        and annotations that come with databases. Hidden files are not counted, nor are the parts
        of a recording, such as its signal files.
    exclude : path-like, optional
        A subfolder not to search.

    Yields
    ------
    pathlib.Path

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("rest.csv", "letter.pdf"):
    ...         pathlib.Path(folder, name).touch()
    ...     skipped = PassedOver()
    ...     [path.name for path in find_recordings(folder, skipped)]
    ['rest.csv']
    >>> print(skipped)
    1 file passed over: 1 in no known format (letter.pdf)
    """
    seen = set() if exclude is None else {os.path.realpath(exclude)}
    tally = PassedOver() if passed_over is None else passed_over
    yield from _walk(Path(folder).expanduser(), seen, tally)


def _walk(folder: Path, seen: set[str], passed_over: PassedOver) -> Iterator[Path]:
    if (real := os.path.realpath(folder)) in seen:  # links may form a loop
        return
    seen.add(real)
    files, folders = set(), []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name == "__MACOSX":
                continue
            if entry.is_dir():
                folders.append(entry.name)
            elif entry.is_file() or not os.path.exists(entry):  # a broken link fails when read
                files.add(entry.name)
            else:
                passed_over.add(entry, "pipes or devices")
    for name in sorted(files - _parts(folder, files)):
        if reason := _reason_to_pass_over(folder, name, files):
            passed_over.add(name, reason)
        else:
            yield folder / name
    for name in sorted(folders):
        yield from _walk(folder / name, seen, passed_over)


def _parts(folder: Path, files: set[str]) -> set[str]:
    """Return the files that are read as part of another: signal files, segments and sidecars."""
    parts = set()
    for name in files:
        if name.endswith("_physio.json"):
            parts.add(name)
        elif name.lower().endswith(".hea"):
            if (usual := f"{name[:-4]}.dat") in files:  # which spares parsing most headers
                parts.add(usual)
                continue
            with suppress(OSError, ValueError):  # a bad header is yielded, and reported when read
                header = read_header(folder / name)
                parts.update(f"{segment}.hea" for segment, _ in header.segments)
                parts.update(signal.file for signal in header.signals)
    return parts


def _reason_to_pass_over(folder: Path, name: str, files: set[str]) -> str | None:
    lower = name.lower()
    if lower.endswith(registry.WFDB.suffixes):
        return None
    if _NOTES.fullmatch(lower):
        return "notes, logs or lists"
    if lower.endswith(registry.TRUSTED_SUFFIXES):
        return None
    try:
        registry.identify(os.path.join(folder, name))
    except registry.UnknownFormatError as error:
        if error.reason == registry.UNKNOWN and f"{os.path.splitext(name)[0]}.hea" in files:
            return "annotations or other files of a WFDB record"
        return "without a WFDB header" if lower.endswith(".dat") else error.reason
    except OSError:
        return "that cannot be opened"
    return None


def locate(given: str | os.PathLike[str]) -> Path:
    """Return the absolute path of the file that describes a recording: for WFDB, the header."""
    path = given if isinstance(given, Path) else Path(given)
    if not path.is_absolute():
        path = path.expanduser().absolute()
    name = path.name.lower()
    if name.endswith((".dat", ".mat")) and _is_signal_file(path):
        return path.with_suffix(".hea")
    if name.endswith(registry.SUFFIXES) and os.path.isfile(path):
        return path
    if (header := Path(f"{path}.hea")).is_file():
        return header
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Expected a recording, not a folder", str(given))
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file or WFDB record", str(given))
    if not path.is_file():
        raise ValueError(f"Cannot read {path}: it is a pipe or a device. Save it to a file first.")
    return path


def _is_signal_file(path: Path) -> bool:
    header = path.with_suffix(".hea")
    try:
        return any(signal.file == path.name for signal in read_header(header).signals)
    except OSError, ValueError:
        return header.is_file()  # reading the header then says what is wrong with it


def recording_files(path: str | os.PathLike[str]) -> list[Path]:
    """Return every file that a recording is read from.

    Parameters
    ----------
    path : path-like
        As for :func:`skecg.read_recording`.

    Returns
    -------
    list of pathlib.Path
        The file itself, then any segments, signal files or BIDS sidecars that it needs.
    """
    main = locate(path)
    files = [main, *find_sidecars(main)]
    if main.suffix.lower() == ".hea":
        with suppress(OSError, ValueError):
            files += [main.with_name(f"{name}.hea") for name, _ in read_header(main).segments]
        for header in list(files):
            with suppress(OSError, ValueError):
                files += [main.with_name(signal.file) for signal in read_header(header).signals]
    return [file for file in dict.fromkeys(files) if file.is_file()]
