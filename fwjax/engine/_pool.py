"""The hot loop: lanes take slices of steps, and a lane whose web stops takes the next from the queue.

Runs live in a table on the device, and each lane works on one slot of it. The table's last
slot is always empty and is where idle lanes point. Every decision about a web is made at the end of
one of its own slices, so its result does not depend on when or beside whom it runs.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from . import _step, _switch, _watch
from ._lanes import Lanes
from ._run import Run, Settings, Stage, where
from ._solvers import with_tolerance
from ._step import Stride, Walk
from ._system import System, over_states

SLICE = {Stage.EXPLICIT: 16, Stage.STIFF: 4}


class Order(NamedTuple):
    """What one call is to do."""

    queue: Any  # slots, then the empty slot
    fewest: Any  # return once fewer lanes than this are busy
    slices: Any  # or after this many slices


class _Carry(NamedTuple):
    runs: Run
    series: Any
    slots: Array
    cursor: Array
    slices: Array


def advance(
    solver: Any,
    stage: int,
    lanes: Lanes,
    runs: Run,
    series: Any,
    systems: System,
    settings: Settings,
    order: Order,
) -> tuple[Run, Any, Array]:
    """Step the queued runs. Returns the table's runs and series, and the number of slices taken."""
    if stage == Stage.STIFF:
        settings = settings._replace(tolerance=settings.stiff_tolerance)
    solver, empty = with_tolerance(solver, settings.tolerance), len(runs.stage) - 1

    def one_slice(system: System, slots: Array, before: Run, series: Any, slices: Array) -> tuple[Run, Any, Array]:
        def one_step(pair: tuple[Walk, Any]) -> tuple[Walk, Any]:
            walk, stride = lanes.map(partial(_step.step, solver, settings))(system, pair[0])
            if pair[1] is None:
                return walk, None
            return _save(solver, lanes, settings.times, slots, walk, stride, pair[1])

        walk = lanes.map(partial(_step.begin, solver, stage))(system, before)
        walk, series = lanes.repeat(SLICE[stage], lambda pair: pair[0].going, one_step, (walk, series))
        return lanes.map(partial(_review, stage, settings))(system, before, walk.run), series, slices + 1

    def turn(carry: _Carry) -> _Carry:
        work = partial(one_slice, lanes.take(systems, carry.slots), carry.slots)
        if lanes.count == 1:
            # One lane sees its web through. It reads the table as it was, as XLA would copy the one being written.
            run, series, slices = lax.while_loop(
                lambda state: (state[0].stage == stage) & (state[2] < order.slices),
                lambda state: work(*state),
                (lanes.take(runs, carry.slots), carry.series, carry.slices),
            )
        else:
            run, series, slices = work(lanes.take(carry.runs, carry.slots), carry.series, carry.slices)
        free = run.stage != stage
        following = lanes.take(order.queue, jnp.minimum(carry.cursor + lanes.rank(free), empty))
        return _Carry(
            lanes.put(carry.runs, (carry.slots,), run),
            series,
            jnp.where(free, following, carry.slots),
            carry.cursor + jnp.sum(free, dtype=jnp.int32),
            slices,
        )

    def busy(carry: _Carry) -> Array:
        return (jnp.sum(carry.slots != empty, dtype=jnp.int32) >= order.fewest) & (carry.slices < order.slices)

    end = lax.while_loop(
        busy, turn, _Carry(runs, series, lanes.first(order.queue), jnp.int32(lanes.count), jnp.int32(0))
    )
    return end.runs, end.series, end.slices


def _review(stage: int, settings: Settings, system: System, before: Run, run: Run) -> Run:
    variables = over_states(jnp, run.alive, system.layout).astype(float).sum()
    run = _switch.reconsider(stage, settings, variables, before, run)
    if run.window is None:
        run = run._replace(stage=jnp.where(run.t >= run.horizon, Stage.DONE, run.stage))
    else:
        run = _watch.review(settings, system, run, (before.alive != run.alive).any())
    run = _step.check_health(settings, run)
    return run._replace(stage=where(before.stage == stage, run.stage, before.stage))


def _save(
    solver: Any, lanes: Lanes, times: Array, slots: Array, walk: Walk, stride: Stride, series: Array
) -> tuple[Walk, Array]:
    """Write the times that a step has passed. `times` ends in infinity, whose row takes idle writes."""

    def due(saved: Array) -> Array:
        return stride.taken & (lanes.take(times, saved) <= walk.run.t)

    def interpolate(stride: Stride, time: Array) -> Array:
        curve = solver.interpolation_cls(t0=jnp.zeros_like(stride.length), t1=stride.length, **stride.dense)
        return curve.evaluate((time - stride.start).astype(stride.length.dtype))

    def write(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        saved, series = pair
        rows, now = lanes.map(interpolate)(stride, lanes.take(times, saved)), due(saved)
        series = lanes.put(series, (slots, jnp.where(now, saved, len(times) - 1)), rows.astype(series.dtype))
        return saved + now.astype(saved.dtype), series

    saved, series = lax.while_loop(lambda pair: due(pair[0]).any(), write, (walk.run.saved, series))
    return walk._replace(run=walk.run._replace(saved=saved)), series
