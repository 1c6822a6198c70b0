"""Keep the module paths of earlier releases importable, for programs and pickles that name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "skecg.delineation.api": "skecg.api",
    "skecg.delineation.beats": "skecg.engine.beats",
    "skecg.delineation.chunks": "skecg.engine.chunks",
    "skecg.delineation.fusion": "skecg.engine.fusion",
    "skecg.delineation.inputs": "skecg.engine.inputs",
    "skecg.delineation.methods": "skecg.delineation",
    "skecg.delineation.parallel": "skecg.engine.parallel",
    "skecg.delineation.storage": "skecg.engine.storage",
    "skecg.delineation.training": "skecg.engine.examples",
    "skecg.io._recordings": "skecg.io.recordings",
    "skecg.screening._cache": "skecg.screening.cache",
    "skecg.screening.average": "skecg.features.average",
    "skecg.screening.intervals": "skecg.features.intervals",
    "skecg.screening.p_wave": "skecg.features.p_wave",
    "skecg.screening.rhythm": "skecg.features.rhythm",
}


class _Redirect:
    """An import finder and loader that answers an old path with the module at its new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Let ``import`` find the old paths."""
    sys.meta_path.append(_Redirect())
