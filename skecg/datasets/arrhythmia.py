"""The MIT-BIH Arrhythmia and Supraventricular Arrhythmia Databases, with every beat typed."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg.datasets.download import DataHome, fetch
from skecg.datasets.selection import select_records
from skecg.fiducials import FiducialTable, FiducialTables
from skecg.io import open_recording
from skecg.io.recordings import naming
from skecg.io.tables.mit import Mark, decode
from skecg.labels import BEAT_TYPES, RHYTHMS, UNLABELLED, to_categorical
from skecg.recording import Recording

#: The records with a pacemaker, which ANSI/AAMI EC57 leaves out of the scores.
PACED_RECORDS = ("102", "104", "107", "217")
_SAME_PATIENT = {"202": "201"}  # two tapes of one man

# WFDB's annotation codes for beats, with their symbols.
_SYMBOLS = {
    1: "N", 2: "L", 3: "R", 4: "a", 5: "V", 6: "F", 7: "J", 8: "A", 9: "S", 10: "E", 11: "j",
    12: "/", 13: "Q", 25: "B", 30: "?", 34: "e", 35: "n", 38: "f", 41: "r",
}  # fmt: skip
_RHYTHM_CHANGE, _FIBRILLATION_START, _FIBRILLATION_END = 28, 32, 33
_AAMI = dict.fromkeys("NLRBej", "N") | dict.fromkeys("AaJS", "S") | dict.fromkeys("VEr", "V")
# In bigeminy, trigeminy, pre-excitation and second-degree block the sinus node still leads.
_SINUS_NOTES = ("(N", "(SBR", "(B", "(T", "(AB", "(PREX", "(BII")
_RHYTHM_OF_NOTE = dict.fromkeys(_SINUS_NOTES, "sinus") | {"(AFIB": "af", "(AFL": "flutter"}

_MITDB = """\
MIT-BIH Arrhythmia Database 1.0.0 (PhysioNet, ODC-By): 48 two-lead records of 30 minutes at
360 Hz, from 47 people. Cardiologists marked the type of every beat and each change of rhythm.

Credit: Moody and Mark, 2001.
"""
_SVDB = """\
MIT-BIH Supraventricular Arrhythmia Database 1.0.0 (PhysioNet, ODC-By): 78 two-lead records of
30 minutes at 128 Hz. The type of every beat is marked, but rhythms are not.

