"""Sums over links in which each consumer has its own Hill exponent: weights_ij B_j^(hill_i - 1).

Left to JAX, each derivative would be a matrix of its own, and a Jacobian S of them. By the rule below, the weighted
powers are worked out once, and each derivative is a product with a vector.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from ..._arrays import PerPair, PerSpecies
from ..terms._responses import exposure_of

OVER_CONSUMERS, OVER_PREY = 0, 1


def _summed(axis: int, matrix: PerPair, vector: PerSpecies) -> PerSpecies:
    return matrix @ vector if axis == OVER_PREY else vector @ matrix


class Powers(NamedTuple):
    log_biomass: PerSpecies
    hill: PerSpecies
    values: PerPair  # B_j^(hill_i - 1); their derivative is taken through the other two

    @classmethod
    def of(cls, biomass: PerSpecies, hill: PerSpecies) -> Self:
        return cls(jnp.log(biomass), hill, exposure_of(biomass, hill[:, None]))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def powered_sum(axis: int, weights: PerPair, powers: Powers, vector: PerSpecies) -> PerSpecies:
    """Of the weighted powers times `vector`, along one axis."""
    return _summed(axis, weights * powers.values, vector)


@partial(powered_sum.defjvp, symbolic_zeros=True)
def _derivative(axis: int, values: PyTree, tangents: PyTree) -> tuple[PerSpecies, PerSpecies]:
    weights, (log_biomass, hill, powers), vector = values
    of_weights, of_powers, of_vector = tangents
    changes = (of_weights, of_powers.log_biomass, of_powers.hill, of_vector)
    matrix = weights * powers

    def scaled(by_consumer: PerSpecies, by_prey: PerSpecies) -> PerSpecies:
        inside, outside = (by_prey, by_consumer) if axis == OVER_PREY else (by_consumer, by_prey)
        return outside * _summed(axis, matrix, inside * vector)

    terms = (
        lambda change: _summed(axis, change * powers, vector),
        lambda change: scaled(hill - 1, change),
        lambda change: scaled(change, log_biomass),
        lambda change: _summed(axis, matrix, change),
    )
    parts = [term(change) for term, change in zip(terms, changes) if not isinstance(change, SymbolicZero)]
    return _summed(axis, matrix, vector), sum(parts, jnp.zeros_like(vector))
