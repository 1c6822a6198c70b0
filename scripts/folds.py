"""One division of all patients into folds, shared by everything that is scored out of fold."""

import re
import zlib

N_FOLDS = 5


def fold_of(database: str, record: str) -> int:
    """Return the fold of a record's patient. For LUDB, give the record's number without a lead."""
    # QTDB's selNNN are excerpts of MIT-BIH's and SVDB's record NNN, so they share its fold.
    if database in ("mitdb", "svdb") or (database == "qtdb" and re.fullmatch(r"sel\d{3}", record)):
        database, record = "mit", record.removeprefix("sel")
        record = "201" if record == "202" else record  # two tapes of one man
    return zlib.crc32(f"{database}/{record}".encode()) % N_FOLDS