Credit: Greenwald, 1990.
"""

Leads = Sequence[int | str] | int | str


def load_mitdb(
    *,
    records: Iterable[str | int] | str | int | None = None,
    leads: Leads = "all",
    paced: bool = True,
    return_X_y: bool = False,
    data_home: DataHome = None,
    download_if_missing: bool = True,
) -> Any:
    """Load the MIT-BIH Arrhythmia Database (Moody and Mark, 2001), one sample a record.

    Parameters
    ----------
    records : str, int or a sequence of them, optional
        Names such as ``"101"``. By default every record.
    leads : "all", int, str or a sequence of them, default="all"
        The leads that each recording keeps.
    paced : bool, default=True
        If False, leave out the four records with a pacemaker, as AAMI's scores do.
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a ``Bunch``.
    data_home : path-like, optional
        The folder that holds ``mitdb``. By default ``SKECG_DATA``, else the user's cache.
    download_if_missing : bool, default=True
        Download missing files from PhysioNet; if False, raise ``OSError``.

    Returns
    -------
    Bunch or tuple
        ``data`` (a list of :class:`~skecg.Recording`), ``target``
        (:class:`~skecg.FiducialTables`), ``groups`` (one label a patient: records 201 and 202
        share one), ``records`` (names) and ``DESCR``.

    Notes
    -----
    A table has ``r_peak``, ``beat_type``, ``rhythm`` and the database's own ``symbol``. Fusion,
    paced and unclassified beats have no ``beat_type``. Bigeminy, trigeminy, pre-excitation and
    second-degree block count as sinus rhythm. Ventricular flutter has no beats, and is a gap.

    Examples
    --------
    >>> X, y = load_mitdb(records=[106, 119], return_X_y=True)
    >>> int((y[1]["beat_type"] == "V").sum())
    444
    """
    names = select_records("mitdb", records, data_home, download_if_missing)
    names = [name for name in names if paced or name not in PACED_RECORDS]
    loaded = _load("mitdb", names, leads, data_home, download_if_missing)
    return (loaded.data, loaded.target) if return_X_y else Bunch(**loaded, DESCR=_MITDB)


def load_svdb(
    *,
    records: Iterable[str | int] | str | int | None = None,
    leads: Leads = "all",
    return_X_y: bool = False,
    data_home: DataHome = None,
    download_if_missing: bool = True,
) -> Any:
    """Load the MIT-BIH Supraventricular Arrhythmia Database (Greenwald, 1990).

    Parameters
    ----------
    records : str, int or a sequence of them, optional
        Names such as ``"800"``. By default every record.
    leads : "all", int, str or a sequence of them, default="all"
        The leads that each recording keeps.
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a ``Bunch``.
    data_home : path-like, optional
        The folder that holds ``svdb``. By default ``SKECG_DATA``, else the user's cache.
    download_if_missing : bool, default=True
        Download missing files from PhysioNet; if False, raise ``OSError``.

    Returns
    -------
    Bunch or tuple
        As :func:`load_mitdb` does. The database does not mark rhythms, so ``rhythm`` is missing
        throughout. Each record is its own group.
    """
    names = select_records("svdb", records, data_home, download_if_missing)
    loaded = _load("svdb", names, leads, data_home, download_if_missing)
    for table in loaded.target:
        # A few files hold a stray rhythm note, which nothing ever ends.
        table["rhythm"] = to_categorical("rhythm", np.full(len(table), UNLABELLED))
    return (loaded.data, loaded.target) if return_X_y else Bunch(**loaded, DESCR=_SVDB)


def _load(
    database: str, names: list[str], leads: Leads, data_home: DataHome, download_if_missing: bool
) -> Bunch:
    files = [f"{name}.{extension}" for name in names for extension in ("hea", "dat", "atr")]
    folder = fetch(database, files, data_home=data_home, download_if_missing=download_if_missing)
    data, target = [], FiducialTables()
    for name in names:
        data.append(_keep_leads(open_recording(folder / f"{name}.hea"), leads))
        with naming(path := folder / f"{name}.atr"):
            target.append(_to_table(decode(path.read_bytes()), data[-1]))
    groups = np.array([_SAME_PATIENT.get(name, name) for name in names])
    return Bunch(data=data, target=target, groups=groups, records=names)


def _keep_leads(whole: Recording, leads: Any) -> Recording:
    if isinstance(leads, str) and leads == "all":
        leads = range(whole.n_leads)
    rows = [whole.lead_index(lead) for lead in ([leads] if np.ndim(leads) == 0 else leads)]
    signal = whole.read(leads=rows)
    return Recording(
        signal[0] if len(rows) == 1 else signal,
        whole.fs,
        leads=whole.leads and [whole.leads[row] for row in rows],
        name=whole.name,
        units=[whole.units[row] for row in rows],
    )


def _to_table(marks: list[Mark], recording: Recording) -> FiducialTable:
    r_peaks, symbols, rhythms, gaps = [], [], [], []
    rhythm = UNLABELLED
    for mark in marks:
        if mark.code == _RHYTHM_CHANGE and mark.note.startswith("("):
            rhythm = RHYTHMS.index(_RHYTHM_OF_NOTE.get(mark.note, "other"))
        elif mark.code == _FIBRILLATION_START:
            gaps.append([mark.sample, recording.n_times])
        elif mark.code == _FIBRILLATION_END and gaps:
            gaps[-1][1] = mark.sample
        elif mark.code in _SYMBOLS:
            r_peaks.append(mark.sample)
            symbols.append(_SYMBOLS[mark.code])
            rhythms.append(rhythm)
    table = FiducialTable.from_points(
        {"r_peak": r_peaks},
        recording,
        marked=[(0, recording.n_times)],
        gaps=gaps,
        gap_causes=["fibrillation"] * len(gaps),
    )
    types = [BEAT_TYPES.index(_AAMI[s]) if s in _AAMI else UNLABELLED for s in symbols]
    table["beat_type"] = to_categorical("beat_type", types)
    table["rhythm"] = to_categorical("rhythm", rhythms)
    table["symbol"] = symbols
    return table
