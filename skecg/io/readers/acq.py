"""Read the files of Biopac's AcqKnowledge."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skecg.io.readers.channels import Channels, select_channels
from skecg.io.readers.registry import needs_extra
from skecg.io.readers.source import Source, check_parsed_size, reader_of

_DAMAGED = "it is truncated, or not a file of AcqKnowledge."


def open_acq(path: Path, channels: Channels = None) -> Source:
    """Load the ECG channels, at their own rate."""
    with needs_extra("formats", "Biopac files"):
        import bioread

    check_parsed_size(size := path.stat().st_size)
    with _in_bioread(), path.open("rb") as file:
        headers = bioread.read_headers(file)
        names, units, rates, lengths = (
            [getattr(channel, field) for channel in headers.channels]
            for field in ("name", "units", "samples_per_second", "point_count")
        )
        is_compressed = headers.graph_header.compressed
    if min(lengths, default=-1) < 0 or (2 * sum(lengths) > size and not is_compressed):
        raise ValueError(_DAMAGED)
    check_parsed_size(8 * sum(lengths))
    selection = select_channels(names, channels, units, are_inputs=True).fastest(rates, channels)
    picked = selection.positions
    n_times = min(lengths[i] for i in picked)
    with _in_bioread(), path.open("rb") as file:
        loaded = bioread.read(file, channel_indexes=sorted(set(picked)))
        samples = np.stack([loaded.channels[i].data[:n_times] for i in picked])
        joins = _segment_warning(loaded)
    return Source(selection, n_times, rates[picked[0]], reader_of(samples), warnings=joins)


@contextmanager
def _in_bioread() -> Iterator[None]:
    """Word the failures of ``bioread``, and keep it from printing them: they may quote the file."""

    def reject(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("bioread")
    logger.addFilter(reject)
    try:
        with warnings.catch_warnings():
            # It still uses ctypes and NumPy in ways that they have deprecated.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="bioread|ctypes")
            yield
    except MemoryError, DeprecationWarning, FutureWarning:  # not the file's fault
        raise
    except Exception:
        raise ValueError(_DAMAGED) from None
    finally:
        logger.removeFilter(reject)


def _segment_warning(loaded: Any) -> tuple[str, ...]:
    """Say where the recording was stopped and resumed, since the file does not hold the pauses."""
    n_frames = max(each.point_count * each.frequency_divider for each in loaded.channels)
    joins = [
        marker.sample_index / loaded.samples_per_second
        for marker in loaded.event_markers or ()
        if 0 < marker.sample_index < n_frames
        and (marker.type_code == "apnd" or re.fullmatch(r"Segment \d+", marker.text or ""))
    ]
    if not joins:
        return ()
    times = ", ".join(f"{seconds:g}" for seconds in joins[:5]) + ", ..." * (len(joins) > 5)
    return (
        f"it was recorded in {len(joins) + 1} segments, which are joined without their pauses at "
        f"{times} s. An interval across a join is not true.",
    )
