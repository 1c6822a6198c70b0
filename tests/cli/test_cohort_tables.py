"""A folder's tables, made from arrays, must be what the Python interface gives."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skecg
from skecg.cli.cohort import dataset
from skecg.cli.cohort.listing import Cohort
from skecg.cli.cohort.settings import describe_run
from skecg.cli.cohort.workers import Outcome
from skecg.cli.common import Choice
from skecg.io.dataset import iter_dataset, read_dataset

pytestmark = pytest.mark.filterwarnings("ignore::skecg.SignalWarning")
NAMES = ["00123", "=flat", "gap, é"]
OPTIONS = {
    "": {},
    "--method phase-space --species 1.2": {"method": "phase-space", "species": 1.2},
    "--method mcmc": {"method": "mcmc"},  # which has columns of positions and of truth values
    "--labels": {"labels": True},
    "--coverage 0.9": {"coverage": 0.9},
}


@pytest.fixture
def _cohort(write):
    write("=flat.npy", missing=slice(None))
    write("00123.npy")
    write("gap, é.npy", 90, missing=slice(1000, 1500))


def expected_tables(options):
    if "coverage" in options:
        delineator = skecg.HybridHMMDelineator.shipped(fs=250, **OPTIONS[options])
        return list(delineator.transform([f"in/{name}.npy" for name in NAMES]))
    return [skecg.delineate(f"in/{name}.npy", 250, **OPTIONS[options]) for name in NAMES]


@pytest.mark.usefixtures("_cohort")
@pytest.mark.parametrize("options", OPTIONS)
def test_every_format_matches_write_table(options, run, monkeypatch):
    monkeypatch.setattr(dataset, "_PART_RECORDINGS", 1 + ("mcmc" not in options))
    for output in ("csv", "parquet --format parquet", "all.parquet"):
        assert run(f"delineate in --fs 250 {options} -o {output}") == 0
    tables = expected_tables(options)
    assert [len(table.gaps) for table in tables] == [0, 1, 1]
    for name, table in zip(NAMES, tables, strict=True):
        skecg.write_table(table, "one.csv")
        assert Path(f"csv/{name}.npy.csv").read_bytes() == Path("one.csv").read_bytes()
        skecg.write_table(table, "one.parquet")
        found = pd.read_parquet(f"parquet/{name}.npy.parquet")
        pd.testing.assert_frame_equal(found, pd.read_parquet("one.parquet"), check_exact=True)

    skecg.write_table(tables, "many.parquet")
    found, expected = pd.read_parquet("all.parquet"), pd.read_parquet("many.parquet")
    expected = expected.astype(dict.fromkeys(found.select_dtypes("boolean"), "boolean"))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    for back, name, table in zip(skecg.read_table("all.parquet"), NAMES, tables, strict=True):
        pd.testing.assert_frame_equal(back, table, check_exact=True)
        assert (back.attrs["name"], back.fs, back.gap_causes) == (name, 250, table.gap_causes)
        np.testing.assert_array_equal(back.gaps, table.gaps)


@pytest.mark.usefixtures("_cohort")
def test_reading_some_of_a_dataset(run):
    assert run("delineate in --fs 250 -o all.parquet") == 0
    assert [table.attrs["name"] for table in iter_dataset("all.parquet")] == NAMES
    some = read_dataset("all.parquet", ["gap, é", "00123"])
    assert [table.gap_causes for table in some] == [["missing"], []]
    with pytest.raises(ValueError, match="lacks 1 of these recordings, such as '123'"):
        read_dataset("all.parquet", "123")
    with pytest.raises(ValueError, match="no part-000000"):
        read_dataset("in")


def test_no_two_recordings_share_a_name(run, write, capsys):
    write("a.npy")
    write("b.npy")
    command = "delineate in --fs 250 -o all.parquet"
    assert run(command) == 0
    write("a.csv", 90)
    write("a.npy.csv", 90)
    os.remove("in/b.npy")
    assert run(command) == 0
    assert "1 recording(s) that are no longer in" in capsys.readouterr().err
    sizes = pd.read_parquet("all.parquet").groupby("recording").size().to_dict()
    assert sizes == {"a.csv": 15, "a.npy": 10, "a.npy.csv": 15, "b": 10}


def test_a_damaged_part_is_named_and_can_be_deleted(run, write, capsys):
    write("a.npy")
    command, part = "delineate in --fs 250 -o all.parquet", Path("all.parquet/part-000000.parquet")
    assert run(command) == 0
    part.write_bytes(part.read_bytes()[:-50])
    assert run(command) == 1
    assert "part-000000.parquet is damaged" in capsys.readouterr().err
    part.unlink()
    assert run(command) == 0
    assert len(pd.read_parquet("all.parquet")) == 10


def test_two_runs_at_once_cannot_repeat_a_recording(run, write):
    write("a.npy")
    out = Path("all.parquet")
    cohort = Cohort(Path("in"), out)
    choice = Choice(None, None, None, 250.0, None)
    slower = dataset.Dataset(
        out, describe_run(choice, cohort.folder, format="dataset", labels=False)
    )
    assert run("delineate in --fs 250 -o all.parquet") == 0

    def add_the_same():
        slower.add(Outcome(next(cohort.members()), pd.read_parquet(out)))
        slower.flush()

    with pytest.raises(ValueError, match="Another run is writing"):
        add_the_same()
    assert len(pd.read_parquet(out)) == 10
