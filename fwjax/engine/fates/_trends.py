"""The evidence that an oscillation will last: its trends over the kept windows, and its returns.

The kept windows span more than a doubling of time. All distances are in log biomass.
"""

import jax.numpy as jnp

from ..._arrays import Flag, PerSpecies, Scalar, SpeciesFlags, Variables
from ..solvers._records import Bounds, Position
from ._windows import ClosedWindow, Past

_AGREEMENT = 0.25  # of a species' range: how far two windows' extremes may differ,
_AGREEMENT_FLOOR = 0.05  # and this much more
_SAME_PERIOD = 0.25  # in the log of the mean period
_MARGIN = 0.5  # how far above the threshold a trend must end if it goes on
# Once a window holds many cycles, a trend is followed only so far ahead, or its noise would pass for a trend.
_MANY_RETURNS = 30
_MOST_STRETCHES = 1000
_SAME_ORBIT = 2e-3  # of the swing: how closely a periodic run returns


def _largest(values: PerSpecies, alive: SpeciesFlags) -> Scalar:
    return jnp.max(jnp.where(alive, values[: len(alive)], -jnp.inf)).astype(float)


def _stretches_left(new: ClosedWindow, old: ClosedWindow, horizon: Scalar) -> Scalar:
    """How many times the stretch between two windows fits into what is left of the run."""
    stretches = (horizon - new.middle) / (new.middle - old.middle)
    return jnp.where(new.returns.number >= _MANY_RETURNS, jnp.minimum(stretches, _MOST_STRETCHES), stretches)


def decline(past: Past) -> Variables:
    """How fast each variable has been sinking as a whole: its new peaks below its old troughs, which no beat does."""
    new, old = past.newest, past.oldest
    return (old.low - new.high) / (new.middle - old.middle).astype(new.low.dtype)


def swing_ratio(past: Past, alive: SpeciesFlags) -> Scalar:
    """The newest window's swing over the oldest's."""
    return past.newest.largest_swing(alive) / past.oldest.largest_swing(alive)


def swing_at_horizon(past: Past, alive: SpeciesFlags, horizon: Scalar) -> Scalar:
    """Were it to go on growing or shrinking exponentially, as it does near a root."""
    stretches = _stretches_left(past.newest, past.oldest, horizon)
    return past.newest.largest_swing(alive) * swing_ratio(past, alive) ** stretches


def least_swing_at_horizon(past: Past, alive: SpeciesFlags, horizon: Scalar) -> Scalar:
    """Zero while the oldest window is too short for a whole cycle, as that would make the swing seem to grow."""
    return jnp.where(past.oldest.returns.number > 1, swing_at_horizon(past, alive, horizon), 0)


def is_steady(past: Past, position: Position, bounds: Bounds) -> Flag:
    """Whether extremes and period hold, and no trend in the minima or the swing leads to the threshold."""
    alive, size = position.alive, len(position.alive)
    new, previous = past.newest, past.ago(1)
    difference = jnp.abs(new.high - previous.high) + jnp.abs(new.low - previous.low)
    same_extremes = _largest(difference - _AGREEMENT * (new.high - new.low), alive) < _AGREEMENT_FLOOR
    # On the way to a heteroclinic cycle, or to the end of a cycle, the period grows.
    same_period = jnp.abs(jnp.log(new.returns.period / past.ago(2).returns.period)) < _SAME_PERIOD

    headroom = new.low[:size] - bounds.log_threshold - _MARGIN

    def minima_are_safe(old: ClosedWindow) -> Flag:
        """A rising minimum counts too: a species that is still gaining will change the others' lot."""
        stretches = _stretches_left(new, old, bounds.horizon).astype(headroom.dtype)
        return _largest(jnp.abs(new.low - old.low)[:size] * stretches - headroom, alive) < 0

    growth = (swing_at_horizon(past, alive, bounds.horizon) / new.largest_swing(alive)).astype(headroom.dtype)
    swing_is_safe = _largest((new.mean - new.low)[:size] * (growth - 1) - headroom, alive) < 0
    return same_extremes & same_period & minima_are_safe(previous) & minima_are_safe(past.oldest) & swing_is_safe


def is_periodic(past: Past, alive: SpeciesFlags) -> Flag:
    """Whether the run has come back to one state, with one period, in each of the last three windows."""
    new = past.newest

    def same_orbit(old: ClosedWindow) -> Flag:
        apart = _largest(jnp.abs(new.returns.last_state - old.returns.last_state), alive)
        same_period = jnp.abs(new.returns.period / old.returns.period - 1) < _SAME_ORBIT
        return same_period & (apart < _SAME_ORBIT * new.largest_swing(alive))

    return same_orbit(past.ago(1)) & same_orbit(past.ago(2))
