"""The motifs' baseline parameters, by the authors' simulated annealing."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._arrays import Count
from ..._checks import whole
from ..._jax import in_float64
from ..._pandas import pd
from ...engine.system._system import select
from ...webs._sampling import check_seed
from ._equations import LINKS, check_motif, coefficients, kind_of, parameter_names

_FIXED = {"growth": 1.0, "limitation": 0.001, "overlap": 0.001, "conversion": 0.5}
_RANGES = {"attack": (0.0001, 0.01), "mortality": (0.01, 0.5)}
_CHAINS = 50  # run side by side
_FIRST_HEAT, _COOLING, _COOLING_STEPS = 100, 0.1, 1000
_PROPOSALS = 100  # at each heat


class _Chains(NamedTuple):
    place: Float[Array, "free chains"]  # each free parameter's place in its range, from 0 to 1
    abundance: Float[Array, "3 chains"]


def _free_parameters(motif: str) -> list[str]:
    return [name for name in parameter_names(motif) if kind_of(name) in _RANGES]


def _values(motif: str, place: Float[Array, "free chains"]) -> dict[str, Float[Array, " chains"]]:
    values = {
        name: jnp.full(_CHAINS, _FIXED[kind_of(name)]) for name in parameter_names(motif) if kind_of(name) in _FIXED
    }
    for name, share in zip(_free_parameters(motif), place):
        low, high = _RANGES[kind_of(name)]
        values[name] = low + (high - low) * share
    return values


def _chains_at(motif: str, place: Float[Array, "free chains"]) -> _Chains:
    # Cramer's rule: a call to LAPACK for each of the 100,000 proposals would take most of the time.
    growth, interactions = coefficients(_values(motif, place))
    a, b, c = jnp.array(interactions)
    adjugate = [jnp.cross(u, v, axis=0) for u, v in ((b, c), (c, a), (a, b))]
    determinant = jnp.sum(a * adjugate[0], 0)
    return _Chains(place, -sum(rate * column for rate, column in zip(growth, adjugate)) / determinant)


@functools.partial(jax.jit, static_argnums=0)
def _anneal(motif: str, key: PRNGKeyArray) -> tuple[dict[str, Float[Array, " chains"]], Float[Array, "3 chains"]]:
    """The final parameters and abundances."""
    free = len(_free_parameters(motif))
    consumers = slice(2, None) if motif == "apparent" else slice(1, None)

    def cool(chains: _Chains, step: Count) -> tuple[_Chains, None]:
        heat = _FIRST_HEAT - _COOLING * step.astype(float)

        def propose(old: _Chains, luck: Float[Array, "1+free chains"]) -> tuple[_Chains, None]:
            chance, moves = luck[0], luck[1:] - 0.5
            new = _chains_at(motif, (old.place + moves * (1 - jnp.exp(-heat))) % 1)
            better = ((new.abundance > old.abundance) & (new.abundance > 1))[consumers].all(0)
            old_x, new_x = old.abundance[0], new.abundance[0]
            percent_change = 100 * jnp.abs((old_x - new_x) / jnp.maximum(old_x, new_x))
            accepted = better | (chance < jnp.exp(-percent_change / heat))
            return select(accepted, new, old), None

        luck = jax.random.uniform(jax.random.fold_in(key, step), (_PROPOSALS, 1 + free, _CHAINS), jnp.float32)
        return jax.lax.scan(propose, chains, luck.astype(float))

    start = jax.random.uniform(jax.random.fold_in(key, _COOLING_STEPS), (free, _CHAINS))
    final, _ = jax.lax.scan(cool, _chains_at(motif, start), jnp.arange(_COOLING_STEPS))
    return _values(motif, final.place), final.abundance


@functools.lru_cache(maxsize=32)
def _viable_sets(motif: str, seed: int, batch: int) -> dict[str, Float[np.ndarray, " sets"]]:
    with in_float64():
        values, abundance = jax.device_get(_anneal(motif, jax.random.fold_in(jax.random.key(seed), batch)))
    return {name: values[name][(abundance > 1).all(0)] for name in parameter_names(motif)}


def baseline_parameters(motif: str, sets: int = 100, seed: int = 0) -> pd.DataFrame:
    """Parameter sets in which all three abundances exceed 1, by the authors' simulated annealing.

    The disconnected motif has no free parameter, and so one set.

    Args:
        motif: its name, such as "chain".
        sets: how many.
        seed: for the random draws.

    Returns:
        A row for each set, and a column for each parameter.

    >>> import fwjax as fw
    >>> len(fw.motifs.baseline_parameters("chain", sets=2))
    2
    """
    motif, sets, seed = check_motif(motif), whole("sets", sets, 1, 100_000), check_seed(seed)
    if not LINKS[motif]:
        return pd.DataFrame({name: [_FIXED[kind_of(name)]] for name in parameter_names(motif)})
    tables: list[pd.DataFrame] = []
    while sum(map(len, tables)) < sets:
        tables.append(pd.DataFrame(_viable_sets(motif, seed, batch=len(tables))))
    return pd.concat(tables, ignore_index=True)[:sets]
