"""A folder with one table a recording. The tables themselves record what is done."""

import os
from pathlib import Path

from skecg.cli.cohort.listing import Cohort, Member
from skecg.cli.cohort.run import Store
from skecg.cli.cohort.settings import FOLDER_SETTINGS, Settings, claim_folder
from skecg.io.overwrite import check_output


class TableFolder(Store):
    """Keeps ``ward/a.edf``'s table in ``ward/a.edf.csv``. The workers write the tables."""

    def __init__(self, folder: Path, cohort: Cohort, settings: Settings) -> None:
        self.folder, self.settings = folder, settings
        self.failures = folder / "failed.log"
        if folder.exists() and not (folder / FOLDER_SETTINGS).exists():
            tables = (table_path(folder, file, settings["format"]) for file in cohort.files)
            if found := next((p for p in (str(self.failures), *tables) if os.path.lexists(p)), ""):
                raise ValueError(
                    f"{found} exists, and nothing there says how it was made: choose a new folder."
                )
        claim_folder(folder / FOLDER_SETTINGS, settings)

    def holds(self, member: Member) -> bool:
        """Tell whether the recording has a table that is newer than itself."""
        return has_table(table_path(self.folder, member.file, self.settings["format"]), member)


def has_table(path: str, member: Member) -> bool:
    """Tell whether a table exists and is newer than its recording."""
    try:
        status = os.stat(path)
    except OSError:
        return False
    return status.st_size > 0 and status.st_mtime_ns >= member.modified_ns


def table_path(folder: Path, file: str, extension: str) -> str:
    """Return a recording's table. It keeps the recording's suffix, so a.edf and a.csv differ."""
    return os.path.join(folder, f"{file}.{extension}")


def write_quickly(path: str, content: bytes) -> None:
    """Write a file whole or not at all, without waiting for the disk.

    That wait would take longer than delineating a strip. After a power cut the latest files may
    be empty, and :func:`has_table` does not count those.
    """
    if os.path.lexists(path):
        check_output(path)
    folder = os.path.dirname(path)
    if not os.path.isdir(folder):
        os.makedirs(folder, exist_ok=True)
    temporary = os.path.join(folder, f".{os.urandom(6).hex()}.part.table")
    with open(temporary, "xb") as file:
        file.write(content)
    os.replace(temporary, path)
