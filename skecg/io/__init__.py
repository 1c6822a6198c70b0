"""Read recordings, and read and write tables of fiducial points."""

from skecg.io.atomic import atomic_path
from skecg.io.recordings import find_recordings, open_recording, read_recording
from skecg.io.tables.files import read_table, write_table

__all__ = [
    "atomic_path",
    "find_recordings",
    "open_recording",
    "read_recording",
    "read_table",
    "write_table",
]
