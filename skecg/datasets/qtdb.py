"""The QT Database."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from skecg.datasets.download import DataHome, fetch, files_ending
from skecg.datasets.selection import select_records
from skecg.fiducials import FiducialTable, FiducialTables, Points
from skecg.io import open_recording
from skecg.io.recordings import naming
from skecg.io.tables.annotations import read_points
from skecg.recording import Recording

_MANUAL = ("q1c", "q2c")
_ANNOTATORS = (*_MANUAL, "pu0", "pu1", "atr")
# Our inference: the headers of each pair give the same age, sex, diagnosis and leads.
_SAME_PATIENT = {"sele0122": "sele0121", "sele0126": "sele0124", "sele0133": "sele0129"}

_DESCR = """\
QT Database 1.0.0 (PhysioNet): 105 two-lead records of 15 minutes at 250 Hz.

Cardiologists marked the waves of 30 or more selected beats a record (q1c; q2c is a second
reader of 11 records). One set of marks serves both leads, and unmarked signal is unknown.
pu0 and pu1 are the output of ecgpuwave on each lead, and atr marks every beat.

Credit: Laguna, Mark, Goldberger and Moody, 1997.
"""


def load_qtdb(
    *,
    records: Iterable[str] | str | None = None,
    leads: Sequence[int | str] | int | str = "all",
    annotator: str = "q1c",
    margin: float | None = 15,
    return_X_y: bool = False,
    data_home: DataHome = None,
    download_if_missing: bool = True,
) -> Any:
    """Load the QT Database (Laguna, Mark, Goldberger and Moody, 1997), one sample a record.

    Parameters
    ----------
    records : str or sequence of str, optional
        Names such as ``"sel100"``. By default every record that the annotator marked.
    leads : "all", int, str or a sequence of them, default="all"
        The leads that each recording keeps: 0, 1 or both.
    annotator : {"q1c", "q2c", "pu0", "pu1", "atr"}, default="q1c"
        The first or second cardiologist, ecgpuwave on the first or second lead, or the beat
        labels (``r_peak`` only).
    margin : float or None, default=15
        Seconds of signal kept before the first marked beat and after the last. The tables count
        from the start of that cut. None keeps whole records.
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a ``Bunch``.
    data_home : path-like, optional
        The folder that holds ``qtdb``. By default ``SKECG_DATA``, else the user's cache.
    download_if_missing : bool, default=True
        Download missing files from PhysioNet; if False, raise ``OSError``.

    Returns
    -------
    Bunch or tuple
        ``data`` (a list of :class:`~skecg.Recording`), ``target``
        (:class:`~skecg.FiducialTables`), ``groups`` (one label a patient), ``records`` (names),
        ``starts`` (each cut's first sample in its record) and ``DESCR``.

    Notes
    -----
    The cardiologists looked at selected beats only, so their tables have ``marked=None``, and
    ``intervals()`` gives no RR between beats that are too far apart to be neighbours.

    Three pairs of records share a group: sele0121 and sele0122, sele0124 and sele0126, sele0129
    and sele0133. That each pair is one patient is our inference from the headers.

    Examples
    --------
    >>> X, y = load_qtdb(records=["sel100", "sel102"], return_X_y=True)
    """
    if annotator not in _ANNOTATORS:
        raise ValueError(f"annotator must be one of {', '.join(_ANNOTATORS)}; got {annotator!r}.")
    if margin is not None and not 0 <= margin < np.inf:
        raise ValueError(f"margin must be 0 or more seconds, or None; got {margin!r}.")
    names = select_records("qtdb", records, data_home, download_if_missing)
    if annotator in ("q2c", "atr"):  # only some records have these
        present = files_ending("qtdb", f".{annotator}", data_home, download_if_missing)
        lacking = [name for name in names if f"{name}.{annotator}" not in present]
        if lacking and records is not None:
            raise ValueError(f"{lacking[0]} has no {annotator} annotations; every record has q1c.")
        names = [name for name in names if name not in lacking]
    files = [f"{name}.{extension}" for name in names for extension in ("hea", "dat", annotator)]
    folder = fetch("qtdb", files, data_home=data_home, download_if_missing=download_if_missing)

    data, target, starts = [], FiducialTables(), []
    for name in names:
        whole = open_recording(folder / f"{name}.hea")
        with naming(path := folder / f"{name}.{annotator}"):
            points = read_points(path, whole.fs)
        start, stop = _marked_part(points, whole, margin)
        recording = _cut(whole, start, stop, leads)
        table = FiducialTable.from_points(
            {point: samples - start for point, samples in points.items()},
            recording,
            marked=None if annotator in _MANUAL else [(0, recording.n_times)],
        )
        if annotator in _MANUAL:
            table.attrs["skips"] = _find_skips(points["r_peak"] - start)
        data.append(recording)
        target.append(table)
        starts.append(start)
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        groups=np.array([_SAME_PATIENT.get(name, name) for name in names]),
        records=names,
        starts=np.array(starts, dtype=np.int64),
        DESCR=_DESCR,
    )


def _marked_part(points: Points, whole: Recording, margin: float | None) -> tuple[int, int]:
    beats = points["r_peak"][np.isfinite(points["r_peak"])]
    if margin is None or not len(beats):
        return 0, whole.n_times
    marks = np.concatenate(list(points.values()))  # a small margin must not cut a wave off
    start = min(beats[0] - margin * whole.fs, np.nanmin(marks))
    stop = max(beats[-1] + margin * whole.fs, np.nanmax(marks) + 1)
    return max(int(start), 0), min(int(stop), whole.n_times)


def _cut(whole: Recording, start: int, stop: int, leads: Any) -> Recording:
    if isinstance(leads, str) and leads == "all":
        leads = range(whole.n_leads)
    rows = [whole.lead_index(lead) for lead in ([leads] if np.ndim(leads) == 0 else leads)]
    signal = whole.read(start, stop, rows)
    names = whole.leads and [whole.leads[row] for row in rows]
    return Recording(
        signal[0] if len(rows) == 1 else signal,
        whole.fs,
        names,
        whole.name,
        units=[whole.units[row] for row in rows],
    )


def _find_skips(r_peaks: NDArray[np.float64]) -> list[int]:
    """Return a sample between each two marked beats that have unmarked beats between them."""
    beats = r_peaks[np.isfinite(r_peaks)]
    if len(beats) < 2:
        return []
    rr = np.diff(beats)
    # The lower quartile, because in some records half of the steps are skips.
    skipped = rr > 1.75 * np.quantile(rr, 0.25)
    return [int(sample) for sample in (beats[:-1] + rr / 2)[skipped]]
