"""What each reader returns, and the limits that all obey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.io.readers.channels import Selection
from skecg.io.readers.units import millivolts_in
from skecg.recording import MAX_LEADS

#: Samples a lead: 31 days at 1,600 Hz.
MAX_TIMES = 2**32
#: Size of a file that has to be parsed whole.
MAX_PARSED_BYTES = 2**34

#: Takes a start, a stop and positions among the selected channels: all valid, and none empty.
Read = Callable[[int, int, Sequence[int]], Floats]


@dataclass(frozen=True)
class Source:
    """An opened file."""

    selection: Selection
    n_times: int
    fs: float | None
    read: Read
    #: How far, as a fraction, the true rate may lie from a rate worked out from rounded times.
    fs_tolerance: float = 0.0
    #: What is doubtful about the rate, as a clause.
    rate_warning: str = ""
    #: What else the user should know, as sentences that follow the file's name.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_shape(len(self.selection.positions), self.n_times)

    def with_warnings(self, warnings: Sequence[str]) -> Source:
        """Return the source with further warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def in_millivolts(self) -> Source:
        """Return the source with every channel whose unit is a voltage converted to mV."""
        factors = [millivolts_in(unit) for unit in self.selection.units]
        scale = np.array([[factor or 1.0] for factor in factors])

        def read(start: int, stop: int, rows: Sequence[int]) -> Floats:
            return self.read(start, stop, rows) * scale[list(rows)]

        units = tuple("mV" if factor else "" for factor in factors)
        return replace(self, read=read, selection=replace(self.selection, units=units))


def reader_of(samples: NDArray[Any]) -> Read:
    """Return the ``read`` of samples that are in memory, with shape (n_leads, n_times)."""

    def read(start: int, stop: int, rows: Sequence[int]) -> Floats:
        return np.ascontiguousarray(samples[list(rows), start:stop], dtype=np.float64)

    return read


def check_shape(n_leads: int, n_times: int) -> None:
    """Refuse a size before anything of that size is allocated."""
    if n_leads < 1 or n_times < 1:
        raise ValueError("it holds no samples.")
    if n_leads > MAX_LEADS:
        raise ValueError(f"it has {n_leads:,} leads, and the limit is {MAX_LEADS}.")
    if n_leads > n_times:
        raise ValueError(f"it has {n_leads} leads, but only {n_times} sample(s) a lead.")
    if n_times > MAX_TIMES:
        raise ValueError(f"it has {n_times:,} samples a lead, and the limit is {MAX_TIMES:,}.")


def check_parsed_size(n_bytes: int) -> None:
    """Refuse a file that is too large to hold in memory."""
    if n_bytes > MAX_PARSED_BYTES:
        raise ValueError(
            f"it takes {n_bytes / 2**30:,.0f} GiB, and the limit for this format is "
            f"{MAX_PARSED_BYTES // 2**30} GiB. Store it as WFDB, EDF or .npy."
        )


def as_leads(array: NDArray[Any]) -> NDArray[Any]:
    """View a stored array as (n_leads, n_times), taking its longer axis as time."""
    if array.dtype.kind not in "iuf":
        raise ValueError(f"it holds {array.dtype} values, and a signal needs real numbers.")
    if array.squeeze().ndim > 2:
        raise ValueError(f"its array has shape {array.shape}: store one recording a file.")
    leads = np.atleast_2d(array.squeeze())
    check_shape(1, max(leads.shape) if leads.size else 0)
    return leads.T if len(leads) > leads.shape[1] else leads
