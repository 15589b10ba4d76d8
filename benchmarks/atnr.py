"""ATNr's own webs and parameters, as fwjax's models and as a loop over SciPy's LSODA."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import fwjax as fw
from fwjax._stats import mean_interval
from fwjax.models.consumer_resource._non_trophic import LAYERS

from .common import compiled, reference, scaled, table, timed

KINDS = ("scaled", "unscaled", "nutrients")
_ATNR_TOLERANCE = _THRESHOLD = 1e-6

Data = dict[str, np.ndarray]


def atnr_case(data: Data, chosen: Sequence[int]) -> tuple[fw.Model, fw.Webs, list[np.ndarray]]:
    """The model, the webs and their starts. A nutrient that a web lacks limits nobody."""
    sizes = data["species"][chosen]

    def vectors(name: str) -> list[np.ndarray]:
        return [data[name][k, :size] for k, size in zip(chosen, sizes)]

    def matrices(name: str) -> list[np.ndarray]:
        return [data[name][k, :size, :size] for k, size in zip(chosen, sizes)]

    def by_species(*names: str) -> dict[str, object]:
        return {name: fw.per_species(vectors(name)) for name in names}

    shared = {"preference": fw.per_link(matrices("preference")), **by_species("hill", "interference")}
    if all(len(set(hill[hill > 0])) == 1 for hill in vectors("hill")):
        shared["hill"] = fw.per_web([hill.max() for hill in vectors("hill")])
    if "attack" in data:
        feeding = fw.Classic(fw.per_link(matrices("attack")), fw.per_link(matrices("handling")), **shared)
    else:
        feeding = fw.Scaled(**by_species("max_ingestion", "half_saturation"), **shared)
    rate = fw.per_species(vectors("growth"))
    if "supply" in data:
        count = data["nutrients"][chosen].max()
        supply, start = (data[name][chosen, :count] for name in ("supply", "nutrient_start"))
        needs, content = ([each[:, :count] for each in vectors(name)] for name in ("uptake_saturation", "content"))
        growth = fw.Nutrients(rate, supply, fw.per_web(data["turnover"][chosen]), needs, content, start)
    else:
        growth = fw.Logistic(rate, competition=fw.per_link(matrices("competition")), **by_species("capacity"))
    webs = fw.Webs.from_adjacency(matrices("adjacency"), vectors("body_mass"), unit="g")
    return fw.ConsumerResource(feeding, growth, **by_species("metabolism", "efficiency")), webs, vectors("start")


def _lsoda(data: Data, k: int) -> np.ndarray:
    """As ATNr does it: biomass itself is integrated, and counts as 0 below the threshold."""
    size, count = data["species"][k], data["nutrients"][k] if "supply" in data else 0
    p = {name: values[k] for name, values in data.items() if name != "times"}
    r, x, e, c, mass = (p[name][:size] for name in ("growth", "metabolism", "efficiency", "interference", "body_mass"))
    q = np.maximum(p["hill"][:size], 1)
    q = q[-1] if len(set(q[p["producers"] :])) == 1 else q[:, None]
    reach = load = p["preference"][:size, :size]
    if "attack" in p:
        reach = reach * p["attack"][:size, :size]
        load, pace, floor = reach * p["handling"][:size, :size], 1 / mass, 1.0
    else:
        pace, floor = x * p["max_ingestion"][:size], np.where(r > 0, 1, p["half_saturation"][:size]) ** np.ravel(q)
    if count:
        needs, content = p["uptake_saturation"][:size, :count], p["content"][:size, :count]
    else:
        crowding = p["competition"][:size, :size] / np.where(r > 0, p["capacity"][:size], 1)[:, None]

    def change(_: float, y: np.ndarray) -> np.ndarray:
        biomass, nutrient = np.where(y[:size] < _THRESHOLD, 0, y[:size]), y[size:]
        food = biomass**q
        eaten = reach * food * (pace * biomass / (floor + c * biomass + (load * food).sum(1)))[:, None]
        grown = r * biomass * ((nutrient / (needs + nutrient)).min(1) if count else 1 - crowding @ biomass)
        of_species = grown - x * biomass + eaten @ e - eaten.sum(0)
        if not count:
            return of_species
        return np.append(of_species, p["turnover"] * (p["supply"][:count] - nutrient) - grown @ content)

    start = np.append(p["start"][:size], p["nutrient_start"][:count] if count else [])
    times = data["times"]
    run = solve_ivp(change, times[[0, -1]], start, "LSODA", times, rtol=_ATNR_TOLERANCE, atol=_ATNR_TOLERANCE).y
    return np.pad(np.where(run[:size] < _THRESHOLD, 0, run[:size]).T, ((0, 0), (0, data["start"].shape[1] - size)))


def _accuracy(biomass: np.ndarray, truth: np.ndarray) -> list[object]:
    """The median of the webs' largest relative errors, and the webs with all the right extinctions."""
    both = (biomass > 0) & (truth > 0)
    errors = np.abs(np.where(both, biomass / np.where(both, truth, 1) - 1, 0)).max((1, 2))
    return [float(np.median(errors)), float(errors.max()), int(((biomass > 0) == (truth > 0)).all((1, 2)).sum())]


