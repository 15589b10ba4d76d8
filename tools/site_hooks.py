"""Hooks for MkDocs: the home page from the README, the reference from the code, and equations as MathML.

A browser typesets MathML by itself, so the site needs no script or font from a network.
"""

import html
import inspect
import re
from pathlib import Path
from types import ModuleType

import typer.main
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import fwjax
from fwjax.cli._main import app

_ROOT = Path(__file__).parents[1]
# The title of each page, and the parts of fwjax whose public names it holds.
_PAGES = {
    "webs": ("Webs and files", ("webs", "io", "_result_file")),
    "models": ("Models", ("models",)),
    "verbs": ("Verbs and their results", ("verbs", "engine", "_checks")),
    "analyses": ("Analyses and sweeps", ("analysis", "sweep")),
}
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _entry(name: str, thing: object) -> str:
    thing = inspect.unwrap(thing)  # type: ignore[arg-type]
    return (
        f"::: {thing.__module__}.{thing.__qualname__}\n    options:\n      heading: {name}\n      toc_label: {name}\n"
    )


def _commands() -> str:
    group, parts = typer.main.get_command(app), ["# Commands\n"]
    for name, command in group.commands.items():  # type: ignore[attr-defined]
        context = command.make_context(f"fwjax {name}", [], resilient_parsing=True, terminal_width=100)
        parts.append(f"## fwjax {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(parts)


def reference_pages() -> dict[str, str]:
    """Every public name is on exactly one."""
    pages = {page: [f"# {title}\n"] for page, (title, _) in _PAGES.items()}
    page_of = {part: page for page, (_, parts) in _PAGES.items() for part in parts}
    for name in sorted(fwjax.__all__, key=str.lower):
        thing = getattr(fwjax, name)
        if isinstance(thing, ModuleType):
            entries = (_entry(f"{name}.{each}", getattr(thing, each)) for each in thing.__all__)
            pages[name] = [f"# fwjax.{name}\n\n{thing.__doc__}\n", *entries]
        else:
            pages[page_of[thing.__module__.split(".")[1]]].append(_entry(name, thing))
    return {page: "\n".join(parts) for page, parts in pages.items()} | {"commands": _commands()}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (_ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    # Links to the rest of the repository lead nowhere in the site.
    files.append(
        File.generated(
            config, "index.md", content=re.sub(r"\[([^]]*)\]\((?:notebooks|CONTRIB|CITAT)[^)]*\)", r"\1", readme)
        )
    )
    for page, text in reference_pages().items():
        files.append(File.generated(config, f"reference/{page}.md", content=text))
    return files


def on_page_content(content: str, **_: object) -> str:
    def typeset(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]).strip(), display="block" if found[1] == "div" else "inline")

    return _EQUATION.sub(typeset, content)
