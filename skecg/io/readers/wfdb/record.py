"""Take over a record that the ``wfdb`` package has already read."""

from typing import Any

import numpy as np

from skecg.io.readers.channels import select_channels
from skecg.io.readers.settle import settle
from skecg.io.readers.source import Source, reader_of
from skecg.recording import Recording

_CLASSES = (
    "BaseRecord", "RecordData", "SegmentedRecordData", "SingleSegmentHeader", "MultiSegmentHeader"
)  # fmt: skip
_ADVICE = "Read it with wfdb.read_record, or pass its path."


def is_wfdb_record(item: object) -> bool:
    """Recognise a record or header that ``wfdb`` has read, without the cost of importing it."""
    return any(
        kind.__name__ in _CLASSES and kind.__module__.startswith("wfdb.")
        for kind in type(item).__mro__
    )


def from_wfdb_record(record: Any) -> Recording:
    """Return a record's ECG channels in physical units, chosen as they are from its files."""
    import wfdb

    if isinstance(record, wfdb.RecordData):
        record = record.to_physical().to_legacy_record()
    if hasattr(record, "segments"):
        raise ValueError(f"This wfdb record is still in segments. {_ADVICE}")
    if not isinstance(record, wfdb.Record):
        raise ValueError(f"This wfdb header has no samples. {_ADVICE}")
    per_frame = None
    if record.p_signal is not None:
        signals = record.p_signal.T
    elif record.d_signal is not None:
        signals = record.dac().T
    elif record.e_p_signal is not None or record.e_d_signal is not None:
        signals = record.e_p_signal or record.dac(expanded=True)
        per_frame = record.samps_per_frame
    else:
        raise ValueError(f"This wfdb.Record has no samples. {_ADVICE}")
    names = [name or "" for name in record.sig_name or [""] * len(signals)]
    units = [unit or "" for unit in record.units or [""] * len(signals)]
    per_frame = per_frame or [1] * len(signals)
    try:
        selection = select_channels(names, None, units, keep_unknown=True).fastest(per_frame, None)
        samples = np.array([signals[i] for i in selection.positions])
        fs = record.fs and record.fs * per_frame[selection.positions[0]]
        source = Source(selection, samples.shape[1], fs, reader_of(samples))
        rate, rows, leads, known_units = settle(source, None, record.record_name)
    except ValueError as error:
        raise ValueError(f"Cannot use the record {record.record_name}: {error}") from None
    signal = samples[list(rows)] if len(rows) > 1 else samples[rows[0]]
    return Recording(signal, rate, leads, record.record_name, units=known_units)
