"""The orders in which species are removed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import choice
from ..webs._container import Webs
from ..webs._structure import levels
from ._community import Community

Trait = Callable[[Community, np.ndarray], np.ndarray]


def _living_links(community: Community, rows: np.ndarray) -> np.ndarray:
    alive = community.alive[rows]
    return community.webs.adjacency[rows] & alive[:, :, None] & alive[:, None, :]


def _level(community: Community, rows: np.ndarray) -> np.ndarray:
    alive, webs = community.alive[rows], community.webs
    level = levels(webs.adjacency[rows], webs.producers[rows] & alive, alive)["short_weighted_level"]
    return np.nan_to_num(level, nan=2.0).round(9)  # so that rounding breaks no ties


def _links(community: Community, rows: np.ndarray) -> np.ndarray:
    links = _living_links(community, rows)
    return links.sum(1) + links.sum(2) - np.diagonal(links, axis1=1, axis2=2)


def _biomass(community: Community, rows: np.ndarray) -> np.ndarray:
    assert community.problem
    return community.problem.biomass[rows]


# The names of the orders that take the most first and the least first.
_TOPOLOGICAL: dict[tuple[str, str], Trait] = {
    ("largest_body", "smallest_body"): lambda c, rows: c.webs.body_mass[rows],
    ("highest_level", "lowest_level"): _level,
    ("most_connected", "least_connected"): _links,
    ("most_vulnerable", "least_vulnerable"): lambda c, rows: _living_links(c, rows).sum(1),
    ("most_general", "least_general"): lambda c, rows: _living_links(c, rows).sum(2),
}
_DYNAMICAL: dict[tuple[str, str], Trait] = {
    ("most_biomass", "least_biomass"): _biomass,
    ("most_individuals", "fewest_individuals"): lambda c, rows: _biomass(c, rows) / c.webs.body_mass[rows],
    ("largest_effect", "smallest_effect"): Community.net_effects,
}
TOPOLOGICAL_ORDERS = (*(name for pair in _TOPOLOGICAL for name in pair), "random")
ORDERS = (*TOPOLOGICAL_ORDERS, *(name for pair in _DYNAMICAL for name in pair))


def urgency(order: Any, webs: Webs, dynamical: bool) -> Trait:
    """A function of the community by which the highest goes next; minus infinity never goes."""
    if not isinstance(order, str):
        ranks = _listed(order, webs)
        return lambda _, rows: ranks[rows]
    if choice("order", order, ORDERS) == "random":
        return lambda community, rows: np.zeros(community.alive[rows].shape)
    if not dynamical and order not in TOPOLOGICAL_ORDERS:
        raise ValueError(
            f'order="{order}" needs biomass from dynamics. Pass model=, or choose an order such as "most_connected".'
        )
    pair, trait = next(item for item in (_TOPOLOGICAL | _DYNAMICAL).items() if order in item[0])
    return lambda community, rows: (1.0 if order == pair[0] else -1.0) * trait(community, rows)


def _listed(order: Any, webs: Webs) -> np.ndarray:
    order = list(order) if hasattr(order, "__iter__") else []
    if not order:
        raise ValueError("order must be the name of an order, or a list of species by name or number.")
    nested = np.iterable(order[0]) and not isinstance(order[0], str)
    if nested and len(order) != len(webs):
        raise ValueError(f"order has {len(order)} lists for {len(webs)} webs. Pass one list, or one for each web.")
    ranks = np.full(webs.mask.shape, -np.inf)
    for k, names in enumerate(webs.names):
        for place, species in enumerate(order[k] if nested else order):
            index = names.index(choice(f"order, for web {k}", species, names)) if isinstance(species, str) else species
            if not isinstance(index, int | np.integer) or not 0 <= index < len(names):
                raise ValueError(f"order has {species!r}, but web {k} has species 0 to {len(names) - 1}.")
            if np.isfinite(ranks[k, index]):
                raise ValueError(f"order names {species!r} twice for web {k}. List each species once.")
            ranks[k, index] = -place
    return ranks
