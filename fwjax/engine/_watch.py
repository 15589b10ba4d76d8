"""The stop tests that run on the device: windows of growing length, and what they suggest.

A window that looks settled or cyclic only earns the run an inspection; `_inspect` has the last word.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ._run import Run, Settings, Stage, Summary, Window, where
from ._system import System, over_states

GROWTH = 1.3  # a window closes once the time has grown by this factor
LEAST_STEPS = 8  # to the horizon, so that there are windows to judge
NEAR = 0.05  # how close, in log biomass, a stable root must be
SWING = 0.02  # the least swing in log biomass that counts as fluctuation
MATURE = 8.0  # in timescales: the earliest that a cycle is believed
AGREEMENT = 0.1  # of a species' range: how far two windows' extremes may differ
MARGIN = 0.5  # in log biomass: how far above the threshold a drift must end if it goes on


def open_window(t: Array, y: Array) -> Window:
    zero = jnp.zeros_like(y)
    return Window(t, y, y, zero, zero, zero)


def blank(y: Array) -> Summary:
    """Stands in for the windows before the first, and agrees with none."""
    return Summary(jnp.array(-1.0), y - 1e3, y + 1e3, y, jnp.zeros_like(y))


def observe(window: Window, y0: Array, y1: Array, dt: Array) -> Window:
    return Window(
        window.opened,
        jnp.minimum(window.low, y1),
        jnp.maximum(window.high, y1),
        jnp.maximum(window.rise, y1 - window.low),
        jnp.maximum(window.fall, window.high - y1),
        window.area + dt * (y0 + y1) / 2,
    )


def review(settings: Settings, system: System, run: Run, lost: Array) -> Run:
    """After a slice of steps, in which a species may have been `lost`."""
    window, dtype = run.window, run.y.dtype
    span, ended = run.t - window.opened, run.t >= run.horizon
    # No window closes just short of the horizon, so that the last one is long enough to judge.
    closes = ended | ((run.t > GROWTH * window.opened) & (run.t * 1.15 < run.horizon))
    mean = jnp.where(span > 0, window.area / span.astype(dtype), run.y)
    new = Summary(run.t - span / 2, window.low, window.high, mean, jnp.minimum(window.rise, window.fall))

    live = over_states(jnp, run.alive, system.layout)
    free = settings.infer & closes & ~lost & (window.opened >= run.forced_until)
    extent = jnp.max(jnp.where(live, (new.high - new.low) / system.unit(run.y), 0))
    quiet = free & (extent < NEAR) & (run.t > 0.2 * run.timescale)
    swing = largest_swing(run, new)
    late = run.t > settings.earliest_cycle * run.horizon
    cycling = free & late & (swing > 2 * NEAR) & _steady(run, new) & (_lasting(run, new.middle, swing) | ~run.wary)
    stage = jnp.where(cycling, Stage.CYCLING, run.stage)
    stage = jnp.where(quiet, Stage.QUIET, stage)
    stage = jnp.where(ended, Stage.ENDED, stage)
    stage = jnp.where((lost & settings.first_loss_ends) | ~run.alive.any(), Stage.DONE, stage)
    return run._replace(
        stage=stage,
        window=where(closes | lost, open_window(run.t, run.y), window),
        recent=where(closes, new, run.recent),
        earlier_swing=jnp.where(closes, largest_swing(run, run.recent), run.earlier_swing),
        longest_step=jnp.where(lost, run.horizon / LEAST_STEPS, run.longest_step),
        wary=run.wary & ~lost,
        mark=jnp.where(run.wary, run.mark, jnp.stack([new.middle, swing])),
    )


def largest_swing(run: Run, summary: Summary) -> Array:
    return jnp.max(jnp.where(run.alive, summary.swing[: len(run.alive)], 0)).astype(float)


def _steady(run: Run, new: Summary) -> Array:
    """Whether two windows agree on an oscillation from which no species drifts to the threshold."""
    size, dtype = len(run.alive), run.y.dtype
    old = run.recent
    low, high, old_low, old_high = new.low[:size], new.high[:size], old.low[:size], old.high[:size]
    windows_left = ((run.horizon - run.t) / (new.middle - old.middle)).astype(dtype)

    def largest(values: Array) -> Array:
        return jnp.max(jnp.where(run.alive, values, -jnp.inf))

    agree = largest(jnp.abs(high - old_high) + jnp.abs(low - old_low) - AGREEMENT * (high - low)) < 0.05
    safe = largest(run.floor - low + jnp.abs(old_low - low) * windows_left) < -MARGIN
    return agree & safe & (run.t > MATURE * run.timescale)


def _lasting(run: Run, now: Array, swing: Array) -> Array:
    """Whether the swing, shrinking as it has over a long stretch, would outlast the horizon."""
    then, swing_then = run.mark
    stretches_left = (run.horizon - now) / (now - then)
    return (now > 2 * then) & (swing * jnp.minimum(swing / swing_then, 1) ** stretches_left > 4 * NEAR)
