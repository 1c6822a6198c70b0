"""Drive the viewer's page in Chromium, for its tests, its benchmark and its picture."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, sync_playwright

NO_BROWSER = "Install Chromium or Chrome, or name its program in SKECG_BROWSER."
_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "chrome")
_WHEN_DRAWN = """() => new Promise((resolve) => {
    const check = () => (document.body.ariaBusy === "false" ? resolve() : setTimeout(check, 5));
    check();
})"""


def find_browser() -> str | None:
    """Return the program that ``SKECG_BROWSER`` names, or else one on the path."""
    return os.environ.get("SKECG_BROWSER") or next(filter(None, map(shutil.which, _PROGRAMS)), None)


@contextmanager
def open_browser() -> Iterator[Browser]:
    """Yield a browser without a window."""
    if (program := find_browser()) is None:
        raise OSError(NO_BROWSER)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as b:
        yield b


def wait_until_drawn(page: Page) -> None:
    """Wait until the page has carried out all that it was asked to."""
    page.evaluate(_WHEN_DRAWN)


def press(page: Page, *keys: str) -> None:
    """Press keys one after another, and wait for what they do."""
    for key in keys:
        page.keyboard.press(key)
    wait_until_drawn(page)
