import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from skecg import FiducialTable
from skecg.datasets.download import database_folder, fetch, record_names
from skecg.datasets.ludb import load_ludb
from skecg.datasets.qtdb import load_qtdb
from skecg.io import write_table


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.split("/", 3)[3]
        self.server.asked.append(name)
        files = self.server.files
        sums = "".join(f"{hashlib.sha256(data).hexdigest()} {n}\n" for n, data in files.items())
        data = (files | {"SHA256SUMS.txt": sums.encode()})[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(self.server.sent_instead.get(name, data))

    def log_message(self, *args):
        pass


def point_at(monkeypatch, port, home):
    monkeypatch.setenv("SKECG_PHYSIONET_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SKECG_DATA", str(home))


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = {"RECORDS": b"data/1\n", "data/1.dat": b"samples"}
        server.asked, server.sent_instead = [], {}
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
