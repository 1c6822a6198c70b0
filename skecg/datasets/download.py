"""Find PhysioNet's databases on disk, and download the files that are missing."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from skecg.io import atomic_path

if TYPE_CHECKING:
    from skecg.datasets.connection import Connection

_VERSIONS = {
    "qtdb": "1.0.0",
    "ludb": "1.0.1",
    "afpdb": "1.0.0",
    "nstdb": "1.0.0",
    "mitdb": "1.0.0",
    "svdb": "1.0.0",
    "challenge-2001": "1.0.0",
}
_BASE_URL = "https://physionet.org/files"
_CHECKSUMS = "SHA256SUMS.txt"
_ACCEPT_STALE = "SKECG_ACCEPT_STALE_CHECKSUMS"
#: Downloads of a file that does not match its checksum, to tell damage from a stale checksum.
_MAX_DOWNLOADS = 3

DataHome = str | os.PathLike[str] | None


def database_folder(database: str, data_home: DataHome = None) -> Path:
    """Return a database's folder under ``data_home``, else ``SKECG_DATA``, else the cache."""
    if database not in _VERSIONS:
        raise ValueError(f"Unknown database {database!r}: choose from {', '.join(_VERSIONS)}.")
    home = data_home or os.environ.get("SKECG_DATA")
    if not home:
        import pooch

        home = pooch.os_cache("skecg")
    return Path(home).expanduser() / database


def fetch(
    database: str,
    files: Sequence[str],
    *,
    data_home: DataHome = None,
    download_if_missing: bool = True,
    needs_checksum: bool = True,
) -> Path:
    """Return a database's folder, with these relative files present in it.

    Files that are there already are trusted. Each download is checked against the server's
    ``SHA256SUMS.txt`` before it gets its name. A caller that checks a file itself may pass
    ``needs_checksum=False``, and then gets it even if the server lists no checksum for it.
    """
    folder = database_folder(database, data_home)
    for name in files:
        if name.startswith("/") or ".." in PurePosixPath(name).parts or set(name) & set("\\:"):
            raise ValueError(f"{name!r} is not a file inside {database}.")
    missing = [name for name in dict.fromkeys(files) if not (folder / name).is_file()]
    if not missing:
        return folder
    if not download_if_missing:
        raise FileNotFoundError(
            f"{folder / missing[0]} is missing, and download_if_missing is False. "
            + _advice(database, folder)
        )
    _download(database, missing, folder, needs_checksum)
    return folder


def record_names(
    database: str, *, data_home: DataHome = None, download_if_missing: bool = True
) -> list[str]:
    """Return the lines of a database's ``RECORDS`` file."""
    folder = fetch(
        database, ["RECORDS"], data_home=data_home, download_if_missing=download_if_missing
    )
    return (folder / "RECORDS").read_text(encoding="utf-8-sig").split()


def files_ending(
    database: str, ending: str, data_home: DataHome, download_if_missing: bool
) -> set[str]:
    """Return the names of a database's files of one kind, downloaded yet or not.

    A folder that was filled by hand, without the server's list, is taken as complete.
    """
    folder = database_folder(database, data_home)
    if not (folder / _CHECKSUMS).is_file():
        if present := {path.name for path in folder.glob(f"*{ending}")}:
            return present
        if not download_if_missing:
            raise FileNotFoundError(f"{folder} has no {ending} files. {_advice(database, folder)}")
        _download(database, [], folder)
    return {name for name in _read_checksums(folder / _CHECKSUMS) if name.endswith(ending)}


def _url(database: str) -> str:
    base = os.environ.get("SKECG_PHYSIONET_URL") or _BASE_URL
    return f"{base.rstrip('/')}/{database}/{_VERSIONS[database]}/"


def _advice(database: str, folder: Path) -> str:
    return (
        f"Put the files of {_url(database)} in {folder}, or set SKECG_DATA or data_home to a "
        f"folder that holds {database}."
    )


def _download(database: str, names: list[str], folder: Path, needs_checksum: bool = True) -> None:
    """Download the list of checksums, which is kept, and then the named files."""
    from tqdm.auto import tqdm

    from skecg.datasets.connection import Connection, NotOnServerError

    url, name, stale = _url(database), _CHECKSUMS, []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with Connection() as connection:
            try:
                checksums = _download_checksums(connection, url + name, folder / name)
            except NotOnServerError:
                if needs_checksum:
                    raise
                checksums = {}
            for name in tqdm(names, desc=f"Downloading {database}", unit="file", delay=1):
                if needs_checksum and name not in checksums:
                    raise OSError(f"the server's {_CHECKSUMS} does not list it")
                if not _download_file(connection, url + name, folder / name, checksums.get(name)):
                    stale.append(name)
    except OSError as error:  # the errors of requests are OSErrors too
        raise OSError(
            f"Could not download {name} of {database}: {error}. {_advice(database, folder)}"
        ) from error
    if stale:
        warnings.warn(
            f"Kept {len(stale)} file(s) of {database} that do not match the server's {_CHECKSUMS}, "
            f"such as {stale[0]}, because {_ACCEPT_STALE} is set.",
            stacklevel=3,
        )


def _download_checksums(connection: Connection, url: str, path: Path) -> dict[str, str]:
    with atomic_path(path) as temporary:
        connection.download(url, temporary)
        if not (checksums := _read_checksums(temporary)):
            raise OSError("the server sent something else")
    return checksums


def _download_file(connection: Connection, url: str, path: Path, checksum: str | None) -> bool:
    """Download one file. Return False if it is kept although it does not match its checksum."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        previous = None
        for _ in range(_MAX_DOWNLOADS):
            received = connection.download(url, temporary)
            if checksum in (None, received):
                return True
            if received == previous and os.environ.get(_ACCEPT_STALE, "0") not in ("", "0"):
                return False
            if received == previous:
                raise OSError(
                    f"it does not match the server's {_CHECKSUMS}. The same bytes came twice, so "
                    "the published checksum is probably stale. To keep such files, set the "
                    f"environment variable {_ACCEPT_STALE}=1 and run this again"
                )
            previous = received
        raise OSError(f"it does not match the server's {_CHECKSUMS}, and differs each time")


def _read_checksums(path: Path) -> dict[str, str]:
    lines = re.findall(r"(?m)^([0-9a-fA-F]{64})\s+\*?(?:\./)?(\S.*)$", path.read_text("latin-1"))
    return {name.strip(): checksum.lower() for checksum, name in lines}
