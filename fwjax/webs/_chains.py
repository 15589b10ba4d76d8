"""Counting food chains: loop-free paths up from a basal species.

With feeding loops the count is #P-hard. It is exact within a budget of work, and sampled beyond it.
"""

import math
from typing import NamedTuple

import numpy as np

_BUDGET = 300_000  # links followed
_LARGEST_LOOP = 100
_SAMPLES = 4000


class Chains(NamedTuple):
    """Sums over chains, with lengths in links. A maximal chain has no consumer left to go on to."""

    count_: float
    length: float
    squared: float
    maximal: float
    maximal_length: float
    longest: float


class _TooMany(Exception):
    pass


def count_chains(links: np.ndarray, component: np.ndarray) -> tuple[Chains, bool]:
    """For one unpadded web and its strongly connected components. Also says whether the sums are exact."""
    basal = np.flatnonzero(~links.any(1) & links.any(0))
    links = links & ~np.eye(len(links), dtype=bool)
    try:
        if np.bincount(component).max() <= _LARGEST_LOOP:
            return _exact(links, component.tolist(), basal), True
    except (_TooMany, RecursionError):
        pass
    return _sampled(links, basal), False


def _exact(links: np.ndarray, component: list[int], basal: np.ndarray) -> Chains:
    eaters = [np.flatnonzero(column).tolist() for column in links.T]
    known: dict[tuple[int, int], Chains] = {}
    work = -int(links.sum())

    # What lies above a species depends only on which members of its own loop have been used.
    def above(species: int, used: int) -> Chains:
        nonlocal work
        if (species, used) not in known:
            work += len(eaters[species])
            if work > _BUDGET:
                raise _TooMany
            count = length = squared = maximal = maximal_length = longest = 0.0
            for eater in eaters[species]:
                if not used >> eater & 1:
                    n, s, q, m, ms, top = above(eater, (component[eater] == component[species]) * used | 1 << eater)
                    count, length, squared = count + n + 1, length + s + n + 1, squared + q + 2 * s + n + 1
                    maximal, maximal_length, longest = (
                        maximal + m,
                        maximal_length + ms + m,
                        max(longest, top + 1),
                    )
            known[species, used] = Chains(count, length, squared, maximal or 1.0, maximal_length, longest)
        return known[species, used]

    starts = np.array([above(species, 1 << species) for species in basal.tolist()]).reshape(-1, 6)
    return Chains._make([*starts.sum(0)[:5], starts[:, 5].max(initial=0)])


def _sampled(links: np.ndarray, basal: np.ndarray) -> Chains:
    """Knuth's (1975) estimator: random walks, each weighted by the inverse of its probability."""
    if not len(basal):
        return Chains(0, 0, 0, 0, 0, 0)
    rng, walks = np.random.default_rng(0), min(_SAMPLES, 2_000_000 // len(links))
    # Long chains far outnumber short ones, so walks lean towards species with many consumers of their own.
    appeal = (1.0 + links.sum(0)).astype(np.float32) ** 2
    eaters, at = np.ascontiguousarray(links.T), rng.choice(basal, walks)
    free, weight = np.ones((walks, len(links)), bool), np.full(walks, len(basal) / walks)
    sums, length = np.zeros(5), 0
    while len(at) and length < 150:
        ladder = np.cumsum((eaters[at] & free) * appeal, axis=1)
        going = ladder[:, -1] > 0
        sums[3:] += weight[~going].sum() * np.array([1, length])
        ladder, free, weight, length = ladder[going], free[going], weight[going], length + 1
        at = (ladder < (1 - rng.random((len(ladder), 1))) * ladder[:, -1:]).sum(1)
        weight = weight * ladder[:, -1] / appeal[at]
        free[np.arange(len(at)), at] = False
        sums[:3] += weight.sum() * np.array([1, length, length**2])
    return Chains._make([*(sums if not len(at) else sums * math.nan), math.nan])
