"""A real cluster of two worker processes on loopback, with Dask's default settings."""

import os
import time
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

import skecg
from skecg import HybridHMMDelineator, PhaseSpaceDetector
from skecg.cli import main
from skecg.cli.common import Choice
from skecg.datasets import make_ecg

SIMULATED = [make_ecg(10, heart_rate=50 + 5 * i, random_state=i) for i in range(12)]


@pytest.fixture
def client(request):
    """A new cluster for each test, since Dask does not always bring a lost worker back."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set(getattr(request, "param", {})),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def paths(tmp_path):
    (tmp_path / "in").mkdir()
    paths = [tmp_path / "in" / f"{i:02}.npy" for i in range(len(SIMULATED))]
    for path, (recording, _) in zip(paths, SIMULATED, strict=True):
        np.save(path, recording.signal)
    return paths


def mortal(Delineator, flag):
    """A delineator whose worker dies once, on the sixth file, when both workers have begun."""
    flag, main_process = Path(flag), os.getpid()

    class Mortal(Delineator):
        def _find_beats(self, recording, *args):
            if os.getpid() != main_process and not flag.exists():
                flag.with_name(f"began-{os.getpid()}").touch()
                if recording.name == "05":
                    deadline = time.monotonic() + 20
                    while (
                        len(list(flag.parent.glob("began-*"))) < 2 and time.monotonic() < deadline
                    ):
                        time.sleep(0.05)
                    with suppress(FileExistsError):
                        flag.touch(exist_ok=False)
                        os._exit(1)
            return super()._find_beats(recording, *args)

    return Mortal


def deadly_file(name, flag):
    """Return a worker plugin by which opening a file ends the process, once."""

    class DeadlyFile(WorkerPlugin):
        def setup(self, worker):
            read = Choice.open

            def read_or_die(choice, path):
                if path.name == name and not flag.exists():
                    flag.touch()
                    os._exit(1)
                return read(choice, path)

            Choice.open = read_or_die

    return DeadlyFile()


def test_transform_survives_a_lost_worker(client, paths, tmp_path):
    delineator = mortal(HybridHMMDelineator, tmp_path / "died")(fs=250, n_jobs=-1).fit(paths)
    with parallel_config(backend="dask"):
        tables = delineator.transform(paths)
    assert (tmp_path / "died").exists()
    for table, path in zip(tables, paths, strict=True):
        pd.testing.assert_frame_equal(table, skecg.delineate(path, 250))
        assert table.recording.path == path


@pytest.mark.parametrize(
    "client", [{"distributed.scheduler.active-memory-manager.start": False}], indirect=True
)
def test_grid_search_survives_a_lost_worker_if_copies_are_kept(client, paths, tmp_path):
    def scores(Delineator, n_jobs):
        grid, y = {"delay_ms": [4, 12]}, [truth for _, truth in SIMULATED]
        search = GridSearchCV(Delineator(fs=250), grid, cv=2, n_jobs=n_jobs, error_score="raise")
        return search.fit(paths, y).cv_results_["mean_test_score"]

    with parallel_config(backend="dask"):
        found = scores(mortal(PhaseSpaceDetector, tmp_path / "died"), -1)
    assert (tmp_path / "died").exists()
    assert found.min() > 0.8
    np.testing.assert_array_equal(found, scores(PhaseSpaceDetector, None))


def test_commands_survive_a_lost_worker(client, paths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    died, options = tmp_path / "died", ["--fs", "250", "--scheduler", client.scheduler.address]
    client.register_plugin(deadly_file("05.npy", died))
    assert main(["measure", "in", "-o", "cohort.parquet", *options]) == 0
    assert died.exists()
    assert main(["measure", "in", "-o", "here.parquet", "--fs", "250"]) == 0
    found = pd.read_parquet("cohort.parquet")
    pd.testing.assert_frame_equal(found, pd.read_parquet("here.parquet"), check_exact=True)
    np.testing.assert_allclose(found["heart_rate"], 50 + 5 * np.arange(12), rtol=0.05)

    for output in ("out", "out.parquet"):
        assert main(["delineate", "in", "-o", output, *options]) == 0
    for path, stacked in zip(paths, skecg.read_table("out.parquet"), strict=True):
        for table in (stacked, skecg.read_table(f"out/{path.name}.csv")):
            np.testing.assert_equal(table.to_points(), skecg.delineate(path, 250).to_points())
