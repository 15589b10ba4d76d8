"""The budgets of the detritus pools, once those of the living are known."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ._budget import Budget, ByGroup

_USUAL_TURNOVER = 0.5  # per year, for a pool of unknown size
_MOST_ROUNDS = 1000


def other_mortality(budget: Budget) -> ByGroup:
    """M0, per biomass. For a pool it is the outflow, which cannot be negative."""
    return budget.pb * (1 - np.where(budget.pools, np.minimum(budget.ee, 1), budget.ee))


def taken(budget: Budget) -> ByGroup:
    return budget.intake @ budget.shares + budget.catch


def _inflow(
    direct: Float[np.ndarray, " pools"], used: Float[np.ndarray, " pools"], between: Float[np.ndarray, "pools pools"]
) -> Float[np.ndarray, " pools"] | None:
    """With what other pools leave uneaten. None if that goes round without end."""
    inflow = direct
    for _ in range(_MOST_ROUNDS):
        inflow, before = direct + (inflow - used).clip(0) @ between, inflow
        if np.allclose(inflow, before, rtol=1e-14, atol=0):
            return inflow
    return None


def balance_pools(budget: Budget) -> Budget:
    """With B, PB and EE known for every pool."""
    pools, living = budget.pools, budget.living
    unassimilated = np.where(budget.eats, budget.unassimilated, 0)
    waste = np.where(living, budget.biomass * other_mortality(budget) + unassimilated * budget.intake, 0)
    direct = waste @ budget.fates + budget.discards.sum(0) @ budget.discard_fates + budget.supply[pools]
    used, between = taken(budget)[pools], budget.fates[pools] * (1 - np.eye(pools.sum()))
    if (inflow := _inflow(direct, used, between)) is None:
        between = np.triu(between)
        inflow = _inflow(direct, used, between)
        budget = budget.noting(
            f"The pools {budget.named(pools)} pass their leftovers round in a closed loop. What would go back to an "
            "earlier pool is exported."
        )
    assert inflow is not None
    inflow, given = inflow.clip(0), budget.biomass[pools]
    turnover = np.where(budget.pb[pools] > 0, budget.pb[pools], _USUAL_TURNOVER)
    # A pool that nothing flows into takes its size from what is eaten of it.
    size = np.where(given > 0, given, np.where(inflow > 0, inflow, used) / turnover)
    with np.errstate(all="ignore"):
        turnover, ee = np.where(size > 0, inflow / size, 0), np.where(used > 0, used / inflow, 0)

    def with_pools(values: Float[np.ndarray, "groups ..."], of_pools: Float[np.ndarray, "pools ..."]) -> np.ndarray:
        values = values.copy()
        values[pools] = of_pools
        return values

    return dataclasses.replace(
        budget,
        biomass=with_pools(budget.biomass, size),
        pb=with_pools(budget.pb, turnover),
        ee=with_pools(budget.ee, ee),
        fates=with_pools(budget.fates, between),
        unassimilated=unassimilated,
    )
