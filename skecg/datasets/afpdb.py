"""The PAF Prediction Challenge Database."""

import math
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg.datasets.download import DataHome, database_folder, fetch
from skecg.datasets.selection import select_records
from skecg.io import open_recording
from skecg.recording import Recording

_PREFIXES = {"train": "np", "learning": "np", "test": "t", "all": "npt"}
#: The labels of the test set, which PhysioNet keeps with the challenge and not the database.
_ANSWERS_PROJECT, _ANSWERS = "challenge-2001", "event-1-answers"
# Pairs that come from one subject. p01 and p37 are identical; the other two matches are
# model-labelled from the shape of the beats.
_SAME_SUBJECT = {"p37": "p01", "p47": "p15", "p49": "p29"}

_DESCR = """\
PAF Prediction Challenge Database 1.0.0 (PhysioNet, Computers in Cardiology Challenge 2001):
two-lead records of 30 minutes at 128 Hz, two a subject.

Target 1 is a subject with paroxysmal atrial fibrillation (PAF), and 0 one without. In the learning
set, odd p records are far from any episode and even ones end just before one. Its 100 records come
from 25 subjects without PAF and 22 with it, so split by `groups`. The leads are unnamed.
"""


def load_afpdb(
    *,
    split: str = "train",
    duration: float | None = None,
    records: Iterable[str] | str | None = None,
    return_X_y: bool = False,
    data_home: DataHome = None,
    download_if_missing: bool = True,
) -> Any:
    """Load AFPDB: ECGs of people with and without paroxysmal atrial fibrillation.

    Parameters
    ----------
    split : {"train", "test", "all"}, default="train"
        The learning set (``n01`` to ``p50``, also called ``"learning"``), the test set (``t01``
        to ``t100``), or both.
    duration : float, optional
        Seconds to keep from the start of each record; by default all 30 minutes.
    records : str or sequence of str, optional
        Names within the split. All by default.
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a ``Bunch``.
    data_home : path-like, optional
        The folder that holds ``afpdb``. By default ``SKECG_DATA``, else the user's cache.
    download_if_missing : bool, default=True
        Download missing files from PhysioNet; if False, raise ``OSError``.

    Returns
    -------
    Bunch or tuple
        ``data`` (a list of two-lead :class:`~skecg.Recording`), ``target`` (1 for paroxysmal AF,
        else 0), ``groups`` (the subject's number), ``records``, ``target_names`` and ``DESCR``.

    Notes
    -----
    Each odd and even pair is one subject. ``p37 p38`` also join ``p01 p02``, as ``p01`` and
    ``p37`` are identical. ``p47 p48`` join ``p15 p16``, and ``p49 p50`` join ``p29 p30``: those
    two matches are model-labelled from beat shape. The continuation records (``p02c`` and so on)
    are left out, because some are in AF.

    Examples
    --------
    >>> af = load_afpdb(duration=60)
    """
    if not isinstance(split, str) or split not in _PREFIXES:
        raise ValueError(f"split must be 'train', 'test' or 'all'; got {split!r}.")
    if duration is not None and not (isinstance(duration, Real) and 1 <= duration < math.inf):
        raise ValueError(f"duration must be None or at least 1 second; got {duration!r}.")
    listed = select_records("afpdb", records, data_home, download_if_missing)
    names = [name for name in listed if re.fullmatch(rf"[{_PREFIXES[split]}]\d+", name)]
    if records is not None and len(names) < len(listed):
        stray = next(name for name in listed if name not in names)
        raise ValueError(f"{stray!r} is not a 30-minute record of split={split!r}.")
    if not names:
        raise ValueError(
            f"No record of split={split!r} is chosen among those in afpdb/RECORDS. A partial "
            "copy may hold only the learning set: the test set needs a complete download."
        )

    answers: dict[str, bool] = {}
    if tested := [name for name in names if name.startswith("t")]:
        path = _find_answers(data_home, download_if_missing)
        answers = _read_answers(path)
        if unknown := [name for name in tested if _pair(name) not in answers]:
            raise ValueError(f"{path} has no line for {_pair(unknown[0])}: replace it.")
    files = [f"{name}.{end}" for name in names for end in ("hea", "dat")]
    folder = fetch("afpdb", files, data_home=data_home, download_if_missing=download_if_missing)
    target = np.array([answers.get(_pair(n), n.startswith("p")) for n in names], dtype=np.int64)
    data = [_read(folder / f"{name}.hea", duration) for name in names]
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        groups=np.array([_subject(name) for name in names], dtype=np.int64),
        records=names,
        target_names=["no PAF", "PAF"],
        DESCR=_DESCR,
    )


def _pair(name: str) -> str:
    """Return the name of the odd record of a record's pair."""
    return f"{name[0]}{(int(name[1:]) - 1) | 1:02d}"


def _subject(name: str) -> int:
    """Return a subject's number, which is the same in every split."""
    first = _SAME_SUBJECT.get(_pair(name), _pair(name))
    return 100 * "npt".index(first[0]) + (int(first[1:]) + 1) // 2


def _find_answers(data_home: DataHome, download_if_missing: bool) -> Path:
    if (beside_records := database_folder("afpdb", data_home) / _ANSWERS).is_file():
        return beside_records
    folder = fetch(
        _ANSWERS_PROJECT,
        [_ANSWERS],
        data_home=data_home,
        download_if_missing=download_if_missing,
        needs_checksum=False,
    )
    return folder / _ANSWERS


def _read_answers(path: Path) -> dict[str, bool]:
    text = path.read_text(encoding="latin-1")
    lines = re.findall(r"^\s*(t\d+)\s+([AN])\b", text, flags=re.MULTILINE)
    return {_pair(name): label == "A" for name, label in lines}


def _read(header: Path, duration: float | None) -> Recording:
    record = open_recording(header, channels=[0, 1])
    stop = None if duration is None else round(duration * record.fs)
    return Recording(record.read(0, stop), record.fs, record.leads, record.name, units=record.units)
