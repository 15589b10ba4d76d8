"""The other methods against the tools that people use for them."""

import itertools
import tempfile
import warnings
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import fwjax as fw
from fwjax.analysis.cascades._orders import ORDERS
from fwjax.webs._sampling import uniform
from tests import oracles

from .common import compiled, peak_memory, reference, scaled, table, timed


def reading() -> None:
    """A list of links of the Weddell Sea web's size, against one ten times as long."""
    times = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for species in (490, 1550):
            web = fw.niche_webs(1, species, 0.067)
            fw.write_web(web, Path(folder) / "web.csv")
            times.append([int(web.adjacency.sum()), timed(partial(fw.read_web, Path(folder) / "web.csv"), 3)[0]])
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

    def ours(tolerance: float | None) -> np.ndarray:
        return fw.simulate(
            model, webs, start, times=times, threshold=1e-30, tolerance=tolerance, progress=False
        ).biomass

    truth = lsoda(1e-9, scaled(20))

    def errors(biomass: np.ndarray) -> list[float]:
        both = (truth > 0) & (biomass[: len(truth)] > 0)
        worst = np.abs(np.log(np.where(both, biomass[: len(truth)], 1) / np.where(both, truth, 1))).max((1, 2))
        return [float(np.median(worst)), float(worst.max())]

    runs = [("LSODA", tolerance, *timed(partial(lsoda, tolerance))) for tolerance in (1e-4,)]
    runs += [("fwjax", tolerance, *compiled(partial(ours, tolerance), 1)) for tolerance in (1e-2, 1e-4, None)]
    print(f"A web's error is the largest in log biomass against LSODA at 1e-9, on the first {len(truth)} webs.\n")
    rows = [
        [name, tolerance or "default", 1e3 * seconds / len(webs), *errors(biomass)]
        for name, tolerance, seconds, biomass in runs
    ]
    table(["method", "tolerance", "ms/web", "median error", "largest error"], *rows)


def cascades() -> None:
    """R50 of the 34 dynamical deletion sequences, against LSODA with the exact Jacobian."""
    webs, model = fw.assemble(scaled(100), progress=False)
    luck, sequences = uniform(webs, 0, 2), list(itertools.product(ORDERS, (False, True)))

    def ours() -> np.ndarray:
        return np.array(
            [
                fw.robustness(model, webs, order=order, protect_basal=protect, stop_at_half=True, progress=False).r50
                for order, protect in sequences
            ]
        )

    def lsoda(order: str, protect: bool, k: int) -> float:
        choose = oracles.chooser(order, webs.adjacency[k], webs.body_mass[k], model.interactions[k], luck[k], protect)
        return oracles.dynamical_r50(model.growth[k], model.interactions[k], choose, tolerance=5e-4)

    fw.robustness(model, webs, order="largest_effect", stop_at_half=True, progress=False)
    seconds, r50 = timed(ours)
    theirs, truth = timed(lambda: np.array([[lsoda(*sequence, k) for k in range(len(webs))] for sequence in sequences]))
    same = np.isclose(r50, truth, equal_nan=True).mean()
    table(
        ["webs", "fwjax, s", "SciPy at the same tolerance, s", "ratio", "equal R50"],
        [len(webs), seconds, theirs, theirs / seconds, f"{same:.1%}"],
    )


def modules() -> None:
    """The census against NetworkX's, and 10,000 shuffles; on the Weddell Sea and Caribbean webs if they are at hand."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        large = (
            fw.read_web(path) if (path := reference("webs/weddell_sea_masses.csv")) else fw.niche_webs(1, 490, 0.067)
        )
    graph = nx.DiGraph(large.adjacency[0].T & ~np.eye(490, dtype=bool))
    (ours, counts), (theirs, triads) = (
        timed(partial(fw.motifs.census, large), 3),
        timed(partial(nx.triadic_census, graph)),
    )
    same = counts.iloc[0].tolist() == [triads[code] for code in ("021C", "030T", "021D", "021U")]
    table(
        ["census of", "fwjax, s", "NetworkX, s", "ratio", "equal"],
        [repr(large), ours, theirs, theirs / ours, same],
    )
    rng = np.random.default_rng(0)
    if path := reference("caribbean/FW_008.csv"):
        reef = fw.read_web(path, traits=path.with_name("nodes.csv"))
        weights, among = reef.weights[0], reef.traits["is_fish"][0] > 0
    else:
        weights, among = fw.niche_webs(1, 100, 0.12).adjacency[0] * rng.random((100, 100)), None
    made_up = {name: rng.uniform(1, 2, len(weights)) for name in ("biomass", "consumption", "respiration")}
    web = fw.Webs.from_adjacency(weights, traits=made_up)
    seconds = [timed(partial(fw.igp.shuffle_test, web, among, proxy=proxy))[0] for proxy in (True, False)]
    table(
        [
            "modules",
            "10,000 shuffles of diets, s",
            "of strengths (made-up traits), with the neighbour test, s",
        ],
        [len(fw.igp.modules(web, among)), *seconds],
    )


def sweep() -> None:
    """A sweep against bare `classify` on the same webs, and its memory as it grows."""
    models = [
        fw.Allometric(fw.Holling(6, 0.35)),
        fw.Allometric(fw.fit_response(fw.Ivlev, fw.Holling(6, 0.35)).response),
    ]

    def swept(count: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            fw.run_sweep({"webs": count, "response": ["holling", "ivlev"]}, folder, progress=False)

    def bare(count: int) -> None:
        webs = fw.niche_webs(count)
        for model in models:
            fw.classify(model, webs, progress=False)

    swept(100)
    count = scaled(10_000)
    times = np.array([[timed(partial(job, count))[0] for job in (bare, swept, fw.niche_webs)] for _ in range(3)]).min(0)
    before = peak_memory()
    swept(5 * count)
    header = [
        "webs",
        "draw and classify, s",
        "sweep, s",
        "ratio",
        "ratio to classify alone",
        "peak memory",
        "after five times as many",
    ]
    table(
        header,
        [
            count,
            *times[:2].tolist(),
            times[1] / times[0],
            times[1] / (times[0] - times[2]),
            before,
            peak_memory(),
        ],
    )
