import http.client
import json
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import numpy as np
import pytest

from skecg import FiducialTable, Recording
from skecg.datasets import make_ecg
from skecg.points import POINTS
from skecg.viewer import view


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def table():
    """Thirty seconds of two leads at 250 Hz, not reviewed. Rows 7 and 20 are ectopic, and rows
    12, 3 and 25 are the least certain."""
    simulated, truth = make_ecg(30, random_state=0)
    signal = [simulated.signal, -0.5 * simulated.signal]
    recording = Recording(signal, 250, leads=["II", "V1"], name="rest", units="mV")
    types, confidence = np.full(len(truth), "N"), np.full(len(truth), 0.99)
    types[[7, 20]], confidence[[12, 3, 25]] = ["V", "S"], [0.55, 0.6, 0.7]
    columns = {point: truth[point] for point in POINTS}
    columns |= {"t_confidence": confidence, "beat_type": types, "rhythm": ["sinus"] * len(truth)}
    return FiducialTable.from_points(columns, recording, lead=0)


@pytest.fixture
def serve():
    """Start viewers, which are closed after the test."""
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(view(*arguments, browser=False, block=False))


class Client:
    """Makes the page's requests, as one tab would."""

    def __init__(self, url):
        self.address = urlsplit(url)
        self.revision = self.get("status")["revision"]

    def request(self, path, body=None, **headers):
        method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
        with closing(http.client.HTTPConnection(self.address.netloc, timeout=60)) as connection:
            connection.request(method, path, text, {"Content-Type": "application/json", **headers})
            response = connection.getresponse()
            return response.status, response.read().decode()

    def get(self, name):
        status, text = self.request(f"{self.address.path}api/{name}")
        assert status == 200, text
        return json.loads(text)

    def attempt(self, action, **details):
        body = {"revision": self.revision, **details}
        status, text = self.request(f"{self.address.path}api/{action}", body)
        answer = json.loads(text)
        self.revision = answer.get("status", {}).get("revision", self.revision)
        return status, answer.get("error")

    def do(self, action, **details):
        assert self.attempt(action, **details) == (200, None)


@pytest.fixture
def connect():
    return Client
