"""A program written against a release keeps working: its names, arguments and flags are there."""

import inspect
from importlib import import_module
from inspect import Parameter
from pathlib import Path

import pytest

from scripts.list_public_names import command_lines

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))


def resolve(dotted):
    """Import the longest module in a dotted name, as ``from module import name`` would."""
    try:
        return import_module(dotted)
    except ModuleNotFoundError:
        owner, _, name = dotted.rpartition(".")
        return getattr(resolve(owner), name)


def signature_of(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


def check_takes_every_call(old, new):
    """Raise TypeError if a call that ``old`` took would fail or change meaning in ``new``."""
    by_position = [p.name for p in old.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    if list(new.parameters)[: len(by_position)] != by_position:
        raise TypeError(f"its arguments no longer begin with {by_position}")
    new.bind_partial(*by_position)
    rest = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    named = [p for p in old.parameters.values() if p.kind not in (*rest, p.POSITIONAL_ONLY)]
    new.bind(**{p.name: 0 for p in named})
    new.bind(**{p.name: 0 for p in named if p.default is p.empty})
    kinds = [{p.kind for p in each.parameters.values()} for each in (old, new)]
    if any(kind in kinds[0] - kinds[1] for kind in rest):
        raise TypeError("it no longer takes further arguments")


@pytest.mark.parametrize("new", ["b, a=0, *, c=0", "a, *, b=0, c=0", "a, b=0", "a, b=0, *, c"])
def test_the_check_notices_a_break(new):
    old = signature_of("a, b=0, *, c=0")
    check_takes_every_call(old, signature_of("a, b=1, d=0, *, e=0, c=0"))
    with pytest.raises(TypeError):
        check_takes_every_call(old, signature_of(new))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_release_s_names_arguments_and_flags_remain(release):
    flags, broken = set(command_lines()), []
    for line in release.read_text(encoding="utf-8").splitlines():
        if line.startswith("$"):
            broken += [] if line in flags else [line]
            continue
        dotted, is_callable, arguments = line.partition("(")
        try:
            member = resolve(dotted)
            if is_callable:
                check_takes_every_call(signature_of(arguments[:-1]), inspect.signature(member))
        except (AttributeError, TypeError) as error:
            broken.append(f"{dotted}: {error}")
    assert not broken, "\n".join(broken)
