"""No wait that can be spared, and none unexplained."""

import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import fwjax as fw
from fwjax import _progress
from fwjax.cli._flags import ModelName
from fwjax.sweep._catalogue import MODELS

POND = Path(__file__).parents[1] / "examples" / "pond.csv"


@pytest.mark.parametrize("arguments", [["--help"], ["compare", "--help"], ["describe", str(POND), "--out", "."]])
def test_help_and_describe_do_not_load_jax(arguments, tmp_path):
    script = "import sys; sys.modules['jax'] = None; from fwjax.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout, done.stderr


def test_pandas_is_not_loaded_until_a_table_is_wanted():
    script = "import sys, fwjax as fw; [getattr(fw, name) for name in fw.__all__]; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_help_names_every_model():
    words = re.findall(r"[\w-]+", ModelName.__metadata__[0].help)
    assert [name for name in MODELS if name not in words and f"{name.partition('-')[0]}-NAME" not in words] == []


@pytest.fixture
def said(monkeypatch):
    lines, first = [], threading.Event()
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", 0.004)
    monkeypatch.setattr(_progress, "_HAS_SAID_COMPILING", threading.Event())
    monkeypatch.setattr(_progress.tqdm, "write", lambda line, file: (lines.append(line), first.set()))
    return lines, first


@pytest.mark.compiles_ahead
def test_compiling_is_announced_once_and_progress_false_silences_all(said):
    class Fresh(fw.Model):
        def rates(self, t, biomass, web):
            return 1 - biomass

    lines, _ = said
    fw.equilibrium(Fresh(), fw.niche_webs(2, 10), np.ones(10), progress=False)
    assert not lines
    for _ in range(2):
        fw.classify(Fresh(), fw.niche_webs(2000, 10))
    assert ["compiling the equations" in line for line in lines] == [True] + [False] * (len(lines) - 1)
    assert lines[-1] == "fwjax: running 2,000 webs ..."
    lines.clear()
    fw.attractors(Fresh(), fw.niche_webs(200, 10), progress=False)
    assert not lines


def test_a_bar_that_cannot_show_becomes_one_line(said):
    lines, first = said
    with _progress.progress_bar(5, None):
        assert first.wait(30)
    assert lines == ["fwjax: running 5 webs ..."]
