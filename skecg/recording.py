"""One ECG recording: samples, rate and lead names."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skecg.leads import find_lead

#: The units that a lead may have, and the millivolts in one of each.
MILLIVOLTS = {"mV": 1.0, "uV": 1e-3, "V": 1e3}
MAX_LEADS = 256
MAX_FS = 100_000.0
_NUMBER = int | float | Real  # the abstract class is slow to ask, so it comes last


def check_fs(fs: object) -> float:
    """Return a sampling rate as a float, or raise an error that says what is wrong with it."""
    if isinstance(fs, np.ndarray) and fs.size == 1:
        fs = fs.item()
    if isinstance(fs, bool) or not isinstance(fs, _NUMBER) or not 0 < float(fs) <= MAX_FS:
        raise ValueError(
            f"fs must be the sampling rate in Hz, above 0 and at most {MAX_FS:g}; got {fs!r}."
        )
    return float(fs)


class Recording:
    """An immutable ECG of one or more leads.

    Parameters
    ----------
    signal : array-like of shape (n_times,) or (n_leads, n_times)
        Samples in any unit. NaN marks a gap. A ``DataFrame`` is read as one column a lead. The
        samples are copied, unless the array is read-only already.
    fs : float
        Sampling rate in Hz.
    leads : sequence of str, optional
        One name a lead.
    name : str, optional
        Shown in warnings, plots and exported tables.
    r_peaks : array-like of int, optional
        Sample indices of the beats. They replace QRS detection.
    units : {"mV", "uV", "V"} or a sequence of them and None, optional
        The unit of every lead, or of each. Amplitudes are measured only where it is known.

    Examples
    --------
    >>> import numpy as np
    >>> Recording(np.zeros((2, 5000)), fs=500, leads=["I", "II"], name="rest")
    Recording('rest', 10 s at 500 Hz, leads I, II)
    """

    fs: float
    leads: tuple[str, ...] | None
    name: str | None
    r_peaks: NDArray[np.int64] | None
    units: tuple[str | None, ...]
    n_leads: int
    n_times: int
    _signal: NDArray[Any]

    def __init__(
        self,
        signal: ArrayLike,
        fs: float,
        leads: Sequence[str] | str | None = None,
        name: str | None = None,
        r_peaks: ArrayLike | None = None,
        units: Sequence[str | None] | str | None = None,
    ) -> None:
        if hasattr(signal, "columns") and hasattr(signal, "T"):
            if leads is None and all(isinstance(c, str) for c in signal.columns):
                leads = list(signal.columns)
            signal = signal.T
        samples = _check_signal(signal)
        self.__dict__["_signal"] = samples
        self._describe((1, *samples.shape)[-2:], fs, leads, name, r_peaks, units)

    def _describe(
        self,
        shape: tuple[int, ...],
        fs: float,
        leads: Sequence[str] | str | None,
        name: str | None,
        r_peaks: ArrayLike | None = None,
        units: Sequence[str | None] | str | None = None,
    ) -> None:
        """Set all but the samples, which a file-backed subclass reads on demand."""
        n_leads, n_times = shape
        names = None if leads is None else (leads,) if isinstance(leads, str) else tuple(leads)
        if names is not None and len(names) != n_leads:
            raise ValueError(f"Got {len(names)} lead names for {n_leads} leads: give one a lead.")
        self.__dict__.update(
            fs=check_fs(fs),
            leads=None if names is None else tuple(map(str, names)),
            name=None if name is None else str(name),
            r_peaks=None if r_peaks is None else _check_r_peaks(r_peaks, n_times),
            units=_check_units(units, n_leads),
            n_leads=int(n_leads),
            n_times=int(n_times),
        )

    @property
    def signal(self) -> NDArray[Any]:
        """The read-only samples, of shape (n_times,) or (n_leads, n_times)."""
        return self._signal

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.n_times / self.fs

    @property
    def millivolts(self) -> NDArray[np.float64]:
        """For each lead, the factor that gives mV, or NaN if its unit is unknown."""
        return np.array([np.nan if unit is None else MILLIVOLTS[unit] for unit in self.units])

    def read(
        self, start: int = 0, stop: int | None = None, leads: Sequence[int] | None = None
    ) -> NDArray[np.float64]:
        """Return a new float array holding a stretch of some leads.

        Parameters
        ----------
        start, stop : int
            Sample indices, as in a slice.
        leads : sequence of int, optional
            Lead indices; all by default.

        Returns
        -------
        ndarray of shape (n_leads, n_times)
        """
        stretch = np.atleast_2d(self.signal)[:, start:stop]
        if leads is None:
            return np.array(stretch, np.float64, order="C")
        return np.asarray(stretch[list(leads)], np.float64, order="C")  # indexing has copied it

    def lead_index(self, lead: int | str | None = None) -> int:
        """Find a lead by index or by name in any case.

        Parameters
        ----------
        lead : int or str, optional
            By default lead II if one is so named, else the first.

        Returns
        -------
        int
        """
        if lead is None:
            return (find_lead(self.leads, "II") or 0) if self.leads else 0
        if isinstance(lead, str):
            if (position := find_lead(self.leads or (), lead)) is not None:
                return position
        elif isinstance(lead, Integral) and -self.n_leads <= int(lead) < self.n_leads:
            return int(lead) % self.n_leads
        choices = f"one of {', '.join(self.leads)}, or " if self.leads else ""
        raise ValueError(
            f"{self.name or 'The recording'} has no lead {lead!r}: "
            f"choose {choices}an index from 0 to {self.n_leads - 1}."
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Recording is immutable: make a new one to change {name!r}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Recording is immutable.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update({"units": (None,) * state["n_leads"]} | state)  # 0.1.0 had no units

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        leads = f"{self.n_leads} lead{'s' * (self.n_leads != 1)}"
        if self.leads and self.n_leads <= 3:
            leads = f"lead{'s' * (self.n_leads != 1)} {', '.join(self.leads)}"
        return f"Recording({name}{self.duration:.6g} s at {self.fs:g} Hz, {leads})"


def _check_signal(signal: Any) -> NDArray[Any]:
    if hasattr(signal, "toarray"):
        raise TypeError("Sparse signals are not supported: pass signal.toarray().")
    if np.ma.isMaskedArray(signal):
        signal = np.ma.filled(signal.astype(float), np.nan)
    try:
        samples = np.asarray(signal)
        if samples.dtype == object and hasattr(signal, "to_numpy"):
            samples = signal.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        elif samples.dtype == object:
            samples = samples.astype(float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"A signal must be a rectangular array of numbers: {error}") from None
    if samples.dtype.kind == "c":
        raise ValueError("Complex data not supported: a signal holds real numbers.")
    if samples.dtype.kind not in "iuf":
        raise ValueError(
            f"A signal must hold numbers, not {samples.dtype}. To read a file, use read_recording."
        )
    if samples.ndim not in (1, 2) or samples.size == 0:
        raise ValueError(
            f"A signal has shape (n_times,) or (n_leads, n_times), not empty; got {samples.shape}."
        )
    if samples.ndim == 2 and len(samples) > min(samples.shape[1], MAX_LEADS):
        raise ValueError(
            f"A signal of shape {samples.shape} would have {len(samples)} leads. The shape is "
            f"(n_leads, n_times), with at most {MAX_LEADS} leads: pass signal.T for each "
            "recording."
        )
    if samples.flags.writeable:
        samples = samples.copy()
        samples.flags.writeable = False
    return samples


def _check_units(units: Sequence[str | None] | str | None, n_leads: int) -> tuple[str | None, ...]:
    each = (units,) * n_leads if isinstance(units, str | None) else tuple(units)
    if len(each) != n_leads or not all(unit is None or unit in MILLIVOLTS for unit in each):
        raise ValueError(
            f"units is one of {', '.join(MILLIVOLTS)} or None, for all {n_leads} lead(s) or for "
            f"each; got {units!r}."
        )
    return each


def _check_r_peaks(r_peaks: ArrayLike, n_times: int) -> NDArray[np.int64]:
    given = np.asarray(r_peaks, dtype=float)
    if given.ndim != 1 or not all(math.isfinite(r) and r.is_integer() for r in given.tolist()):
        raise ValueError("r_peaks must be a 1-D list of whole sample indices, not times.")
    if len(given) and not 0 <= given.min() <= given.max() < n_times:
        raise ValueError(f"r_peaks must lie in the signal, from 0 to {n_times - 1}.")
    peaks = np.unique(given).astype(np.int64)
    peaks.flags.writeable = False
    return peaks
