"""Take over a record that the ``wfdb`` package has already read."""

from __future__ import annotations

from typing import Any

import numpy as np

from skecg.io.readers.source import fastest_channels, lead_names, pick_channels
from skecg.recording import MILLIVOLTS, Recording

_UNITS = {unit.casefold(): unit for unit in MILLIVOLTS} | {"µV".casefold(): "uV"}


def is_wfdb_record(item: object) -> bool:
    """Recognise a ``wfdb.Record`` or ``MultiRecord``, without the cost of importing ``wfdb``."""
    return any(
        kind.__name__ == "BaseRecord" and kind.__module__.startswith("wfdb.")
        for kind in type(item).__mro__
    )


def from_wfdb_record(record: Any) -> Recording:
    """Return a record's ECG channels in physical units, chosen as they are from its files."""
    if hasattr(record, "segments"):
        raise ValueError("This is a wfdb.MultiRecord. Read it with m2s=True, or pass its path.")
    per_frame = None
    if record.p_signal is not None:
        signals = record.p_signal.T
    elif record.d_signal is not None:
        signals = record.dac().T
    elif record.e_p_signal is not None or record.e_d_signal is not None:
        signals = record.e_p_signal or record.dac(expanded=True)
        per_frame = record.samps_per_frame
    else:
        raise ValueError("This wfdb.Record has no samples. Use wfdb.rdrecord, or pass its path.")
    names = [name or "" for name in record.sig_name or [""] * len(signals)]
    units = record.units or [None] * len(signals)
    per_frame = per_frame or [1] * len(signals)
    try:
        picked = fastest_channels(pick_channels(names, None, keep_unknown=True), per_frame, None)
    except ValueError as error:
        raise ValueError(f"Cannot use the record {record.record_name}: {error}") from None
    return Recording(
        np.array([signals[i] for i in picked]) if len(picked) > 1 else signals[picked[0]],
        record.fs and record.fs * per_frame[picked[0]],
        lead_names(names, picked),
        record.record_name,
        units=[_UNITS.get(str(units[i]).casefold()) for i in picked],
    )
