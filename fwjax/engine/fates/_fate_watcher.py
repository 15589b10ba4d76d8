"""The watcher that follows a run until its fate is known."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import PyTree

from ..._arrays import Flag, Scalar, SpeciesFlags, Variables
from .._row import Row
from .._system import System
from .._watcher import Inspector, Review, Ruling, Watched
from ..solvers._records import Bounds, Position, Stride
from . import _horizons, _trends, _verdict
from ._doubts import LooserRun
from ._signs import Memory, read_signs

_LEAST_STEPS = 8  # to the horizon, so that there are windows to judge


class Report(NamedTuple):
    """On a finished run: its last window, and its `Doubts`."""

    mean: Variables
    low: Variables
    high: Variables
    near_miss: Flag
    doubtful_loss: SpeciesFlags
    lowest: Variables
    highest: Variables
    decline: Variables  # over the kept windows
    same_decline: Flag  # as a looser run's, for which it was stopped


class FateWatcher(Inspector):
    infer: Flag  # whether a run may stop before the horizon without having lost a species
    earliest_cycle: Scalar  # the share of the horizon before which no cycle is believed
    undeclared_time: Flag  # the model depends on time and does not say how, so its forcing may never end
    rules: _verdict.Rules

    def begin(self, system: System, row: Row, position: Position, bounds: Bounds) -> Review:
        looser: LooserRun = row.for_watcher
        timescale = _horizons.timescale(system, row.web(), position)
        horizon = jnp.where(jnp.isnan(bounds.horizon), _horizons.default_horizon(bounds, timescale), bounds.horizon)
        bounds = bounds._replace(
            horizon=horizon,
            longest_step=jnp.minimum(looser.longest_step, (horizon - bounds.start) / _LEAST_STEPS),
            forced_until=jnp.where(self.undeclared_time, jnp.inf, bounds.forced_until),
        )
        looser = looser._replace(longest_step=bounds.longest_step)
        run = Watched(
            position,
            bounds,
            Memory.at(position, looser, timescale, self.rules.tolerance),
        )
        return Review(run, self._is_over(system, position, position.extinct), paused=jnp.array(False))

    def observe(self, memory: Memory, stride: Stride) -> Memory:
        return memory.observed(stride)

    def review(self, system: System, run: Watched, lost: SpeciesFlags) -> Review:
        memory = read_signs(system, run, lost, self.infer, self.earliest_cycle, self.rules.tolerance)
        # The survivors of a loss are a new system, so a step that was shortened for the old one is set free.
        longest_step = jnp.where(lost.any(), memory.looser.longest_step, run.bounds.longest_step)
        run = Watched(run.position, run.bounds._replace(longest_step=longest_step), memory)
        over = (self._is_over(system, run.position, lost) & ~memory.signs.stiff_loss) | memory.signs.same_decline
        return Review(run, over, paused=memory.signs.any)

    def _is_over(self, system: System, position: Position, lost: SpeciesFlags) -> Flag:
        left = position.alive if system.inflow is None or system.mask is None else system.mask & ~position.extinct
        return (lost.any() & self.rules.first_loss_ends) | ~left.any()

    def report(self, memory: Memory) -> Report:
        last, doubts = memory.past.newest, memory.doubts
        return Report(
            mean=last.mean,
            low=last.low,
            high=last.high,
            near_miss=doubts.near_miss.any(),
            doubtful_loss=doubts.doubtful_loss,
            lowest=doubts.low,
            highest=doubts.high,
            decline=_trends.decline(memory.past),
            same_decline=memory.signs.same_decline,
        )

    def examine(self, system: System, run: Watched) -> _verdict.Findings:
        return _verdict.examine(system, run)

    def judge(self, findings: _verdict.Findings) -> Ruling:
        return _verdict.judge(findings, self.rules)

    def blank_remedy(self, run: PyTree) -> _verdict.Remedy:
        return _verdict.Remedy(longest_step=run.bounds.longest_step, nudge=run.position.y)

    def resume(self, runs: Watched, remedy: _verdict.Remedy) -> Watched:
        position, bounds, memory = runs
        return Watched(
            position._replace(y=position.y + remedy.nudge),
            bounds._replace(longest_step=jnp.minimum(bounds.longest_step, remedy.longest_step)),
            memory,
        )
