"""The niche model."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Int

from .._checks import number, whole
from ._container import Webs
from ._paths import Adjacency, Values
from ._sampling import check_request, near_connectance, sample

Ranks: TypeAlias = Int[np.ndarray, "webs species"]  # places in the order of niche values


def niche_webs(
    n: int,
    species: int = 30,
    connectance: float = 0.15,
    seed: int = 0,
    *,
    mass_orders: float | None = 8.0,
    producers: int | None = None,
    producer_mass: float | None = None,
    cannibalism: bool = True,
    contiguity: float = 1.0,
    first: int = 0,
) -> Webs:
    """Webs from the niche model (Williams & Martinez 2000).

    A web is drawn again unless its connectance is within 0.01 of the target, it is in one piece, and a food chain leads
    from a producer to every consumer. Trophically identical species are kept.

    Args:
        n: how many webs. Web k is the same whatever `n` is.
        species: in each web.
        connectance: links over the square of the number of species.
        seed: for the random draws.
        mass_orders: body mass is 10^(mass_orders * niche value); None gives 100^(trophic level - 1).
        producers: keep only webs with exactly this many producers.
        producer_mass: give every producer this body mass.
        cannibalism: False deletes cannibal links from the accepted webs, which lowers their connectance.
        contiguity: below 1, the generalized niche model (Stouffer et al. 2006): each range shrinks to this share of its
            width, and as many prey as it lost on average are drawn from the species of no higher niche value.
        first: the number of the first web, to take any part of a seed's stream.

    Returns:
        A batch of n webs.

    >>> import fwjax as fw
    >>> fw.niche_webs(100, species=20, connectance=0.1, producers=4)
    Webs(100 webs: 20 species, 36 to 44 links, 4 basal)
    """
    n, species, connectance = check_request(n, species, connectance)
    if mass_orders is not None:
        mass_orders = number("mass_orders", mass_orders, 0, 100, closed=True)
    if producer_mass is not None:
        producer_mass = number("producer_mass", producer_mass)
        if mass_orders is None:
            raise ValueError("producer_mass needs mass_orders: masses from trophic level put producers at 1.")
    if producers is not None:
        producers = whole("producers", producers, 1, species - 1)
    contiguity = number("contiguity", contiguity, 0, 1, closed=True)

    def draw(rng: np.random.Generator, count: int) -> tuple[Adjacency, Values | None]:
        niche, width = _niches(rng, count, species, connectance)
        start, stop = _ranges(rng, niche, contiguity * width)
        rank = np.arange(1, species + 1)
        # Strays are prey outside the range, drawn from the species of no higher rank.
        possible_strays = rank - (np.minimum(stop, rank) - np.minimum(start, rank))
        strays = np.minimum(np.rint((1 - contiguity) * width * species), possible_strays).astype(int)
        keep = near_connectance((stop - start + strays).sum(1), species, connectance)
        if producers:
            keep &= (stop + strays == start).sum(1) == producers
        eats, niche = _between(start[keep], stop[keep]), niche[keep]
        if contiguity < 1:
            lots = np.where(np.tri(species, dtype=bool) & ~eats, rng.random(eats.shape), 2)
            place_in_lottery = lots.argsort(2).argsort(2)
            eats |= place_in_lottery < strays[keep, :, None]
        basal = ~eats.any(2)
        if not cannibalism:
            # One that eats only itself keeps the link here, so that the web is rejected as usual.
            others = eats & ~np.eye(species, dtype=bool)
            eats = np.where(others.any(2, keepdims=True), others, eats)
        if mass_orders is None:
            return eats, None
        mass = 10 ** (mass_orders * niche)
        return eats, mass if producer_mass is None else np.where(basal, producer_mass, mass)

    return sample(draw, n, species, seed, first, f"{species} species at connectance {connectance:g}")


def _niches(rng: np.random.Generator, count: int, species: int, connectance: float) -> tuple[Values, Values]:
    """Sorted niche values, and feeding-range widths n * Beta(1, 1 / (2C) - 1)."""
    niche = np.sort(rng.random((count, species)))
    width = niche * (1 - rng.random(niche.shape) ** (1 / (1 / (2 * connectance) - 1)))
    width[:, 0] = 0
    return niche, width


def _ranges(rng: np.random.Generator, niche: Values, width: Values) -> tuple[Ranks, Ranks]:
    """Each species' first prey and the one past its last, for a range centred on U(width / 2, niche)."""
    low = rng.random(niche.shape) * (niche - width / 2)
    web = np.arange(len(niche))[:, None]
    # Moving each web to its own stretch of the axis lets one search serve them all.
    ends = np.searchsorted((niche + 2 * web).ravel(), np.stack([low, low + width]) + 2 * web)
    start, stop = (ends - web * niche.shape[1]).astype(np.int16)
    return start, stop


def _between(start: Ranks, stop: Ranks) -> Adjacency:
    prey = np.arange(start.shape[1], dtype=np.int16)
    return (prey >= start[:, :, None]) & (prey < stop[:, :, None])
