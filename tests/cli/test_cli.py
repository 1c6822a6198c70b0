import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import skecg
from skecg.datasets import make_ecg

RECORDING, TRUTH = make_ecg(10, random_state=0)


@pytest.fixture(autouse=True)
def _strip(_in_scratch):
    pd.DataFrame({"I": -RECORDING.signal[::-1], "II": RECORDING.signal}).to_csv(
        "a.csv", index=False
    )


def test_demo(run, tmp_path, capsys):
    assert run("demo -o here") == 0
    count = skecg.read_table("here/beats.csv")["r_peak"].count()
    assert 480 < count < 520
    assert f"{count} beats; median intervals in ms: RR 5" in capsys.readouterr().out
    assert (tmp_path / "here/beats.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["beats.csv", "beats.parquet", "beats.skecg"])
def test_delineate(run, tmp_path, name):
    for _ in range(2):  # its own output may be replaced
        assert run(f"delineate a.csv --fs 250 -o {name} --plot") == 0
    expected = skecg.delineate(RECORDING).to_points()
    np.testing.assert_equal(skecg.read_table(name).to_points(), expected)
    assert (tmp_path / "beats.png").exists()


def test_method_and_lead_to_standard_output(run, capsys):
    assert run("delineate a.csv --fs 250 --method phase-space --lead 0") == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["qrs_on"].isna().all()
    np.testing.assert_allclose(table["r_peak"], 2499 - TRUTH["r_peak"][::-1].astype(int), atol=1)


def test_train_on_own_marks_then_use_the_model(run, capsys):
    skecg.write_table(TRUTH, "a.marks.csv")
    np.save("unmarked.npy", RECORDING.signal)
    assert run("train . --annotations marks.csv --fs 250 --steps 5 --fine-tune -o m.npz") == 0
    printed = capsys.readouterr()
    assert "from 10 beats of 1 recordings" in printed.out
    assert "no .marks.csv beside them (unmarked.npy)" in printed.err
    model = skecg.load_delineator("m.npz")
    assert (model.n_steps_, model.fine_tune, model.fs) == (5, True, None)
    assert run("delineate a.csv --fs 250 --model m.npz -o beats.csv") == 0
    expected = model.transform([RECORDING])[0]["p_confidence"]
    np.testing.assert_allclose(skecg.read_table("beats.csv")["p_confidence"], expected, atol=1e-5)
    assert run("delineate a.csv --fs 250 --model m.npz --method mpf") == 1


def test_fine_tuning_takes_only_the_reviewed_part_of_a_table(run, capsys):
    reviewed = skecg.delineate(RECORDING)
    reviewed.attrs.update(marked=[[0, 1250]], lead=1)
    spoiled = reviewed.copy()
    spoiled.loc[spoiled["r_peak"] >= 1250, "t_off"] += 20
    weights = []
    for table, lead in ((reviewed, "--lead II"), (spoiled, ""), (reviewed, "--lead I")):
        skecg.write_table(table, "saved.csv")
        options = f"--annotations saved.csv --fs 250 --steps 3 --fine-tune {lead}"
        assert run(f"train a.csv {options} -o m.npz") == 0
        assert "from 5 beats" in capsys.readouterr().out
        learned = skecg.load_delineator("m.npz").parameters_
        weights.append(np.concatenate([values.ravel() for values in learned.values()]))
    assert np.array_equal(weights[0], weights[1])
    assert not np.array_equal(weights[0], weights[2])


def test_species_labels_and_coverage(run):
    assert run("delineate a.csv --fs 500 --species 2 --labels --coverage 0.9 -o b.parquet") == 0
    table = skecg.read_table("b.parquet")
    expected = skecg.HybridHMMDelineator.shipped(coverage=0.9).transform([RECORDING])[0]
    columns = ["r_peak", "t_off", "t_off_low", "t_off_high"]
    pd.testing.assert_frame_equal(table[columns], expected[columns])
    assert set(table["beat_type"].dropna()) == {"N"}


def test_compile(run, capsys):
    assert run("compile --method hybrid") == 0
    assert "compiled" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    [
        "delineate 100 -o 100.atr",
        "delineate 100.dat -o 100.hea",
        "delineate 100 --plot 100.dat",
        "delineate 100 -o a.csv",
        "delineate 100 -o linked.csv --plot",
        "delineate 100 --model m.npz -o b.csv --plot m.npz",
        "delineate . --fs 250 -o a.csv",
        "measure a.csv --fs 250 -o a.csv",
        "measure . --fs 250 -o a.csv",
        "measure 100 --plot linked.png",
        "train 100 --annotations atr -o 100.atr",
        "train 100 --annotations atr -o 100.dat",
        "train . --annotations found.csv --fs 250 -o a.found.csv",
        "train qtdb --model m.npz -o m.npz",
        "evaluate qtdb -o a.csv",
        "evaluate qtdb --model m.npz -o m.npz",
        "demo -o .",
    ],
)
def test_no_command_replaces_data(command, run, capsys):
    wfdb.wrsamp("100", 250, ["mV"], ["II"], RECORDING.signal[:, None], fmt=["16"])
    wfdb.wrann("100", "atr", np.array([100, 350]), ["N", "N"])
    os.link("100.dat", "linked.png")
    os.link("a.csv", "beats.csv")
    skecg.write_table(skecg.FiducialTable.from_points({"r_peak": [100]}, fs=250), "a.found.csv")
    skecg.PhaseSpaceDetector.shipped().save("m.npz")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert run(command) == 1
    error = capsys.readouterr().err
    assert "would destroy" in error or "is a file" in error
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("delineate a.csv", "--fs"),
        ("delineate b.edf", "b.edf: No such file"),
        ("delineate a.csv --fs 250 --lead V9", "choose one of I, II"),
        ("delineate a.csv --fs 250 --channels I --lead II", "choose one of I, or"),
        ("delineate a.csv --fs 250 --method best", "choose from hybrid"),
        ("delineate a.csv --fs 250 --model a.csv", "not a delineator"),
        ("delineate a.csv --fs 250 -o no/beats.csv", "create it first"),
        ("delineate a.csv --fs 250 -o a.csv", "destroy the recording"),
        ("delineate a.csv --fs 250 --species cat", "'mouse'"),
        ("delineate a.csv --fs 250 --method mpf --coverage 0.9", "takes no --coverage"),
        ("delineate a.csv --fs 250 -o b.csv --plot ./b.csv", "two outputs"),
        ("delineate .", "-o"),
        ("measure .", "-o cohort.csv"),
        ("measure a.csv --fs 250 -o b.xlsx", "end it in .csv"),
        ("measure . --fs 250 -o b.csv --plot b.png", "give --plot a folder"),
        ("compile --method best", "choose from hybrid"),
        ("delineate . -o .", "their own folder"),
        ("train a.csv -o m.npz", "--annotations"),
        ("train qtdb -o m.npz --method mpf --fine-tune", "hybrid method only"),
        ("evaluate ludb --nearer-lead", "two leads of qtdb"),
    ],
)
def test_errors_are_one_line(run, command, message, capsys):
    assert run(command) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("skecg: error: ")
    assert message in line


def test_a_wrong_argument_is_one_line(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("evaluate mitdb")
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.filterwarnings("default::skecg.SignalWarning")
def test_a_warning_is_one_line(run, capsys):
    np.save("flat.npy", np.zeros(1000))
    assert run("delineate flat.npy --fs 250 -o beats.csv") == 0
    assert capsys.readouterr().err.startswith("skecg: warning: flat: no heartbeat")


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("options", "label"),
    [
        ("ludb --records 1 2 --lead ii", "no estimate for new patients"),
        ("qtdb --records sel100 sel103 sel16265 --cv 3 --method ekf25", "out of fold"),
        ("qtdb --records sel100 --nearer-lead", "nearer lead (oracle)"),
    ],
)
def test_evaluate_says_what_its_figures_mean(run, options, label, capsys):
    assert run(f"evaluate {options} -o report.csv") == 0
    assert label in capsys.readouterr().out
    assert pd.read_csv("report.csv", index_col=0).loc["boundaries", "f1"] > 85


@pytest.mark.real_data
def test_train_on_a_database(run):
    assert run("train qtdb --records sel100 sel103 --method phase-space -o m.npz") == 0
    assert skecg.load_delineator("m.npz").score([RECORDING], [TRUTH]) > 0.7
