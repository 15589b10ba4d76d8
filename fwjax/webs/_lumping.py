"""Merging species that have the same prey and the same predators."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Shaped

from ._masses import mass_from_level
from ._paths import Links

if TYPE_CHECKING:
    from ._container import Webs


def _groups(links: Links, living: Bool[np.ndarray, " species"]) -> Bool[np.ndarray, "groups species"]:
    """Each group's members. Groups are in the order of their first members."""
    roles = np.column_stack([links, links.T, living])
    _, first, group = np.unique(roles, axis=0, return_index=True, return_inverse=True)
    return np.argsort(first)[:, None] == group.ravel()


def lump(web: "Webs") -> "Webs":
    """For a batch of one."""
    count = web.species[0]
    links = web.adjacency[0, :count, :count]
    members = _groups(links, web.living[0, :count])
    sizes, first = members.sum(1), members.argmax(1)

    def total(values: Shaped[np.ndarray, "1 species"]) -> Float[np.ndarray, "1 groups"]:
        # Not a matrix product, in which one species' NaN would reach every group.
        return np.where(members, values[:, :count], 0).sum(1)[None]

    adjacency, mask = links[np.ix_(first, first)][None], np.ones((1, len(members)), bool)
    if web.mass_given.any():
        mass = np.exp(total(np.log(web.body_mass)) / sizes)
    else:
        mass = mass_from_level(adjacency, mask)
    weights = None
    if web.weights is not None:
        weights = (members @ web.weights[0, :count, :count] @ members.T / sizes[:, None])[None]
    names = tuple(" + ".join(np.array(web.names[0])[group]) for group in members)
    return dataclasses.replace(
        web,
        adjacency=adjacency,
        mask=mask,
        body_mass=mass,
        mass_given=total(~web.mass_given) == 0,
        non_living=web.non_living[:, first],
        weights=weights,
        traits={
            key: total(values) if key == "biomass" else total(values) / sizes for key, values in web.traits.items()
        },
        _labels=(dataclasses.replace(web._label(0), names=names, first_names=None),),
    )
