"""Choose among a database's records."""

from collections.abc import Iterable
from numbers import Integral
from pathlib import PurePosixPath

from skecg.datasets.download import DataHome, record_names


def select_records(
    database: str,
    records: Iterable[str | int] | str | int | None,
    data_home: DataHome,
    download_if_missing: bool,
) -> list[str]:
    """Return the chosen lines of ``RECORDS``, in the order asked for."""
    listed = record_names(database, data_home=data_home, download_if_missing=download_if_missing)
    if records is None:
        return listed
    by_name = {PurePosixPath(line).name: line for line in listed}
    asked = [records] if isinstance(records, str | int | Integral) else records
    names = [PurePosixPath(str(record)).name for record in asked]
    if unknown := [name for name in names if name not in by_name]:
        raise ValueError(
            f"{database} has no record {unknown[0]!r}: records takes names such as "
            f"{', '.join(map(repr, list(by_name)[:3]))}."
        )
    return [by_name[name] for name in names]
