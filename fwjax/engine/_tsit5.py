"""diffrax's Tsit5 with its stages written out, and a measure of stiffness."""

from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
from jaxtyping import Array


class Carried(NamedTuple):
    """The slope at the end of a step, and (step length x fastest rate)² as seen in its last two stages."""

    slope: Array
    stiffness: Array


def combine(weights: Any, stages: list[Array]) -> Array:
    terms = [float(weight) * stage for weight, stage in zip(weights, stages) if weight]
    return sum(terms[1:], terms[0])


class UnrolledTsit5(diffrax.AbstractAdaptiveSolver):
    """Tsit5 for one flat array. diffrax loops over the stages, which costs more than a small web's rates."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.Tsit5.interpolation_cls

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> Carried:
        return Carried(terms.vf(t0, y0, args), jnp.zeros((), y0.dtype))

    def step(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: Carried, made_jump: Any) -> tuple:
        tableau, dt = diffrax.Tsit5.tableau, t1 - t0
        slopes, points = [solver_state.slope], []
        for weights, time in zip(tableau.a_lower, tableau.c):
            points.append(y0 + dt * combine(weights, slopes))
            slopes.append(terms.vf(t0 + float(time) * dt, points[-1], args))
        # The last two stages share a time, so their difference probes the Jacobian (Hairer & Wanner IV.2).
        apart = jnp.sum((points[-1] - points[-2]) ** 2) + jnp.finfo(y0.dtype).tiny
        stiffness = dt**2 * jnp.sum((slopes[-1] - slopes[-2]) ** 2) / apart
        dense = {"y0": y0, "y1": points[-1], "k": dt * jnp.stack(slopes)}
        error = dt * combine(tableau.b_error, slopes)
        return points[-1], error, dense, Carried(slopes[-1], stiffness), diffrax.RESULTS.successful
