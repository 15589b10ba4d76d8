"""Parameters that change with time, as the engine holds them.

A model never sees these: `at_time` gives it plain values. A step must see one smooth piece of each, even where
it ends on a breakpoint, so the solver first picks the pieces with `during`.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._arrays import Scalar

Tree = TypeVar("Tree")

_ROUNDING = 16  # units in the last place, within which a time counts as being on a breakpoint


class Piece(eqx.Module):
    """A straight stretch of a course."""

    origin: Scalar  # times keep their own precision, whatever that of the values
    value: Float[Array, "*value"]
    slope: Float[Array, "*value"]

    def at(self, t: Scalar) -> Float[Array, "*value"]:
        return self.value + self.slope * (jnp.asarray(t, self.origin.dtype) - self.origin).astype(self.value.dtype)


class Course(eqx.Module):
    """The shapes are one web's."""

    times: Float[Array, " times"]
    values: Float[Array, "times ..."]
    period: Scalar | None
    kind: str = eqx.field(static=True)

    def _place(self, t: Scalar) -> tuple[Scalar, Array]:
        """The length of the whole periods before `t`, and how many of the times it has passed since."""
        times = jnp.asarray(self.times, t.dtype)
        if self.period is None:
            passed = jnp.zeros_like(t)
        else:
            period = jnp.asarray(self.period, t.dtype)
            passed = period * jnp.floor((t - times[0]) / period)
        count = jnp.searchsorted(times, t - passed, side="right", method="scan_unrolled")
        return passed, count if self.period is None else jnp.maximum(count, 1)

    def _following(self, count: Array, dtype: jnp.dtype) -> Scalar:
        """The time after the first `count`, within a period."""
        times = jnp.asarray(self.times, dtype)
        beyond = jnp.inf if self.period is None else times[0] + jnp.asarray(self.period, dtype)
        return jnp.where(count < len(times), times[jnp.minimum(count, len(times) - 1)], beyond)

    def piece(self, t: Scalar) -> Piece:
        t, values = jnp.asarray(t, float), jnp.asarray(self.values)
        passed, count = self._place(t)
        last = jnp.maximum(count - 1, 0)
        origin, slope = jnp.asarray(self.times, t.dtype)[last], jnp.zeros_like(values[0])
        if self.kind == "linear":
            length = self._following(count, t.dtype) - origin
            sloping = (length > 0) & jnp.isfinite(length)
            per_length = jnp.where(sloping, 1 / jnp.where(sloping, length, 1), 0).astype(values.dtype)
            slope = (values[count % len(values)] - values[last]) * per_length
        return Piece(passed + origin, values[last], slope)

    def next_breakpoint(self, t: Scalar) -> Scalar:
        t = t + _ROUNDING * jnp.finfo(t.dtype).eps * jnp.abs(t)
        passed, count = self._place(t)
        return passed + self._following(count, t.dtype)


def _changes(node: PyTree) -> bool:
    return isinstance(node, Course | Piece)


def courses(model: PyTree) -> list[Course]:
    return [node for node in jax.tree.leaves(model, is_leaf=_changes) if isinstance(node, Course)]


def changes_with_time(model: PyTree) -> bool:
    return any(map(_changes, jax.tree.leaves(model, is_leaf=_changes)))


def _each(change: Callable[[Course | Piece], PyTree], model: Tree) -> Tree:
    if not changes_with_time(model):
        return model
    return jax.tree.map(lambda node: change(node) if _changes(node) else node, model, is_leaf=_changes)


def during(model: Tree, t: Scalar) -> Tree:
    """With each course cut down to the piece that holds `t`."""
    return _each(lambda node: node.piece(t) if isinstance(node, Course) else node, model)


def at_time(model: Tree, t: Scalar) -> Tree:
    return _each(lambda node: (node.piece(t) if isinstance(node, Course) else node).at(t), model)


def next_breakpoint(model: PyTree, t: Scalar) -> Scalar:
    """The next time at which any parameter has a breakpoint or a jump, or infinity."""
    return jnp.min(jnp.stack([jnp.full_like(t, jnp.inf), *(course.next_breakpoint(t) for course in courses(model))]))


def with_times_of(source: Tree, model: Tree) -> Tree:
    """`model`, with the times of the courses in `source`, which is alike but for the precision of its numbers."""

    def restored(new: PyTree, old: PyTree) -> PyTree:
        if isinstance(new, Course):
            return dataclasses.replace(new, times=old.times, period=old.period)
        return dataclasses.replace(new, origin=old.origin) if isinstance(new, Piece) else new

    return jax.tree.map(restored, model, source, is_leaf=_changes) if changes_with_time(model) else model


def with_values(course: Course, values: PyTree) -> Course:
    return dataclasses.replace(course, values=values)
