"""The package's shape: what imports what, and what importing costs."""

import ast
import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from functools import cache
from importlib import import_module
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import skecg
from skecg.delineation import METHODS
from skecg.moved import MOVED

SOURCE = Path(skecg.__file__).parent
LAYERS = [
    "cli",
    "viewer",
    "api",
    "screening",
    "features",
    "labelling",
    "delineation",
    "engine",
    "datasets",
    "metrics",
    "io",
    "preprocessing",
    "fiducials",
    "plot",
    "recording",
]
#: Small modules that any layer may import.
FOUNDATIONS = {
    "arrays", "constraints", "exceptions", "garbage", "labels", "leads", "moved", "points",
}  # fmt: skip


def layer(module):
    name = module.split(".")[1].removesuffix(".py")
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def run_time_nodes(tree):
    for node in ast.iter_child_nodes(tree):
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield node
            yield from run_time_nodes(node)


@cache
def parse(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imports(path):
    for node in run_time_nodes(parse(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                lazy = node.module == "skecg" and skecg._HOMES.get(alias.name)
                yield f"{lazy or node.module}.{alias.name}"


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


def test_every_module_has_its_place_in_the_order():
    modules = {path.stem for path in SOURCE.glob("[!_]*") if path.suffix in ("", ".py")}
    assert modules == {*LAYERS, *FOUNDATIONS}


def test_every_import_is_declared():
    pyproject = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(pyproject)["project"]
    extras = [project["optional-dependencies"][x] for x in ("dask", "formats", "parquet", "viewer")]
    lines = [line for group in (project["dependencies"], *extras) for line in group]
    declared = {re.match(r"[\w-]+", line)[0].lower() for line in lines}
    imported = {name.split(".")[0] for path in SOURCE.rglob("*.py") for name in imports(path)}
    providers = packages_distributions()
    undeclared = [
        name
        for name in imported - sys.stdlib_module_names - {"skecg"}
        if not declared & {provider.lower() for provider in providers.get(name, ())}
    ]
    assert undeclared == []


def test_no_type_alias_is_defined_twice():
    aliases = Counter(
        ast.unparse(node.targets[0])
        for path in SOURCE.rglob("*.py")
        for node in parse(path).body
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Subscript | ast.BinOp)
    )
    twice = [name for name, n in aliases.items() if n > 1 and re.match("[A-Z][a-z]", name)]
    assert aliases["Floats"] == 1
    assert twice == []


def test_nothing_is_imported_that_windows_lacks():
    unix_only = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
    imported = {name.split(".")[0] for path in SOURCE.rglob("*.py") for name in imports(path)}
    assert not imported & unix_only


def leaves_the_encoding_open(call):
    code = ast.unparse(call)
    as_text = r"^open\(|\.open\((\)|'[rwxa]\+?')|\.read_text\(\)|\.write_text\("
    return re.search(as_text, code) and not re.search(r"encoding=|'[rwxa]\+?b\+?'", code)


def test_text_files_name_their_encoding():
    """Without one, Windows would read and write them in its local code page."""
    for careless in ("open(path)", "path.open('w')", "path.read_text()", "path.write_text(text)"):
        assert leaves_the_encoding_open(ast.parse(careless))
    unnamed = [
        f"{path.relative_to(SOURCE)}: {ast.unparse(node)}"
        for path in SOURCE.rglob("*.py")
        for node in ast.walk(parse(path))
        if isinstance(node, ast.Call) and leaves_the_encoding_open(node)
    ]
    assert unnamed == []


def test_every_public_name_loads():
    assert all(getattr(skecg, name) for name in dir(skecg))


def test_every_signature_can_be_inspected():
    """A module that imports under TYPE_CHECKING needs ``from __future__ import annotations``."""
    names = [module.name for module in pkgutil.walk_packages([str(SOURCE)], "skecg.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    members = [each for module in modules for each in vars(module).values()]
    members += [each for kind in members if inspect.isclass(kind) for each in vars(kind).values()]
    own = [f for f in members if inspect.isfunction(f) and f.__module__.startswith("skecg.")]
    assert len([inspect.signature(function) for function in own]) > 1000


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_moved_modules_import_from_where_they_did(old, new):
    assert import_module(old) is import_module(new)


def test_no_module_is_private_and_one_imports_a_private_name():
    assert [path.name for path in SOURCE.rglob("_[!_]*.py")] == []
    importers = {
        path.name
        for path in SOURCE.rglob("*.py")
        for name in imports(path)
        if not name.startswith("skecg") and re.search(r"\._[a-z]", name)
    }
    assert importers == {"constraints.py"}


def test_scikit_learn_still_checks_our_constraints():
    """If this fails, scikit-learn changed the private interface behind skecg/constraints.py."""
    with pytest.raises(ValueError, match=r"'p_threshold' parameter .* range"):
        skecg.HybridHMMDelineator.shipped(p_threshold=2)


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_no_numerical_library():
    code = "import sys, skecg.cli; skecg.cli.build_parser().format_help(); print(*sys.modules)"
    assert not {"numpy", "pandas", "numba", "sklearn"} & set(run_python(code).stdout.split())


def test_the_default_delineation_does_not_wait_for_scikit_learn_or_joblib():
    code = (
        "import sys, numpy, skecg; beat = numpy.exp(-numpy.linspace(-40, 40, 250) ** 2)\n"
        "print(len(skecg.delineate(numpy.tile(beat, 10), 250)))\n"
        "print(*{'sklearn', 'joblib'} & set(sys.modules))"
    )
    assert run_python(code).stdout.split() == ["10"]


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
    sizes = [path.stat().st_size for path in SOURCE.glob("delineation/*/parameters.npz")]
    assert len(sizes) == 6
    assert sum(sizes) < 1e6
