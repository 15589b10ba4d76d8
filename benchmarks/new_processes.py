"""What is measured in new processes, beside an earlier commit: the wait for a first result, and gradients."""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fwjax as fw

from .common import MODELS, table, timed

ROOT = Path(__file__).parents[1]
BASELINE = "746166b"

_GRADIENT = """
import json, sys, time
import jax, jax.numpy as jnp, numpy as np
import fwjax as fw

webs = fw.niche_webs(400)[json.loads(sys.argv[1])]

def total(attack):
    model = fw.Allometric(fw.Holling(attack, 0.35))
    return jnp.log(fw.trajectories(model, webs, times=np.linspace(0, 500, 11))).sum()

with jax.enable_x64(True):
    gradient = jax.jit(jax.grad(lambda attack: total(fw.per_web(attack))))
    attack, started = np.full(len(webs), 6.0), time.perf_counter()
    gradient = gradient.lower(attack).compile()
    compiled = time.perf_counter()
    slopes = np.asarray(gradient(attack)).tolist()
print(json.dumps([compiled - started, time.perf_counter() - compiled, slopes]))
"""


@contextlib.contextmanager
def _baseline() -> Iterator[Path | None]:
    """A folder with the package as it was; None outside a clone."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            archive = subprocess.run(["git", "archive", BASELINE, "fwjax"], cwd=ROOT, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"Commit {BASELINE} is not at hand, so it is left out.\n")
            yield None
        else:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
            yield Path(folder)


def _python(script: str, *arguments: str, package: Path = ROOT, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, cwd=package, env=environment | variables, capture_output=True, check=True).stdout


def startup() -> None:
    """The README's script on 20 webs, from start to exit, on every core. Each is the least of three, taken in turns."""
    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1].replace("2000", "20")
    seconds: dict[str, list[float]] = {}
    with _baseline() as old:
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                ours = partial(_python, script, FWJAX_CACHE=cache)
                runs = {"import jax": partial(_python, "import jax"), "the very first run": ours, "a later run": ours}
                if old:
                    runs[f"any run at {BASELINE}"] = partial(_python, script, package=old)
                for name, run in runs.items():
                    seconds.setdefault(name, []).append(timed(run)[0])
    table(
        ["", "s", "over import jax"],
        *([name, min(each), min(each) / min(seconds["import jax"])] for name, each in seconds.items()),
    )


def gradients() -> None:
    """Of 16 cycling webs' log biomass to t = 500, by their attack rates, against differences of `simulate`."""
    webs = fw.niche_webs(400)
    cycling = np.flatnonzero(fw.classify(MODELS["Holling"], webs, progress=False).fate == fw.Fate.FLUCTUATING)[:16]

    def total(attack: float) -> np.ndarray:
        model, times = fw.Allometric(fw.Holling(attack, 0.35)), np.linspace(0, 500, 11)
        return np.log(fw.simulate(model, webs[cycling], times=times, tolerance=1e-13, progress=False).biomass).sum(
            (1, 2)
        )

    truth, rows = (total(6 + 1e-5) - total(6 - 1e-5)) / 2e-5, []
    with _baseline() as old:
        for name, package in {"now": ROOT, BASELINE: old}.items():
            if package:
                compiling, seconds, slopes = json.loads(_python(_GRADIENT, str(cycling.tolist()), package=package))
                errors = np.abs(slopes / truth - 1)
                rows.append([name, compiling, seconds, float(np.median(errors)), float(errors.max())])
    table(
        ["", "compiling, s", "gradient, s", "median error", "largest", "time over now"],
        *([*row, row[2] / rows[0][2]] for row in rows),
    )
