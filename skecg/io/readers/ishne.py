"""Read Holter recordings in the ISHNE format (Badilini 1998) piece by piece."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels, select_leads
from skecg.io.readers.source import Source
from skecg.leads import STANDARD_LEADS

_HEADER_BYTES = 522
_MAX_LEADS = 12
#: Where the fields that are needed lie. Those that name the patient are never decoded.
_N_SAMPLES_AT, _OFFSET_AT, _N_LEADS_AT, _CODES_AT, _NANOVOLTS_AT, _FS_AT = (
    14,
    22,
    156,
    158,
    206,
    272,
)
_LEAD_CODES = dict(enumerate(("X", "Y", "Z", *STANDARD_LEADS, "ES", "AS", "AI"), 2))
_LEAD_FAULT = -(2**15)
_BLOCK_FRAMES = 2**18


def open_ishne(path: Path, channels: Channels = None) -> Source:
    """Open a file, whose 16-bit samples follow the header with the leads in turn."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise ValueError("it is truncated in its header.")
    (announced,) = struct.unpack_from("<I", header, _N_SAMPLES_AT)
    (offset,) = struct.unpack_from("<I", header, _OFFSET_AT)
    (n_leads,) = struct.unpack_from("<H", header, _N_LEADS_AT)
    (fs,) = struct.unpack_from("<H", header, _FS_AT)
    if not 1 <= n_leads <= _MAX_LEADS or offset < _HEADER_BYTES:
        raise ValueError("its header is damaged: the count of leads or their place is impossible.")
    codes = struct.unpack_from(f"<{n_leads}h", header, _CODES_AT)
    nanovolts = struct.unpack_from(f"<{n_leads}h", header, _NANOVOLTS_AT)
    names = [_LEAD_CODES.get(code, f"ECG {i + 1}") for i, code in enumerate(codes)]
    selection = select_leads(names, channels, ["mV" if each > 0 else "" for each in nanovolts])
    scales = np.array([each / 1e6 if each > 0 else 1.0 for each in nanovolts])
    n_times = (path.stat().st_size - offset) // (2 * n_leads)

    def read(start: int, stop: int, leads: Sequence[int]) -> Floats:
        wanted = [selection.positions[lead] for lead in leads]
        samples = np.empty((len(wanted), stop - start))
        for first in range(start, stop, _BLOCK_FRAMES):
            n = min(_BLOCK_FRAMES, stop - first)
            frames = np.fromfile(path, "<i2", n * n_leads, offset=offset + 2 * n_leads * first)
            counts = frames.reshape(n, n_leads).T[wanted]
            block = np.where(counts == _LEAD_FAULT, np.nan, counts * scales[wanted, None])
            samples[:, first - start : first - start + n] = block
        return samples

    source = Source(selection, n_times, float(fs) or None, read)
    if announced in (n_times, n_times * n_leads):  # writers count one lead's samples, or all
        return source
    return source.with_warnings(
        [
            f"it is truncated or longer than its header says: it announces {announced:,} samples, "
            f"and the {n_times:,} a lead that it holds are read."
        ]
    )
