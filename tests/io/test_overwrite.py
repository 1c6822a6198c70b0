import os

import numpy as np
import pandas as pd
import pytest
import wfdb
from matplotlib.figure import Figure

import skecg
from skecg.datasets import make_ecg
from skecg.io import open_recording
from skecg.io.overwrite import check_output
from skecg.metrics import delineation_report

RECORDING, TRUTH = make_ecg(10, random_state=0)
FOUND = skecg.FiducialTable.from_points(TRUTH.to_points(), fs=250)


@pytest.fixture(autouse=True)
def _record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wfdb.wrsamp("100", 250, ["mV"], ["II"], RECORDING.signal[:, None], fmt=["16"])
    wfdb.wrann("100", "atr", np.array([100, 350]), ["N", "N"], fs=250)


@pytest.mark.parametrize("name", ["100.hea", "100.dat", "100.atr"])
@pytest.mark.parametrize("way", ["plain", "spelled", "home", os.link, os.symlink])
def test_a_record_is_safe_by_any_name(name, way, tmp_path, monkeypatch):
    os.mkdir("sub")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    path = {"plain": name, "spelled": f"sub/../{name}", "home": f"~/{name}"}.get(way, "plot.png")
    if callable(way):
        try:
            way(name, path)
        except OSError:
            pytest.skip("this system allows no links")
    for inputs in ([], ["100"], [open_recording("100")]):
        with pytest.raises(ValueError, match="would destroy"):
            check_output(path, inputs, replace_reviewed=True)


def test_other_people_s_data_is_safe():
    signal, marks = pd.DataFrame({"II": RECORDING.signal}), pd.DataFrame({"r_peak": [100, 350]})
    signal.to_csv("signal.csv")
    signal.to_csv("wide.csv", encoding="utf-16")
    signal.to_parquet("signal.parquet")
    marks.to_csv("marks.csv")
    marks.to_parquet("marks.parquet")
    np.savez("signal.npz", header=RECORDING.signal, II=RECORDING.signal)
    np.zeros(100, "<i2").tofile("flat.dat")
    for name in os.listdir():
        with pytest.raises(ValueError, match="did not write"):
            check_output(name)


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.parquet", "a.skecg", "a.atr"])
def test_own_tables_may_be_replaced_unless_read_or_reviewed(name):
    for table in (FOUND, FOUND.iloc[:0], [FOUND]):
        skecg.write_table(table, name)
        check_output(name, ["100", None, RECORDING])
    with pytest.raises(ValueError, match="the input"):
        check_output(name, [name])
    skecg.write_table(TRUTH, name)
    with pytest.raises(ValueError, match="marked stretches"):
        check_output(name)
    check_output(name, replace_reviewed=True)


def test_other_outputs_may_be_replaced():
    os.mkdir("out")
    skecg.HybridHMMDelineator.shipped().save("out/model.npz")
    delineation_report([TRUTH], [FOUND]).to_csv("out/report.csv", index_label="point")
    for extension in ("png", "svg", "pdf", "jpg"):
        Figure(figsize=(1, 1)).savefig(f"out/plot.{extension}")
    with open("out/reserved.csv", "w"):
        pass
    for name in os.listdir("out"):
        check_output(f"out/{name}")
        with pytest.raises(ValueError, match="the input"):
            check_output(f"out/{name}", [f"out/{name}"])
