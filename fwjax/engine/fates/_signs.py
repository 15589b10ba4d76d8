"""The stop tests that run in the hot loop: windows of growing length, and what they suggest.

A window that looks settled or cyclic only earns the run an inspection; `_verdict` has the last word.
All distances are in log biomass.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ..._arrays import Flag, Scalar, SpeciesFlags
from .._system import System, select
from .._watcher import Watched
from ..solvers._records import Position, Stride
from ._doubts import Doubts, LooserRun
from ._trends import is_steady
from ._windows import ClosedWindow, OpenWindow, Past, Section

NEAR = 0.05  # how close a stable root must be
SWING = 0.02  # the least swing that counts as fluctuation
_WINDOW_GROWTH = 1.3  # a window closes once the time since the start has grown by this factor,
_LAST_WINDOW = 1.15  # unless the horizon is within this factor: the last window must be long enough to judge
_EARLIEST_REST = 0.2  # in timescales
_EARLIEST_CYCLE = 8.0  # in timescales
_RESTLESS_ERROR, _RESTLESS_AGAIN = 0.5, 4  # the first such account of errors, and the factor to the next


class Signs(NamedTuple):
    """Why a run is paused."""

    quiet: Flag
    cycling: Flag
    restless: Flag  # it has swung for so long, without becoming steady, that the solver's error may be the cause
    at_horizon: Flag
    stiff_loss: Flag  # it lost a species in implicit steps
    same_decline: Flag  # it bears out a looser run's loss, and so ends without a pause

    @classmethod
    def none(cls) -> Self:
        return cls(*[jnp.array(False)] * len(cls._fields))

    @property
    def any(self) -> Flag:
        return self.quiet | self.cycling | self.restless | self.at_horizon | self.stiff_loss


class Memory(NamedTuple):
    """The watcher's record of one run."""

    signs: Signs
    timescale: Scalar
    section: Section
    window: OpenWindow
    past: Past
    doubts: Doubts
    restless_from: Scalar  # the account of errors at which it next counts as restless
    implicit_step: Scalar  # the longest since the last explicit one
    looser: LooserRun

    @classmethod
    def at(cls, position: Position, looser: LooserRun, timescale: Scalar, tolerance: Scalar) -> Self:
        return cls(
            signs=Signs.none(),
            timescale=timescale,
            section=Section(jnp.int32(0), position.y[0]),
            window=OpenWindow.at(position),
            past=Past.at(position),
            doubts=Doubts.none(position, tolerance),
            restless_from=jnp.asarray(_RESTLESS_ERROR, position.y.dtype),
            implicit_step=jnp.zeros((), position.y.dtype),
            looser=looser,
        )

    def observed(self, stride: Stride) -> "Memory":
        implicit_step = jnp.zeros_like(self.implicit_step)
        if stride.may_be_implicit:
            implicit_step = jnp.maximum(self.implicit_step, jnp.where(stride.taken, stride.length, 0))
        return self._replace(
            implicit_step=implicit_step,
            window=select(stride.taken, self.window.extended(self.section, stride), self.window),
            doubts=select(stride.taken, self.doubts.extended(stride), self.doubts),
        )


def read_signs(
    system: System, run: Watched, lost: SpeciesFlags, infer: Flag, earliest_cycle: Scalar, tolerance: Scalar
) -> Memory:
    """The memory after a slice of steps, with the window closed if it is due, and the signs that it gave."""
    position, bounds, memory = run
    t, window = position.t, memory.window
    at_horizon = t >= bounds.horizon
    elapsed, opened, span = (time - bounds.start for time in (t, window.opened, bounds.horizon))
    closes = at_horizon | ((elapsed > _WINDOW_GROWTH * opened) & (elapsed * _LAST_WINDOW < span))
    closing = lax.cond(  # a true branch on a CPU core, where most slices of a long run close no window
        closes,
        lambda: _close_window(system, run, lost.any(), infer, earliest_cycle),
        lambda: _Closing(Signs.none(), memory.restless_from, memory.section, memory.past),
    )
    return memory._replace(
        signs=closing.signs._replace(stiff_loss=lost.any() & (memory.implicit_step > 0) & position.alive.any()),
        restless_from=closing.restless_from,
        section=closing.section,
        window=select(closes | lost.any(), OpenWindow.at(position), window),
        past=closing.past,
        doubts=memory.doubts.reviewed(position, lost, window, bounds.log_threshold, tolerance),
    )


class _Closing(NamedTuple):
    """The parts of the memory that change only when a window closes."""

    signs: Signs
    restless_from: Scalar
    section: Section
    past: Past


def _close_window(system: System, run: Watched, lost_any: Flag, infer: Flag, earliest_cycle: Scalar) -> _Closing:
    position, bounds, memory = run
    t, new = position.t, memory.window.closed(position)
    past = memory.past.then(new)

    may_stop = infer & ~lost_any & (memory.window.opened >= bounds.forced_until)
    ranges = (new.high - new.low) / system.unit_of_distance(position.y)
    extent, elapsed = jnp.max(jnp.where(system.live(position.alive), ranges, 0)), t - bounds.start
    quiet = (extent < NEAR) & (elapsed > _EARLIEST_REST * memory.timescale)
    late_enough = elapsed > jnp.maximum(
        earliest_cycle * (bounds.horizon - bounds.start), _EARLIEST_CYCLE * memory.timescale
    )
    cycling = late_enough & (new.largest_swing(position.alive) > 1.5 * SWING) & is_steady(past, position, bounds)
    error = jnp.max(jnp.where(position.alive, memory.doubts.error, 0))
    restless = ~lost_any & (error > memory.restless_from) & (new.returns.number > 1)
    return _Closing(
        signs=Signs.none()._replace(
            quiet=may_stop & quiet,
            cycling=may_stop & cycling,
            restless=restless,
            at_horizon=t >= bounds.horizon,
            same_decline=~lost_any & memory.looser.has_same_decline(past, bounds.start, t),
        ),
        restless_from=jnp.where(restless, _RESTLESS_AGAIN * error, memory.restless_from),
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
