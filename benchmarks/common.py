"""The webs that the races run on, and the clock."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import psutil

import fwjax as fw

Result = TypeVar("Result")

RESPONSES = {"Holling": fw.Holling(6.0, 0.35), "Ivlev": fw.Ivlev(3.17, 0.36)}
MODELS = {name: fw.Allometric(response) for name, response in RESPONSES.items()}
SCALE = float(os.environ.get("FWJAX_BENCHMARK_SCALE", "1"))


class Field(NamedTuple):
    """Webs with their starts and, if they are the reference webs, their true fates by response."""

    webs: fw.Webs
    biomass: np.ndarray
    truth: dict[str, np.ndarray] | None

    def head(self, count: int) -> "Field":
        return self.select(slice(scaled(count)))

    def select(self, rows: slice | np.ndarray) -> "Field":
        truth = self.truth and {name: fates[rows] for name, fates in self.truth.items()}
        return Field(self.webs[rows], self.biomass[rows], truth)

    def classify(self, name: str, **options: object) -> fw.Classification:
        return fw.classify(MODELS[name], self.webs, self.biomass, progress=False, **options)


def scaled(count: int) -> int:
    return max(2, round(count * SCALE))


def reference(name: str) -> Path | None:
    path = Path(os.environ.get("FWJAX_REFERENCE_DATA", "")) / name
    return path if "FWJAX_REFERENCE_DATA" in os.environ and path.exists() else None


def field(species: int | None = 30) -> Field:
    """The reference webs of one size, or all; without the reference data, niche webs like them."""
    path = reference("fates/niche-webs.npz")
    if path is None:
        cells = {30: [(1200, 0.15)], 60: [(100, 0.1), (100, 0.3)]}[species or 30]
        webs = fw.Webs.concatenate([fw.niche_webs(n, species or 30, c) for n, c in cells])
        return Field(webs, fw.random_biomass(webs), None).head(len(webs))
    data = dict(np.load(path))
    rows = np.flatnonzero(data["species"] == species) if species else np.arange(len(data["species"]))
    size = data["species"][rows].max()
    links = [data["adjacency"][k, :s, :s] for k, s in zip(rows, data["species"][rows])]
    truth = {name: data[f"{name.lower()}_fate"][rows] for name in MODELS}
    webs = fw.Webs.from_adjacency(links, data["body_mass"][rows, :size])
    return Field(webs, data["biomass"][rows, :size], truth).head(len(webs))


def timed(job: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The least time of a few runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def compiled(job: Callable[[], Result], repeats: int = 2) -> tuple[float, Result]:
    """Like `timed`, after a first run that compiles."""
    job()
    return timed(job, repeats)


def agreement(fates: np.ndarray, truth: np.ndarray) -> str:
    """Of all webs, then of those that lose no species. Webs whose true fate is not sure (-1) are left out."""
    truth = truth[: len(fates)]
    right, persistent = (fates == truth)[truth >= 0], (fates == truth)[truth > 0]
    return f"{right.mean():.2%} / {f'{persistent.mean():.1%}' if len(persistent) else '-'}"


def table(*rows: list[object]) -> None:
    """Print rows as a Markdown table; the first is the header."""
    text = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    for row in [text[0], ["---"] * len(text[0]), *text[1:]]:
        print("| " + " | ".join(row) + " |")
    print()


def peak_memory() -> str:
    if sys.platform == "win32":
        return f"{psutil.Process().memory_info().peak_wset / 2**30:.2f} GiB"
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30:.2f} GiB"
