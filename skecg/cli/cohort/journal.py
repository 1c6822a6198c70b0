"""A cohort's measurements: a journal that grows during the run, and the table made from it.

The journal lies beside the table and has one JSON object a line:

- ``settings``: how the measurements are made;
- ``layout`` and ``names``: a list of measurements, which depends on a recording's leads;
- ``member``, ``layout``, ``values`` and ``warning``: one recording. A later line replaces it;
- ``finished``: the table was written.

A line that a kill has cut short is ignored.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from skecg.cli.cohort.listing import Cohort, Member, printable
from skecg.cli.cohort.run import Store
from skecg.cli.cohort.settings import Settings, check_unchanged
from skecg.cli.cohort.workers import Outcome
from skecg.cli.sheet import Row, write_sheet

_FIRST_BYTES = b'{"settings":'


class Measured(NamedTuple):
    """One recording's measurements, in a form that is quick to send."""

    names: tuple[str, ...]
    values: list[float]


def files_beside(output: Path) -> tuple[Path, Path]:
    """Return a table's journal and its list of failures."""
    return Path(f"{output}.journal"), Path(f"{output}.failed.log")


class Journal(Store):
    """Keeps each recording's measurements as they arrive, and writes the table at the end."""

    def __init__(self, output: Path, settings: Settings) -> None:
        self.output, self.settings = output, settings
        self.path, self.failures = files_beside(output)
        self._layouts: dict[str, list[str]] = {}
        self._held: set[str] = set()
        if self.path.exists():
            self._resume()
        self._append({"settings": settings}, on_new_line=self.path.exists())

    def _resume(self) -> None:
        with open(self.path, "rb") as file:
            if not _FIRST_BYTES.startswith(file.read(len(_FIRST_BYTES))):
                raise ValueError(f"{self.path} is not skecg's: move it, or choose another output.")
            before, is_finished = self.settings, False
            for _, entry in _entries(file):
                before, is_finished = entry.get("settings", before), "finished" in entry
                if "names" in entry:
                    self._layouts[entry["layout"]] = entry["names"]
                elif "member" in entry:
                    self._held.add(json.dumps(entry["member"]))
        if not self._held or (is_finished and not self.output.exists()):
            # Whoever deletes the finished table wants a new start.
            self.path.unlink()
            self._layouts, self._held = {}, set()
        else:
            check_unchanged(before, self.settings, self.output if is_finished else self.path)

    def holds(self, member: Member) -> bool:
        """Tell whether this version of the recording was measured."""
        return json.dumps(member) in self._held

    def begin(self, cohort: Cohort, files: list[str]) -> None:
        """Free the memory that is no longer needed."""
        self._held.clear()

    def add(self, outcome: Outcome) -> None:
        """Append a recording's measurements."""
        names, values = outcome.result
        layout = _digest(names)
        if layout not in self._layouts:
            self._layouts[layout] = list(names)
            self._append({"layout": layout, "names": names})
        warning = printable(" ".join(outcome.warnings))
        self._append(
            {"member": outcome.member, "layout": layout, "values": values, "warning": warning}
        )

    def finish(self, cohort: Cohort) -> None:
        """Write one row for each recording that is in the folder now and was measured."""
        with open(self.path, "rb") as file:
            offsets, used = {}, {}
            for offset, entry in _entries(file):
                if "member" in entry:
                    offsets[json.dumps(entry["member"])] = offset
                    used[entry["layout"]] = self._layouts[entry["layout"]]
            names = [name for layout in used.values() for name in layout]
            write_sheet(self._rows(cohort, file, offsets), names, self.output)
        self._append({"finished": True})

    def _rows(self, cohort: Cohort, file: BinaryIO, offsets: dict[str, int]) -> Iterator[Row]:
        for member in cohort.members():
            if (offset := offsets.get(json.dumps(member))) is not None:
                file.seek(offset)
                entry = json.loads(file.readline())
                values = dict(zip(self._layouts[entry["layout"]], entry["values"], strict=True))
                yield Row(member.name, printable(member.file), values, entry["warning"])

    def _append(self, entry: dict[str, Any], on_new_line: bool = False) -> None:
        line = json.dumps(entry, separators=(",", ":")) + "\n"
        with open(self.path, "ab") as file:
            file.write(("\n" * on_new_line + line).encode())


def _entries(file: BinaryIO) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each whole line's position and content."""
    offset = file.seek(0)
    for line in file:
        with suppress(ValueError):
            yield offset, json.loads(line)
        offset += len(line)


@lru_cache(maxsize=64)
def _digest(names: tuple[str, ...]) -> str:
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:12]
