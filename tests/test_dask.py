"""A real cluster of two worker processes on loopback."""

import os
import time
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

import skecg
from skecg import HybridHMMDelineator, PhaseSpaceDetector
from skecg.cli import main
from skecg.datasets import make_ecg

SIMULATED = [make_ecg(10, heart_rate=50 + 5 * i, random_state=i) for i in range(12)]


@pytest.fixture
def client():
    """A new cluster for each test, since Dask does not always bring a lost worker back."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def paths(tmp_path):
    (tmp_path / "in").mkdir()
    for i, (recording, _) in enumerate(SIMULATED):
        np.save(tmp_path / "in" / f"{i}.npy", recording.signal)
    return [tmp_path / "in" / f"{i}.npy" for i in range(len(SIMULATED))]


def mortal(Delineator, flag):
    """A delineator whose worker dies once, on the sixth file, when both workers have begun."""
    flag, main_process = Path(flag), os.getpid()

    class Mortal(Delineator):
        def _try_source(self, source, *args):
            if os.getpid() != main_process and not flag.exists():
                flag.with_name(f"began-{os.getpid()}").touch()
                if source.endswith("5.npy"):
                    deadline = time.monotonic() + 20
                    while (
                        len(list(flag.parent.glob("began-*"))) < 2 and time.monotonic() < deadline
                    ):
                        time.sleep(0.05)
                    with suppress(FileExistsError):
                        flag.touch(exist_ok=False)
                        os._exit(1)
            return super()._try_source(source, *args)

    return Mortal


def test_transform_survives_a_lost_worker(client, paths, tmp_path):
    delineator = mortal(HybridHMMDelineator, tmp_path / "died")(fs=250, n_jobs=-1).fit(paths)
    with parallel_config(backend="dask"):
        tables = delineator.transform(paths)
    assert (tmp_path / "died").exists()
    for table, path in zip(tables, paths, strict=True):
        pd.testing.assert_frame_equal(table, skecg.delineate(path, 250))
        assert table.recording.path == path


def test_grid_search_survives_a_lost_worker(client, paths, tmp_path):
    def scores(Delineator, n_jobs):
        grid, y = {"delay_ms": [4, 12]}, [truth for _, truth in SIMULATED]
        search = GridSearchCV(Delineator(fs=250), grid, cv=2, n_jobs=n_jobs, error_score="raise")
        return search.fit(paths, y).cv_results_["mean_test_score"]

    with parallel_config(backend="dask"):
        found = scores(mortal(PhaseSpaceDetector, tmp_path / "died"), -1)
    assert (tmp_path / "died").exists()
    assert found.min() > 0.8
    np.testing.assert_array_equal(found, scores(PhaseSpaceDetector, None))


def test_command_line(client, paths, tmp_path):
    def tasks_run():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_run()
    command = ["delineate", str(tmp_path / "in"), "-o", str(tmp_path / "out"), "--fs", "250"]
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert tasks_run() > before
    for path in paths:
        table = skecg.read_table(tmp_path / "out" / f"{path.name}.csv")
        np.testing.assert_equal(table.to_points(), skecg.delineate(path, 250).to_points())
