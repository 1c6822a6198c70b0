"""How long the viewer's page takes to answer, on half an hour and on a day of ECG.

python -m benchmarks.viewer

These are wall times in Chromium, so the machine should be idle.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from edfio import Edf, EdfSignal
from playwright.sync_api import Browser, Page

from benchmarks.common import write_result
from scripts.browser import open_browser, wait_until_drawn
from skecg.datasets import load_mitdb

HOURS = {"30 min": 0.5, "24 h": 24}
N_REPEATS = 40
#: Notes when a key or a click came, and when the frame that answers it had been drawn.
_STOPWATCH = """() => {
    const start = (event) => {
        window.answered = new Promise((resolve) => {
            const stop = () => resolve(performance.now() - event.timeStamp);
            new MutationObserver((_, observer) => {
                if (document.body.ariaBusy === "true") return;
                observer.disconnect();
                requestAnimationFrame(() => setTimeout(stop));
            }).observe(document.body, { attributeFilter: ["aria-busy"] });
        });
    };
    for (const name of ["keydown", "pointerdown"]) addEventListener(name, start, true);
}"""


def write_holter(path: Path, hours: float) -> None:
    """Write two leads of MIT-BIH records with many ectopic beats, end to end and repeated."""
    recordings = load_mitdb(records=["223", "106", "119", "209"]).data
    signal, fs = np.hstack([each.read() for each in recordings]), recordings[0].fs
    leads = [
        EdfSignal(np.resize(lead, int(hours * 3600 * fs)), fs, label=name, physical_dimension="mV")
        for name, lead in zip(("II", "V1"), signal, strict=True)
    ]
    Edf(leads).write(path)


def time_actions(page: Page) -> dict[str, list[float]]:
    """Return the milliseconds from each key or click to the frame that answers it."""
    page.evaluate(_STOPWATCH)
    rng, overview = np.random.default_rng(0), page.locator("#trend").bounding_box()

    def jump() -> None:
        x = overview["x"] + rng.uniform(0.06, 0.9) * overview["width"]
        page.mouse.click(x, overview["y"] + 20)

    def key(name: str) -> Callable[[], None]:
        return lambda: page.keyboard.press(name)

    def timed(action: Callable[[], None]) -> float:
        action()
        milliseconds = page.evaluate("window.answered")
        assert not page.locator("#message.error").is_visible()
        return milliseconds

    def repeated(action: Callable[[], None]) -> list[float]:
        return [timed(action) for _ in range(N_REPEATS)]

    times = {"Jump by the overview": repeated(jump)}
    timed(key("Home"))
    times["Next ectopic beat"] = repeated(key("e"))
    times["Next least certain beat"] = repeated(key("u"))
    times["Turn the page"] = [
        timed(key(name)) for name in ["PageUp", "PageDown"] * (N_REPEATS // 2)
    ]
    times["First edit"] = [timed(key("Delete"))]
    times["Later edits"] = [timed(key(name)) for name in "sv" * (N_REPEATS // 2)]
    times["Save"] = [timed(key("Control+s"))]
    return times


def review(browser: Browser, path: Path) -> dict[str, list[float]]:
    """Run ``skecg view`` on a file, and time its start and then its page."""
    command = [sys.executable, "-m", "skecg", "view", str(path), "--no-browser"]
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            page.goto(re.search(r"http://\S+", process.stdout.readline())[0])
            page.wait_for_selector("#paper canvas")
            times = {"Start until the trace shows": [1000 * (time.perf_counter() - started)]}
            page.wait_for_selector("#loading", state="hidden", timeout=0)
            wait_until_drawn(page)
            times["Start until the marks show"] = [1000 * (time.perf_counter() - started)]
            return times | time_actions(page)
        finally:
            page.close()
            process.terminate()


def main() -> None:
    """Write the manual's table."""
    times, load = {}, os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as folder, open_browser() as browser:
        for name, hours in HOURS.items():
            write_holter(path := Path(folder, f"{hours}h.edf"), hours)
            times[name] = pd.Series(review(browser, path))
    short, day = (times[name].map(np.median) for name in HOURS)
    slow = times["24 h"].map(lambda ms: f"{np.quantile(ms, 0.95):.0f}" if len(ms) > 1 else "")
    table = pd.DataFrame(
        {
            "30 min, median (ms)": short.round().astype(int),
            "24 h, median (ms)": day.round().astype(int),
            "24 h, 95th percentile (ms)": slow,
            "24 h over 30 min": (day / short).round(1),
        }
    )
    write_result("viewer_speed", table.rename_axis(f"Action (load average {load:.1f})"))


if __name__ == "__main__":
    main()
