"""L-BFGS from optax, run until the gradient vanishes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array


class Minimum(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    steps: Array


def minimise(loss: Callable[[Array], Array], start: Array, tolerance: float, max_steps: Any) -> Minimum:
    """Stops at a gradient below `tolerance`, or once the line search can no longer lower the loss."""
    optimiser = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(loss)

    def step(carry: tuple) -> tuple:
        best, state, _ = carry
        value, gradient = value_and_grad(best.point, state=state)
        change, state = optimiser.update(gradient, state, best.point, value=value, grad=gradient, value_fn=loss)
        new_value, new_gradient = (optax.tree_utils.tree_get(state, key) for key in ("value", "grad"))
        lower = new_value < value
        best = Minimum(
            jnp.where(lower, best.point + change, best.point),
            jnp.where(lower, new_value, value),
            jnp.where(lower, new_gradient, gradient),
            best.steps + 1,
        )
        return best, state, lower & (jnp.abs(best.gradient).max() > tolerance) & (best.steps < max_steps)

    first = Minimum(start, jnp.array(jnp.inf, start.dtype), jnp.zeros_like(start), jnp.array(0))
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integer types
        return jax.lax.while_loop(lambda carry: carry[2], step, (first, optimiser.init(start), jnp.array(True)))[0]
