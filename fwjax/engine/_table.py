"""The compiled functions that act on a device's table of runs."""

import dataclasses
import functools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from . import _inspect, _pool, _switch, _watch
from ._compile import Kernel
from ._lanes import Lanes, OneLane, lanes_of
from ._problem import Rows, build
from ._rosenbrock import InlineRosenbrock, Rosenbrock
from ._run import Goal, Run, Settings, Stage
from ._system import System, cast, log_nothing
from ._tsit5 import UnrolledTsit5

_INLINE_UP_TO = 136  # variables; above this a matrix leaves the cache, and LAPACK wins


class Table(NamedTuple):
    runs: Run
    series: Any
    systems: System


class Outcome(NamedTuple):
    """The part of a run that the host needs."""

    stage: Any
    status: Any
    y: Any
    alive: Any
    died: Any
    t: Any
    steps: Any
    stiff_steps: Any
    saved: Any
    wary: Any
    stiff: Any
    mean: Any
    low: Any
    high: Any
    series: Any


@dataclasses.dataclass(frozen=True)
class Plan:
    """Everything that decides what is compiled."""

    frame: Any
    structure: Any  # of (settings, one row)
    shapes: tuple
    solver: Any  # stands in for the explicit one
    stages: tuple[int, ...]
    goal: Goal
    dtype: Any
    device: Any
    lanes: int
    batch: int  # rows moved at once

    @property
    def slots(self) -> int:
        return 2 * self.batch

    @property
    def inspected(self) -> int:
        """Rows inspected at once. Each sends a Jacobian to the host."""
        return max(1, self.batch // 4)

    @property
    def narrow(self) -> int:
        """The lanes of the pool that takes the last few webs."""
        return self.lanes // 16 if self.lanes >= 32 else self.lanes


def start_run(frame: Any, goal: Goal, dtype: Any, settings: Settings, row: Rows) -> tuple[Run, System]:
    alive = row.mask & (row.biomass > 0) & (row.biomass >= row.threshold)
    log_biomass = jnp.where(alive, jnp.log(row.biomass), log_nothing(dtype)).astype(dtype)
    system, y, web = build(frame, row, log_biomass)
    model = cast(system.model, float)
    timescale = jnp.asarray(model.timescale(web), float)
    until, forced_step = (jnp.asarray(x, float) for x in model.forcing() or (0, jnp.inf))
    horizon = jnp.where(jnp.isnan(row.horizon), until + jnp.maximum(5e4, 500 * timescale), row.horizon)
    lost, switch, zero, count = row.mask & ~alive, _switch.start(settings), jnp.zeros(()), jnp.int32(0)
    watched = goal is Goal.FATE
    over = (horizon <= 0) | (watched & ((settings.first_loss_ends & lost.any()) | ~alive.any()))
    run = Run(
        stage=jnp.where(over, Stage.DONE, _switch.stepping(switch)),
        status=count,
        y=y,
        alive=alive,
        floor=jnp.log(jnp.maximum(row.threshold, 1e4 * float(jnp.finfo(dtype).tiny))).astype(dtype),
        died=jnp.where(lost, zero, jnp.nan),
        t=zero,
        dt=zero + 0.1,
        last_error=jnp.zeros((), dtype),
        steps=count,
        stiff_steps=count,
        saved=count,
        horizon=horizon,
        timescale=timescale,
        forced_until=until,
        forced_step=forced_step,
        longest_step=horizon / _watch.LEAST_STEPS if watched else horizon,
        wary=jnp.array(False),
        mark=jnp.zeros(2),
        switch=switch,
        window=_watch.open_window(zero, y) if watched else None,
        recent=_watch.blank(y) if watched else None,
        earlier_swing=zero,
    )
    return run, system


def _outcome(run: Run, series: Any) -> Outcome:
    last = (None,) * 3 if run.recent is None else (run.recent.mean, run.recent.low, run.recent.high)
    return Outcome(*(getattr(run, name) for name in Outcome._fields[:-5]), run.switch.stiff, *last, series)  # type: ignore[call-arg]


def _admit(plan: Plan, columns: tuple[Run, System], slots: Array, settings: Settings, rows: Rows) -> tuple:
    start = partial(start_run, plan.frame, plan.goal, plan.dtype, settings)

    def fill(lanes: Lanes, columns: tuple[Run, System], slots: Array, rows: Rows) -> tuple[Run, System]:
        runs, systems = lanes.map(start)(rows)
        runs = runs._replace(stage=jnp.where(slots == plan.slots, Stage.EMPTY, runs.stage))
        return lanes.put(columns, (slots,), (runs, systems))

    if plan.lanes == 1:
        one, count = OneLane(), jnp.sum(slots != plan.slots)
        return lax.fori_loop(0, count, lambda k, old: fill(one, old, *one.take((slots, rows), k)), columns)
    return fill(Lanes(plan.batch), columns, slots, rows)


def _fetch(runs: Run, series: Any, slots: Array) -> Outcome:
    return Lanes(len(slots)).take(_outcome(runs, series), slots)


def _examine(plan: Plan, runs: Run, systems: System, slots: Array) -> tuple[Outcome, _inspect.Findings]:
    runs, systems = Lanes(len(slots)).take((runs, systems), slots)
    if plan.lanes == 1:
        return _outcome(runs, None), lax.map(lambda pair: _inspect.examine(*pair), (systems, runs))
    return _outcome(runs, None), jax.vmap(_inspect.examine)(systems, runs)


class Kernels:
    """A plan's functions. Each takes a fixed number of slots, filled up with the table's empty one."""

    def __init__(self, plan: Plan) -> None:
        def stacked(tree: Any, count: int) -> Any:
            return jax.tree.map(lambda x: jax.ShapeDtypeStruct((count, *x.shape), x.dtype), tree)

        settings, row = plan.structure.unflatten(plan.shapes)
        run, system = jax.eval_shape(partial(start_run, plan.frame, plan.goal, plan.dtype), settings, row)
        saves = stacked(run.y, len(settings.times)) if plan.goal is Goal.SERIES else None
        self.plan, self.layout = plan, system.layout
        self.table = table = stacked(Table(run, saves, system), plan.slots + 1)
        runs, series, systems = table
        kernel, slots = partial(Kernel, device=plan.device), stacked(run.stage, plan.batch)
        one_core, small = plan.lanes == 1 and plan.device.platform == "cpu", run.y.shape[0] <= _INLINE_UP_TO

        order = _pool.Order(runs.stage, run.stage, run.stage)
        self.pool_shapes = (runs, series, systems, settings, order)
        self.loops: dict[tuple[int, int], Callable] = {}
        self.pools: dict[tuple[int, int], Kernel] = {}
        for stage in plan.stages:
            fuse = one_core and (small or stage == Stage.EXPLICIT)
            stiff = InlineRosenbrock() if fuse else Rosenbrock()
            solver = stiff if stage == Stage.STIFF else plan.solver or UnrolledTsit5()
            for lanes in {plan.lanes, plan.narrow}:
                loop = self.loops[stage, lanes] = partial(_pool.advance, solver, stage, lanes_of(lanes))
                self.pools[stage, lanes] = kernel(loop, self.pool_shapes, donate=(0, 1), hot=fuse or small, fuse=fuse)

        arrivals = ((runs, systems), slots, settings, stacked(row, plan.batch))
        self.admit = kernel(partial(_admit, plan), arrivals, donate=(0,))
        self.fetch = kernel(_fetch, (runs, series, slots))
        self.all = [*self.pools.values(), self.admit, self.fetch]
        if plan.goal is Goal.FATE:
            few = stacked(run.stage, plan.inspected)
            remedy = stacked(_inspect.Remedy(run.t, run.y, run.wary), plan.inspected)
            self.examine = kernel(partial(_examine, plan), (runs, systems, few))
            self.resume = kernel(_inspect.resume, (runs, few, remedy), donate=(0,))
            self.all += [self.examine, self.resume]


kernels = functools.lru_cache(maxsize=128)(Kernels)
