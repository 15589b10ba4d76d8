"""One adaptive step of one web, extinctions included."""

from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
from jaxtyping import Array

from . import _watch
from ._codes import Status
from ._run import Run, Settings, Stage, where
from ._solvers import make_terms
from ._system import System, log_ceiling, log_nothing, over_states
from ._tsit5 import Carried

_CRAWLING = 50.0**2  # in tolerances; a step that accuracy alone limits moves further
_WARY = 0.03  # a solver's own error can feed a faintly damped oscillation for ever


class Walk(NamedTuple):
    """A run within a slice of steps. It stops `going` at the horizon or when a species dies."""

    run: Run
    carried: Any
    going: Array


class Stride(NamedTuple):
    """What is needed to interpolate over a step."""

    taken: Array
    start: Array
    length: Array
    dense: dict


def _terms(solver: Any, system: System, run: Run) -> Any:
    """The solver's clock starts at 0 in each step, so a short step is exact however late it comes."""
    live, now = over_states(jnp, run.alive, system.layout), run.t.astype(run.y.dtype)
    return make_terms(solver, lambda t, y, args: system.field(now + t, y, live))


def begin(solver: Any, stage: int, system: System, run: Run) -> Walk:
    dt = run.dt.astype(run.y.dtype)
    carried = solver.init(_terms(solver, system, run), jnp.zeros_like(dt), dt, run.y, None)
    return Walk(run, carried, run.stage == stage)


def step(solver: Any, settings: Settings, system: System, walk: Walk) -> tuple[Walk, Stride]:
    run, size, dtype = walk.run, system.size, walk.run.y.dtype
    limit = jnp.minimum(run.longest_step, jnp.where(run.t < run.forced_until, run.forced_step, jnp.inf))
    planned = jnp.minimum(run.dt, limit)
    last = planned >= run.horizon - run.t
    dt = jnp.where(last, run.horizon - run.t, planned).astype(dtype)
    terms = _terms(solver, system, run)
    y, error, dense, carried, result = solver.step(terms, jnp.zeros_like(dt), dt, run.y, None, walk.carried, False)

    # A sum of squares bounds every species' error, and padding adds nothing to it.
    tolerance = jnp.where(run.wary, _WARY * settings.tolerance, settings.tolerance)
    unit = tolerance * system.unit(jnp.maximum(jnp.abs(run.y), jnp.abs(y)))
    error = jnp.sum((error / unit) ** 2 + 0 * y)
    error = jnp.where((result == diffrax.RESULTS.successful) & ~jnp.isnan(error), error, jnp.inf)
    accurate = error <= 1
    factor, log_error = _resize(error, run.last_error, float(solver.error_order(terms)))

    # A step that ends well below a threshold is tried again, aimed just below it.
    before, after = run.y[:size] - run.floor, y[:size] - run.floor
    depth = jnp.min(jnp.where(run.alive, after, 1))
    overshot = accurate & (depth < -settings.landing)
    taken = walk.going & accurate & ~overshot
    dying = run.alive & (after < 0)
    aim = jnp.min(jnp.where(dying, (before + settings.landing / 2) / (before - after), 1))
    factor = jnp.where(overshot, jnp.minimum(aim, 0.99), factor)

    dying &= taken
    length = dt.astype(float)
    gone = jnp.pad(dying, (0, len(y) - size))
    new = run._replace(
        y=jnp.where(gone, log_nothing(dtype), jnp.where(taken, y, run.y)),
        alive=run.alive & ~dying,
        died=jnp.where(dying, run.t + (dt * before / (before - after)).astype(float), run.died),
        t=jnp.where(taken, jnp.where(last, run.horizon, run.t + length), run.t),
        dt=jnp.where(walk.going, (dt * factor).astype(float), run.dt),
        last_error=jnp.where(taken, log_error, run.last_error),
        steps=run.steps + walk.going.astype(run.steps.dtype),
    )
    if run.window is not None:
        new = new._replace(window=where(taken, _watch.observe(run.window, run.y, y, dt), run.window))
    if isinstance(carried, Carried):
        crawling = jnp.sum(((y - run.y) / unit) ** 2) < _CRAWLING
        # Easy steps work strain off, so that the odd strained step in a long cycle does not add up.
        change = jnp.where((carried.stiffness > settings.strained) | crawling, 1.0, -0.2)
        strain = jnp.maximum(run.switch.strain + jnp.where(taken, change, 0), 0)
        new = new._replace(switch=run.switch._replace(strain=strain))
    going = walk.going & ~(taken & (last | (depth < 0)))
    return Walk(new, where(taken, carried, walk.carried), going), Stride(taken, run.t, dt, dense)


def _resize(squared_error: Array, last: Array, order: float) -> tuple[Array, Array]:
    """A PI controller's factor for the next step, and the log error to remember."""
    log_error = 0.5 * jnp.log(jnp.maximum(squared_error, 1e-16))
    accepted = jnp.exp((0.2 * last - 0.85 * log_error) / order)
    factor = 0.9 * jnp.where(squared_error <= 1, accepted, jnp.exp(-log_error / order))
    return jnp.clip(factor, 0.2, 8), jnp.maximum(log_error, -6)


def check_health(settings: Settings, run: Run) -> Run:
    """End a run that cannot go on."""
    status = jnp.where(run.steps >= settings.max_steps, Status.MAX_STEPS.value, Status.OK.value)
    status = jnp.where(run.dt > jnp.maximum(2e-16 * run.t, 1e-30), status, Status.STALLED.value)
    status = jnp.where(run.y[: len(run.alive)].max() > log_ceiling(run.y.dtype), Status.UNBOUNDED.value, status)
    failed = (status != Status.OK.value) & (run.stage != Stage.DONE) & (run.t < run.horizon)
    return run._replace(
        stage=jnp.where(failed, Stage.DONE, run.stage),
        status=jnp.where(failed, status.astype(run.status.dtype), run.status),
    )
