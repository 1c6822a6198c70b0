import numpy as np
import pytest

from skecg.cli import main
from skecg.datasets import make_ecg


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    """Run a command line, and return its exit status."""
    return lambda command: main(command.split())


@pytest.fixture
def write(tmp_path):
    """Write ten seconds at 250 Hz under the folder ``in``, and return the samples."""

    def write(name, heart_rate=60, missing=slice(0)):
        signal = make_ecg(10, heart_rate=heart_rate, random_state=0)[0].signal.copy()
        signal[missing] = np.nan
        path = tmp_path / "in" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".npy":
            np.save(path, signal)
        else:
            np.savetxt(path, signal, header="II", comments="")
        return signal

    return write
