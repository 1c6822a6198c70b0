"""Take the picture of the viewer for the README and the manual.

python -m scripts.draw_viewer_picture
"""

import tempfile
from pathlib import Path

import skecg
from scripts.browser import open_browser, press, wait_until_drawn
from skecg.datasets import load_mitdb
from skecg.viewer import view

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "viewer.png"
#: Five pages are marked as reviewed. Then an ectopic beat is found, and a beat near it is selected.
KEYS = [*"rrrrr", "e", "ArrowLeft", "ArrowLeft", "Control+s"]


def main() -> None:
    """Show record 223 of the MIT-BIH Arrhythmia Database with the default delineator's marks."""
    table = skecg.delineate(load_mitdb(records=["223"]).data[0])
    with (
        tempfile.TemporaryDirectory() as folder,
        view(table, Path(folder, "223.reviewed.csv"), browser=False, block=False) as viewer,
        open_browser() as browser,
    ):
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(viewer.url)
        wait_until_drawn(page)
        press(page, *KEYS)
        page.wait_for_selector("#message", state="hidden")
        page.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
