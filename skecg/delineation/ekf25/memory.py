"""Our addition: remember filtered leads, so that a search over the blend filters each only once.

A search clones its estimator for every candidate, so the memory belongs to the process.
"""

import hashlib
import threading
from collections import OrderedDict

import numpy as np

from skecg.delineation.ekf25.points import Beats, find_beats
from skecg.delineation.ekf25.tracking import Settings
from skecg.preprocessing import Lead

MAX_BYTES = 64 * 2**20  # chosen to hold about 270,000 beats, which is twice the whole of QTDB
_BYTES_A_LEAD = 2000  # Python's own objects


class Memory:
    """The beats of the leads that were used last. Threads may share it."""

    def __init__(self) -> None:
        self._beats: OrderedDict[tuple[bytes, Settings], Beats] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def find_beats(self, lead: Lead, settings: Settings) -> Beats:
        """Filter a lead, unless these very samples have been filtered with these settings."""
        key = _fingerprint(lead), settings
        with self._lock:
            if key in self._beats:
                self._beats.move_to_end(key)
                return self._beats[key]
        beats = find_beats(lead, settings)
        with self._lock:
            if self._beats.setdefault(key, beats) is beats:
                self._bytes += _size(beats)
            while self._bytes > MAX_BYTES:
                _, oldest = self._beats.popitem(last=False)
                self._bytes -= _size(oldest)
        return beats


def _fingerprint(lead: Lead) -> bytes:
    """Digest all that the filter reads of a lead."""
    given = None if lead.r_peaks is None else lead.r_peaks.tolist()
    digest = hashlib.sha256(repr((len(lead.signal), given)).encode())
    digest.update(np.ascontiguousarray(lead.signal).data)
    digest.update(np.ascontiguousarray(lead.hidden).data)
    return digest.digest()


def _size(beats: Beats) -> int:
    arrays = beats.r, *beats.gaussians, *beats.peaks.values()
    return _BYTES_A_LEAD + sum(array.nbytes for array in arrays)


MEMORY = Memory()
