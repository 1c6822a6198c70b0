"""Choose a file's channels by what the user asks for, or else by their names and units."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skecg.io.readers.units import is_foreign
from skecg.leads import find_lead, find_standard_leads, is_ecg, is_other, standard_name

#: The user's ``channels=``: names or positions, or None for the ECG ones.
Channels = tuple[int | str, ...] | None

HOW_TO_CHOOSE = "Choose with channels=[...] in Python, or --channels on the command line."


@dataclass(frozen=True)
class Selection:
    """Some of a file's channels. Tuples have one entry a selected channel."""

    #: Positions among the file's channels, as ``channels=`` counts them.
    positions: tuple[int, ...]
    #: Empty where the file gives none.
    names: tuple[str, ...]
    #: As the file spells them.
    units: tuple[str, ...]
    #: Whether only the signal can tell that the channel is an ECG.
    in_doubt: tuple[bool, ...]
    #: How many channels the file has in all.
    n_channels: int
    #: Whether these are a device's inputs, which may be wired to anything or to nothing.
    are_inputs: bool = False
    #: Whether the file also has channels that are named as another kind of signal.
    is_mixed: bool = False

    @property
    def leads(self) -> tuple[str, ...] | None:
        """The names for a recording, or None if there are none."""
        if not any(self.names):
            return None
        return tuple(self.label(row) for row in range(len(self.names)))

    def label(self, row: int) -> str:
        """Return a channel's name, or else its position in the file."""
        return self.names[row] or f"channel {self.positions[row]}"

    def take(self, rows: Sequence[int]) -> Selection:
        """Return the selection of some of these channels."""
        if list(rows) == list(range(len(self.positions))):
            return self
        return replace(
            self,
            positions=tuple(self.positions[row] for row in rows),
            names=tuple(self.names[row] for row in rows),
            units=tuple(self.units[row] for row in rows),
            in_doubt=tuple(self.in_doubt[row] for row in rows),
        )

    def fastest(self, rates: Sequence[float], channels: Channels) -> Selection:
        """Keep the channels with the highest of the file's rates, since a recording has one."""
        own = [rates[i] for i in self.positions]
        highest = max(own)
        if channels is not None and min(own) != highest:
            raise ValueError("the chosen channels have different sampling rates: read them apart.")
        return self.take([row for row, rate in enumerate(own) if rate == highest])


def check_channels(channels: Any) -> Channels:
    """Return the argument ``channels`` as a tuple, or None."""
    if channels is None:
        return None
    listed = [channels] if np.ndim(channels) == 0 else list(channels)
    if not listed:
        raise ValueError("channels is empty: name at least one, or pass None for the ECG ones.")
    return tuple(c if isinstance(c, str) else operator.index(c) for c in listed)


def select_channels(
    names: Sequence[str],
    channels: Channels,
    units: Sequence[str] | None = None,
    *,
    aliases: Sequence[str] = (),
    known: Sequence[bool | None] = (),
    keep_unknown: bool = False,
    are_inputs: bool = False,
) -> Selection:
    """Select the channels asked for, or else those that may be an ECG.

    A channel whose name says nothing is selected, in doubt, if none is named as an ECG. With
    ``keep_unknown`` it is selected beside such channels too, unless the file is known to hold
    other kinds of signal. :mod:`skecg.io.readers.likeness` then judges it by its looks.

    ``aliases`` are further names for ``channels``, and ``known`` says which channels the format
    declares to be an ECG or not.
    """
    if not names:
        raise ValueError("it holds no signals.")
    units = units or [""] * len(names)
    is_mixed = False
    if channels is not None:
        picked, named = [_find(names, aliases, channel) for channel in channels], None
    else:
        known = known or [None] * len(names)
        verdicts = [
            _by_name(name, unit) if declared is None else declared
            for name, unit, declared in zip(names, units, known, strict=True)
        ]
        possible = [i for i, verdict in enumerate(verdicts) if verdict is not False]
        named = [i for i in possible if verdicts[i]]
        is_mixed = len(possible) < len(names)  # as a sleep study is
        picked = named if named and (is_mixed or not keep_unknown) else possible
        if not picked:
            raise ValueError(
                f"none of its channels ({_listing(names)}) is named as an ECG. {HOW_TO_CHOOSE}"
            )
    return Selection(
        positions=tuple(picked),
        names=tuple(names[i] for i in picked),
        units=tuple(units[i] for i in picked),
        in_doubt=tuple(named is not None and i not in named for i in picked),
        n_channels=len(names),
        are_inputs=are_inputs,
        is_mixed=is_mixed,
    )


def select_leads(names: Sequence[str], channels: Channels, units: Sequence[str]) -> Selection:
    """Select from a format whose channels are ECG leads unless they say otherwise."""
    known = [_by_name(name, unit) is not False for name, unit in zip(names, units, strict=True)]
    return select_channels(names, channels, units, known=known)


def _by_name(name: str, unit: str) -> bool | None:
    """Tell whether a channel is an ECG, or return None if its name and unit do not say."""
    if is_ecg(name):
        return True
    return False if is_other(name) or is_foreign(unit) else None


def _find(names: Sequence[str], aliases: Sequence[str], channel: int | str) -> int:
    if isinstance(channel, str):
        position = find_lead(names, channel)
        if position is None:
            position = find_lead(aliases, channel)
        if position is None:
            position = find_standard_leads(names).get(standard_name(channel) or "")
    else:
        position = channel if 0 <= channel < len(names) else None
    if position is None:
        choices = f"one of {_listing(names)}, or " if any(names) else ""
        raise ValueError(
            f"it has no channel {channel!r}: choose {choices}an index from 0 to {len(names) - 1}."
        )
    return position


def _listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name) for name in names[:30]) + ", ..." * (len(names) > 30)
