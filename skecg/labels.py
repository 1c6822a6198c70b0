"""Read and build the columns of a fiducial table that hold beat types and rhythms."""

from typing import Any

import numpy as np
import pandas as pd

from skecg import points
from skecg.arrays import Indices
from skecg.points import RHYTHMS

#: AAMI's classes: normal or bundle branch block, supraventricular ectopic, ventricular ectopic.
#: A file may also name paced beats, but they are neither told nor scored.
BEAT_TYPES = tuple(name for name in points.BEAT_TYPES if name != "paced")
LABEL_COLUMNS = ("beat_type", "rhythm", "af_probability")
#: The code of a row without a label, as in ``pandas.Categorical``.
UNLABELLED = -1

_CLASSES = {"beat_type": BEAT_TYPES, "rhythm": RHYTHMS}
# Each class, and last a missing value, which UNLABELLED picks as an index.
_CHOICES = {column: pd.Categorical([*names, None], names) for column, names in _CLASSES.items()}
# Other names that a reference may use: those of ``make_ecg``, and AAMI's classes for fusion (F)
# and for paced or unknown beats (Q), which are neither learned nor scored.
_SYNONYMS: dict[str, dict[str, str | None]] = {
    "beat_type": {
        "normal": "N", "atrial": "S", "ventricular": "V", "blocked": None,
        "paced": None, "F": None, "Q": None,
    },
    "rhythm": {},
}  # fmt: skip


def to_categorical(column: str, codes: Any) -> pd.Categorical:
    """Return the column ``beat_type`` or ``rhythm`` from positions in its list of classes."""
    return _CHOICES[column].take(np.asarray(codes, np.intp))


def label_codes(table: pd.DataFrame, column: str) -> Indices:
    """Return each row's position in the classes of ``beat_type`` or ``rhythm``, or UNLABELLED."""
    if column not in table:
        return np.full(len(table), UNLABELLED)
    classes, synonyms = _CLASSES[column], _SYNONYMS[column]
    positions, names = pd.factorize(table[column])
    codes = []
    for name in (synonyms.get(name, name) for name in names):
        if name is not None and name not in classes:
            raise ValueError(
                f"The column {column!r} holds {name!r}. Use {', '.join(classes)}, or a missing "
                "value where the label is unknown."
            )
        codes.append(UNLABELLED if name is None else classes.index(name))
    return np.array([*codes, UNLABELLED])[positions]
