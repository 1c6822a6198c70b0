import io

import numpy as np
import pandas as pd
import pytest

import skecg
from skecg.cli import main
from skecg.datasets import make_ecg

RECORDING, TRUTH = make_ecg(10, random_state=0)


@pytest.fixture(autouse=True)
def _strip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"I": -RECORDING.signal[::-1], "II": RECORDING.signal}).to_csv(
        "a.csv", index=False
    )


def run(command):
    return main(command.split())


def test_demo(tmp_path, capsys):
    assert run("demo -o here") == 0
    count = skecg.read_table("here/beats.csv")["r_peak"].count()
    assert 480 < count < 520
    assert f"{count} beats; median intervals in ms: RR 5" in capsys.readouterr().out
    assert (tmp_path / "here/beats.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["beats.csv", "beats.parquet", "beats.skecg"])
def test_delineate(tmp_path, name):
    assert run(f"delineate a.csv --fs 250 -o {name} --plot") == 0
    expected = skecg.delineate(RECORDING).to_points()
    np.testing.assert_equal(skecg.read_table(name).to_points(), expected)
    assert (tmp_path / "beats.png").exists()


def test_method_and_lead_to_standard_output(capsys):
    assert run("delineate a.csv --fs 250 --method phase-space --lead 0") == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["qrs_on"].isna().all()
    np.testing.assert_allclose(table["r_peak"], 2499 - TRUTH["r_peak"][::-1].astype(int), atol=1)


def test_train_on_own_marks_then_use_the_model(capsys):
    skecg.write_table(TRUTH, "a.marks.csv")
    assert run("train . --annotations marks.csv --fs 250 --steps 5 --fine-tune -o m.npz") == 0
    assert "from 10 beats of 1 recordings" in capsys.readouterr().out
    model = skecg.load_delineator("m.npz")
    assert (model.n_steps_, model.fine_tune, model.fs) == (5, True, None)
    assert run("delineate a.csv --fs 250 --model m.npz -o beats.csv") == 0
    expected = model.transform([RECORDING])[0]["p_confidence"]
    np.testing.assert_allclose(skecg.read_table("beats.csv")["p_confidence"], expected, atol=1e-5)
    assert run("delineate a.csv --fs 250 --model m.npz --method mpf") == 1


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
        ("delineate .", "-o"),
        ("delineate . -o .", "their own folder"),
        ("train a.csv -o m.npz", "--annotations"),
        ("train qtdb -o m.npz --method mpf --fine-tune", "hybrid method only"),
        ("evaluate ludb --nearer-lead", "two leads of qtdb"),
    ],
)
def test_errors_are_one_line(command, message, capsys):
    assert run(command) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("skecg: error: ")
    assert message in line


def test_a_wrong_argument_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        run("evaluate mitdb")
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.filterwarnings("default::skecg.SignalWarning")
def test_a_warning_is_one_line(capsys):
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
def test_evaluate_says_what_its_figures_mean(options, label, capsys):
    assert run(f"evaluate {options} -o report.csv") == 0
    assert label in capsys.readouterr().out
    assert pd.read_csv("report.csv", index_col=0).loc["boundaries", "f1"] > 85


@pytest.mark.real_data
def test_train_on_a_database():
    assert run("train qtdb --records sel100 sel103 --method phase-space -o m.npz") == 0
    assert skecg.load_delineator("m.npz").score([RECORDING], [TRUTH]) > 0.7
