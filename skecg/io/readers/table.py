"""Tell a table's times from its leads, whether it comes from text, a workbook or a data frame."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels, Selection, select_channels
from skecg.io.readers.clock import (
    INDEX_NAME,
    RATE_NAME,
    TIME_NAME,
    Clock,
    fit_clock,
    is_counter,
    timed_source,
    unwrap_counter,
)
from skecg.io.readers.source import Source, check_shape, reader_of
from skecg.leads import is_ecg, is_other

#: What a column's cells are. A "time" is a time stamp, and is given here in seconds.
Kind = Literal["number", "time", "text", "empty"]
Role = Literal["clock", "rate", "signal", "unused"]

#: A pattern for the units that an ECG column may have.
ECG_UNITS = r"(?:â?[munµμ�?]|milli|micro)?(?:v|volts?)|adu|adc|counts?|lsb|a\.?u\.?|raw"
_UNIT_SUFFIX = re.compile(rf"(?i)\s*(?:[(\[]({ECG_UNITS})[)\]]|[\s_/,]+([munµμ]v))$")
#: So many samples at one spacing are no chance.
_FEWEST_FILLED = 50
_BRACKETED = re.compile(r"[(\[](.*)[)\]]$")


@dataclass(frozen=True)
class Column:
    """One column. The last three fields are for what a device's format says about it."""

    name: str
    kind: Kind
    unit: str = ""
    role: Role | None = None
    is_ecg: bool | None = None
    #: Another name by which ``channels=`` finds it.
    alias: str = ""


def split_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name and unit. Only the unit of an ECG is taken off the name."""
    heading = heading[:200]
    if found := _UNIT_SUFFIX.search(heading):
        return heading[: found.start()], found[1] or found[2]
    return heading, found[1] if (found := _BRACKETED.search(heading)) else ""


class Table:
    """The part that each column plays.

    ``first_values(j)`` returns the numbers in the first rows of column ``j``.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        first_values: Callable[[int], Floats],
        channels: Channels,
        are_inputs: bool = False,
    ) -> None:
        if {"r_peak", "qrs_on"} <= {column.name for column in columns}:
            raise ValueError("it is a table of fiducial points, not a signal. Use read_table.")
        if channels is None:
            columns = _without_false_names(columns, first_values)
        self.columns, self.channels = columns, channels
        roles = [_role(columns, j, first_values, channels) for j in range(len(columns))]
        self.clocks, self.rates, signals = (
            [j for j, each in enumerate(roles) if each == role]
            for role in ("clock", "rate", "signal")
        )
        if not signals:
            raise ValueError("it holds no column of samples that could be an ECG.")
        selection = select_channels(
            [columns[j].name for j in signals],
            channels,
            [columns[j].unit for j in signals],
            aliases=[columns[j].alias for j in signals],
            known=[columns[j].is_ecg for j in signals],
            are_inputs=are_inputs,
        )
        self.selection: Selection = replace(selection, n_channels=len(columns))
        self.leads = [signals[i] for i in selection.positions]

    @property
    def needed(self) -> list[int]:
        """The columns whose values must be read."""
        return sorted({*self.clocks, *self.rates, *self.leads})

    def source(
        self, values: Mapping[int, Floats], stated_rates: set[float], clock: Clock | None
    ) -> Source:
        """Join the values of the needed columns."""
        rates = set(stated_rates)
        for j in self.rates:
            rates.update(np.unique(values[j][np.isfinite(values[j])])[:5].tolist())
        rows = [
            row
            for row, j in enumerate(self.leads)
            if not self.selection.in_doubt[row] or np.isfinite(values[j]).any()
        ]
        check_shape(len(rows), len(values[self.leads[0]]))
        samples = np.stack([values[self.leads[row]] for row in rows])
        samples[np.isinf(samples)] = np.nan
        return _at_own_rate(timed_source(samples, self.selection.take(rows), rates, clock), samples)

    def best_clock(self, values: Mapping[int, Floats], where: Callable[[int], str]) -> Clock | None:
        """Choose among the time columns: a device's own clock may stand beside a phone's."""
        clocks, errors = [], []
        for j in self.clocks:
            name = "s" if self.columns[j].kind == "time" else self.columns[j].name
            try:
                clocks.append(fit_clock(values[j], name, where))
            except ValueError as error:
                # A column without a name that starts again only once may be two files joined.
                may_wrap = INDEX_NAME.fullmatch(name) or (
                    not TIME_NAME.search(name) and (np.diff(values[j]) < 0).sum() > 1
                )
                if may_wrap and (unwrapped := unwrap_counter(values[j])):
                    clocks.append(unwrapped)
                elif self.columns[j].role is None:
                    errors.append(error)
        if errors and not any(clock.fs for clock in clocks):
            raise errors[0]
        return min(
            clocks,
            key=lambda c: (c.fs is None, bool(c.rate_warning), c.positions is None, c.tolerance),
            default=None,
        )


