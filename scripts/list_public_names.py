"""List a release's public names, arguments and flags, which later releases must keep.

python -m scripts.list_public_names > tests/released/VERSION.txt
"""

import argparse
import ast
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import skecg
from skecg.cli import build_parser

#: Modules whose every name is public. The manual's API page adds single names from others.
PUBLIC_MODULES = (
    "skecg",
    "skecg.datasets",
    "skecg.delineation.mcmc",
    "skecg.delineation.mpf",
    "skecg.exceptions",
    "skecg.fiducials",
    "skecg.io",
    "skecg.metrics",
    "skecg.plot",
    "skecg.preprocessing",
    "skecg.recording",
    "skecg.screening",
    "skecg.screening.average",
    "skecg.screening.evaluation",
    "skecg.screening.intervals",
    "skecg.screening.p_wave",
    "skecg.screening.pipeline",
    "skecg.screening.rhythm",
    "skecg.screening.selection",
)
API_PAGE = Path(skecg.__file__).parents[1] / "docs" / "api.rst"


def documented_names() -> list[str]:
    """Return the dotted names that the manual's API page lists."""
    listed = re.findall(r"^   (\w[\w.]*)$", API_PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    return [f"skecg.{name}" for name in listed]


def names_of(module: ModuleType) -> list[str]:
    """Return what a module exports, or else what it defines without an underscore."""
    if hasattr(module, "__all__"):
        return list(module.__all__)
    names = []
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign):
            nodes = (node for target in statement.targets for node in ast.walk(target))
            names += [node.id for node in nodes if isinstance(node, ast.Name)]
    return [name for name in names if not name.startswith("_")]


def is_ours(member: Any) -> bool:
    """Tell a function, class or property of skecg from one inherited from another package."""
    return str(getattr(getattr(member, "fget", member), "__module__", "")).startswith("skecg")


def arguments(member: Any) -> str:
    """Write a signature without its types, with ``...`` for each default."""
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    if is_error or not (callable(member) and is_ours(member)):
        return ""
    parameters = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in inspect.signature(member).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("=0", "=...")


def python_lines() -> Iterator[str]:
    """Yield each public name with its arguments, and each method and property of a class."""
    exported = [
        f"{home}.{name}" for home in PUBLIC_MODULES for name in names_of(import_module(home))
    ]
    described = set()
    for dotted in dict.fromkeys([*documented_names(), *exported]):
        home, _, name = dotted.rpartition(".")
        member = getattr(import_module(home), name)
        if id(member) in described:  # the same thing under a second name
            yield dotted
            continue
        described.add(id(member))
        yield dotted + arguments(member)
        if inspect.isclass(member) and is_ours(member):
            for attribute, value in inspect.getmembers(member):
                if not attribute.startswith("_") and is_ours(value):
                    yield f"{dotted}.{attribute}{arguments(value)}"


def command_lines() -> Iterator[str]:
    """Yield each flag of each command, once for every choice that it allows."""
    # argparse has no public way to list a parser's arguments.
    [commands] = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest.upper()]:
                for choice in action.choices or [""]:
                    yield f"$ skecg {command} {flag} {choice}".strip()


if __name__ == "__main__":
    print(*python_lines(), *command_lines(), sep="\n")
