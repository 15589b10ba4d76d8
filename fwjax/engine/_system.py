"""One model on one web, as an ODE over a flat vector: log biomass, then the model's other states."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..models._base import Model, Web

Layout = tuple[tuple[str, bool], ...]  # each further state's name, and whether it runs over species


def log_nothing(dtype: Any) -> float:
    """The log biomass of dead and padded species: negligible, but safe to square or divide by."""
    return 0.45 * math.log(np.finfo(dtype).tiny)


def log_ceiling(dtype: Any) -> float:
    """The log biomass above which a web counts as unbounded."""
    return 0.45 * math.log(np.finfo(dtype).max)


def split_states(y: Any, size: int, layout: Layout) -> dict[str, Any]:
    """The further states in the last axis of `y`, by name."""
    states, at = {}, size
    for name, by_species in layout:
        states[name] = y[..., at : at + size] if by_species else y[..., at]
        at += size if by_species else 1
    return states


def over_states(xp: Any, flags: Any, layout: Layout) -> Any:
    """Flags over species, extended over the flat vector: a species' other states go with it."""
    always = xp.ones((*flags.shape[:-1], 1), bool)
    return xp.concatenate([flags, *(flags if by_species else always for _, by_species in layout)], axis=-1)


class System(eqx.Module):
    """All that the equations of one web need. Its leaves are arrays, so systems stack."""

    parameters: Any
    prepared: Any
    scale: Array
    frame: Any = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @property
    def model(self) -> Model:
        return eqx.combine(self.parameters, self.frame)

    def field(self, t: Array, y: Array, live: Array) -> Array:
        """dy/dt, zero where not `live`."""
        states = split_states(y, self.size, self.layout)
        with jax.default_matmul_precision("highest"):  # float32 products are TF32 by default on a GPU
            rates, changes = self.model.dynamics(t, jnp.exp(y[: self.size]), states, self.prepared)
        if jnp.shape(rates) != (self.size,):
            raise ValueError(f"{type(self.model).__name__} must give one rate for each species.")
        parts = [rates, *(jnp.ravel(changes[name]) for name, _ in self.layout)]
        return jnp.where(live, jnp.concatenate([part.astype(y.dtype) for part in parts]), 0)

    def unit(self, y: Array) -> Any:
        """The change in each variable that counts as a relative change of 1."""
        if not self.layout:
            return 1.0
        return jnp.concatenate([jnp.ones(self.size, y.dtype), jnp.abs(y[self.size :]) + self.scale])


def make_system(model: Model, web: Web, log_biomass: Array) -> tuple[System, Array]:
    """The system and its starting vector."""
    size, dtype = len(log_biomass), log_biomass.dtype
    with jax.default_matmul_precision("highest"):
        states, prepared = model.states(web), model.prepare(web)
    starts, scales = [log_biomass], [jnp.zeros(0, dtype)]
    for name, state in states.items():
        if jnp.shape(state.start) not in ((), (size,)):
            raise ValueError(f'The state "{name}" must start as one number or as a vector over species.')
        starts.append(jnp.ravel(jnp.asarray(state.start, dtype)))
        scales.append(jnp.broadcast_to(jnp.asarray(state.scale, dtype), starts[-1].shape))
    layout = tuple((name, jnp.ndim(state.start) == 1) for name, state in states.items())
    parameters, frame = eqx.partition(model, eqx.is_array)
    system = System(parameters, prepared, jnp.concatenate(scales), frame, layout, size)
    return cast(system, dtype), jnp.concatenate(starts)


def cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)
