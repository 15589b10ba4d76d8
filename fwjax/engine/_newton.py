"""Newton's method on per-capita rates, and the stability of what it finds. Always in float64."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ._system import System, cast

_ITERATIONS = 40


class Root(NamedTuple):
    y: Any
    jacobian: Any  # of the log-biomass system; at a root it has the community matrix's eigenvalues
    found: Any


def newton(system: System, t: Array, y: Array, live: Array, reach: Array | float, wanted: Array) -> Root:
    """The root near `y`, if `wanted`. The search is dropped once a step is longer than `reach`."""
    system, y = cast(system, float), y.astype(float)
    frozen = jnp.diag(jnp.where(live, 0.0, -1.0))

    def iterate(carry: tuple) -> tuple:
        y, _, _, count = carry
        rates, linear = jax.linearize(lambda y: system.field(t, y, live), y)
        jacobian = jnp.where(live[None, :], jax.vmap(linear, out_axes=1)(jnp.eye(len(y))), 0)
        step = jnp.linalg.solve(jacobian + frozen, rates)
        length = jnp.max(jnp.abs(step / system.unit(y)))
        # Only log biomass needs damping; the other states may have far to go in a straight line.
        damping = jnp.maximum(jnp.max(jnp.abs(step[: system.size])), 1)
        return y - step / damping, jacobian, length, count + 1

    def going(carry: tuple) -> Array:
        _, _, length, count = carry
        return wanted & ((count == 0) | ((length > 1e-8) & (length < reach) & (count < _ITERATIONS)))

    y, jacobian, length, _ = lax.while_loop(going, iterate, (y, 0 * frozen, jnp.array(jnp.inf), 0))
    return Root(y, jacobian, length <= 1e-8)


def spectra(jacobians: np.ndarray, live: np.ndarray) -> np.ndarray:
    """(n, D) eigenvalues among the `live` variables, leading one first, then NaN.

    This runs on the host: a GPU has no batched routine for general matrices.
    """
    values = np.full(live.shape, np.nan, complex)
    counts = live.sum(1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        kept = np.nonzero(live[rows])[1].reshape(len(rows), count)
        found = np.linalg.eigvals(jacobians[rows[:, None, None], kept[:, :, None], kept[:, None, :]])
        values[rows, :count] = np.sort(found.astype(complex))[:, ::-1]
    return values


def is_stable(eigenvalues: np.ndarray) -> np.ndarray:
    """Whether the leading real part is negative by more than rounding."""
    return eigenvalues[:, 0].real < -1e-14 * np.nan_to_num(np.abs(eigenvalues)).max(1)
