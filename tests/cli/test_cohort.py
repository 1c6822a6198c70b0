"""What every output of a folder has in common: failures, resuming and settings."""

import os
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skecg
from skecg.cli.cohort.workers import _WARNINGS

OUTPUTS = {
    "folder": ("delineate in -o in/out --fs 250", "in/out/failed.log"),
    "dataset": ("delineate in -o in/out.parquet --fs 250", "in/out.parquet/_failed.log"),
    "measure": ("measure in -o in/out.csv --fs 250", "in/out.csv.failed.log"),
}
every_output = pytest.mark.parametrize("kind", OUTPUTS)


def beats(kind):
    """Return each recording's name and number of beats, as the output has them."""
    if kind == "measure":
        return pd.read_csv("in/out.csv")[["recording", "n_beats"]].to_numpy().tolist()
    if kind == "dataset":
        return sorted([t.attrs["name"], len(t)] for t in skecg.read_table("in/out.parquet"))
    return sorted(
        [path.relative_to("in/out").as_posix().split(".")[0], len(skecg.read_table(path))]
        for path in Path("in/out").rglob("*.csv")
    )


@every_output
def test_failures_are_listed_and_tried_again(kind, run, write, capsys):
    write("a.npy")
    write("ward/a.npy", 90)
    Path("in/broken.npy").write_text("not numbers")
    Path("in/letter.pdf").write_text("Dear colleague")
    command, log = OUTPUTS[kind]
    assert run(f"{command} --jobs 2") == 1
    printed = capsys.readouterr()
    assert "2 written, 0 already done, 1 failed" in printed.out
    assert "1 file passed over: 1 in no known format (letter.pdf)" in printed.err
    assert "broken.npy" in printed.err
    assert "broken.npy" in Path(log).read_text(encoding="utf-8")
    assert beats(kind) == [["a", 10], ["ward/a", 15]]

    write("broken.npy")
    assert run(command) == 0
    printed = capsys.readouterr()
    assert "1 written, 2 already done, 0 failed" in printed.out
    assert "1 file passed over" in printed.err  # and not the run's own files
    assert not Path(log).exists()
    assert beats(kind) == [["a", 10], ["broken", 10], ["ward/a", 15]]


@every_output
def test_other_settings_are_refused(kind, run, write, capsys, monkeypatch):
    write("a.npy")
    command = OUTPUTS[kind][0]
    assert run(command) == 0
    write("b.npy")
    changes = {"--method mpf": "method", "--species dog": "species (human, now dog)"}
    changes |= {"--lead 0": "lead", "--fs 500": "fs", "--channels 0": "channels"}
    if kind != "measure":
        changes["--labels"] = "labels"
    for option, name in changes.items():
        assert run(f"{command} {option}") == 1
        assert f"made with another {name}" in capsys.readouterr().err
    monkeypatch.setattr(skecg, "__version__", "9.0")
    assert run(command) == 1
    assert "another version" in capsys.readouterr().err
    assert beats(kind) == [["a", 10]]


@every_output
def test_a_changed_recording_is_done_again(kind, run, write, capsys):
    write("a.npy")
    write("b.npy")
    assert run(OUTPUTS[kind][0]) == 0
    write("a.npy", 90)
    os.utime("in/a.npy", (time.time() + 2,) * 2)  # some file systems keep whole seconds
    assert run(OUTPUTS[kind][0]) == 0
    assert "1 written, 1 already done" in capsys.readouterr().out
    assert beats(kind) == [["a", 15], ["b", 10]]


@pytest.mark.parametrize(
    ("kind", "plot"),
    [
        ("folder", "in/out/ward/a.npy.png"),
        ("dataset", "in/out-plots/ward/a.npy.png"),
        ("measure", "in/out-plots/ward/a.npy.png"),
    ],
)
def test_plots_can_be_added_later(kind, plot, run, write):
    write("ward/a.npy")
    assert run(OUTPUTS[kind][0]) == 0
    assert run(f"{OUTPUTS[kind][0]} --plot") == 0
    assert Path(plot).read_bytes().startswith(b"\x89PNG")
    assert beats(kind) == [["ward/a", 10]]


@every_output
def test_a_killed_run_resumes(kind, run, write, capsys):
    signal = write("r00.npy")
    for i in range(1, 30):
        np.save(f"in/r{i:02}.npy", signal)
    # The process ends without any clearing up, on opening the twentieth file.
    code = (
        "import os, skecg.cli, skecg.cli.cohort.dataset as dataset, skecg.cli.common as common\n"
        "dataset._PART_RECORDINGS, read = 4, common.Choice.open\n"
        "common.Choice.open = lambda *a: os._exit(9) if a[1].stem == 'r19' else read(*a)\n"
        "skecg.cli.main()"
    )
    command = OUTPUTS[kind][0]
    assert subprocess.run([sys.executable, "-c", code, *command.split()]).returncode == 9
    if kind == "measure":
        with open("in/out.csv.journal", "a") as journal:
            journal.write('{"member":["r19.npy","r1')
    else:
        Path(command.split()[3], ".0123.part.csv").write_text("p_on,p_")

    assert run(command) == 0
    written, done = (int(word) for word in capsys.readouterr().out.split()[1:4:2])
    assert 8 <= done < 20
    assert written == 30 - done
    assert beats(kind) == [[f"r{i:02}", 10] for i in range(30)]
    assert not list(Path("in").rglob(".*"))


def test_an_emptied_table_is_made_again_but_marks_are_never_replaced(run, write, capsys):
    write("a.npy")
    write("b.npy")
    command = OUTPUTS["folder"][0]
    assert run(command) == 0
    Path("in/out/a.npy.csv").write_bytes(b"")  # as after a power cut
    Path("in/out/b.npy.csv").write_text("r_peak\n100\n")
    os.utime("in/out/b.npy.csv", (0, 0))
    assert run(command) == 1
    assert "would destroy" in capsys.readouterr().err
    assert len(skecg.read_table("in/out/a.npy.csv")) == 10
    assert Path("in/out/b.npy.csv").read_text() == "r_peak\n100\n"


def test_tables_of_unknown_origin_do_not_count_as_done(run, write, capsys):
    write("a.npy")
    os.mkdir("out")
    assert run("delineate in/a.npy --fs 250 --method phase-space -o out/a.npy.csv") == 0
    assert run("delineate in --fs 250 -o out") == 1
    assert "nothing there says how it was made" in capsys.readouterr().err


def test_earlier_outputs_are_not_taken_for_recordings(run, write, capsys):
    write("a.npy")
    assert run("delineate in/a.npy --fs 250 -o in/beats.csv") == 0
    assert run("measure in/a.npy --fs 250 -o in/one.csv") == 0
    assert run("delineate in --fs 250 -o out") == 0
    printed = capsys.readouterr()
    assert "1 written" in printed.out
    assert "2 files passed over: 2 written by skecg" in printed.err


def test_each_thread_keeps_its_own_warnings():
    together, found = threading.Barrier(2), {}

    def work(name):
        with _WARNINGS.collect() as caught:
            together.wait()
            warnings.warn(name, skecg.SignalWarning, stacklevel=1)
            together.wait()
        found[name] = caught

    filters, threads = warnings.filters[:], [threading.Thread(target=work, args=n) for n in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == {"a": ["a"], "b": ["b"]}
    assert warnings.filters == filters