def atnr() -> None:
    """`simulate` of ATNr's 72 webs against a loop over LSODA at ATNr's tolerances. The truth is ATNr at 1e-11."""
    if reference("atnr") is None:
        return print("This needs the reference data, through FWJAX_REFERENCE_DATA.\n")
    # By name: the tolerance, and how many copies of the webs a call gets.
    ways = {"default": (None, 1), "default, 480 webs": (None, 20), "1e-4, 480 webs": (1e-4, 20)}
    rows, totals = [], dict.fromkeys(("LSODA", *ways), 0.0)
    for kind in KINDS:
        data = dict(np.load(reference(f"atnr/{kind}.npz")))
        count = len(data["species"])
        runs = {"LSODA": timed(partial(_loop, data), 2)}
        runs |= {name: _ours(data, tolerance, copies) for name, (tolerance, copies) in ways.items()}
        for name, (seconds, biomass) in runs.items():
            totals[name] += seconds
            rows.append(
                [kind, name, 1e3 * seconds / count, runs["LSODA"][0] / seconds, *_accuracy(biomass, data["biomass"])]
            )
    table(["webs", "method", "ms/web", "LSODA over it", "median error", "largest", "right extinctions, of 24"], *rows)
    table(["all 72 webs", *ways], ["LSODA over fwjax", *(totals["LSODA"] / totals[name] for name in ways)])


def _loop(data: Data) -> np.ndarray:
    return np.array([_lsoda(data, k) for k in range(len(data["species"]))])


def _ours(data: Data, tolerance: float | None, copies: int) -> tuple[float, np.ndarray]:
    """The seconds for one copy of the webs. Those with one Hill exponent go in a call of their own."""
    one_exponent = np.array([len(set(hill[hill > 0])) == 1 for hill in data["hill"]])
    seconds, biomass = 0.0, np.zeros_like(data["biomass"])
    for chosen in filter(len, map(np.flatnonzero, (one_exponent, ~one_exponent))):
        model, webs, start = atnr_case(data, np.tile(chosen, copies))
        time, run = compiled(
            partial(fw.simulate, model, webs, data["times"], start, tolerance=tolerance, progress=False), 1
        )
        seconds += time / copies
        biomass[chosen, :, : run.biomass.shape[2]] = run.biomass[: len(chosen)]
    return seconds, biomass


def layers() -> None:
    """How each kind of non-trophic link changes the number of species left, in the setting of Miele et al. (2019)."""
    webs = fw.niche_webs(scaled(300), 50, 0.06, mass_orders=None).with_mass_ratio(50)
    webs = webs[webs.producers.sum(1) >= 6]  # so that 26 links of competition fit

    def survivors(**links: int) -> np.ndarray:
        model = fw.ConsumerResource.end_classic(interference=0.8, layers=fw.NonTrophic.draw(webs, **links))
        run = fw.simulate(model, webs, times=[10_000], tolerance=1e-4, progress=False)
        return np.where(run.status == 0, (run.biomass[:, -1] > 0).sum(1), np.nan)

    without = survivors()
    changes = [[name, mean_interval(survivors(**{name: 26}) - without).text(2)] for name in LAYERS]
    print(f"{len(webs)} webs of 50 species keep {np.nanmean(without):.1f} at t = 10,000 without such links.\n")
    table(["26 links of", "change in species left, with its 95% interval"], *changes)
