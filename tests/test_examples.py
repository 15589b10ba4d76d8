"""Every example in the manual, the docstrings and the notebooks runs, and shows what it gives."""

import doctest
import inspect
import re

import matplotlib.pyplot
import nbformat
import pytest

import fwjax as fw
from tests.test_api import NAMES
from tools.examples import NOTEBOOKS, PAGES, ROOT, run_notebook, run_page

QUICK = ("README.md", "docs/tutorial.md")
WITH_EXAMPLES = {
    name: thing
    for name, thing in (NAMES | {"dynamics": fw.ecopath.Balance.dynamics}).items()
    if ">>>" in (thing.__doc__ or "")
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if name_of(page) in QUICK else pytest.mark.slow)
        for page in PAGES
        if "```" in page.read_text("utf-8")
    ],
    ids=name_of,
)
def test_a_pages_examples_run_and_show_their_output(page):
    """Digits may differ between machines, so this compares how much is shown. `make examples` writes it anew."""
    for example, shown in run_page(page):
        assert bool(shown.text) == bool(example["output"]), example["code"]
        assert len(shown.figures) == example["figures"].count("!["), example["code"]


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
        assert [link for link in links if not (page.parent / link).exists()] == [], page


def test_the_map_of_the_code_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:\.pyi?|/))`", (ROOT / "docs/code.md").read_text("utf-8"))
    paths = [
        f"{path.as_posix()}{'/' * path.is_dir()}"
        for top in ("fwjax", "tests", "tools")
        for path in (ROOT / top).glob("**/*")
    ]
    assert len(named) > 50 and [name for name in named if not any(f"/{name}" in path for path in paths)] == []


def test_the_page_on_models_has_the_equations_of_the_docstrings():
    def equations(text):
        return {" ".join(each.split()) for each in re.findall(r"\$\$(.*?)\$\$", text, re.DOTALL)}

    of_models = (
        inspect.getdoc(thing)
        for thing in NAMES.values()
        if thing.__module__.startswith(("fwjax.models", "fwjax.ecopath.dynamics"))
    )
    assert equations((ROOT / "docs/models.md").read_text("utf-8")) == equations("".join(filter(None, of_models)))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_in_a_kernel_and_was_saved_with_its_figures(path):
    def figures(notebook):
        return sum("image/png" in each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", []))

    assert figures(run_notebook(path)) == figures(nbformat.read(path, as_version=4)) > 0
    assert path.stat().st_size < 500_000


@pytest.mark.slow
@pytest.mark.xdist_group("docstrings")  # they share what they compile
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstring_is_true(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(WITH_EXAMPLES[name], globs={})
    assert doctest.DocTestRunner().run(example).failed == 0
    matplotlib.pyplot.close("all")
