"""Read windows of the signal for drawing."""

import base64
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from skecg.arrays import Floats
from skecg.leads import STANDARD_LEADS
from skecg.preprocessing.filters import high_pass
from skecg.recording import Recording
from skecg.viewer.spans import Span

#: The cutoff of the zero-phase filter against baseline wander, and the time that it takes to
#: settle. Both are for a human heart.
WANDER_HZ, _SETTLING_S = 0.5, 4.0
#: More samples than this are thinned to the extremes of short runs, as no screen shows them.
MAX_POINTS = 12_000
_N_PROBES, _PROBE_S = 9, 3.0
#: Some files write avr for aVR.
_SPELLINGS = {name.casefold(): name for name in STANDARD_LEADS}


class Trace:
    """A recording's leads, in mV where their unit is known."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self._factors = np.nan_to_num(recording.millivolts, nan=1.0)
        # An opened file lasts as long as a thread that has read it, and each request has a thread
        # of its own. Without this one, a text file would be parsed for every window.
        self._reader = ThreadPoolExecutor(1, "skecg-viewer-reader")
        self.leads = self._describe_leads()

    def window(
        self, span: Span, leads: Sequence[int], human_fs: float, *, level: bool
    ) -> dict[str, Any]:
        """Return a stretch of some leads as float32 in base64, with ``step`` samples a value."""
        if level:
            margin = round(_SETTLING_S * human_fs)
            first = max(span.start - margin, 0)
            wide = self._read(Span(first, span.stop + margin), leads)
            signal = np.array([_without_wander(lead, human_fs) for lead in wide])
            signal = signal[:, span.start - first : span.stop - first]
        else:
            signal = self._read(span, leads)
        signal, step = _thin(signal)
        # Centring here keeps a large offset from using up the digits of float32.
        centred = (signal - _medians(signal)[:, None]).astype("<f4")
        values = [base64.b64encode(lead.tobytes()).decode() for lead in centred]
        return {"start": span.start, "step": step, "leads": list(leads), "values": values}

    def close(self) -> None:
        """End the thread that reads."""
        self._reader.shutdown()

    def _read(self, span: Span, leads: Sequence[int]) -> Floats:
        signal = self._reader.submit(self.recording.read, span.start, span.stop, leads).result()
        return np.where(np.isfinite(signal), signal, np.nan) * self._factors[list(leads), None]

    def _describe_leads(self) -> list[dict[str, Any]]:
        """Return each lead's name, and how far its trace usually reaches above and below level."""
        recording = self.recording
        length, leads = math.ceil(_PROBE_S * recording.fs), range(recording.n_leads)
        highs, lows = [], []
        for start in np.linspace(0, max(recording.n_times - length, 0), _N_PROBES).astype(int):
            probe = self._read(Span(start, start + length), leads)
            probe = np.nan_to_num(probe - _medians(probe)[:, None])
            highs.append(probe.max(axis=1))
            lows.append(probe.min(axis=1))
        high, low = np.quantile(highs, 0.75, axis=0), np.quantile(lows, 0.25, axis=0)
        names = recording.leads or [f"Lead {lead}" for lead in leads]
        return [
            {
                "name": _SPELLINGS.get(names[lead].casefold(), names[lead]),
                "has_unit": recording.units[lead] is not None,
                "high": float(high[lead]),
                "low": float(low[lead]),
            }
            for lead in leads
        ]


def _medians(signal: Floats) -> Floats:
    known = (lead[np.isfinite(lead)] for lead in signal)
    return np.array([np.median(values) if len(values) else 0.0 for values in known])


def _without_wander(lead: Floats, human_fs: float) -> Floats:
    known = np.flatnonzero(np.isfinite(lead))
    if len(known) < 2:
        return lead
    bridged = np.interp(np.arange(len(lead)), known, lead[known])
    return np.where(np.isnan(lead), np.nan, high_pass(bridged, human_fs, WANDER_HZ))


def _thin(signal: Floats) -> tuple[Floats, float]:
    """Keep the lowest and the highest of each run of samples, so that no peak is lost."""
    n_times = signal.shape[1]
    if n_times <= MAX_POINTS:
        return signal, 1.0
    run = math.ceil(2 * n_times / MAX_POINTS)
    starts = np.arange(0, n_times, run)
    pairs = np.stack([each.reduceat(signal, starts, axis=1) for each in (np.fmin, np.fmax)], axis=2)
    is_falling = signal[:, np.minimum(starts + run, n_times) - 1] < signal[:, starts]
    pairs[is_falling] = pairs[is_falling, ::-1]
    return pairs.reshape(len(signal), -1), run / 2
