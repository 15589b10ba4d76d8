"""The triad census.

Cannibal links are ignored. A motif is three species whose links are exactly the motif's, so a triple
with a mutual pair or a cycle is none. Counts come from matrix products, so memory grows as S², not S³.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..._checks import number
from ..._pandas import pd
from ...webs._container import Webs, check_webs
from ...webs._diets import strong_links
from ...webs._paths import Adjacency, Flags, blocks
from ...webs._structure import species_table


class Shape(NamedTuple):
    """How a motif's species x, y and z are related: one "eats" the other, or they are "apart"."""

    y_to_x: str
    z_to_y: str
    z_to_x: str


SHAPES = {
    "chain": Shape("eats", "eats", "apart"),
    "omnivory": Shape("eats", "eats", "eats"),
    "exploitative": Shape("eats", "apart", "eats"),
    "apparent": Shape("apart", "eats", "eats"),
}
# Of x, y and z. The last two motifs have models, but are not counted in a census.
ROLES = {
    "chain": ("resource", "consumer", "predator"),
    "omnivory": ("resource", "prey", "predator"),
    "exploitative": ("resource", "consumer", "consumer"),
    "apparent": ("resource", "resource", "consumer"),
    "partial": ("resource", "consumer", "bystander"),
    "disconnected": ("resource", "resource", "resource"),
}


def twins(motif: str) -> list[int]:
    """The places, of x, y and z, that share a role."""
    return [place for place, role in enumerate(ROLES[motif]) if ROLES[motif].count(role) > 1]


def counted_links(webs: Webs, min_share: float) -> Adjacency:
    return strong_links(check_webs(webs).adjacency, webs.weights, number("min_share", min_share, 0, 1, closed=True))


def relations(
    links: Bool[np.ndarray, "*webs species species"], mask: Bool[np.ndarray, "*webs species"]
) -> dict[str, Bool[np.ndarray, "*webs species species"]]:
    """Which pairs of distinct species have one link, and which have none."""
    pairs = mask[..., None] & mask[..., None, :] & ~np.eye(mask.shape[-1], dtype=bool)
    not_eaten_back = pairs & ~links.swapaxes(-1, -2)
    return {"eats": links & not_eaten_back, "apart": ~links & not_eaten_back}


def _position_counts(links: Adjacency, mask: Flags) -> dict[str, Int[np.ndarray, "webs species"]]:
    columns: dict[str, list[np.ndarray]] = {}
    for rows in blocks(*mask.shape):
        related = {name: pairs.astype(np.float32) for name, pairs in relations(links[rows], mask[rows]).items()}
        for motif, shape in SHAPES.items():
            y_to_x, z_to_y, z_to_x = (related[name] for name in shape)
            by_z_and_x, by_z_and_y = (z_to_y @ y_to_x) * z_to_x, (z_to_x @ y_to_x.swapaxes(1, 2)) * z_to_y
            as_x, as_y, as_z = by_z_and_x.sum(1, float), by_z_and_y.sum(1, float), by_z_and_x.sum(2, float)
            for role, count in dict(zip(ROLES[motif], (as_x, as_y, as_z))).items():
                # Where two species share a role, the third meets each triple twice: once for each way to place them.
                meetings = 2 if twins(motif) and ROLES[motif].count(role) == 1 else 1
                columns.setdefault(f"{motif}_{role}", []).append(count.astype(np.int64) // meetings)
    return {name: np.concatenate(parts) for name, parts in columns.items()}


def motif_counts(links: Adjacency, mask: Flags) -> dict[str, Int[np.ndarray, " webs"]]:
    counts = _position_counts(links, mask)
    return {motif: np.sum([counts[f"{motif}_{role}"] for role in set(ROLES[motif])], (0, 2)) // 3 for motif in SHAPES}


def census(webs: Webs, *, min_share: float = 0.0) -> pd.DataFrame:
    """Count the three-species motifs.

    Cannibal links are ignored, and a triple with a mutual pair or a cycle is no motif.

    Args:
        webs: a batch.
        min_share: in a web with weights, a link counts only if it is more than this share of the diet.

    Returns:
        A row for each web: how many triples form a `chain`, `omnivory`, `exploitative` or `apparent` competition.

    >>> import fwjax as fw
    >>> web = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [1, 1, 0]], names=["alga", "snail", "fish"])
    >>> fw.motifs.census(web)
       chain  omnivory  exploitative  apparent
    0      0         1             0         0
    """
    return pd.DataFrame(motif_counts(counted_links(webs, min_share), webs.mask))


def positions(webs: Webs, *, min_share: float = 0.0) -> pd.DataFrame:
    """Count each species' positions in motifs.

    Args:
        webs: a batch.
        min_share: in a web with weights, a link counts only if it is more than this share of the diet.

    Returns:
        A row for each species: in how many triples it holds each position, such as `chain_predator`.

    >>> import fwjax as fw
    >>> chain = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [0, 1, 0]], names=["alga", "snail", "fish"])
    >>> fw.motifs.positions(chain)["chain_predator"].tolist()
    [0, 0, 1]
    """
    return species_table(webs, **_position_counts(counted_links(webs, min_share), webs.mask))
