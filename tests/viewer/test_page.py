"""The page in a real browser, worked with the mouse and the keys."""

import io
import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import skecg
from scripts.browser import NO_BROWSER, find_browser, open_browser, press, wait_until_drawn
from skecg import FiducialTable, Recording
from skecg.cli import main
from skecg.points import POINTS
from skecg.viewer.app import launch
from skecg.viewer.destination import find_destination

#: In this window a millimetre is 5 pixels, so at 25 mm/s and 250 Hz a sample is half a pixel.
WINDOW, PIXELS_PER_SAMPLE = {"width": 1440, "height": 900}, 0.5
expect.set_options(timeout=30_000)


class Tab:
    def __init__(self, page):
        self.page = page

    def open(self, url):
        self.page.goto(url)
        wait_until_drawn(self.page)

    def press(self, *keys):
        press(self.page, *keys)

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).dispatch_event("click")
        wait_until_drawn(self.page)

    def text(self, element):
        return self.page.locator(f"#{element}").text_content()

    def mark(self, row, point, paper="paper"):
        return self.page.locator(f'#{paper} [data-row="{row}"][data-point="{point}"]')

    def sample(self, row, point):
        return int(self.mark(row, point).get_attribute("data-sample"))

    def selected(self):
        return int(self.page.locator(".beat-label.selected").get_attribute("data-row"))

    def place(self, row, point, paper="paper"):
        box = self.mark(row, point, paper).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def blank_paper(self, sample):
        """A place over a sample of the first page, away from the marks."""
        box = self.page.locator("#paper").bounding_box()
        return box["x"] + sample * PIXELS_PER_SAMPLE, box["y"] + box["height"] * 0.6

    def click_at(self, place):
        self.page.mouse.click(*place)
        wait_until_drawn(self.page)

    def drag(self, place, pixels, release=True):
        self.page.mouse.move(*place)
        self.page.mouse.down()
        wait_until_drawn(self.page)
        self.page.mouse.move(place[0] + pixels, place[1])
        if release:
            self.page.mouse.up()
        wait_until_drawn(self.page)


@pytest.fixture(scope="module")  # no wider, as Playwright occupies the thread's event loop
def context():
    if find_browser() is None:
        (pytest.fail if os.environ.get("SKECG_REQUIRE_DATA") else pytest.skip)(NO_BROWSER)
    with open_browser() as browser:
        yield browser.new_context(viewport=WINDOW)


@pytest.fixture
def open_tab(context):
    """Open tabs, none of which may have a fault or ask for anything but its own viewer's files."""
    faults = []

    def open_tab(url):
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        tab = Tab(page)
        tab.open(url)
        return tab

    yield open_tab
    for page in context.pages:
        page.close()
    assert not faults


@contextmanager
def command(arguments):
    """Run ``skecg view`` as a process, and yield it with its address once it is ready."""
    line = [sys.executable, "-m", "skecg", "view", "--no-browser", *arguments.split()]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://\S+", process.stdout.readline())[0]
            assert any(printed.startswith("Ready") for printed in process.stdout)
            yield process, url
        finally:
            process.kill()


