"""Find the JSON files that describe a BIDS recording."""

from pathlib import Path

#: A recording lies at most this deep in its data set: subject, session, kind of data.
_MAX_DEPTH = 3


def find_sidecars(path: Path) -> list[Path]:
    """Return the sidecars of a ``_physio.tsv.gz`` file, the most general first.

    By BIDS's inheritance principle, ``task-rest_physio.json`` in a folder above describes every
    recording whose name holds ``task-rest``.
    """
    if not path.name.lower().endswith("_physio.tsv.gz"):
        return []
    stem = path.name[: -len(".tsv.gz")]
    entities, found = set(stem.split("_")), []
    for folder in path.parents[: _MAX_DEPTH + 1]:
        here = [file for file in folder.glob("*physio.json") if {*file.stem.split("_")} <= entities]
        found += sorted(here, key=lambda file: -len(file.name))
        if (folder / "dataset_description.json").is_file():
            break
    return found[::-1]
