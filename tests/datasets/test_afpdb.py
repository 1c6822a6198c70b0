from functools import partial

import numpy as np
import pytest

from skecg.datasets import load_afpdb

NAMES = ["n01", "n01c", "n02", "p01", "p02", "p02c", "p03", "p37", "t01", "t02", "t03", "t100"]


@pytest.fixture
def load(tmp_path):
    """The loader, on a small copy with the layout of a complete download."""
    folder = tmp_path / "afpdb"
    folder.mkdir()
    for name in NAMES:
        np.arange(2 * 640, dtype="<i2").tofile(folder / f"{name}.dat")
        (folder / f"{name}.hea").write_text(f"{name} 2 128 640\n" + f"{name}.dat 16\n" * 2)
    (folder / "RECORDS").write_text("\n".join(NAMES))
    (folder / "event-1-answers").write_text("t01 A\r\nt03\tN\r\nt99 A\r\n")
    return partial(load_afpdb, data_home=tmp_path, download_if_missing=False)


def test_learning_set_leaves_out_continuations_and_merges_duplicates(load):
    af = load()
    assert af.records == ["n01", "n02", "p01", "p02", "p03", "p37"]
    assert af.target.tolist() == [0, 0, 1, 1, 1, 1]
    assert af.groups.tolist() == [1, 1, 101, 101, 102, 101]
    assert af.data[0].signal.shape == (2, 640)


def test_test_set_takes_one_answer_a_pair(load):
    af = load(split="test")
    assert af.target.tolist() == [1, 1, 0, 1]
    assert af.groups.tolist() == [201, 201, 202, 250]
    assert load(split="all").groups.tolist() == [*load().groups, *af.groups]


def test_duration_and_records(load):
    X, y = load(duration=2, records=["p03", "n01"], return_X_y=True)
    assert [(r.name, r.duration) for r in X] == [("p03", 2), ("n01", 2)]
    assert y.tolist() == [1, 0]


@pytest.mark.parametrize("bad", [{"split": "dev"}, {"duration": 0}, {"records": "p02c"}])
def test_bad_arguments(load, bad):
    with pytest.raises(ValueError, match=r"split|duration"):
        load(**bad)


def test_an_incomplete_copy_is_explained(load, tmp_path):
    (tmp_path / "afpdb" / "event-1-answers").write_text("t01 A\n")
    with pytest.raises(ValueError, match="no line for t03"):
        load(split="test")
    (tmp_path / "afpdb" / "RECORDS").write_text("n01\n")
    with pytest.raises(ValueError, match="complete download"):
        load(split="test")


@pytest.mark.real_data
def test_real_learning_set(data_home):
    af = load_afpdb(duration=5, data_home=data_home, download_if_missing=False)
    assert np.bincount(af.target).tolist() == [50, 50]
    assert [len(set(af.groups[af.target == label])) for label in (0, 1)] == [25, 22]
    assert {(r.fs, r.n_leads, r.n_times) for r in af.data} == {(128, 2, 640)}
