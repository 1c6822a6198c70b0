"""The text exports of devices and laboratory programs, one module each.

A module tells the general text reader what its preamble means. It parses no samples itself.
"""

from skecg.io.readers.devices.apple_watch import AppleWatch
from skecg.io.readers.devices.biopac import Biopac
from skecg.io.readers.devices.labchart import LabChart
from skecg.io.readers.devices.openbci import OpenBci
from skecg.io.readers.devices.opensignals import OpenSignals
from skecg.io.readers.devices.serial_log import SerialLog
from skecg.io.readers.devices.shimmer import Shimmer
from skecg.io.readers.text.export import Export

_DEVICES = (OpenSignals, OpenBci, LabChart, Biopac, Shimmer, AppleWatch, SerialLog)


def recognise(lines: list[str]) -> Export:
    """Return what a file's first lines show it to be: a device's export, or else plain text."""
    return next(filter(None, (device.recognise(lines) for device in _DEVICES)), Export())
