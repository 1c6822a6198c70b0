"""ECG delineation as scikit-learn estimators. Research software, not a medical device."""

import ast
from importlib import import_module
from pathlib import Path

from skecg import garbage, moved

__version__ = "0.2.0"

# Names load on first use, so that `import skecg` and `skecg --help` stay instant.
_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(name for name, home in _HOMES.items() if home != "skecg")

moved.install()


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'skecg' has no attribute {name!r}")
    if _HOMES[name] == "skecg":
        return import_module(f"skecg.{name}")
    with garbage.importing():
        globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
