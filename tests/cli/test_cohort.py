import subprocess
import sys
import time

import numpy as np
import pytest

import skecg
from skecg.cli import main
from skecg.datasets import make_ecg


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in/ward").mkdir(parents=True)


def write(name, heart_rate=60):
    np.save(f"in/{name}", make_ecg(10, heart_rate=heart_rate, random_state=0)[0].signal)


def stamps(folder):
    return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in folder.glob("[!.]*.csv")}


def test_failures_are_listed_and_tried_again(tmp_path, capsys):
    write("a.npy")
    write("ward/a.npy", 90)
    (tmp_path / "in/broken.npy").write_text("not numbers")
    command = ["delineate", "in", "-o", "in/out", "--fs", "250", "--jobs", "2"]
    assert main(command) == 1
    printed = capsys.readouterr()
    assert "2 written, 0 already done, 1 failed" in printed.out
    assert "broken.npy" in printed.err
    assert "broken.npy" in (tmp_path / "in/out/failed.log").read_text()
    counts = [skecg.read_table(f"in/out/{n}.npy.csv")["r_peak"].count() for n in ("a", "ward/a")]
    assert counts == [10, 15]

    write("broken.npy")
    assert main(command) == 0
    assert "1 written, 2 already done, 0 failed" in capsys.readouterr().out
    assert not (tmp_path / "in/out/failed.log").exists()

    assert main([*command, "--method", "phase-space"]) == 1
    assert "another method" in capsys.readouterr().err


def test_a_killed_run_resumes(tmp_path, capsys):
    for i in range(200):
        write(f"{i}.npy")
    command, out = ["delineate", "in", "-o", "out", "--fs", "250"], tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "skecg", *command]) as process:
        while len(stamps(out)) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    before = stamps(out)
    assert 3 <= len(before) < 200
    (out / ".0123.part.csv").write_text("p_on,p_")

    assert main(command) == 0
    assert f"{200 - len(before)} written, {len(before)} already done" in capsys.readouterr().out
    assert before.items() <= stamps(out).items()
    assert len(list(out.iterdir())) == 201
    assert {len(path.read_text().splitlines()) for path in out.glob("*.csv")} == {11}
