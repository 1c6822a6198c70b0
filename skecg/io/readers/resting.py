"""What the formats of ECG machines share: coded lead names, and leads that follow from others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels, select_leads
from skecg.io.readers.source import Source, check_parsed_size, check_shape, reader_of
from skecg.io.readers.units import millivolts_in
from skecg.leads import STANDARD_LEADS, standard_name

#: The lead numbers of SCP-ECG, which DICOM and ISO/IEEE 11073 use too.
LEAD_CODES = {
    **dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"), 1)),
    **dict(enumerate(("V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z", "CC5", "CM5"), 10)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"), 61)),
}
#: The weights of leads I and II in the other limb leads, by Einthoven's and Goldberger's equations.
_LIMB_WEIGHTS = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
#: Machines that record three leads at a time need four turns, and some add rhythm strips.
_MAX_TURNS = 16
ONLY_A_BEAT = "it holds a representative beat at most, and no rhythm recording."


class Lead(NamedTuple):
    """One lead, or one stretch of it."""

    name: str
    samples: Floats
    #: The recording's sample at which it begins.
    start: int = 0
    unit: str = "mV"


def in_millivolts(value: float, unit: str) -> float:
    """Convert a voltage that a file states."""
    if (factor := millivolts_in(unit)) is None:
        raise ValueError(f"it gives {unit[:20]!r} as the unit of a lead, which is no voltage.")
    return value * factor


def resting_source(leads: Sequence[Lead], fs: float, channels: Channels) -> Source:
    """Lay leads out in time under their standard names, and complete a set of eight to twelve."""
    if not leads:
        raise ValueError("it holds no samples.")
    first = min(lead.start for lead in leads)
    n_times = max(lead.start - first + len(lead.samples) for lead in leads)
    check_shape(len(leads), n_times)
    if n_times > _MAX_TURNS * sum(len(lead.samples) for lead in leads):
        raise ValueError("its leads lie too far apart in time to be one recording.")
    check_parsed_size(8 * len(leads) * n_times)
    rows: dict[str, Floats] = {}
    units: dict[str, str] = {}
    for i, lead in enumerate(leads):
        name = standard_name(lead.name) or lead.name
        if not name or (name in rows and name not in STANDARD_LEADS):
            name = f"{name or 'ECG'} {i + 1}"
        row = rows.setdefault(name, np.full(n_times, np.nan))
        stretch = row[lead.start - first :][: len(lead.samples)]
        np.copyto(stretch, lead.samples, where=np.isnan(stretch) & np.isfinite(lead.samples))
        units[name] = lead.unit
    missing = set(STANDARD_LEADS) - set(rows)
    if missing and missing <= set(_LIMB_WEIGHTS) and units["I"] == units["II"]:
        for name in missing:
            of_first, of_second = _LIMB_WEIGHTS[name]
            rows[name], units[name] = of_first * rows["I"] + of_second * rows["II"], units["I"]
        rows = {name: rows[name] for name in (*STANDARD_LEADS, *rows)}
    names = list(rows)
    selection = select_leads(names, channels, [units[name] for name in names])
    samples = np.stack([rows[name] for name in selection.names])
    return Source(selection, n_times, fs, reader_of(samples))
