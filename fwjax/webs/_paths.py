"""Paths and trophic levels on stacks of adjacency matrices, `[k, i, j]` true where i eats j."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from ._diets import diet_shares

Adjacency: TypeAlias = Bool[np.ndarray, "webs species species"]
Links: TypeAlias = Bool[np.ndarray, "species species"]  # of one web
Flags: TypeAlias = Bool[np.ndarray, "webs species"]
Values: TypeAlias = Float[np.ndarray, "webs species"]

_SPARSE_FROM = 300  # species


class Levels(NamedTuple):
    """Trophic levels, with producers at 1. They are NaN for species that no food chain reaches."""

    prey_averaged: Values
    shortest: Values

    @property
    def short_weighted(self) -> Values:
        return (self.prey_averaged + self.shortest) / 2


def producers(adjacency: Adjacency, mask: Flags) -> Flags:
    """Species with no prey at all."""
    return mask & ~adjacency.any(-1)


def distance_from(adjacency: Adjacency, start: Flags, within: Flags | None = None) -> Int[np.ndarray, "webs species"]:
    """Fewest links up from any `start` species, passing only species `within`; -1 with no path."""
    distance = np.where(start, 0, -1)
    diets, front, links = _bits(adjacency), start, 0
    while front.any():
        links += 1
        front = (diets & _bits(front)[..., None, :]).any(-1) & (distance < 0)
        if within is not None:
            front &= within
        distance[front] = links
    return distance


def _bits(flags: Bool[np.ndarray, "... species"]) -> UInt64[np.ndarray, "... words"]:
    """The last axis packed into 64-bit words, so that a search compares 64 species at once."""
    *leading, species = flags.shape
    words = (species + 63) // 64
    padded = np.zeros((*leading, 64 * words), bool)
    padded[..., :species] = flags
    return np.packbits(padded).view(np.uint64).reshape(*leading, words)


def fed(adjacency: Adjacency, mask: Flags) -> Flags:
    """Species that are producers or that a food chain links to one."""
    return distance_from(adjacency, producers(adjacency, mask)) >= 0


def connected(adjacency: Adjacency) -> Bool[np.ndarray, " webs"]:
    """Whether each unpadded web is in one piece."""
    first = np.zeros(adjacency.shape[:-1], bool)
    first[..., 0] = True
    return distance_from(adjacency | adjacency.swapaxes(-1, -2), first).min(-1) >= 0


def trophic_levels(adjacency: Adjacency, basal: Flags, present: Flags | None = None) -> Levels:
    """Among the `present` species, counted from the `basal` ones."""
    distance = distance_from(adjacency, basal, present)
    reached = distance >= 0
    return Levels(_prey_averaged_level(adjacency, reached), np.where(reached, distance + 1, np.nan))


def _prey_averaged_level(adjacency: Adjacency, reached: Flags) -> Values:
    """1 plus the mean level of the prey, among the `reached` species."""
    size = adjacency.shape[-1]
    level = np.empty(reached.shape)
    for rows in blocks(len(adjacency), size):
        diets = diet_shares((adjacency[rows] & reached[rows, None, :] & reached[rows, :, None]).astype(float))
        if size < _SPARSE_FROM:
            level[rows] = np.linalg.solve(np.eye(size) - diets, np.ones((len(diets), size, 1)))[..., 0]
        else:
            level[rows] = [_sparse_level(diet) for diet in diets]
    return np.where(reached, level, np.nan)


def _sparse_level(diet: Float[np.ndarray, "species species"]) -> Float[np.ndarray, " species"]:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    return spsolve((sparse.eye_array(len(diet)) - sparse.csr_array(diet)).tocsc(), np.ones(len(diet)))


def triples(y_to_x: Links, z_to_y: Links, z_to_x: Links) -> Iterator[Int[np.ndarray, "3 triples"]]:
    """All (x, y, z) of one web that stand in these three relations. They come for one y at a time, to save memory."""
    for y in range(len(y_to_x)):
        xs, zs = np.flatnonzero(y_to_x[y]), np.flatnonzero(z_to_y[:, y])
        z, x = np.nonzero(z_to_x[np.ix_(zs, xs)])
        yield np.stack([xs[x], np.full(len(x), y), zs[z]])


def blocks(webs: int, size: int, cells: int = 2**22) -> list[slice]:
    """Runs of webs few enough that their matrices, as floats, take little memory."""
    step = max(1, cells // size**2)
    return [slice(start, start + step) for start in range(0, webs, step)]


def trophic_species(links: Links, living: Bool[np.ndarray, " species"]) -> Bool[np.ndarray, "groups species"]:
    """The groups with the same prey and predators, in the order of their first members."""
    roles = np.column_stack([links, links.T, living])
    _, first, group = np.unique(roles, axis=0, return_index=True, return_inverse=True)
    return np.argsort(first)[:, None] == group.ravel()
