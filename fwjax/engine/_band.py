"""Whether every species stays within a factor of its start, up to the horizon: the core of `ecopath.ensemble`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .._arrays import PerSpecies, Scalar, SpeciesFlags, as_input
from ._codes import Status
from ._options import Options
from ._watcher import Review, Watched, Watcher
from .fates._confirm import is_borne_out, run_until_confirmed
from .fates._doubts import follows_swings
from .pool._dispatch import run_all
from .pool._worker import Finished
from .problem._problem import Problem
from .solvers._records import Bounds, Position, Step
from .system._row import Row
from .system._system import System

_MARGIN = 100  # in tolerances; a run that turns round this near the band's edge is repeated more tightly
_WIDEST_MARGIN = 1.0


class Excursions(NamedTuple):
    """In log biomass."""

    start: PerSpecies
    furthest: PerSpecies  # from the start, either way
    left_at: PerSpecies  # the time at which each first left the band; infinite if it has not
    travel: PerSpecies


class Report(NamedTuple):
    furthest: PerSpecies
    left_at: PerSpecies
    follows_swings: SpeciesFlags


class BandWatcher(Watcher):
    log_factor: Scalar  # half the width of the band
    margin: Scalar  # how far outside it a run is stopped

    def begin(self, system: System, row: Row, position: Position, bounds: Bounds) -> Review:
        start = position.log_biomass
        memory = Excursions(start, jnp.zeros_like(start), jnp.full_like(start, jnp.inf), jnp.zeros_like(start))
        # A loss ends a slice of steps at once, so the floor is made the threshold.
        floor = start - (self.log_factor + self.margin).astype(start.dtype)
        run = Watched(position, bounds._replace(log_threshold=floor), memory)
        return Review(run, over=jnp.array(False), paused=jnp.array(False))

    def observe(self, memory: Excursions, step: Step) -> Excursions:
        size, dtype = len(memory.start), memory.start.dtype
        before, extreme, after = (
            jnp.abs(y[:size] - memory.start) for y in (step.hermite.before, step.extreme, step.hermite.after)
        )
        reach, edge = jnp.where(step.taken, jnp.maximum(extreme, after), 0), self.log_factor.astype(dtype)
        crossing = step.start.astype(dtype) + step.length * (edge - before) / (reach - before)
        leaves = (reach > edge) & (memory.furthest <= edge)
        return memory._replace(
            furthest=jnp.maximum(memory.furthest, reach),
            left_at=jnp.where(leaves, crossing, memory.left_at),
            travel=memory.travel + jnp.where(step.taken, jnp.abs(step.hermite.after - step.hermite.before)[:size], 0),
        )

    def review(self, system: System, run: Watched, lost: SpeciesFlags) -> Review:
        is_out = lost.any() | (run.memory.furthest.max() > (self.log_factor + self.margin).astype(run.position.y.dtype))
        return Review(run, over=is_out | (run.position.t >= run.bounds.horizon), paused=jnp.array(False))

    def report(self, memory: Excursions) -> Report:
        return Report(memory.furthest, memory.left_at, follows_swings(memory.travel, memory.furthest))


class BandResult(NamedTuple):
    status: Int[np.ndarray, " webs"]  # OK for a run that left the band, whatever became of it afterwards
    first_out: Int[np.ndarray, " webs"]  # a species, or -1
    time: Float[np.ndarray, " webs"]  # at which it left, or NaN
    steps: Int[np.ndarray, " webs"]

    @property
    def stayed(self) -> Bool[np.ndarray, " webs"]:
        return (self.status == Status.OK) & (self.first_out < 0)


def stay_within(problem: Problem, options: Options, factor: float) -> BandResult:
    count = len(problem.webs)
    stays = BandResult(np.zeros(count, np.int8), np.full(count, -1), np.full(count, np.nan), np.zeros(count, int))
    lasted = np.zeros(count)  # within the band, in the last run

    def trial(webs: Int[np.ndarray, " runs"], chosen: Problem, options: Options) -> Bool[np.ndarray, " runs"]:
        margin, doubtful = min(_MARGIN * options.tolerance, _WIDEST_MARGIN), np.zeros(len(webs), bool)

        def record(finished: Finished) -> None:
            done, outcome = webs[finished.webs], finished.outcome
            left_at, beyond = outcome.report.left_at, outcome.report.furthest.max(1) - np.log(factor)
            left = beyond > 0
            stays.status[done] = np.where(left, Status.OK, outcome.status)
            stays.first_out[done] = np.where(left, left_at.argmin(1), -1)
            stays.time[done] = np.where(left, left_at.min(1), np.nan)
            stays.steps[done] += outcome.position.steps
            time = np.fmin(stays.time[done], outcome.position.t) - problem.start.time[done]
            after_swings = left & outcome.report.follows_swings[np.arange(len(done)), left_at.argmin(1)]
            doubtful[finished.webs] = (np.abs(beyond) < margin) | (after_swings & ~is_borne_out(time, lasted[done]))
            lasted[done] = time

        run_all(chosen, options, BandWatcher(as_input(np.log(factor)), as_input(margin)), record)
        return doubtful

    run_until_confirmed(problem, options, trial)
    return stays
