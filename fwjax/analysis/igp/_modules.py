"""A web's intraguild-predation modules, and the strengths of their links."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..._arguments import Species
from ..._checks import choice, listing, whole
from ..._pandas import pd
from ...webs._container import Webs, check_webs
from ...webs._diets import stated_shares
from ...webs._paths import triples

Among: TypeAlias = Sequence[Species] | Mapping[str, bool] | Bool[np.ndarray, " species"]
"""Some species: by name, by number, or as a flag for each."""


class Modules(NamedTuple):
    """The species in each role."""

    resource: Int[np.ndarray, " modules"]
    prey: Int[np.ndarray, " modules"]
    predator: Int[np.ndarray, " modules"]

    def table(self, web: Webs, **columns: Shaped[np.ndarray, " modules"]) -> pd.DataFrame:
        names = np.array(web.names[0], object)
        return pd.DataFrame({role: names[species] for role, species in self._asdict().items()} | columns)


def _chosen(web: Webs, among: Among | None) -> Bool[np.ndarray, " species"]:
    if among is None:
        return web.mask[0]
    names, chosen = web.names[0], np.zeros_like(web.mask[0])
    flags = list(among.values()) if isinstance(among, Mapping) else among
    if np.asarray(flags).dtype == bool:
        return web._padded("among", among)[0] > 0  # type: ignore[arg-type]
    for pick in among:
        if isinstance(pick, str):
            chosen[names.index(choice("among", pick, names))] = True
        else:
            chosen[whole("among", pick, 0, len(names) - 1)] = True
    return chosen


def find_modules(web: Webs, among: Among | None) -> Modules:
    chosen = _chosen(check_webs(web, "web", single=True), among)
    links = web.adjacency[0] & chosen & chosen[:, None] & ~np.eye(len(chosen), dtype=bool)
    return Modules(*np.hstack(list(triples(links, links, links))))


def modules(web: Webs, among: Among | None = None) -> pd.DataFrame:
    """Find the modules: three distinct species of which `prey` eats `resource`, and `predator` eats both.

    Other links among the three do not matter, so where two eat each other each way to fill the roles counts.

    Args:
        web: one web.
        among: limits the members to some species, by name or number.

    Returns:
        A row for each module.

    >>> import fwjax as fw
    >>> web = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [1, 1, 0]], names=["alga", "snail", "fish"])
    >>> fw.igp.modules(web)
      resource   prey predator
    0     alga  snail     fish
    """
    return find_modules(web, among).table(web)


def positive_trait(web: Webs, name: str, needed: Bool[np.ndarray, " species"]) -> Float[np.ndarray, " species"]:
    """A trait, with 1 for species that lack it and do not need it: their value cancels out or is never used."""

    def known(name: str) -> Float[np.ndarray, " species"]:
        return web.traits[name][0] if name in web.traits else np.full(len(needed), np.nan)

    values, wanted = known(name), name
    if name == "respiration":
        values = np.where(np.isnan(values), known("consumption") - known("mortality"), values)
        wanted = "respiration, or its natural mortality"
    if len(missing := np.flatnonzero(needed & ~(values > 0))):
        raise ValueError(
            f"A positive {name} is missing for {listing(web.names[0][k] for k in missing)}. Give each its {wanted} "
            "in the web's traits, leave it out with among=, or ask for the proxy, which needs diets alone."
        )
    return np.where(values > 0, values, 1.0)


def diets(web: Webs) -> Float[np.ndarray, "species species"]:
    if web.weights is None:
        raise ValueError(
            "web has no diet shares, only links. Read it from a diet matrix or a list of links with weights."
        )
    # A web that says what comes from outside, as an Ecopath model's does, leaves nothing to be inferred.
    return web.weights[0] if "outside_share" in web.traits else stated_shares(web.weights[0])


def strengths_and_biomass(
    web: Webs, needs_consumption: Bool[np.ndarray, " species"], needs_biomass: Bool[np.ndarray, " species"]
) -> tuple[Float[np.ndarray, "species species"], Float[np.ndarray, " species"]]:
    shares, biomass = diets(web), positive_trait(web, "biomass", needs_biomass)
    return positive_trait(web, "consumption", needs_consumption)[:, None] * shares / biomass, biomass


def interaction_strengths(web: Webs) -> Float[np.ndarray, "species species"]:
    """The strength of each link, α_ji = (Q/B)_i DC_ji / B_j.

    Args:
        web: one web, with diet shares and the traits `consumption` (Q/B) and `biomass`.

    Returns:
        (S, S), with α_ji at `[i, j]`.

    >>> import fwjax as fw
    >>> diets, traits = [[0, 0, 0], [0, 0, 0], [0.8, 0.2, 0]], {"biomass": [10, 10, 1], "consumption": [0, 0, 5]}
    >>> fw.igp.interaction_strengths(fw.Webs.from_adjacency(diets, traits=traits))[2]
    array([0.4, 0.1, 0. ])
    """
    links = check_webs(web, "web", single=True).adjacency[0]
    strengths, _ = strengths_and_biomass(web, needs_consumption=links.any(1), needs_biomass=links.any(0))
    return strengths
