"""Paths and trophic levels on stacks of adjacency matrices, `[k, i, j]` true where i eats j."""

import numpy as np

_SPARSE_FROM = 300


def producers(adjacency: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Species with no prey at all."""
    return mask & ~adjacency.any(-1)


def distance_from(adjacency: np.ndarray, start: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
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


def _bits(flags: np.ndarray) -> np.ndarray:
    """The last axis packed into 64-bit words."""
    padded = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64) * 64), bool)
    padded[..., : flags.shape[-1]] = flags
    return np.packbits(padded).view(np.uint64).reshape(*padded.shape[:-1], padded.shape[-1] // 64)


def fed(adjacency: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Species that are producers or that a food chain links to one."""
    return distance_from(adjacency, producers(adjacency, mask)) >= 0


def connected(adjacency: np.ndarray) -> np.ndarray:
    """Whether each unpadded web is in one piece."""
    first = np.zeros(adjacency.shape[:-1], bool)
    first[..., 0] = True
    return distance_from(adjacency | adjacency.swapaxes(-1, -2), first).min(-1) >= 0


def prey_averaged_level(adjacency: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """1 plus the mean level of the prey, among the `reached` species; NaN for the others."""
    size = adjacency.shape[-1]
    level = np.empty(reached.shape)
    for rows in blocks(len(adjacency), size):
        links = adjacency[rows] & reached[rows, None, :] & reached[rows, :, None]
        prey = np.maximum(links.sum(-1, keepdims=True), 1)
        if size < _SPARSE_FROM:
            level[rows] = np.linalg.solve(np.eye(size) - links / prey, np.ones(prey.shape))[..., 0]
        else:
            level[rows] = [_sparse_level(*web) for web in zip(links, prey)]
    return np.where(reached, level, np.nan)


def _sparse_level(links: np.ndarray, prey: np.ndarray) -> np.ndarray:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    diet = sparse.csr_array(links).multiply(1 / prey)
    return spsolve((sparse.eye_array(len(links)) - diet).tocsc(), np.ones(len(links)))


def blocks(webs: int, size: int, cells: int = 2**22) -> list[slice]:
    """Runs of webs few enough that their matrices, as floats, take little memory."""
    step = max(1, cells // size**2)
    return [slice(start, start + step) for start in range(0, webs, step)]
