"""What the server tells its page, and what it refuses anyone else."""

import base64
from pathlib import Path

import numpy as np
import pytest

from skecg import FiducialTable, Recording
from skecg.datasets import make_ecg
from skecg.viewer import view


def samples(trace):
    return np.array([np.frombuffer(base64.b64decode(text), "<f4") for text in trace["values"]])


@pytest.fixture
def tab(table, serve, connect):
    return connect(serve(table).url)


def test_it_listens_on_loopback_with_a_token_of_its_own(table, serve):
    viewers = serve(table), serve(table)
    assert viewers[0]._server._server.socket.getsockname()[0] == "127.0.0.1"
    first, second = (viewer.url.split("/")[3] for viewer in viewers)
    assert first != second
    assert len(first) >= 43  # 256 bits


def test_a_taken_port_is_a_plain_error(table, tab):
    with pytest.raises(OSError, match="is in use"):
        view(table, port=tab.address.port, browser=False)


def test_nothing_is_answered_without_the_whole_token(tab):
    for prefix in ("/", "/x/", tab.address.path[:-2] + "/", "/%C3%A9/"):
        for name in ("", "api/recording", "static/main.js"):
            status, text = tab.request(prefix + name)
            assert status == 403
            assert tab.address.path.strip("/") not in text


def test_a_foreign_host_or_origin_is_refused(tab):
    port, path = tab.address.port, f"{tab.address.path}api/delete_beat"
    for headers in (
        {"Host": f"other.invalid:{port}"},
        {"Host": f"127.0.0.1.other.invalid:{port}"},
        {"Origin": "http://other.invalid"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
    ):
        assert tab.request(tab.address.path, **headers)[0] == 403
        assert tab.request(path, {"revision": 0, "row_id": 0}, **headers)[0] == 403
    assert tab.get("status")["revision"] == 0
    own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    assert tab.request(path, {"revision": 0, "row_id": 0}, **own)[0] == 200


def test_no_other_file_is_served(tab):
    private = Path("private.html").absolute()
    private.write_text("not for the page")
    assert tab.request(f"{tab.address.path}static/main.js")[0] == 200
    for name in ("../routes.py", "..%2Froutes.py", "../" * 12 + str(private)[1:], private.name):
        for folder in ("", "static/"):
            assert tab.request(tab.address.path + folder + name)[0] == 404


def test_a_bad_request_changes_nothing(tab):
    for query in ("start=0&stop=0&lead=0", "start=0&stop=9&lead=2", "start=x&stop=9&lead=0"):
        assert tab.request(f"{tab.address.path}api/window?{query}")[0] == 400
    for row_id in ("1", 1.5, True, None):
        assert tab.attempt("delete_beat", row_id=row_id)[0] == 400
    assert tab.attempt("undo") == (422, "There is nothing to undo.")
    assert tab.get("status")["revision"] == 0


def test_a_window_holds_the_samples_in_millivolts(serve, connect):
    signal = 1000 * make_ecg(10, random_state=0)[0].signal + 5e8
    signal[600:650] = np.nan
    table = FiducialTable.from_points({"r_peak": []}, Recording(signal, 250, units="uV"))
    tab = connect(serve(table).url)
    wanted = signal[500:900] / 1000
    shown = samples(tab.get("window?start=500&stop=900&lead=0")["trace"])[0]
    np.testing.assert_allclose(shown, wanted - np.nanmedian(wanted), atol=1e-6)
    filtered = samples(tab.get("window?start=500&stop=900&lead=0&level=true")["trace"])[0]
    np.testing.assert_allclose(filtered, shown, atol=0.05)


def test_a_long_window_is_thinned_without_losing_a_spike(serve, connect):
    signal = np.zeros(100_000)
    signal[[12_345, 77_777]] = 3, -2
    table = FiducialTable.from_points({"r_peak": []}, Recording(signal, 1000))
    trace = connect(serve(table).url).get("window?start=0&stop=100000&lead=0")["trace"]
    (shown,) = samples(trace)
    assert (shown.max(), shown.min()) == (3, -2)
    assert len(shown) <= 12_000
    assert shown.argmax() * trace["step"] == pytest.approx(12_345, abs=2 * trace["step"])


def test_the_page_is_told_the_intervals_of_the_table(table, serve, connect):
    viewer = serve(table)
    tab = connect(viewer.url)
    tab.do("mark_unreadable", start=2400, stop=2900, cause="noise")
    tab.do("delete_point", row_id=4, point="r_peak")
    rows = tab.get("window?start=0&stop=7500&lead=0")["marks"]["rows"]
    told = [tab.get(f"beat?id={row['id']}")["beat"]["intervals"] for row in rows]
    told = np.array([[each[name] for name in table.intervals()] for each in told], dtype=float)
    np.testing.assert_allclose(told, viewer.table.intervals(), atol=1e-3)
    np.testing.assert_allclose(np.array([row["rr"] for row in rows], dtype=float), told[:, 0])


def test_the_overview_counts_no_rate_across_a_gap(tab):
    tab.do("mark_unreadable", start=2500, stop=4000, cause="noise")
    tab.do("set_rhythm", start=5000, stop=7500, rhythm="af")
    overview = tab.get("overview")
    rates = np.array(overview["rate"]["mean"], dtype=float)
    assert np.isnan(rates).sum() == 2  # the first beat, and the first after the gap
    assert 55 < np.nanmin(rates) <= np.nanmax(rates) < 65
    assert [len(overview["rhythms"][name]) for name in ("sinus", "af")] == [2, 1]
    assert overview["counts"] == {"beats": 24, "S": 1, "V": 1, "reviewed": 0}


def test_a_reviewed_beat_is_no_longer_uncertain(table, tab):
    assert tab.get("next/uncertain")["id"] == 12
    r_peak = int(table["r_peak"][12])
    tab.do("mark_reviewed", start=r_peak - 100, stop=r_peak + 130)
    assert tab.get("next/uncertain")["id"] == 3


def test_a_stale_tab_can_neither_edit_nor_undo_nor_save(table, serve, connect):
    viewer = serve(table)
    first, second = connect(viewer.url), connect(viewer.url)
    first.do("set_beat_type", row_id=1, beat_type="V")
    assert second.attempt("set_beat_type", row_id=1, beat_type="S")[0] == 409
    assert second.attempt("undo")[0] == second.attempt("save")[0] == 409
    assert viewer.table["beat_type"][1] == "V"
