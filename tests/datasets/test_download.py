import hashlib
import socket
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from skecg import FiducialTable
from skecg.datasets import connection
from skecg.datasets.afpdb import load_afpdb
from skecg.datasets.download import database_folder, fetch, record_names
from skecg.datasets.ludb import load_ludb
from skecg.datasets.qtdb import load_qtdb
from skecg.io import write_table


class Mirror(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        _, project, _, name = self.path.split("/", 3)
        self.server.asked.append(name)
        self.server.clients.add(self.client_address)
        files = self.server.projects.get(project, self.server.files)
        sums = "".join(f"{hashlib.sha256(data).hexdigest()} {n}\n" for n, data in files.items())
        data = ({"SHA256SUMS.txt": sums.encode()} | files).get(name)
        sent = self.server.sent_instead.get(name, data)
        status, headers = 200 if data else 404, {}
        if faults := self.server.faults.get(name):
            fault = faults.pop(0)
            status, headers, sent = (200, {}, fault) if isinstance(fault, bytes) else (*fault, data)
        self.send_response(status)
        for header in (headers | {"Content-Length": str(len(data or b""))}).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(sent or b"")
        self.close_connection = len(sent or b"") < len(data or b"")

    def log_message(self, *args):
        pass


def point_at(monkeypatch, port, home):
    monkeypatch.setenv("SKECG_PHYSIONET_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SKECG_DATA", str(home))


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    monkeypatch.setattr(connection, "time", SimpleNamespace(sleep=(waits := []).append))
    return waits


@pytest.fixture
def server(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = {"RECORDS": b"data/1\n", "data/1.dat": b"samples"}
        server.asked, server.sent_instead = [], {}
        server.faults, server.projects, server.clients = {}, {}, set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        point_at(monkeypatch, server.server_port, tmp_path)
        yield server
        server.shutdown()


def record_files(tmp_path, name, annotators):
    write_table(FiducialTable.from_points({"r_peak": [100, 300]}, fs=250), tmp_path / "a.ann")
    stem = name.rpartition("/")[2]
    return {
        f"{name}.hea": f"{stem} 1 250 500\n{stem}.dat 16 200 16 0 0 0 0 ii\n".encode(),
        f"{name}.dat": np.arange(500, dtype="<i2").tobytes(),
        **{f"{name}.{end}": (tmp_path / "a.ann").read_bytes() for end in annotators},
    }


def test_files_are_downloaded_once(server, tmp_path):
    assert record_names("ludb") == ["data/1"]
    assert fetch("ludb", ["data/1.dat"]) == tmp_path / "ludb"
    assert (tmp_path / "ludb/data/1.dat").read_bytes() == b"samples"
    server.asked.clear()
    fetch("ludb", ["RECORDS", "data/1.dat"])
    assert server.asked == []


@pytest.mark.parametrize(("sent", "message"), [(b"sampled", "does not match"), (b"sam", "1.dat")])
def test_a_wrong_or_interrupted_file_is_not_kept(server, tmp_path, sent, message):
    server.sent_instead["data/1.dat"] = sent
    with pytest.raises(OSError, match=message):
        fetch("ludb", ["data/1.dat"])
    assert list((tmp_path / "ludb/data").iterdir()) == []
    server.sent_instead.clear()
    assert (fetch("ludb", ["data/1.dat"]) / "data/1.dat").read_bytes() == b"samples"


def test_all_files_and_retries_share_one_connection(server):
    server.files |= {f"{i}.dat": b"samples" for i in range(5)}
    server.faults["2.dat"] = [(503, {})]
    fetch("ludb", [f"{i}.dat" for i in range(5)])
    assert (len(server.asked), len(server.clients)) == (7, 1)


def test_passing_faults_are_waited_out(server, waits):
    later = formatdate(time.time() + 100, usegmt=True)
    server.faults["data/1.dat"] = [
        (500, {}), b"sam", (429, {"Retry-After": "30"}), (503, {"Retry-After": later}), b"damaged",
    ]  # fmt: skip
    assert (fetch("ludb", ["data/1.dat"]) / "data/1.dat").read_bytes() == b"samples"
    assert waits[:3] == [0.5, 1, 30]
    assert 30 < waits[3] <= 100


@pytest.mark.parametrize(
    ("fault", "requests", "message"),
    [((503, {}), 5, "503"), ((403, {}), 1, "403"), ((429, {"Retry-After": "9000"}), 1, "9,000 s")],
)
def test_lasting_faults_are_named(server, fault, requests, message):
    server.faults["data/1.dat"] = [fault] * 9
    with pytest.raises(OSError, match=message):
        fetch("ludb", ["data/1.dat"])
    assert server.asked.count("data/1.dat") == requests


def test_a_stale_checksum_has_a_way_on(server, monkeypatch):
    server.sent_instead["data/1.dat"] = b"revised"
    with pytest.raises(OSError, match=r"stale.*SKECG_ACCEPT_STALE_CHECKSUMS=1"):
        fetch("ludb", ["data/1.dat"])
    monkeypatch.setenv("SKECG_ACCEPT_STALE_CHECKSUMS", "1")
    server.faults["data/1.dat"] = [b"damaged", b"garbled"]
    with pytest.raises(OSError, match="differs each time"):
        fetch("ludb", ["data/1.dat"])
    with pytest.warns(UserWarning, match="Kept 1 file"):
        assert (fetch("ludb", ["data/1.dat"]) / "data/1.dat").read_bytes() == b"revised"


@pytest.mark.parametrize("listing", [{}, {"SHA256SUMS.txt": b""}])
def test_afpdb_takes_its_answers_from_the_challenge(server, listing):
    server.files = {"RECORDS": b"t01\nt03\n"}
    for name in ("t01", "t03"):
        server.files[f"{name}.hea"] = f"{name} 2 128 64\n{name}.dat 16\n{name}.dat 16\n".encode()
        server.files[f"{name}.dat"] = bytes(256)
    server.projects["challenge-2001"] = {"event-1-answers": b"t01 A\nt03 N\n"} | listing
    assert load_afpdb(split="test").target.tolist() == [1, 0]
    assert load_afpdb(split="test", download_if_missing=False).target.tolist() == [1, 0]


def test_only_listed_files_inside_the_folder_are_fetched(server):
    with pytest.raises(OSError, match="does not list"):
        fetch("ludb", ["data/2.dat"])
    with pytest.raises(ValueError, match="not a file inside"):
        fetch("ludb", ["../1.dat"])
    assert server.asked == ["SHA256SUMS.txt"]


def test_download_if_missing_false_asks_nothing(server, tmp_path):
    with pytest.raises(FileNotFoundError, match="Put the files"):
        load_qtdb(download_if_missing=False)
    assert server.asked == []


def test_offline_says_where_to_put_the_files(monkeypatch, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        point_at(monkeypatch, closed.getsockname()[1], tmp_path)
        with pytest.raises(OSError, match=r"cannot be reached.*SKECG_DATA") as caught:
            load_qtdb()
    assert str(tmp_path / "qtdb") in str(caught.value)


def test_data_home_then_the_variable_then_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("SKECG_DATA", str(tmp_path / "variable"))
    assert database_folder("qtdb", tmp_path) == tmp_path / "qtdb"
    assert database_folder("qtdb") == tmp_path / "variable" / "qtdb"
    monkeypatch.delenv("SKECG_DATA")
    assert "skecg" in database_folder("qtdb").parts


def test_qtdb_finds_all_of_an_annotators_records_after_a_partial_download(server, tmp_path):
    server.files = {"RECORDS": b"a\nb\nc\n"}
    for name, annotators in [("a", ["q1c", "q2c"]), ("b", ["q1c"]), ("c", ["q1c", "q2c"])]:
        server.files |= record_files(tmp_path, name, annotators)
    assert load_qtdb(records="a", annotator="q2c").records == ["a"]
    assert "c.dat" not in server.asked
    assert load_qtdb(annotator="q2c").records == ["a", "c"]
    with pytest.raises(ValueError, match="b has no q2c"):
        load_qtdb(records="b", annotator="q2c")


def test_ludb_downloads_only_the_leads_asked_for(server, tmp_path):
    server.files |= record_files(tmp_path, "data/1", ["ii", "v1"])
    _, (table,) = load_ludb(return_X_y=True)
    assert table.marked.tolist() == [[100, 301]]
    assert "data/1.v1" not in server.asked