def _at_own_rate(source: Source, rows: Floats) -> Source:
    """Close up leads that fill only every few rows, because another column is sampled faster."""
    is_filled = np.isfinite(rows).any(axis=0)
    if source.fs is None or not _FEWEST_FILLED <= is_filled.sum() <= (rows.shape[1] + 1) / 2:
        return source
    samples = source.read(0, source.n_times, range(len(rows)))
    filled = np.flatnonzero(np.isfinite(samples).any(axis=0))
    step = int(np.gcd.reduce(np.diff(filled)))
    samples = samples[:, filled[0] % step :: step]
    return replace(source, n_times=samples.shape[1], fs=source.fs / step, read=reader_of(samples))


def _without_false_names(
    columns: Sequence[Column], first_values: Callable[[int], Floats]
) -> Sequence[Column]:
    """Take the name from a counter or a digital pin that is called like a lead, as V1 or D2 are.

    R calls unnamed columns V1, V2 and so on, so if the first is a counter, none is a chest lead.
    """
    numeric = [j for j, c in enumerate(columns) if c.kind == "number" and c.role is None]
    named = [
        j for j in numeric if is_ecg(columns[j].name) and not TIME_NAME.search(columns[j].name)
    ]
    false = [j for j in named if _is_no_lead(columns[j].name, first_values(j))]
    others = [j for j in numeric if j not in false and not is_other(columns[j].name)]
    if not false or all(is_counter(first_values(j)) for j in others):
        return columns
    if [columns[j].name for j in numeric] == [f"V{j + 1}" for j in range(len(numeric))]:
        false = numeric if numeric[0] in false else false
    return [replace(c, name="", alias=c.name) if j in false else c for j, c in enumerate(columns)]


def _is_no_lead(name: str, values: Floats) -> bool:
    is_pin = re.fullmatch(r"(?i)[di]\d?", name) and set(np.unique(values)) == {0, 1}
    return bool(is_pin) or is_counter(values)


def _role(
    columns: Sequence[Column], j: int, first_values: Callable[[int], Floats], channels: Channels
) -> Role:
    name, kind = columns[j].name, columns[j].kind
    if role := columns[j].role:
        return role
    is_time, is_index = TIME_NAME.search(name), INDEX_NAME.fullmatch(name)
    numeric = [i for i, column in enumerate(columns) if column.kind == "number"]
    is_last = not numeric or j >= numeric[-1]
    if kind == "time":
        return "clock"
    if name in (channels or ()) or (is_ecg(name) and not is_time and name != "i"):
        return "signal"
    if kind != "number":  # a lead may be empty at first, and text in a lead is an error
        return "signal" if name and kind == "empty" and not (is_time or is_index) else "unused"
    if RATE_NAME.fullmatch(name):
        return "rate"
    if (is_time or is_index or (j < 2 and not is_last)) and _counts_up(first_values(j)):
        return "clock"
    if is_time and not is_ecg(name) and len(numeric) > 1:
        return "clock"
    if is_index and not is_last:
        return "clock" if is_counter(first_values(j)) else "unused"
    return "signal"


def _counts_up(values: Floats) -> bool:
    """Tell whether a column runs steadily one way, as times do and no ECG does."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 50:
        return len(steps) > 1 and bool(steps.min() > 0 and steps.max() < 1.6 * steps.min())
    return is_counter(values, may_wrap=False)
