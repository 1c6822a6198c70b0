"""Delineate a recording with the networks that were trained without its patient."""

from pathlib import Path
from unittest import mock

import numpy as np

from scripts.folds import N_FOLDS, fold_of
from skecg import FiducialTable, Recording, load_delineator
from skecg.preprocessing import readability
from skecg.preprocessing.convnet.inference import Network


class OutOfFold:
    """Each fold's hybrid, and its network for noise and fibrillation, from one folder."""

    def __init__(self, folder: Path) -> None:
        self.hybrids = [load_delineator(folder / f"hybrid-{k}.npz") for k in range(N_FOLDS)]
        self.gap_finders = [
            Network(readability.LAYERS, np.load(folder / f"readability-{k}.npz"))
            for k in range(N_FOLDS)
        ]

    def __call__(
        self,
        database: str,
        record: str,
        recording: Recording,
        lead: int | str | None = None,
        coverage: float | None = None,
    ) -> FiducialTable:
        """Return the table of one recording."""
        fold = fold_of(database, record)
        hybrid = self.hybrids[fold].set_params(lead=lead, coverage=coverage)
        with mock.patch.object(readability, "shipped_network", return_value=self.gap_finders[fold]):
            return hybrid.transform([recording])[0]
