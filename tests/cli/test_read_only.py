import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skecg

# Permissions do not stop root, so the probe by which numba tests a folder is refused instead.
CODE = """
import sys, tempfile
probe = tempfile.TemporaryFile
def refuse(dir, **options):
    if sys.argv[1] == "read-only" and dir.startswith(sys.argv[2]):
        raise PermissionError(dir)
    return probe(dir=dir, **options)
tempfile.TemporaryFile = refuse
import numpy
from skecg.preprocessing.filters import ranked
median = ranked(numpy.array([3.0, 1.0, 2.0]), 1)
print(median, len(ranked.stats.cache_hits), ranked.stats.cache_path)
"""


@pytest.mark.parametrize("cache", ["", "kernels"], ids=["beside the package", "in a named folder"])
def test_kernels_compiled_into_an_image_are_used_once_it_is_read_only(cache, tmp_path, monkeypatch):
    image, ignored = tmp_path / "image", shutil.ignore_patterns("*.nb?", "viewer", "*.npz")
    shutil.copytree(Path(skecg.__file__).parent, image / "skecg", ignore=ignored)
    monkeypatch.setenv("XDG_CACHE_HOME", str(image / "home"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", cache and str(image / cache))

    def run(mode):
        command = [sys.executable, "-c", CODE, mode, str(image)]
        done = subprocess.run(command, cwd=image, capture_output=True, text=True, check=True)
        median, n_loaded, folder = done.stdout.strip().split(maxsplit=2)
        return median, n_loaded, Path(folder).is_relative_to(image)

    assert run("writable") == ("2.0", "0", True)
    assert run("read-only") == ("2.0", "1", False)
