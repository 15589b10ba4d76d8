"""Whether each module persists by its own links (intrinsically), or by the help of the web around it (extrinsically).

The conditions are worked out for many sets of values on the web's links at once, as the shuffling test needs.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._checks import number
from ..._pandas import pd
from ...webs._container import Webs
from ...webs._padding import require
from ._modules import Among, Modules, diets, find_modules, positive_trait, strengths_and_biomass

OnLinks: TypeAlias = Float[np.ndarray, "links sets"]
ByModule: TypeAlias = Float[np.ndarray, "modules sets"]
Holds: TypeAlias = Bool[np.ndarray, "modules sets"]
Members: TypeAlias = Int[np.ndarray, " modules"]

_ROUNDING = 1e-12
_USUALLY_UNASSIMILATED = 0.15


class LinkList:
    """A web's links, numbered."""

    def __init__(self, web: Webs) -> None:
        self.eater, self.eaten = np.nonzero(web.adjacency[0])
        self.number = np.full(web.adjacency[0].shape, -1)  # by eater and eaten; -1 where there is no link
        self.number[self.eater, self.eaten] = np.arange(len(self.eater))

    def values(self, matrix: Float[np.ndarray, "species species"]) -> Float[np.ndarray, " links"]:
        return matrix[self.eater, self.eaten]


class Conditions(NamedTuple):
    intrinsic: Holds
    extrinsic: Holds
    can_persist: Holds

    def types(self) -> dict[str, Holds]:
        return {
            "I": self.intrinsic & ~self.extrinsic,
            "II": self.intrinsic & self.extrinsic,
            "III": ~self.intrinsic & ~self.extrinsic,
            "IV": ~self.intrinsic & self.extrinsic,
        }


def prey_is_more_specialised(modules: Modules, links: LinkList, shares: OnLinks) -> Holds:
    """The proxy of the intrinsic condition: the resource is a larger share of the prey's diet than the predator's."""
    of_prey, of_predator = (shares[links.number[eater, modules.resource]] for eater in (modules.prey, modules.predator))
    return of_prey > of_predator


def _exceeds(a: ByModule, b: ByModule) -> Holds:
    return a - b > _ROUNDING * (np.abs(a) + np.abs(b))


def _assimilated(web: Webs, unassimilated: float | None) -> Float[np.ndarray, " species"]:
    """By the keyword, or else the trait, or else the paper."""
    shares = np.full(web.mask.shape[1], _USUALLY_UNASSIMILATED)
    if unassimilated is not None:
        shares[:] = number("unassimilated", unassimilated, 0, 1, closed=True)
    elif (trait := web.traits.get("unassimilated")) is not None:
        shares = np.where(np.isnan(trait[0]), shares, trait[0])
        require("The trait unassimilated", shares[None], ((shares >= 0) & (shares < 1))[None], "It must be a share.")
    return 1 - shares


class Budgets:
    """The energy budgets of a web's species, for any interaction strengths on its links."""

    def __init__(self, web: Webs, modules: Modules, unassimilated: float | None, all_links: bool) -> None:
        """Unless `all_links`, traits are asked only of the species whose links enter some module's conditions."""
        adjacency = web.adjacency[0]
        self.modules, self.links = modules, LinkList(web)
        self._assimilated = _assimilated(web, unassimilated)
        in_guild = np.isin(np.arange(len(adjacency)), [modules.prey, modules.predator])
        if all_links:
            eaters, weighed = adjacency.any(1), adjacency.any(1) | adjacency.any(0)
        else:
            eaters = weighed = in_guild | adjacency[:, in_guild].any(1)
        strengths, self._biomass = strengths_and_biomass(web, eaters, weighed)
        self.strengths = self.links.values(strengths)
        self._respiration = positive_trait(web, "respiration", in_guild)

    def conditions(self, strengths: OnLinks) -> Conditions:
        from scipy import sparse

        links, biomass, modules = self.links, self._biomass, self.modules
        with_no_link = np.vstack([strengths, np.zeros_like(strengths[:1])])  # so that link -1 has no strength

        def strength(eater: Members, eaten: Members) -> ByModule:
            return with_no_link[links.number[eater, eaten]]

        shape, each_link = (len(biomass), len(strengths)), np.arange(len(strengths))
        assimilated = self._assimilated[links.eater] * biomass[links.eaten]
        gains = sparse.csr_array((assimilated, (links.eater, each_link)), shape) @ strengths
        losses = sparse.csr_array((biomass[links.eater], (links.eaten, each_link)), shape) @ strengths

        def need_and_help(species: Members) -> tuple[ByModule, ByModule]:
            """Its respiration, and its net gain from outside the module, each as so much of the resource."""
            efficiency = self._assimilated[species, None]
            inside = sum(
                (efficiency * strength(species, other) - strength(other, species)) * biomass[other, None]
                for other in modules
            )
            outside = (gains - losses)[species] - inside
            outside[np.abs(outside) < _ROUNDING * (gains + losses)[species]] = 0  # no outside links are exactly none
            on_resource = np.where(efficiency > 0, efficiency, 1) * strength(species, modules.resource)
            return self._respiration[species, None] / on_resource, outside / on_resource

        prey_need, prey_help = need_and_help(modules.prey)
        predator_need, predator_help = need_and_help(modules.predator)
        return Conditions(
            intrinsic=_exceeds(predator_need, prey_need),
            extrinsic=_exceeds(prey_help, predator_help),
            can_persist=_exceeds(predator_need - predator_help, prey_need - prey_help),
        )


def conditions(
    web: Webs, among: Among | None = None, *, proxy: bool = False, unassimilated: float | None = None
) -> pd.DataFrame:
    """Whether each module persists by itself, and whether the rest of the web helps it to.

    The web needs diet shares and the traits `biomass`, `consumption` (Q/B), and `respiration` or natural `mortality`.
    An Ecopath model's `web` has them all.

    Args:
        web: one web.
        among: limits the members to some species, by name or number.
        proxy: go by diets alone, for `intrinsic_proxy`: the resource is a larger share of the prey's diet than of the
            predator's. That is the intrinsic condition only if respiration over Q/B is the same for both.
        unassimilated: the share of food that is not assimilated; by default the trait of that name, or else 0.15.

    Returns:
        The rows of `modules`, with whether each is `intrinsic`ally and `extrinsic`ally persistent, and its `type`, I to
        IV. `can_persist` is the paper's inequality 1, which is necessary and not sufficient.

    >>> import fwjax as fw
    >>> balanced = fw.ecopath.read(fw.ecopath.example())
    >>> fw.igp.conditions(balanced.web)["type"].isin(["I", "II", "III", "IV"]).all().item()
    True
    """
    modules = find_modules(web, among)
    if proxy:
        links = LinkList(web)
        holds = prey_is_more_specialised(modules, links, links.values(diets(web))[:, None])
        return modules.table(web, intrinsic_proxy=holds[:, 0])
    budgets = Budgets(web, modules, unassimilated, all_links=False)
    found = Conditions(*(holds[:, 0] for holds in budgets.conditions(budgets.strengths[:, None])))
    types = found.types()
    return modules.table(web, **found._asdict(), type=np.select(list(types.values()), list(types), ""))
