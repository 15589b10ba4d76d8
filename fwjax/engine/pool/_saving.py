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
from .._system import System
from ..solvers._records import Stride
from ._lanes import Lanes, OneLane, Slots

_TIMES_AT_ONCE = 8  # for each lane of a wide pool


class Passage(NamedTuple):
    """What is kept of a step, to interpolate within it."""

    taken: Flag
    start: Scalar
    end: Scalar
    length: Scalar
    dense: dict[str, Array]

    @classmethod
    def of(cls, stride: Stride, end: Scalar) -> "Passage":
        return cls(stride.taken, stride.start, end, stride.length, stride.dense)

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

    def _snapshot(self, system: System, passage: Passage, time: Scalar) -> Float[Array, " saved"]:
        curve = self.solver.interpolation_cls(t0=jnp.zeros_like(passage.length), t1=passage.length, **passage.dense)
        elapsed = jnp.minimum((time - passage.start).astype(passage.length.dtype), passage.length)
        return system.saved(time, curve.evaluate(elapsed))

    def after_step(self, passage: Passage, written: Written) -> Written:
        """For one lane."""
        lane = OneLane()

        def write(written: Written) -> Written:
            values = self._snapshot(self.systems, passage, lane.take(self.times, written.saved)).astype(
                written.series.dtype
            )
            place = self.slots, written.saved % self.page_length
            return Written(written.saved + 1, lane.put(written.series, place, values))

        return lax.while_loop(lambda written: passage.covers(lane.take(self.times, written.saved)), write, written)

    def after_slice(self, passages: Passage, written: Written) -> Written:
        """For a wide pool, which would wait for the host at every step if it asked there whether times are due.

        `passages` is led by axes over steps and lanes.
        """
        page = self.page_length

        def at_time(system: System, passages: Passage, index: Count) -> tuple[Flag, Variables]:
            time = self.times[jnp.minimum(index, len(self.times) - 1)]
            covering = passages.covers(time)
            return covering.any(), self._snapshot(system, jax.tree.map(lambda x: x[covering.argmax()], passages), time)

        def write(written: Written) -> Written:
            indices = written.saved[:, None] + jnp.arange(_TIMES_AT_ONCE, dtype=jnp.int32)[None, :]
            due, values = jax.vmap(jax.vmap(at_time, (None, None, 0)), (0, 1, 0))(self.systems, passages, indices)
            place = self.slots[:, None], jnp.where(due, indices % page, page)
            series = Lanes(len(self.slots)).put(written.series, place, values.astype(written.series.dtype))
            return Written(written.saved + due.sum(1, dtype=jnp.int32), series)

        return lax.while_loop(lambda written: passages.covers(self.times[written.saved][None, :]).any(), write, written)
