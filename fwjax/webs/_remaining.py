"""What is left of webs without some of their species."""

import dataclasses
from itertools import compress

import numpy as np
from jaxtyping import Bool, Shaped

from .._checks import listing, warn
from ._container import Label, Webs
from ._padding import real_entries


def _without_starving(webs: Webs, kept: Bool[np.ndarray, "webs species"]) -> Bool[np.ndarray, "webs species"]:
    while (starving := kept & ~webs.producers & ~(webs.adjacency & kept[:, None, :]).any(2)).any():
        kept = kept & ~starving
    return kept & (kept & webs.living).any(1, keepdims=True)


def remaining(webs: Webs, alive: Bool[np.ndarray, "webs species"]) -> Webs:
    kept = _without_starving(webs, alive)
    if not kept.any():
        raise ValueError("No web has a living species with a food chain, so there are no survivors to make webs of.")
    if len(doomed := np.argwhere(alive & ~kept)):
        names = listing(f"{webs._name(web, species)} in web {web}" for web, species in doomed)
        warn(f"Some consumers are alive but have nothing left to eat, and are left out: {names}.")
    if not kept.any(1).all():
        warn(f"Web {listing(np.flatnonzero(~kept.any(1)))} failed or has no survivors, and is left out; see `ids`.")
    webs, kept = webs[kept.any(1)], kept[kept.any(1)]
    order = np.argsort(~kept, axis=1, kind="stable")[:, : kept.sum(1).max()]
    mask, web = np.take_along_axis(kept, order, 1), np.arange(len(webs))[:, None]

    def vectors(values: Shaped[np.ndarray, "webs species"], fill: float) -> Shaped[np.ndarray, "webs kept"]:
        return np.where(mask, values[web, order], fill)

    def matrices(values: Shaped[np.ndarray, "webs species species"]) -> Shaped[np.ndarray, "webs kept kept"]:
        return values[web[..., None], order[:, :, None], order[:, None, :]] * real_entries(mask, 2)

    def label(k: int) -> Label:
        names, first_names = tuple(compress(webs.names[k], kept[k])), webs._first_names(k)
        return Label(names, webs._label(k).title, first_names=None if names == first_names else first_names)

    return dataclasses.replace(
        webs,
        adjacency=matrices(webs.adjacency),
        weights=None if webs.weights is None else matrices(webs.weights),
        mask=mask,
        body_mass=vectors(webs.body_mass, 1),
        mass_given=vectors(webs.mass_given, False),
        non_living=vectors(webs.non_living, False),
        traits={name: vectors(values, np.nan) for name, values in webs.traits.items()},
        _labels=tuple(map(label, range(len(webs)))),
    )
