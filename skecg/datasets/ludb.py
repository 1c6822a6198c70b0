"""The Lobachevsky University Electrocardiography Database."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg.datasets.download import DataHome, fetch
from skecg.datasets.selection import select_records
from skecg.fiducials import FiducialTable, FiducialTables
from skecg.io import read_recording
from skecg.io.readers.wfdb.header import read_header
from skecg.io.recordings import naming
from skecg.io.tables.annotations import read_points
from skecg.recording import Recording

_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")

_DESCR = """\
Lobachevsky University Electrocardiography Database 1.0.1 (PhysioNet, ODC-By): 200 twelve-lead
records of 10 seconds at 500 Hz, one a patient.

Cardiologists marked the P, QRS and T waves of each lead separately. The first and last beats are
unmarked. Every lead reads as 1 mV peak to peak, so absolute amplitudes mean nothing.

Credit: Kalyakulina et al., 2020.
"""


def load_ludb(
    *,
    records: Iterable[int | str] | int | str | None = None,
    leads: Sequence[int | str] | int | str = "ii",
    annotator: str | None = None,
    return_X_y: bool = False,
    data_home: DataHome = None,
    download_if_missing: bool = True,
) -> Any:
    """Load LUDB (Kalyakulina et al., 2020), one sample a lead of a record.

    Parameters
    ----------
    records : int, str or a sequence of them, optional
        Record numbers, from 1 to 200. All by default.
    leads : "all", str, int or a sequence of them, default="ii"
        Lead names in any case, or positions. Each gives one sample a record.
    annotator : str, optional
        LUDB has one annotation file a lead, named after it. By default each lead gets its own
        marks; a lead name here gives that lead's marks to all.
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a ``Bunch``.
    data_home : path-like, optional
        The folder that holds ``ludb``. By default ``SKECG_DATA``, else the user's cache.
    download_if_missing : bool, default=True
        Download missing files from PhysioNet; if False, raise ``OSError``.

    Returns
    -------
    Bunch or tuple
        ``data`` (a list of one-lead :class:`~skecg.Recording`), ``target``
        (:class:`~skecg.FiducialTables`) and ``DESCR``; and with one entry a sample, ``groups``
        (the patient's number), ``records``, ``leads`` and ``diagnoses`` (the header's lines).

    Notes
    -----
    Leads of one patient are alike, so split by ``groups`` when loading several. A table's
    ``marked`` runs from its first mark to its last.

    Examples
    --------
    >>> ludb = load_ludb(leads=["ii", "v1"])
    """
    if isinstance(leads, str) and leads == "all":
        leads = _LEADS
    chosen = [_lead_name(lead) for lead in np.atleast_1d(np.array(leads, dtype=object))]
    marks = {lead: lead if annotator is None else _lead_name(annotator) for lead in chosen}
    names = select_records("ludb", records, data_home, download_if_missing)
    files = [f"{name}.{end}" for name in names for end in ("hea", "dat", *marks.values())]
    folder = fetch("ludb", files, data_home=data_home, download_if_missing=download_if_missing)

    data, target, diagnoses = [], FiducialTables(), []
    for name in names:
        whole = read_recording(folder / f"{name}.hea")
        comments = read_header(folder / f"{name}.hea").comments
        for lead in chosen:
            row = whole.lead_index(lead)
            (signal,) = whole.read(leads=[row])
            recording = Recording(signal, whole.fs, lead, whole.name, units=whole.units[row])
            with naming(path := folder / f"{name}.{marks[lead]}"):
                points = read_points(path, whole.fs)
            every = np.concatenate(list(points.values()))
            marked = [(np.nanmin(every), np.nanmax(every) + 1)] if len(every) else []
            data.append(recording)
            target.append(FiducialTable.from_points(points, recording, marked=marked))
            diagnoses.append([line for line in comments if line and not line.startswith("<")])
    if return_X_y:
        return data, target
    numbers = [str(recording.name) for recording in data]
    return Bunch(
        data=data,
        target=target,
        groups=np.array(numbers, dtype=np.int64),
        records=numbers,
        leads=chosen * len(names),
        diagnoses=diagnoses,
        DESCR=_DESCR,
    )


def _lead_name(lead: Any) -> str:
    if isinstance(lead, str) and lead.lower() in _LEADS:
        return lead.lower()
    if isinstance(lead, int | np.integer) and 0 <= lead < len(_LEADS):
        return _LEADS[lead]
    raise ValueError(f"LUDB has no lead {lead!r}: choose from {', '.join(_LEADS)}.")
