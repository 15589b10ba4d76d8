"""How long a web is followed, unless the user says."""

import jax.numpy as jnp

from ..._arrays import Scalar
from ...models._base import Web
from ...models._wrapper import defines
from .._system import System, in_precision
from ..solvers._records import Bounds, Position

_LEAST_HORIZON = 5e4
_TIMESCALES = 500
_FORCED_STEPS = 2000  # of a forcing that never ends: some hundred of its cycles
_MUCH_SLOWER = 10


def timescale(system: System, web: Web, position: Position) -> Scalar:
    """The natural time of the slowest species.

    A model that does not state it gets the usual one for its body masses, unless its own rates at the
    start are much slower than that, as they are when time is counted in a short unit.
    """
    system = in_precision(system, float)
    stated = jnp.asarray(system.model_at(position.t).timescale(web), float)
    if defines(system.skeleton.model, "timescale"):
        return stated
    rates, jacobian = system.linearised(position.t, position.y.astype(float), system.live(position.alive))
    pace = (jnp.abs(rates) + jnp.abs(jacobian[:, : system.size]).sum(1))[: system.size]
    measured = jnp.max(jnp.where(position.alive & (pace > 0), 1 / pace, 0))
    return jnp.where(measured > _MUCH_SLOWER * stated, measured, stated)


def default_horizon(bounds: Bounds, timescale: Scalar) -> Scalar:
    span = jnp.maximum(_LEAST_HORIZON, _TIMESCALES * timescale)
    many_cycles = jnp.where(jnp.isfinite(bounds.forced_step), _FORCED_STEPS * bounds.forced_step, 0)
    after_forcing = jnp.maximum(bounds.forced_until, bounds.start) + span
    return jnp.where(jnp.isposinf(bounds.forced_until), bounds.start + jnp.maximum(span, many_cycles), after_forcing)
