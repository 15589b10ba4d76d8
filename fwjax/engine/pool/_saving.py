"""Writing the saved times that a run's steps have passed into its page of the series.

A slot has one row more than a page, which takes the writes of lanes that have no time due.
"""

import dataclasses
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from ..._arrays import Count, Flag, Scalar, Variables
from ..solvers._records import Step
from ..system._system import System
from ._lanes import Lanes, OneLane, Slots

_TIMES_AT_ONCE = 8  # for each lane of a wide pool


class DenseStep(NamedTuple):
    """What is kept of a step, to interpolate within it."""

    taken: Flag
    start: Scalar
    end: Scalar
    length: Scalar
    dense: dict[str, Array]

    @classmethod
    def of(cls, step: Step, end: Scalar) -> "DenseStep":
        return cls(step.taken, step.start, end, step.length, step.dense)

    def covers(self, time: Scalar) -> Flag:
        """For a time that has not been saved yet."""
        return self.taken & (time <= self.end)


class Written(NamedTuple):
    saved: Count  # how many of the times, by lane
    series: PyTree  # (slots, page, variables), or None where nothing is saved


@dataclasses.dataclass(frozen=True)
class Saver:
    solver: diffrax.AbstractSolver
    times: Float[Array, " times"]  # ends with infinity
    page_length: int
    systems: System
    slots: Slots

    def _snapshot(self, system: System, dense_step: DenseStep, time: Scalar) -> Float[Array, " saved"]:
        curve = self.solver.interpolation_cls(
            t0=jnp.zeros_like(dense_step.length), t1=dense_step.length, **dense_step.dense
        )
        elapsed = jnp.minimum((time - dense_step.start).astype(dense_step.length.dtype), dense_step.length)
        return system.saved(time, curve.evaluate(elapsed))

    def after_step(self, dense_step: DenseStep, written: Written) -> Written:
        """For one lane."""
        lane = OneLane()

        def write(written: Written) -> Written:
            values = self._snapshot(self.systems, dense_step, lane.take(self.times, written.saved)).astype(
                written.series.dtype
            )
            place = self.slots, written.saved % self.page_length
            return Written(written.saved + 1, lane.put(written.series, place, values))

        return lax.while_loop(lambda written: dense_step.covers(lane.take(self.times, written.saved)), write, written)

    def after_slice(self, dense_steps: DenseStep, written: Written) -> Written:
        """For a wide pool, which would wait for the host at every step if it asked there whether times are due.

        `dense_steps` is led by axes over steps and lanes.
        """
        page = self.page_length

        def at_time(system: System, dense_steps: DenseStep, index: Count) -> tuple[Flag, Variables]:
            time = self.times[jnp.minimum(index, len(self.times) - 1)]
            covering = dense_steps.covers(time)
            return covering.any(), self._snapshot(
                system, jax.tree.map(lambda x: x[covering.argmax()], dense_steps), time
            )

        def write(written: Written) -> Written:
            indices = written.saved[:, None] + jnp.arange(_TIMES_AT_ONCE, dtype=jnp.int32)[None, :]
            due, values = jax.vmap(jax.vmap(at_time, (None, None, 0)), (0, 1, 0))(self.systems, dense_steps, indices)
            place = self.slots[:, None], jnp.where(due, indices % page, page)
            series = Lanes(len(self.slots)).put(written.series, place, values.astype(written.series.dtype))
            return Written(written.saved + due.sum(1, dtype=jnp.int32), series)

        return lax.while_loop(
            lambda written: dense_steps.covers(self.times[written.saved][None, :]).any(), write, written
        )
