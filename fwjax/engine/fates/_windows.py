"""What a run's state did over stretches of time."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from ..._arrays import Count, Scalar, SpeciesFlags, Variables
from ..solvers._records import Position, Step

KEPT_WINDOWS = 4


class Section(NamedTuple):
    """A Poincaré section: a run returns to it each time that one species rises through one level."""

    species: Count
    level: Scalar

    def of(self, values: Variables) -> Scalar:
        def by_index() -> Scalar:
            return lax.dynamic_index_in_dim(values, self.species, keepdims=False, allow_negative_indices=False)

        def by_reduction() -> Scalar:
            """A GPU does it along with the step's other reductions, while an index takes it a kernel more."""
            return jnp.max(jnp.where(jnp.arange(len(values), dtype=jnp.int32) == self.species, values, -jnp.inf))

        return lax.platform_dependent(cpu=by_index, default=by_reduction)


class Returns(NamedTuple):
    """The returns to the section within one window."""

    number: Count
    first_time: Scalar
    last_time: Scalar
    last_state: Variables

    @property
    def period(self) -> Scalar:
        """The mean time between them; NaN if there were fewer than two."""
        return (self.last_time - self.first_time) / jnp.where(self.number > 1, self.number - 1, 0).astype(float)

    def extended(self, section: Section, step: Step) -> "Returns":
        def returned() -> Returns:
            hermite = jax.tree.map(section.of, step.hermite)
            share = hermite.share_at(
                section.level, guess=(section.level - hermite.before) / (hermite.after - hermite.before)
            )
            time = step.start + (share * step.length).astype(float)
            return Returns(
                self.number + 1, jnp.where(self.number > 0, self.first_time, time), time, step.hermite.at(share)
            )

        before, after = section.of(step.hermite.before), section.of(step.hermite.after)
        return lax.cond((before < section.level) & (after >= section.level), returned, lambda: self)


class ClosedWindow(NamedTuple):
    middle: Scalar  # its time
    low: Variables
    high: Variables
    mean: Variables
    swing: Variables  # the smaller of rise and fall, so drift has none
    returns: Returns

    def largest_swing(self, alive: SpeciesFlags) -> Scalar:
        return jnp.max(jnp.where(alive, self.swing[: len(alive)], 0)).astype(float)


class OpenWindow(NamedTuple):
    opened: Scalar
    low: Variables
    high: Variables
    rise: Variables  # the largest move upwards, from any earlier low
    fall: Variables
    integral: Variables  # over time
    returns: Returns

    @classmethod
    def at(cls, position: Position) -> Self:
        t, y, zero = position.t, position.y, jnp.zeros_like(position.y)
        return cls(t, low=y, high=y, rise=zero, fall=zero, integral=zero, returns=Returns(jnp.int32(0), t, t, y))

    def extended(self, section: Section, step: Step) -> "OpenWindow":
        y = step.extreme
        return OpenWindow(
            self.opened,
            low=jnp.minimum(self.low, y),
            high=jnp.maximum(self.high, y),
            rise=jnp.maximum(self.rise, y - self.low),
            fall=jnp.maximum(self.fall, self.high - y),
            integral=self.integral + step.length * (step.hermite.before + step.hermite.after) / 2,
            returns=self.returns.extended(section, step),
        )

    def closed(self, position: Position) -> ClosedWindow:
        span = position.t - self.opened
        mean = jnp.where(span > 0, self.integral / span.astype(position.y.dtype), position.y)
        swing = jnp.minimum(self.rise, self.fall)
        return ClosedWindow(position.t - span / 2, self.low, self.high, mean, swing, self.returns)


class Past(NamedTuple):
    """The last few closed windows, stacked with the newest first."""

    windows: ClosedWindow

    @classmethod
    def at(cls, position: Position) -> Self:
        """As if the run had stood still until now."""
        still = OpenWindow.at(position).closed(position)
        return cls(jax.tree.map(lambda x: jnp.broadcast_to(x, (KEPT_WINDOWS, *x.shape)), still))

    def ago(self, windows: int) -> ClosedWindow:
        return jax.tree.map(lambda x: x[windows], self.windows)

    @property
    def newest(self) -> ClosedWindow:
        return self.ago(0)

    @property
    def oldest(self) -> ClosedWindow:
        return self.ago(KEPT_WINDOWS - 1)

    def then(self, window: ClosedWindow) -> "Past":
        return Past(jax.tree.map(lambda new, old: jnp.concatenate([new[None], old[:-1]]), window, self.windows))
