"""The public surface is a promise. A line of api.txt may gain arguments at its end, and none may go."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer.main

import fwjax as fw
from fwjax.cli._main import app
from tools.site_hooks import reference_pages

ROOT = Path(__file__).parents[1]
RECORD = (ROOT / "tests/api.txt").read_text()
NAMES = {name: getattr(fw, name) for name in fw.__all__ if not inspect.ismodule(getattr(fw, name))} | {
    f"{part}.{name}": getattr(getattr(fw, part), name)
    for part in ("igp", "motifs", "plot", "ecopath")
    for name in getattr(fw, part).__all__
}


def arguments(function):
    marks = {
        inspect.Parameter.KEYWORD_ONLY: "{}=",
        inspect.Parameter.VAR_POSITIONAL: "*{}",
        inspect.Parameter.VAR_KEYWORD: "**{}",
    }
    return " ".join(
        marks.get(p.kind, "{}").format(p.name)
        for p in inspect.signature(function).parameters.values()
        if p.name[0] != "_"
    )


def members(name, kind):
    """Its own, and those on record that it now inherits."""
    on_record = re.findall(rf"^{re.escape(name)}\.(\w+)", RECORD, re.MULTILINE)
    return {member: inspect.getattr_static(kind, member) for member in on_record} | dict(vars(kind))


def surface():
    for name, thing in NAMES.items():
        made_by_users = inspect.isfunction(thing) or dataclasses.is_dataclass(thing) or issubclass(thing, tuple)
        yield f"{name}: {arguments(thing) if made_by_users else ' '.join(thing.__members__)}".strip()
        for member, value in members(name, thing).items() if inspect.isclass(thing) else ():
            if member[0] != "_" and inspect.isroutine(value) and callable(getattr(thing, member)):
                yield f"{name}.{member}: {arguments(getattr(thing, member))}"
            elif member[0] != "_" and type(value).__name__ in ("property", "cached_property"):
                yield f"{name}.{member}"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"fwjax {name}: {' '.join(parameter.opts[0] for parameter in command.params)}"


def test_the_surface_is_pinned():
    assert list(surface()) == RECORD.splitlines()


def test_help_describes_the_shared_keywords():
    for name, thing in NAMES.items():
        if inspect.isfunction(thing) and {"lanes", "solving"} & set(inspect.signature(thing).parameters):
            assert "lanes: how many webs" in thing.__doc__, name


def test_the_reference_lists_every_name():
    headings = re.findall(r"heading: (.*)", "".join(reference_pages().values()))
    assert sorted(headings) == sorted(NAMES)
    assert [name for name, thing in NAMES.items() if not thing.__doc__] == []
