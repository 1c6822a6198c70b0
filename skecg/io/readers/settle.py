"""Settle what an opened file leaves open: its rate, and which of its channels are leads."""

import warnings
from typing import NamedTuple

from skecg.exceptions import SignalWarning
from skecg.io.readers.source import Source
from skecg.io.readers.units import standard_unit
from skecg.recording import check_fs


class Settled(NamedTuple):
    """What a recording made from a source has."""

    fs: float
    #: The source's rows that are leads.
    rows: tuple[int, ...]
    leads: tuple[str, ...] | None
    units: tuple[str | None, ...]


def settle(source: Source, fs: float | None, subject: object) -> Settled:
    """Decide on the rate and the leads, and give each warning under the name ``subject``."""
    rate, rate_warnings = _settle_rate(source, fs)
    rows, choice = list(range(len(source.selection.positions))), ""
    if any(source.selection.in_doubt):
        from skecg.io.readers.likeness import choose_by_signal  # which imports SciPy

        rows, choice = choose_by_signal(source, rate)
    for message in filter(None, (*source.warnings, *rate_warnings, choice)):
        warnings.warn(f"{subject}: {message}", SignalWarning, stacklevel=4)
    kept = source.selection.take(rows)
    return Settled(rate, tuple(rows), kept.leads, tuple(map(standard_unit, kept.units)))


def unknown_rate(cause: str) -> ValueError:
    """Return the error for a file without a rate, which is never assumed."""
    return ValueError(
        f"{cause}. Give the rate in Hz with fs= in Python, or --fs on the command line."
    )


def _settle_rate(source: Source, given: float | None) -> tuple[float, list[str]]:
    messages = []
    if source.fs is None:
        if given is None:
            raise unknown_rate(source.rate_warning or "it does not state its sampling rate")
        rate = given
    else:
        rate = check_fs(source.fs)
        if given is not None and abs(given / rate - 1) <= source.fs_tolerance:
            rate = given
        elif given is not None and abs(given / rate - 1) > 1e-6:
            messages.append(
                f"it states a rate of {rate:g} Hz, which is used instead of fs={given:g}."
            )
    if source.rate_warning:
        messages.append(
            f"{source.rate_warning}. Its samples are taken as evenly spaced at {rate:g} Hz."
        )
    return rate, messages
