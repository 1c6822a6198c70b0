"""One Parquet dataset for a cohort: a folder of parts, each with the tables of many recordings."""

import json
import time
from pathlib import Path
from typing import Any

import pandas as pd

from skecg.cli import report
from skecg.cli.cohort.listing import Cohort, Member
from skecg.cli.cohort.rows import Rows, stack
from skecg.cli.cohort.run import Store
from skecg.cli.cohort.settings import DATASET_SETTINGS, Settings, claim_folder
from skecg.cli.cohort.workers import Outcome
from skecg.io import atomic_path
from skecg.io.dataset import import_parquet, list_parts, part_name

#: In each part's footer, the recordings that it holds. So a part and its record appear together.
_MEMBERS = b"skecg.members"

# A part is written when it is this large, which bounds the memory ...
_PART_RECORDINGS, _PART_ROWS = 2000, 200_000
# ... or has taken this share of the run so far, or the longest time, which bounds a kill's cost.
_PART_SHARE, _PART_SHORTEST_S, _PART_LONGEST_S = 0.5, 0.25, 60


class Dataset(Store):
    """Gathers tables and writes them in parts. Only the main process writes."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._parquet = import_parquet()
        self.folder, self.settings = folder, settings
        self.failures = folder / "_failed.log"
        is_new = not (folder / DATASET_SETTINGS).exists()
        if is_new and folder.exists() and any(folder.glob("[!.]*")):
            raise ValueError(f"{folder} holds other files: give the dataset a new name.")
        claim_folder(folder / DATASET_SETTINGS, settings)
        parts = list_parts(folder)
        self._n_next = max((int(part.stem.removeprefix("part-")) + 1 for part in parts), default=0)
        self._held = {_key(member) for part in parts for member in self._members_of(part)}
        self._waiting: list[Outcome] = []
        self._n_rows = 0
        self._began = self._flushed = time.monotonic()

    def holds(self, member: Member) -> bool:
        """Tell whether a part has this version of the recording."""
        return _key(member) in self._held

    def begin(self, cohort: Cohort, files: list[str]) -> None:
        """Take the outdated tables of these files out, so that no recording appears twice."""
        if not self._held:
            return
        self._held.clear()
        again, present = set(files), set(cohort.files)
        names, n_gone = {member.name for member in cohort.members(files)}, 0
        for part in list_parts(self.folder):
            members = self._members_of(part)
            kept = [m for m in members if m.file not in again and m.name not in names]
            n_gone += sum(member.file not in present for member in kept)
            if not kept:
                part.unlink()
            elif len(kept) < len(members):
                with open(part, "rb") as file:
                    frame = pd.read_parquet(file)
                self._write(part, frame[frame["recording"].isin([m.name for m in kept])], kept)
        if n_gone:
            gone = f"{n_gone} recording(s) that are no longer in {cohort.folder}"
            report("warning", f"{self.folder} still holds the tables of {gone}.")

    def add(self, outcome: Outcome) -> None:
        """Take a table, and write a part if one is due."""
        self._waiting.append(outcome)
        self._n_rows += len(outcome.result)
        now = time.monotonic()
        due = min(max(_PART_SHARE * (now - self._began), _PART_SHORTEST_S), _PART_LONGEST_S)
        is_full = len(self._waiting) >= _PART_RECORDINGS or self._n_rows >= _PART_ROWS
        if is_full or now - self._flushed >= due:
            self.flush()

    def flush(self) -> None:
        """Write the waiting tables as the next part."""
        waiting, self._waiting, self._n_rows = self._waiting, [], 0
        if not waiting:
            return
        tables: list[Rows | pd.DataFrame] = [outcome.result for outcome in waiting]
        part = self.folder / part_name(self._n_next)
        self._write(part, stack(tables), [outcome.member for outcome in waiting], is_new=True)
        self._n_next, self._flushed = self._n_next + 1, time.monotonic()

    def _write(
        self, part: Path, frame: pd.DataFrame, members: list[Member], is_new: bool = False
    ) -> None:
        import pyarrow

        table = pyarrow.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        with atomic_path(part) as temporary:
            with (
                open(temporary, "wb") as file,
                self._parquet.ParquetWriter(file, table.schema, compression="zstd") as writer,
            ):
                writer.write_table(table)
                writer.add_key_value_metadata({_MEMBERS: json.dumps(members)})
            if is_new and part.exists():  # both runs would add the same recordings
                raise ValueError(f"Another run is writing {self.folder}: let that one finish.")

    def _members_of(self, part: Path) -> list[Member]:
        try:
            with open(part, "rb") as file:
                footer: Any = self._parquet.read_metadata(file).metadata
            return [Member(*fields) for fields in json.loads(footer[_MEMBERS])]
        except OSError, ValueError, KeyError, TypeError:
            raise ValueError(
                f"{part} is damaged, or another program wrote it. Delete it, and the next run "
                "does its recordings again."
            ) from None


def _key(member: Member) -> str:
    return "\0".join(map(str, member))  # a third of the tuple's memory
