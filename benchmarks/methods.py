"""The other methods against the tools that people use for them."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import fwjax as fw
from tests import oracles

from .common import compiled, scaled, table, timed


def reading() -> None:
    """A list of links of the Weddell Sea web's size, against one ten times as long."""
    times = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for species in (490, 1550):
            web = fw.niche_webs(1, species, 0.067)
            fw.write_web(web, Path(folder) / "web.csv")
            times.append(
                [int(web.adjacency.sum()), timed(partial(fw.read_web, Path(folder) / "web.csv"), 3)[0]]
            )
    table(["links", "s", "ratio"], *([*row, row[1] / times[0][1]] for row in times))


def pollutant() -> None:
    """Polluted webs of 30 species to t = 3,000, against a loop over LSODA."""
    webs, times = fw.niche_webs(scaled(200), mass_orders=None), np.linspace(0, 3000, 31)
    start, model = fw.random_biomass(webs), fw.Polluted(fw.Bioenergetic(), tolerance=50)

    def lsoda(tolerance: float, count: int = len(webs)) -> np.ndarray:
        each = zip(webs.adjacency[:count], webs.body_mass, start)
        return np.array(
            [oracles.polluted(*web, times, gamma=50, threshold=1e-30, tolerance=tolerance)[0] for web in each]
        )

    def ours(tolerance: float) -> np.ndarray:
        return fw.simulate(model, webs, times, start, 1e-30, tolerance=tolerance, progress=False).biomass

    truth = lsoda(1e-10, scaled(40))

    def errors(biomass: np.ndarray) -> list[float]:
        both = (truth > 0) & (biomass[: len(truth)] > 0)
        worst = np.abs(np.log(np.where(both, biomass[: len(truth)], 1) / np.where(both, truth, 1))).max(
            (1, 2)
        )
        return [float(np.median(worst)), float(worst.max())]

    runs = [("LSODA", tolerance, *timed(partial(lsoda, tolerance))) for tolerance in (1e-4, 1e-6)]
    runs += [
        ("fwjax", tolerance, *compiled(partial(ours, tolerance), 1)) for tolerance in (1e-2, 1e-3, 1e-4, 1e-8)
    ]
    print(
        f"A web's error is the largest in log biomass against LSODA at 1e-10, on the first {len(truth)} webs.\n"
    )
    rows = [
        [name, tolerance, 1e3 * seconds / len(webs), *errors(biomass)]
        for name, tolerance, seconds, biomass in runs
    ]
    table(["method", "tolerance", "ms/web", "median error", "largest error"], *rows)
