"""A web's census against those of random webs."""

from __future__ import annotations

import numpy as np

from ..._checks import choice, whole
from ..._pandas import pd
from ...webs._container import Webs
from ...webs._niche import niche_webs
from ...webs._paths import Adjacency, Links
from ...webs._sampling import check_seed
from ._triads import counted_links, motif_counts

_SWAPS_PER_LINK = 10


def shuffled(links: Links, copies: int, rng: np.random.Generator) -> Adjacency:
    """Copies of one web with single links swapped at random. All degrees, mutual pairs and cannibals stay."""
    webs, each = np.repeat(links[None], copies, 0), np.arange(copies)
    eater, eaten = np.nonzero(links & ~links.T)
    prey = np.repeat(eaten[None], copies, 0)  # of each single link, in each copy
    for _ in range(_SWAPS_PER_LINK * len(eater)):
        # "a eats b, and c eats d" becomes "a eats d, and c eats b", if neither new pair is linked in any way.
        first, second = rng.integers(len(eater), size=(2, copies))
        a, b, c, d = eater[first], prey[each, first], eater[second], prey[each, second]
        linked = webs[each, a, d] | webs[each, d, a] | webs[each, c, b] | webs[each, b, c]
        allowed = (a != d) & (c != b) & ~linked
        web, a, b, c, d = (values[allowed] for values in (each, a, b, c, d))
        webs[web, a, b] = webs[web, c, d] = False
        webs[web, a, d] = webs[web, c, b] = True
        prey[web, first[allowed]], prey[web, second[allowed]] = d, b
    return webs


def z_scores(
    webs: Webs, null: str = "shuffle", *, samples: int = 200, seed: int = 0, min_share: float = 0.0
) -> pd.DataFrame:
    """Compare the counts of motifs with a null model.

    Args:
        webs: a batch.
        null: "shuffle", which keeps every species' numbers of prey and predators, or "niche", which draws niche webs of
            the same size and connectance.
        samples: how many webs of the null model, for each web.
        seed: for the random draws.
        min_share: in a web with weights, a link counts only if it is more than this share of the diet.

    Returns:
        A row for each web and motif: its `count`, the null model's `mean` and `sd`, and `z` (NaN if sd is 0).

    >>> import fwjax as fw
    >>> fw.motifs.z_scores(fw.niche_webs(1, species=15), samples=20)["motif"].tolist()
    ['chain', 'omnivory', 'exploitative', 'apparent']
    """
    null, samples = choice("null", null, ("shuffle", "niche")), whole("samples", samples, 2)
    rows = []
    for k, (padded, size) in enumerate(zip(counted_links(webs, min_share), webs.species)):
        links = padded[:size, :size]
        if null == "niche":
            others = niche_webs(samples, size, links.mean(), seed).adjacency
        else:
            others = shuffled(links, samples, np.random.default_rng([check_seed(seed), webs.ids[k]]))
        counts = motif_counts(np.concatenate([links[None], others]), np.ones((samples + 1, size), bool))
        for motif, (observed, *expected) in counts.items():
            mean, sd = np.mean(expected), np.std(expected, ddof=1)
            rows.append((k, motif, observed, mean, sd, (observed - mean) / sd if sd else np.nan))
    return pd.DataFrame(rows, columns=["web", "motif", "count", "mean", "sd", "z"])
