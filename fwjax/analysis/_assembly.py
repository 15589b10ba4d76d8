"""Sequential assembly of communities (Berg et al. 2015)."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._checks import choice, floats, number, whole
from ..engine._runner import progress_bar
from ..models._lotka_volterra import Allometry, LotkaVolterra, leading_eigenvalue
from ..webs._container import Webs
from ..webs._sampling import check_seed
from ..webs._shapes import check_size

_PRODUCER, _HERBIVORE, _CARNIVORE = range(3)
_PATIENCE = 3  # webs' worth of offers, spent on one web, at which the settings are given up


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Rules(Allometry):
    founders: int = 7
    max_offers: int = 10_000
    max_producers: float = 0.25
    min_connectance: float = 0.06
    max_top: float = 0.15
    diet_width: float = 0.6
    diet_reach: float = 2.0
    producer_log_mass: tuple[float, float] = (-15, -9)
    herbivore_log_mass: tuple[float, float] = (-9, -4)
    carnivore_log_mass: tuple[float, float] = (-7, 1)
    carnivore_log_ratio: tuple[float, float] = (0.5, 3)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in vars(self).items():
            if name in ("founders", "max_offers"):
                whole(name, value)
            elif name.startswith(("max_", "min_")):
                number(name, value, 0, 1, closed=True)
            elif name.startswith("diet_"):
                number(name, value)
            elif "_log_" in name and not (
                np.shape(value) == (2,) and np.abs(floats(name, value)).max() < 100 and value[0] <= value[1]
            ):
                raise ValueError(f"{name} must be (lowest, highest), in powers of ten, not {value!r}.")


class _Community(NamedTuple):
    mass: np.ndarray
    diet: np.ndarray
    growth: np.ndarray
    interactions: np.ndarray


def _newcomer(rng: np.random.Generator, rules: _Rules, kind: int) -> tuple[float, float, float]:
    """Its kind, log mass, and the log mass of its favourite prey."""
    mass = rng.uniform(*(rules.producer_log_mass, rules.herbivore_log_mass, rules.carnivore_log_mass)[kind])
    if kind == _CARNIVORE:
        return kind, mass, mass - rng.uniform(*rules.carnivore_log_ratio)
    return kind, mass, rng.uniform(*rules.producer_log_mass)


def _viable(rules: _Rules, members: list, rivalry: np.ndarray) -> _Community | None:
    """The community, if every consumer has prey and the equilibrium is positive and stable."""
    kind, log_mass, favourite = np.array(members).T
    producer, count = kind == _PRODUCER, len(members)
    edible = (
        np.where((kind == _HERBIVORE)[:, None], producer, ~producer) & ~producer[:, None] & ~np.eye(count, dtype=bool)
    )
    miss = (favourite[:, None] - log_mass) / rules.diet_width
    liking = edible * (np.abs(miss) < rules.diet_reach) * np.exp(-(miss**2) / 2)
    if not (producer | liking.any(1)).all():
        return None
    diet = liking / np.maximum(liking.sum(1, keepdims=True), 1e-300)
    growth, interactions = rules.rates(10**log_mass, producer, diet, rivalry[:count, :count])
    try:
        biomass = np.linalg.solve(interactions, -growth)
        viable = (biomass > 0).all() and leading_eigenvalue(biomass, interactions) < 0
    except np.linalg.LinAlgError:
        return None
    return _Community(10**log_mass, diet, growth, interactions) if viable else None


def _assemble_one(rng: np.random.Generator, rules: _Rules, species: int) -> _Community:
    spent, largest, misshapen = 0, 0, 0
    while spent < _PATIENCE * max(rules.max_offers, 10_000):
        rivalry, members = (
            rng.random((species, species)),
            [_newcomer(rng, rules, _PRODUCER) for _ in range(rules.founders)],
        )
        community, offers = _viable(rules, members, rivalry), 0
        while community and len(members) < species and offers < rules.max_offers:
            crowded = np.mean([member[0] == _PRODUCER for member in members]) > rules.max_producers
            newcomer, count, offers = (
                _newcomer(rng, rules, int(rng.integers(int(crowded), 3))),
                len(members),
                offers + 1,
            )
            rivalry[count], rivalry[:, count] = rng.random((2, species))
            if larger := _viable(rules, [*members, newcomer], rivalry):
                members, community = [*members, newcomer], larger
        spent, largest = spent + offers + 1, max(largest, len(members) if community else 0)
        if community and len(members) == species:
            links = community.diet > 0
            if links.mean() >= rules.min_connectance and np.mean(links.any(1) & ~links.any(0)) <= rules.max_top:
                return community
            misshapen += 1
    if misshapen:
        raise ValueError(
            f"No web could be assembled: all {misshapen} that reached {species} species had too few links or too many "
            "top species. Lower min_connectance, or raise max_top."
        )
    raise ValueError(
        f"No web could be assembled: after {spent:,} offers the largest feasible, stable community had {largest} of "
        f"{species} species. Ask for fewer, raise max_offers, or go back towards the default constants."
    )


def assemble(
    n: int,
    species: int = 50,
    seed: int = 0,
    *,
    first: int = 0,
    progress: bool | None = None,
    **constants: Any,
) -> tuple[Webs, LotkaVolterra]:
    """`n` communities built one species at a time, each kept only if all stay feasible and stable.

    Returns the webs, with masses in kilograms and diet preferences as weights, and their model in
    biomass terms. Web k is the same whatever `n` is. docs/robustness.md lists the `constants`.
    """
    for name in constants:
        choice("A constant of assemble", name, [field.name for field in dataclasses.fields(_Rules)])
    rules, n, first = _Rules(**constants), whole("n", n), whole("first", first, 0)
    species = whole("species (which counts the founders)", species, rules.founders + 1)
    check_size(n, species)
    built = []
    with progress_bar(n, progress) as bar:
        for k in range(first, first + n):
            built.append(_assemble_one(np.random.default_rng([check_seed(seed), k]), rules, species))
            bar.update()
    mass, diet, growth, interactions = map(np.stack, zip(*built))
    webs = dataclasses.replace(Webs.from_adjacency(diet, mass), ids=first + np.arange(n))
    return webs, LotkaVolterra(growth, interactions)
