"""Read recordings, and read and write tables of fiducial points."""

from skecg.io._atomic import atomic_path
from skecg.io._recordings import find_recordings, open_recording, read_recording
from skecg.io._tables import read_table, write_table

__all__ = [
    "atomic_path",
    "find_recordings",
    "open_recording",
    "read_recording",
    "read_table",
    "write_table",
]
