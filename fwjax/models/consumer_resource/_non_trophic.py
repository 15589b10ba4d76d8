"""Links that are not feeding (Kéfi et al. 2012; Miele et al. 2019)."""

import dataclasses
import warnings
from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, PyTree

from ..._arguments import ByPair
from ..._arrays import PerSpecies
from ..._checks import number, whole
from ..._jax import traced
from ...webs._container import Webs, check_webs
from ...webs._padding import real_entries, require_matrices
from ...webs._sampling import Stream, check_seed
from ..parameters._parameters import Entry, check_parameters
from ..parameters._rules import NOT_NEGATIVE, Rule, rule
from ..parameters._spread import spread_one
from ..parameters._varying import OverTime, Parameter

_ALLOWED = {
    "competition": "two producers",
    "facilitation": "any species and a producer",
    "interference": "two consumers with a prey in common",
    "refuge": "a producer and a species that is eaten",
}
LAYERS = tuple(_ALLOWED)
_SYMMETRIC = ("competition", "interference")


def _allowed(layer: str, webs: Webs) -> Bool[np.ndarray, "webs species species"]:
    """`[k, s, t]` is true where s may act on t."""
    producers, living = webs.producers & webs.living, webs.living
    if layer == "interference":
        links = webs.adjacency.astype(np.float32)
        pairs = links @ links.swapaxes(1, 2) > 0
    else:
        sources = living if layer == "facilitation" else producers
        targets = living & webs.adjacency.any(1) if layer == "refuge" else producers
        pairs = sources[:, :, None] & targets[:, None, :]
    return pairs & ~np.eye(webs.mask.shape[1], dtype=bool)


def _drawn(layer: str, amount: float, webs: Webs, seed: int) -> Float[np.ndarray, "webs species species"]:
    allowed, symmetric = _allowed(layer, webs), layer in _SYMMETRIC
    is_count = isinstance(amount, int | np.integer) and amount > 1
    amount = whole(layer, amount) if is_count else number(layer, amount, 0, 1, closed=True)
    links = np.zeros(allowed.shape)
    for k, places in enumerate(np.argwhere(np.triu(pairs) if symmetric else pairs) for pairs in allowed):
        count = round(amount / (2 if symmetric else 1) if is_count else amount * len(places))
        if count > len(places):
            raise ValueError(f"{layer}: web {k} allows fewer than {amount} links. Give a share of them, such as 0.1.")
        rng = np.random.default_rng([check_seed(seed), webs.ids[k], Stream.LAYERS, LAYERS.index(layer)])
        links[k, *places[rng.permutation(len(places))[:count]].T] = 1
    return links + links.swapaxes(1, 2) if symmetric else links


def _layer() -> PyTree:
    return eqx.field(default=None, metadata=rule(0, axes=2))


class NonTrophic(eqx.Module):
    """Layers of links for `ConsumerResource`. In each, `[s, t]` is positive where s acts on t.

    The pressure on t is P = intensity Σ_s layer[s, t] B_s. A layer is a matrix as for `per_link`.

    Attributes:
        competition: between producers. Where r G - x is positive, it is multiplied by max(0, 1 - P).
        facilitation: from any species to a producer, whose r is multiplied by 1 + P.
        interference: between consumers that share a prey. P is added to c B.
        refuge: from a producer to a prey, which is then met 1 + P times less often.
    """

    _: dataclasses.KW_ONLY
    competition: ByPair | None = _layer()
    facilitation: ByPair | None = _layer()
    interference: ByPair | None = _layer()
    refuge: ByPair | None = _layer()
    intensity: Parameter = eqx.field(default=1.0, metadata=NOT_NEGATIVE)

    def __check_init__(self) -> None:
        check_parameters(self)

    @classmethod
    def draw(
        cls,
        webs: Webs,
        *,
        competition: float = 0,
        facilitation: float = 0,
        interference: float = 0,
        refuge: float = 0,
        intensity: Parameter = 1.0,
        seed: int = 0,
    ) -> Self:
        """Layers drawn evenly among each web's allowed links, from `seed` and the web's id.

        Each amount is a share of the allowed links, or as a whole number above 1 their count. Competition
        and interference are mutual, and a pair counts as two links.
        """
        amounts = dict(zip(LAYERS, (competition, facilitation, interference, refuge)))
        count, size = check_webs(webs).mask.shape
        require_matrices("The layers", count, size, copies=1 + sum(map(bool, amounts.values())))
        layers = {layer: _drawn(layer, amount, webs, seed) for layer, amount in amounts.items() if amount}
        return cls(**layers, intensity=intensity)

    def _check(self, webs: Webs) -> None:
        for layer in LAYERS:
            if (given := getattr(self, layer)) is None or traced(given):
                continue
            with warnings.catch_warnings(action="ignore"):  # any about its labels will come when it is laid out
                values = spread_one(Entry(layer, given, Rule(axes=2)), webs)
            values = values.values.max(1) if isinstance(given, OverTime) else values
            if values.ndim != 3:
                raise ValueError(f"{layer} must be a matrix over species. For random links, use NonTrophic.draw.")
            if len(wrong := np.argwhere((values != 0) & real_entries(webs.mask, 2) & ~_allowed(layer, webs))):
                web, source, target = wrong[0]
                raise ValueError(
                    f"{layer} of web {web} has {webs._name(web, source)} acting on {webs._name(web, target)}, but it "
                    f"must join {_ALLOWED[layer]}. Rows act on columns."
                )


def pressure(layers: NonTrophic | None, layer: str, biomass: PerSpecies) -> PerSpecies | float:
    if layers is None or getattr(layers, layer) is None:
        return 0.0
    return layers.intensity * (biomass @ getattr(layers, layer))
