"""Files that released versions wrote must keep opening. Add to ``stored``; never rewrite it."""

from pathlib import Path

import numpy as np
import pytest

import skecg
from skecg.datasets import add_noise, make_ecg
from skecg.delineation import method_class

STORED = Path(__file__).parent / "stored"


def name(path):
    return f"{path.parent.name}-{path.name}"


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.npz")), ids=name)
def test_delineators(path):
    """Each was trained on simulated beats, with fs=250 and lead=0."""
    recording, truth = make_ecg(8, heart_rate=70, random_state=0)
    delineator = skecg.load_delineator(path)
    assert type(delineator) is method_class(path.stem)
    assert (delineator.fs, delineator.lead) == (250, 0)
    assert delineator.score([add_noise(recording, snr_db=35, random_state=0).signal], [truth]) > 0.8


@pytest.mark.parametrize("path", sorted(STORED.glob("*/labeler/*.npz")), ids=name)
def test_labellers(path):
    table = skecg.delineate(make_ecg(20, rhythm="bigeminy", random_state=0)[0])
    [labelled] = skecg.BeatLabeler.load(path).transform([table])
    assert 0.4 < (labelled["beat_type"] == "V").mean() < 0.6


@pytest.mark.parametrize("path", sorted(STORED.glob("*/table.*")), ids=name)
def test_tables(path):
    table = skecg.read_table(path)
    beat, blocked = [10, 30, 60, 90, 100, 110, 120, 135, 180, 240, 290], [300, 320, 345]
    points = np.transpose(list(table.to_points().values()))
    np.testing.assert_array_equal(points, [beat, blocked + [np.nan] * 8])
    assert (table.fs, table.lead) == (500, 1)
    assert (table.marked.tolist(), table.gaps.tolist()) == ([[0, 400]], [[400, 450]])
    if path.suffix != ".skecg":  # WFDB annotations hold the points alone
        assert table["quality"].tolist() == [0.5, 0.25]
