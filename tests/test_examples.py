"""Every example in the docs, the docstrings and the notebooks runs."""

import doctest
import json
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import fwjax as fw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg")


@pytest.fixture
def run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FWJAX_SOURCE", str(ROOT))
    monkeypatch.setenv("FWJAX_NOTEBOOK_SCALE", "0.01")

    def run(blocks, path):
        scope = {"__name__": "__main__"}
        for block in blocks:
            exec(compile(block, path.name, "exec"), scope)
        plt.close("all")

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_examples_run_and_its_links_lead_somewhere(run, page):
    text = page.read_text("utf-8")
    assert [link for link in re.findall(r"\]\(([^)#:]+)[)#]", text) if not (page.parent / link).exists()] == []
    run(re.findall(r"```python\n(.*?)```", text, re.DOTALL), page)


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(run, notebook):
    cells = [
        "".join(cell["source"]) for cell in json.loads(notebook.read_bytes())["cells"] if cell["cell_type"] == "code"
    ]
    assert "SOURCE" in cells[0]
    run(cells, notebook)


@pytest.mark.parametrize("name", [name for name in fw.__all__ if ">>>" in (getattr(fw, name).__doc__ or "")])
def test_a_docstring_is_true(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(fw, name))
    assert doctest.DocTestRunner().run(example).failed == 0
