"""The package's shape: what imports what, and what importing costs."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skecg
from skecg.delineation.methods import METHODS

SOURCE = Path(skecg.__file__).parent
LAYERS = ["cli", "screening", "delineation", "datasets", "metrics", "io", "preprocessing"]


def layer(module):
    name = module.split(".")[1]
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                lazy = node.module == "skecg" and skecg._MODULES.get(alias.name)
                yield f"{node.module}.{lazy or alias.name}"


def test_imports_point_only_down():
    upward = [
        f"{path.relative_to(SOURCE)} imports {name}"
        for path in SOURCE.rglob("*.py")
        if path.name != "__main__.py"
        for name in imports(path)
        if name.startswith("skecg.")
        and layer(name) < layer(".".join(path.relative_to(SOURCE.parent).parts))
    ]
    assert upward == []


def test_lazy_names_match_those_that_type_checkers_see():
    stubs = {name.rsplit(".", 1)[1] for name in imports(SOURCE / "__init__.pyi")}
    assert stubs == {*skecg.__all__, *skecg._SUBMODULES}
    assert all(getattr(skecg, name) for name in dir(skecg))


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_no_numerical_library():
    code = "import sys, skecg.cli; skecg.cli.build_parser().format_help(); print(*sys.modules)"
    assert not {"numpy", "pandas", "numba", "sklearn"} & set(run_python(code).stdout.split())


def test_importing_everything_compiles_nothing():
    code = (
        "import gc, numba; from skecg import *\n"
        "kernels = [o for o in gc.get_objects() if type(o) is numba.core.registry.CPUDispatcher]\n"
        "print(len(kernels), sum(len(k.signatures) for k in kernels))"
    )
    kernels, compiled = map(int, run_python(code).stdout.split())
    assert kernels > 20
    assert compiled == 0


@pytest.mark.parametrize("name", METHODS.values())
def test_an_install_with_nowhere_to_write(name, tmp_path, monkeypatch):
    # Files stand where numba's folders would go, since permissions do not stop root.
    shutil.copytree(SOURCE, tmp_path / "skecg", ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "skecg").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "skecg" / "__pycache__"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.chdir(tmp_path)
    code = (
        f"import os, numpy, skecg; skecg.{name}\n"
        "print(skecg.preprocessing.filters.ranked(numpy.array([3.0, 1.0, 2.0]), 1))\n"
        "print(os.environ['NUMBA_CACHE_DIR'])"
    )
    median, cache = run_python(code).stdout.splitlines()
    assert median == "2.0"
    assert not Path(cache).exists()


def test_shipped_parameters_are_small():
    sizes = [path.stat().st_size for path in SOURCE.glob("delineation/parameters/*.npz")]
    assert len(sizes) == 6
    assert sum(sizes) < 1e6


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_readme_runs(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", readme, re.DOTALL):
        exec(code, names)
    assert len(names["table"]) > 400
