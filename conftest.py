"""Settings shared by the tests and the docstring examples."""

import os
import re
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("skecg", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("skecg")


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and re.search(r"\.load_\w+db$", item.name):
            item.add_marker("real_data")


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not os.environ.get("SKECG_DATA"):
        reason = "set SKECG_DATA to the folder that holds the databases"
        if os.environ.get("SKECG_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def data_home():
    """The folder of real databases, for tests marked ``real_data``."""
    return Path(os.environ["SKECG_DATA"])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
