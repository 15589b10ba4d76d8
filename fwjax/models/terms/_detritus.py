"""Non-living pools, which are supplied from outside and eaten down: dD/dt = supply - turnover D - what is eaten."""

from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from ..._arrays import PerSpecies, SpeciesFlags
from .._base import Web
from .._trophic import Flows
from ..parameters._rules import POSITIVE
from ..parameters._varying import Parameter

# Uneaten, a pool then stands at 4, which is about where the built-in models' producers do.
SUPPLY, TURNOVER = 1.0, 0.25


def pool_field(default: float) -> PyTree:
    return eqx.field(default=default, metadata=POSITIVE, kw_only=True)


class Pools(NamedTuple):
    non_living: SpeciesFlags
    supply: PerSpecies
    turnover: PerSpecies

    @classmethod
    def of(cls, web: Web, supply: Parameter, turnover: Parameter, pace: PerSpecies) -> Self | None:
        """A pool has no body, so it takes the `pace` of the fastest living producer, or its own if there is none."""
        if web.non_living is None:
            return None
        producers = web.producer & web.living
        pace = jnp.where(producers.any(), jnp.max(jnp.where(producers, pace, 0)), pace)
        return cls(web.non_living, pace * supply, pace * turnover)


def with_pools(own: Flows, eaten: PerSpecies, biomass: PerSpecies, pools: Pools | None) -> Flows:
    """From a model's flows without the losses to consumers. Whatever those say of a pool is replaced."""
    if pools is None:
        return own._replace(loss=own.loss + eaten)
    return own._replace(
        gain=jnp.where(pools.non_living, pools.supply / biomass, own.gain),
        loss=jnp.where(pools.non_living, pools.turnover, own.loss) + eaten,
    )
