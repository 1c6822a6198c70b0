"""Read recordings, and read and write tables of fiducial points."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skecg.io.atomic import atomic_path
    from skecg.io.dataset import iter_dataset, read_dataset
    from skecg.io.folders import PassedOver, find_recordings, recording_files
    from skecg.io.overwrite import check_output
    from skecg.io.recordings import open_recording, read_recording
    from skecg.io.tables.files import read_table, write_table

__all__ = [
    "PassedOver",
    "atomic_path",
    "check_output",
    "find_recordings",
    "iter_dataset",
    "open_recording",
    "read_dataset",
    "read_recording",
    "read_table",
    "recording_files",
    "write_table",
]

# Names load on first use, so that `skecg --help` can list the formats without importing NumPy.
_HOMES = {
    "PassedOver": "folders",
    "atomic_path": "atomic",
    "check_output": "overwrite",
    "find_recordings": "folders",
    "iter_dataset": "dataset",
    "open_recording": "recordings",
    "read_dataset": "dataset",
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
