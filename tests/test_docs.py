"""The README and the manual's first pages run, and agree with the package and its results."""

import doctest
import re
import textwrap
from pathlib import Path

import pytest

import skecg
from scripts.list_public_names import documented_names
from scripts.update_readme import updated

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run pieces of code in order, as a reader would paste them, and return what they define."""
    monkeypatch.chdir(tmp_path)

    def run(pieces):
        names = {}
        for code in pieces:
            exec(code, names)
        return names

    return run


def python_blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^\.\. code-block:: python\n((?:\n|   .*\n)+)", text, re.MULTILINE)
    return map(textwrap.dedent, blocks)


def test_the_readme_runs(run):
    names = run(re.findall(r"```python\n(.*?)```", README, re.DOTALL))
    assert 200 < len(names["normal"]) < len(names["table"])


def test_the_readme_has_the_measured_figures():
    assert updated(README) == README, "run `make readme`"


def test_the_readme_s_links_lead_somewhere():
    targets = re.findall(r"\]\(([^)]+)\)", README)
    assert len(targets) > 20
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_basics_show_true_output():
    page = str(ROOT / "docs" / "ecg_basics.rst")
    result = doctest.testfile(
        page, module_relative=False, encoding="utf-8", optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert result.attempted > 0
    assert result.failed == 0


def test_getting_started_runs(run):
    assert run(python_blocks("getting_started.rst"))["accuracy"] > 0.9


def test_the_example_of_a_new_delineator_finds_the_beats(run):
    names = run(python_blocks("contributing.rst"))
    assert names["table"]["r_peak"].tolist() == names["marks"]["r_peak"].dropna().tolist()


def test_the_api_page_lists_every_exported_name():
    assert {f"skecg.{name}" for name in skecg.__all__} <= set(documented_names())
