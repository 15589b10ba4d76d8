"""The triad census.

Cannibal links are ignored. A motif is three species whose links are exactly the motif's, so a triple
with a mutual pair or a cycle is none. Counts come from matrix products and lists of triples are made a
species at a time, so memory grows as S², not S³.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._checks import choice, number, whole
from ..webs import _graph
from ..webs._container import Webs, check_webs
from ..webs._niche import niche_webs
from ..webs._sampling import check_seed
from ..webs._structure import species_table

if TYPE_CHECKING:
    import pandas as pd

# How the species x, y and z of each motif are related, for the pairs (y, x), (z, y) and (z, x).
SHAPES = {
    "chain": ("eats", "eats", "apart"),
    "omnivory": ("eats", "eats", "eats"),
    "exploitative": ("eats", "apart", "eats"),
    "apparent": ("apart", "eats", "eats"),
}
ROLES = {
    "chain": ("resource", "consumer", "predator"),
    "omnivory": ("resource", "prey", "predator"),
    "exploitative": ("resource", "consumer", "consumer"),
    "apparent": ("resource", "resource", "consumer"),
}


def diet_shares(webs: Webs) -> np.ndarray:
    """(n, S, S). Weights that look like shares or percentages keep their sums; others are scaled to sum to 1."""
    weights = webs.adjacency * 1.0 if webs.weights is None else webs.weights
    sums = weights.sum(2, keepdims=True)
    usual = np.array([np.median(row[row > 0]) if row.any() else 1 for row in sums])[:, None, None]
    divisor = np.where(
        np.abs(usual / 100 - 1) < 0.05, 100, np.where(np.abs(usual - 1) < 0.05, 1, np.maximum(sums, 1e-300))
    )
    return weights / (np.maximum(sums, 1) if webs.weights is None else divisor)


def strong_links(webs: Webs, min_share: float) -> np.ndarray:
    if number("min_share", min_share, 0, 1, closed=True) == 0 or webs.weights is None:
        return webs.adjacency
    return diet_shares(webs) > min_share * (1 + 1e-12)


def relations(links: np.ndarray, mask: np.ndarray) -> dict[str, np.ndarray]:
    """Which pairs of distinct species have one link, and which have none."""
    back, pairs = (
        links.swapaxes(-1, -2),
        mask[..., None] & mask[..., None, :] & ~np.eye(mask.shape[-1], dtype=bool),
    )
    return {"eats": links & ~back & pairs, "apart": ~links & ~back & pairs}


def triples(yx: np.ndarray, zy: np.ndarray, zx: np.ndarray) -> Iterator[np.ndarray]:
    """All (x, y, z) of one web that stand in these three relations, as a (3, count) array for each y."""
    for y in range(len(yx)):
        xs, zs = np.flatnonzero(yx[y]), np.flatnonzero(zy[:, y])
        z, x = np.nonzero(zx[np.ix_(zs, xs)])
        yield np.stack([xs[x], np.full(len(x), y), zs[z]])


def _position_counts(links: np.ndarray, mask: np.ndarray) -> dict[str, np.ndarray]:
    columns: dict[str, list] = {}
    for rows in _graph.blocks(*mask.shape):
        related = {name: pairs.astype(np.float32) for name, pairs in relations(links[rows], mask[rows]).items()}
        for motif, shape in SHAPES.items():
            yx, zy, zx = (related[name] for name in shape)
            ends, middle = (zy @ yx) * zx, (zx @ yx.swapaxes(1, 2)) * zy
            # Where two species share a role, each triple is met once with either in each place.
            twice = len(set(ROLES[motif])) < 3
            counts = dict(zip(ROLES[motif], (ends.sum(1, float), middle.sum(1, float), ends.sum(2, float))))
            for role, count in counts.items():
                divisor = 2 if twice and ROLES[motif].count(role) == 1 else 1
                columns.setdefault(f"{motif}_{role}", []).append(count.astype(np.int64) // divisor)
    return {name: np.concatenate(parts) for name, parts in columns.items()}


def _motif_counts(links: np.ndarray, mask: np.ndarray) -> dict[str, np.ndarray]:
    counts = _position_counts(links, mask)
    return {motif: np.sum([counts[f"{motif}_{role}"] for role in set(ROLES[motif])], (0, 2)) // 3 for motif in SHAPES}


def census(webs: Webs, *, min_share: float = 0.0) -> "pd.DataFrame":
    """A row for each web: how many triples form a `chain`, `omnivory`, `exploitative` or `apparent` competition.

    Cannibal links are ignored, and a triple with a mutual pair or a cycle is no motif. In a web with
    weights, a link counts only if it is more than `min_share` of the consumer's diet.
    """
    import pandas as pd

    return pd.DataFrame(_motif_counts(strong_links(check_webs(webs), min_share), webs.mask))


def positions(webs: Webs, *, min_share: float = 0.0) -> "pd.DataFrame":
    """A row for each species: in how many triples it holds each position, such as `chain_predator`."""
    return species_table(webs, **_position_counts(strong_links(check_webs(webs), min_share), webs.mask))


def shuffled(links: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of one web with single links swapped at random. All degrees, mutual pairs and cannibals stay."""
    out, rows = np.repeat(links[None], copies, 0), np.arange(copies)
    eater, eaten = np.nonzero(links & ~links.T)
    prey = np.repeat(eaten[None], copies, 0)
    for _ in range(10 * len(eater)):
        first, second = rng.integers(len(eater), size=(2, copies))
        a, b, c, d = eater[first], prey[rows, first], eater[second], prey[rows, second]
        free = (a != d) & (c != b) & ~(out[rows, a, d] | out[rows, d, a] | out[rows, c, b] | out[rows, b, c])
        k, a, b, c, d = (values[free] for values in (rows, a, b, c, d))
        out[k, a, b] = out[k, c, d] = False
        out[k, a, d] = out[k, c, b] = True
        prey[k, first[free]], prey[k, second[free]] = d, b
    return out


def z_scores(
    webs: Webs, null: str = "shuffle", *, samples: int = 200, seed: int = 0, min_share: float = 0.0
) -> "pd.DataFrame":
    """A row for each web and motif: its `count`, the null model's `mean` and `sd`, and `z` (NaN if sd is 0).

    `null` is "shuffle", which keeps every species' numbers of prey and predators, or "niche", which draws
    niche webs of the same size and connectance.
    """
    import pandas as pd

    null, samples, rows = choice("null", null, ("shuffle", "niche")), whole("samples", samples, 2), []
    for k, (padded, size) in enumerate(zip(strong_links(check_webs(webs), min_share), webs.species)):
        links = padded[:size, :size]
        if null == "niche":
            others = niche_webs(samples, size, links.mean(), seed).adjacency
        else:
            others = shuffled(links, samples, np.random.default_rng([check_seed(seed), webs.ids[k]]))
        for motif, counts in _motif_counts(
            np.concatenate([links[None], others]), np.ones((samples + 1, size), bool)
        ).items():
            mean, sd = counts[1:].mean(), counts[1:].std(ddof=1)
            rows.append((k, motif, counts[0], mean, sd, (counts[0] - mean) / sd if sd else np.nan))
    return pd.DataFrame(rows, columns=["web", "motif", "count", "mean", "sd", "z"])
