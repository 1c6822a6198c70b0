"""The settings of a cohort run, kept with its results so that resuming never mixes two kinds."""

import hashlib
import json
from pathlib import Path
from typing import Any

import skecg
from skecg.cli.common import Choice
from skecg.delineation.base import BaseDelineator
from skecg.io import atomic_path

Settings = dict[str, Any]

#: The file in an output folder. Readers of Parquet datasets skip names that begin with ``_``.
FOLDER_SETTINGS, DATASET_SETTINGS = "skecg-run.json", "_skecg-run.json"


def fingerprint(delineator: BaseDelineator) -> str:
    """Return a digest of what a delineator has learned."""
    learned = hashlib.sha256()
    for _, values in sorted(delineator.parameters_.items()):
        learned.update(values.tobytes())
    return learned.hexdigest()


def describe_run(choice: Choice, folder: Path, **options: Any) -> Settings:
    """Return everything that a result depends on, apart from its recording."""
    delineator = choice.build()
    hyperparameters = delineator.get_params()
    del hyperparameters["n_jobs"], hyperparameters["verbose"]
    settings = {
        "version": skecg.__version__,
        "method": type(delineator).__name__,
        "parameters": fingerprint(delineator),
        "recordings": str(folder),
        "channels": choice.channels,
    }
    return json.loads(json.dumps(settings | hyperparameters | options))


def check_unchanged(before: Settings, now: Settings, output: Path) -> None:
    """Refuse to add results to some that were made in another way."""
    if before.get("fs") is None:  # a later --fs only lets files without a rate be read
        before = before | {"fs": now["fs"]}
    changed = [name for name in now if before.get(name) != now[name]]
    if "version" in changed:
        raise ValueError(
            f"{output} holds results of another version of skecg "
            f"({before.get('version', '0.1.0')}). Resume with that version, or choose a new output."
        )
    if "method" in changed:  # its other differences follow from that
        changed = ["method"]
    if changed:
        differences = " and ".join(
            name if name == "parameters" else f"{name} ({before.get(name)}, now {now[name]})"
            for name in changed
        )
        raise ValueError(
            f"{output} holds results made with another {differences}. Repeat those settings to "
            "resume, or choose a new output."
        )


def claim_folder(file: Path, settings: Settings) -> None:
    """Keep the settings in a file of an output folder, or check them against those there."""
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.exists():
        try:
            before = dict(json.loads(file.read_bytes()))
        except ValueError, TypeError:
            raise ValueError(f"{file} is damaged: choose a new output.") from None
        check_unchanged(before, settings, file.parent)
        for leftover in file.parent.rglob(".*.part.*"):  # of a run that was killed while it wrote
            leftover.unlink(missing_ok=True)
    with atomic_path(file) as temporary:
        temporary.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")