def test_correct_undo_save_reload_survive_a_kill_and_train(table, open_tab, serve, capsys):
    np.save("rest.npy", table.recording.signal)
    skecg.write_table(table, "marks.csv")
    reference, t_off = Path("marks.csv").read_bytes(), table["t_off"][2]
    with command("rest.npy --fs 250 --annotations marks.csv") as (process, url):
        tab = open_tab(url)
        tab.drag(tab.place(2, "t_off"), 10)
        assert tab.sample(2, "t_off") == t_off + 20
        assert float(tab.text("interval-qt")) == table.intervals()["qt"][2] + 80
        tab.press("Control+z")
        assert tab.sample(2, "t_off") == t_off
        tab.press("Control+y", "r", "Home", "Control+s")
        assert tab.text("saved") == "Saved in rest.reviewed.csv"
        tab.page.reload()
        wait_until_drawn(tab.page)
        assert tab.sample(2, "t_off") == t_off + 20

        tab.click_at(tab.blank_paper(table["r_peak"][4]))
        tab.press("v")
        process.kill()
        expect(tab.page.locator("#stopped")).to_contain_text("The viewer has stopped")

    saved = skecg.read_table("rest.reviewed.csv")
    ((start, stop),) = saved.marked
    assert (start, saved["t_off"][2], saved["beat_type"][4]) == (0, t_off + 20, "N")
    assert 2400 < stop <= 2700
    assert Path("marks.csv").read_bytes() == reference
    restored = serve(skecg.read_table("marks.csv", skecg.open_recording("rest.npy", fs=250)))
    assert restored.table["beat_type"][4] == "V"

    train = "train rest.npy --fs 250 --annotations reviewed.csv --fine-tune --steps 2 -o ours.npz"
    assert main(train.split()) == 0
    assert f"from {(table['r_peak'] < stop).sum()} beats" in capsys.readouterr().out
    assert len(skecg.load_delineator("ours.npz").transform([table.recording])[0]) >= len(table) - 1


def test_the_trace_is_drawn_to_scale_under_its_marks(table, open_tab, serve):
    tab = open_tab(serve(table).url)
    tab.page.get_by_label("Filter").dispatch_event("click")
    tab.page.get_by_label("Gain").select_option("10")
    wait_until_drawn(tab.page)
    (x, y), (next_x, _), (_, level) = (
        tab.place(*mark) for mark in ((2, "r_peak"), (3, "r_peak"), (2, "qrs_on"))
    )
    r_peak, signal = table["r_peak"], table.recording.signal[0]
    assert next_x - x == pytest.approx((r_peak[3] - r_peak[2]) * PIXELS_PER_SAMPLE, abs=0.1)
    assert level - y == pytest.approx(50 * (signal[r_peak[2]] - signal[table["qrs_on"][2]]), abs=1)

    # The second lead has no marks, so its ink is the canvas's own.
    box = tab.page.locator("#paper").bounding_box()
    half = box["height"] // 2
    clip = {"x": round(x) - 40, "y": box["y"] + half, "width": 80, "height": half}
    rows, columns = np.nonzero(imread(io.BytesIO(tab.page.screenshot(clip=clip)))[..., 0] < 0.7)
    assert columns[rows.argmax()] == pytest.approx(40, abs=1.5)
    assert rows.max() - np.median(rows) == pytest.approx(25 * signal[r_peak[2]], abs=3)

    tab.click("V1")
    assert "V1" not in tab.text("gutter")


def test_keys_and_the_overview_move_through_the_recording(table, open_tab, serve):
    tab = open_tab(serve(table).url)
    walk = {"e": 7, "ArrowRight": 8, "E": 20, "ArrowLeft": 19, "Shift+E": 7, "u": 12, "U": 3}
    for key, row in walk.items():
        tab.press(key)
        assert tab.selected() == row
    tab.press("u", "e")
    assert (tab.selected(), tab.text("message")) == (25, "There is no later ectopic beat.")
    box = tab.page.locator("#trend").bounding_box()
    tab.click_at((box["x"] + box["width"] / 2, box["y"] + 20))
    assert tab.selected() in (14, 15)
    tab.page.locator("#clock").fill("0:03")
    tab.press("Enter")
    assert (tab.mark(1, "r_peak").count(), tab.mark(3, "r_peak").count()) == (0, 1)


def test_a_mark_cannot_be_dragged_out_of_order(table, open_tab, serve):
    viewer = serve(table)
    tab = open_tab(viewer.url)
    tab.drag(tab.place(2, "t_off"), -200, release=False)
    assert tab.sample(2, "t_off") == table["t_peak"][2] + 1
    tab.press("Escape")
    tab.page.mouse.up()
    assert tab.sample(2, "t_off") == table["t_off"][2]
    tab.drag(tab.place(2, "p_off", "close-up"), 150)
    assert viewer.table["p_off"][2] == table["qrs_on"][2] - 1
    tab.press("Shift+ArrowLeft", "Shift+ArrowLeft")
    assert viewer.table["p_off"][2] == table["qrs_on"][2] - 3


