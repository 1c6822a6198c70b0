"""Read recordings, and read and write tables of fiducial points."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skecg.io.atomic import atomic_path
    from skecg.io.folders import PassedOver, find_recordings, recording_files
    from skecg.io.recordings import open_recording, read_recording
    from skecg.io.tables.files import read_table, write_table

__all__ = [
    "PassedOver",
    "atomic_path",
    "find_recordings",
    "open_recording",
    "read_recording",
    "read_table",
    "recording_files",
    "write_table",
]

# Names load on first use, so that `skecg --help` can list the formats without importing NumPy.
_HOMES = {
    "PassedOver": "folders",
    "atomic_path": "atomic",
    "find_recordings": "folders",
    "open_recording": "recordings",
    "read_recording": "recordings",
    "read_table": "tables.files",
    "recording_files": "folders",
    "write_table": "tables.files",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'skecg.io' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"skecg.io.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
