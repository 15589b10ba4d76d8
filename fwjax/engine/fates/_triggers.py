"""The stop tests that run in the hot loop: windows of growing length, and what they suggest.

A window that looks settled or cyclic only earns the run an inspection; `_verdict` has the last word.
All distances are in log biomass.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ..._arrays import Flag, Scalar, SpeciesFlags
from .._watcher import Watched
from ..solvers._records import Position, Step
from ..system._system import System, select
from ._doubts import Doubts, LooserRun
from ._trends import is_steady
from ._windows import ClosedWindow, OpenWindow, Past, Section

NEAR = 0.05  # how close a stable root must be
SWING = 0.02  # the least swing that counts as fluctuation
_WINDOW_GROWTH = 1.3  # a window closes once the time since the start has grown by this factor,
_LAST_WINDOW = 1.15  # unless the horizon is within this factor: the last window must be long enough to judge
_EARLIEST_REST = 0.2  # in timescales
_EARLIEST_CYCLE = 8.0  # in timescales
_FIRST_ERROR_CHECK, _NEXT_ERROR_CHECK = 0.5, 4  # the summed error that first earns a check; the factor to the next


class Triggers(NamedTuple):
    """Why a run is paused."""

    at_rest: Flag
    cycling: Flag
    error_is_large: Flag  # it has swung for so long, without becoming steady, that the solver's error may be the cause
    at_horizon: Flag
    stiff_loss: Flag  # it lost a species in implicit steps
    same_decline: Flag  # it bears out a looser run's loss, and so ends without a pause

    @classmethod
    def none(cls) -> Self:
        return cls(*[jnp.array(False)] * len(cls._fields))

    @property
    def any(self) -> Flag:
        return self.at_rest | self.cycling | self.error_is_large | self.at_horizon | self.stiff_loss


class Memory(NamedTuple):
    """The watcher's record of one run."""

    triggers: Triggers
    timescale: Scalar
    section: Section
    window: OpenWindow
    past: Past
    doubts: Doubts
    next_error_check: Scalar  # the summed error at which `error_is_large` again
    implicit_step: Scalar  # the longest since the last explicit one
    looser: LooserRun

    @classmethod
    def at(cls, position: Position, looser: LooserRun, timescale: Scalar, tolerance: Scalar) -> Self:
        return cls(
            triggers=Triggers.none(),
            timescale=timescale,
            section=Section(jnp.int32(0), position.y[0]),
            window=OpenWindow.at(position),
            past=Past.at(position),
            doubts=Doubts.none(position, tolerance),
            next_error_check=jnp.asarray(_FIRST_ERROR_CHECK, position.y.dtype),
            implicit_step=jnp.zeros((), position.y.dtype),
            looser=looser,
        )

    def observed(self, step: Step) -> "Memory":
        implicit_step = jnp.zeros_like(self.implicit_step)
        if step.may_be_implicit:
            implicit_step = jnp.maximum(self.implicit_step, jnp.where(step.taken, step.length, 0))
        return self._replace(
            implicit_step=implicit_step,
            window=select(step.taken, self.window.extended(self.section, step), self.window),
            doubts=select(step.taken, self.doubts.extended(step), self.doubts),
        )


def read_triggers(
    system: System, run: Watched, lost: SpeciesFlags, infer: Flag, earliest_cycle: Scalar, tolerance: Scalar
) -> Memory:
    """The memory after a slice of steps, with the window closed if it is due, and any triggers."""
    position, bounds, memory = run
    t, window = position.t, memory.window
    at_horizon = t >= bounds.horizon
    elapsed, opened, span = (time - bounds.start for time in (t, window.opened, bounds.horizon))
    closes = at_horizon | ((elapsed > _WINDOW_GROWTH * opened) & (elapsed * _LAST_WINDOW < span))
    closing = lax.cond(  # a true branch on a CPU core, where most slices of a long run close no window
        closes,
        lambda: _close_window(system, run, lost.any(), infer, earliest_cycle),
        lambda: _Closing(Triggers.none(), memory.next_error_check, memory.section, memory.past),
    )
    return memory._replace(
        triggers=closing.triggers._replace(stiff_loss=lost.any() & (memory.implicit_step > 0) & position.alive.any()),
        next_error_check=closing.next_error_check,
        section=closing.section,
        window=select(closes | lost.any(), OpenWindow.at(position), window),
        past=closing.past,
        doubts=memory.doubts.reviewed(position, lost, window, bounds.log_threshold, tolerance),
    )


class _Closing(NamedTuple):
    """The parts of the memory that change only when a window closes."""

    triggers: Triggers
    next_error_check: Scalar
    section: Section
    past: Past


def _close_window(system: System, run: Watched, lost_any: Flag, infer: Flag, earliest_cycle: Scalar) -> _Closing:
    position, bounds, memory = run
    t, new = position.t, memory.window.closed(position)
    past = memory.past.then(new)

    may_stop = infer & ~lost_any & (memory.window.opened >= bounds.forced_until)
    ranges = (new.high - new.low) / system.unit_of_distance(position.y)
    extent, elapsed = jnp.max(jnp.where(system.live(position.alive), ranges, 0)), t - bounds.start
    at_rest = (extent < NEAR) & (elapsed > _EARLIEST_REST * memory.timescale)
    late_enough = elapsed > jnp.maximum(
        earliest_cycle * (bounds.horizon - bounds.start), _EARLIEST_CYCLE * memory.timescale
    )
    cycling = late_enough & (new.largest_swing(position.alive) > 1.5 * SWING) & is_steady(past, position, bounds)
    error = jnp.max(jnp.where(position.alive, memory.doubts.error, 0))
    error_is_large = ~lost_any & (error > memory.next_error_check) & (new.returns.number > 1)
    return _Closing(
        triggers=Triggers.none()._replace(
            at_rest=may_stop & at_rest,
            cycling=may_stop & cycling,
            error_is_large=error_is_large,
            at_horizon=t >= bounds.horizon,
            same_decline=~lost_any & memory.looser.has_same_decline(past, bounds.start, t),
        ),
        next_error_check=jnp.where(error_is_large, _NEXT_ERROR_CHECK * error, memory.next_error_check),
        section=_next_section(memory.section, new, position.alive),
        past=past,
    )


def _next_section(section: Section, window: ClosedWindow, alive: SpeciesFlags) -> Section:
    """Returns can be compared only on one section, so it stays while it cuts through the middle of a large swing."""
    widest = Section(jnp.argmax(jnp.where(alive, window.swing[: len(alive)], -1)).astype(jnp.int32), section.level)
    middle = (window.low + window.high) / 2
    swing = section.of(window.swing)
    serves = (swing > widest.of(window.swing) / 2) & (jnp.abs(section.level - section.of(middle)) < swing / 4)
    return select(serves, section, widest._replace(level=widest.of(middle)))