def test_waves_beats_and_stretches_are_added_and_deleted(table, open_tab, serve):
    viewer = serve(table)
    tab = open_tab(viewer.url)
    on_t_wave = int(table["t_on"][1]) + 4
    tab.page.mouse.move(*tab.blank_paper(on_t_wave))
    tab.press("p")
    assert tab.text("beat-title").startswith("P wave without a QRS")
    assert viewer.table["p_peak"][2] == pytest.approx(on_t_wave, abs=2)
    assert viewer.table["t_peak"][1] == table["t_peak"][1]
    tab.click("Delete P wave")

    tab.click_at(tab.blank_paper(table["r_peak"][3]))
    tab.click("Delete the QRS and its T wave")
    assert viewer.table["r_peak"].isna().tolist().index(True) == 3
    tab.click("+ QRS")
    tab.click_at(tab.blank_paper(table["r_peak"][3] + 4))
    peaks = ["p_peak", "r_peak"]
    assert viewer.table[peaks].equals(table[peaks])

    tab.drag(tab.blank_paper(1500), 250)
    assert tab.text("calipers") == "2000 ms · 30 bpm"
    tab.press("x")
    assert (viewer.table.gaps.tolist(), len(viewer.table)) == ([[1500, 2000]], len(table) - 2)
    tab.click_at(tab.blank_paper(1700))
    tab.click("VF")
    assert viewer.table.gap_causes == ["fibrillation"]
    assert "Ventricular fibrillation" in tab.text("paper")

    tab.press("r", "r", "r")
    assert viewer.table.marked.tolist() == [[0, 7500]]
    tab.click("Close")
    tab.click("Save and close")
    viewer.wait()
    assert skecg.read_table(viewer.output).marked.tolist() == [[0, 7500]]


def test_a_tab_is_told_of_the_edits_of_another(table, open_tab, serve, connect):
    viewer = serve(table)
    tab, other = open_tab(viewer.url), connect(viewer.url)
    tab.drag(tab.place(2, "t_off"), 10, release=False)
    other.do("move_point", row_id=2, point="t_off", sample=int(table["t_off"][2]) - 5)
    tab.page.mouse.up()
    wait_until_drawn(tab.page)
    assert "changed in another tab, so this was not done" in tab.text("message")
    assert tab.sample(2, "t_off") == viewer.table["t_off"][2] == table["t_off"][2] - 5
    other.do("delete_beat", row_id=2)
    expect(tab.mark(2, "t_off")).to_have_count(0)
    assert "now shows those changes" in tab.text("message")


def test_progress_shows_until_the_marks_come_and_names_stay_text(table, open_tab, capsys):
    name, lead = "<b id=made>rest</b>", "</text><b id=made>II"
    recording = Recording(table.recording.signal[0], 250, leads=[lead], name=name)
    reached, may_finish, viewers = threading.Event(), threading.Event(), SimpleQueue()

    def find_slowly(watched):
        watched.read(3000, 3001)
        reached.set()
        may_finish.wait(60)
        return FiducialTable.from_points(table[[*POINTS, "beat_type"]], recording)

    def start():
        destination = find_destination(recording, None, None)
        viewers.put(launch(recording, destination, find_slowly, port=0, browser=False))

    threading.Thread(target=start, daemon=True).start()
    assert reached.wait(60)
    tab = open_tab(re.search(r"http://\S+", capsys.readouterr().out)[0])
    assert tab.text("stage") == "Finding the waves: 40%"
    assert tab.page.locator("#paper canvas").count() == 1
    may_finish.set()
    with viewers.get(timeout=60):
        expect(tab.page.locator("#loading")).to_be_hidden()
        assert tab.sample(2, "r_peak") == table["r_peak"][2]
        assert (tab.text("name"), tab.text("leads")) == (name, lead)
        assert tab.page.locator("#made").count() == 0
