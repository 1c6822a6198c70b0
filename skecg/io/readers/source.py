"""What each reader returns, the limits that all obey, and how ECG channels are told apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.leads import find_lead, is_ecg, is_other
from skecg.recording import MAX_LEADS

#: Samples a lead: 31 days at 1,600 Hz.
MAX_TIMES = 2**32
#: Size of a file that has to be parsed whole.
MAX_PARSED_BYTES = 2**34

Channels = tuple[int | str, ...] | None


@dataclass(frozen=True)
class Source:
    """An opened file. ``read(start, stop, leads)`` gets valid, non-empty ranges only."""

    n_leads: int
    n_times: int
    fs: float | None
    leads: tuple[str, ...] | None
    read: Callable[[int, int, Sequence[int]], NDArray[np.float64]]
    #: How far, as a fraction, the true rate may lie from a rate worked out from rounded times.
    fs_tolerance: float = 0.0
    #: What is doubtful about the rate, as a clause.
    rate_warning: str = ""

    def __post_init__(self) -> None:
        check_shape(self.n_leads, self.n_times)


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


def pick_channels(names: Sequence[str], channels: Channels, *, keep_unknown: bool) -> list[int]:
    """Return the channels asked for, or else the ECG ones.

    Channels with names that say nothing are kept if ``keep_unknown``, or if none is named as ECG.
    """
    if not names:
        raise ValueError("it holds no signals.")
    listing = ", ".join(repr(name) for name in names[:30]) + ", ..." * (len(names) > 30)
    if channels is None:
        named = [] if keep_unknown else [i for i, name in enumerate(names) if is_ecg(name)]
        picked = named or [i for i, name in enumerate(names) if not is_other(name)]
        if not picked:
            raise ValueError(
                f"none of its channels ({listing}) is named as an ECG. "
                "Choose with read_recording(path, channels=[...])."
            )
        return picked
    picked = []
    for channel in channels:
        if isinstance(channel, str) and (position := find_lead(names, channel)) is not None:
            picked.append(position)
        elif not isinstance(channel, str) and 0 <= channel < len(names):
            picked.append(channel)
        else:
            choices = f"one of {listing}, or " if any(names) else ""
            raise ValueError(
                f"it has no channel {channel!r}: "
                f"choose {choices}an index from 0 to {len(names) - 1}."
            )
    return picked


def lead_names(names: Sequence[str], picked: Sequence[int]) -> tuple[str, ...] | None:
    """Return the picked channels' names, or None if they have none."""
    if not any(names[i] for i in picked):
        return None
    return tuple(names[i] or f"channel {i}" for i in picked)


def fastest_channels(picked: list[int], rates: Sequence[int], channels: Channels) -> list[int]:
    """Keep the picked channels that have the highest rate, since a recording has one."""
    fastest = max(rates[i] for i in picked)
    if channels is not None and any(rates[i] != fastest for i in picked):
        raise ValueError("the chosen channels have different sampling rates: read them apart.")
    return [i for i in picked if rates[i] == fastest]
