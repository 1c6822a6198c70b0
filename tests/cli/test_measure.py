import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skecg
from skecg.cli.sheet import as_text


def test_one_recording(run, write, capsys):
    expected = skecg.measure(write("a.npy", 75), 250)
    assert run("measure in/a.npy --fs 250") == 0
    assert capsys.readouterr().out.split()[:2] == ["heart_rate", f"{expected['heart_rate']:.0f}"]
    for _ in range(2):
        assert run("measure in/a.npy --fs 250 -o a.parquet --plot") == 0
    (_, row), *others = pd.read_parquet("a.parquet").iterrows()
    assert (row["recording"], others) == ("a", [])
    np.testing.assert_array_equal(row[expected.index].astype(float), expected)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("output", ["cohort.csv", "cohort.parquet"])
def test_recordings_with_different_leads_and_none(output, run, write):
    signal = write("a.npy")
    write("flat.npy", missing=slice(None))
    pd.DataFrame({"I (mV)": signal / 2, "II (mV)": signal}).to_csv("in/b.csv", index=False)
    assert run(f"measure in --fs 250 -o {output}") == 0
    read = pd.read_csv if output.endswith("csv") else pd.read_parquet
    cohort = read(output).set_index("recording")
    assert cohort["file"].tolist() == ["a.npy", "b.csv", "flat.npy"]
    for name in "ab":
        expected = skecg.measure(f"in/{cohort.loc[name, 'file']}", 250)
        found = cohort.drop(columns=["file", "warning"]).loc[name].dropna()
        assert found.to_dict() == pytest.approx(expected.dropna().to_dict(), rel=1e-12)
    assert cohort["r_amp_II"].notna().tolist() == [False, True, False]
    assert cohort["warning"].notna().tolist() == [False, False, True]
    assert np.isnan(cohort.loc["flat", "heart_rate"])


def test_the_table_follows_the_folder_and_deleting_it_starts_anew(run, write, capsys):
    write("a.npy")
    write("b.npy")
    command = "measure in --fs 250 -o cohort.csv"
    assert run(command) == 0
    os.remove("in/a.npy")
    assert run(command) == 0
    assert pd.read_csv("cohort.csv")["recording"].tolist() == ["b"]
    os.remove("cohort.csv")
    assert run(f"{command} --lead 0") == 0
    assert capsys.readouterr().out.endswith("1 written, 0 already done, 0 failed\n")


def test_names_stay_text(run, write):
    names = ["00123", "1E5", "3-4", "=x", "rest"]
    for name in names:
        write(f"{name}.npy")
    assert run("measure in --fs 250 -o cohort.csv") == 0
    with open("cohort.csv", encoding="utf-8", newline="") as file:
        cells = [row["recording"] for row in csv.DictReader(file)]
    assert cells == ["'00123", "'1E5", "'3-4", "'=x", "rest"]
    assert run("measure in --fs 250 -o cohort.parquet") == 0
    assert pd.read_parquet("cohort.parquet")["recording"].tolist() == names


@pytest.mark.parametrize(
    "name",
    ["MAR1", "SEPT2", "3-Dec", "1 December", "2024/01", "12:30", "5pm", "5%", "TRUE", "NA", "@a"],
)
def test_what_a_spreadsheet_would_change_is_quoted(name):
    assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["sel100", "e0103", "p01", "A00001", "00001_hr", "100.hea", ""])
def test_other_names_are_left_alone(name):
    assert as_text(name) == name


@given(st.one_of(st.integers(), st.floats(allow_infinity=False), st.dates(), st.times()))
def test_no_number_or_date_is_left_bare(value):
    assert as_text(str(value)) == f"'{value}"
