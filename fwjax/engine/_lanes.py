"""How a pool maps work over its lanes: vmap for a GPU's thousands, nothing at all for a CPU core's one."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


@dataclasses.dataclass(frozen=True)
class Lanes:
    count: int

    def map(self, function: Callable) -> Callable:
        return jax.vmap(function)

    def first(self, queue: Array) -> Array:
        return queue[: self.count]

    def take(self, table: Any, slots: Array) -> Any:
        return jax.tree.map(lambda column: column[slots], table)

    def put(self, table: Any, index: tuple[Array, ...], rows: Any) -> Any:
        return jax.tree.map(lambda column, row: column.at[index].set(row), table, rows)

    def rank(self, flags: Array) -> Array:
        """How many lanes before each one are flagged."""
        return jnp.cumsum(flags, dtype=jnp.int32) - 1

    def repeat(self, times: int, going: Callable, body: Callable, carry: Any) -> Any:
        """`body`, `times` times. A fixed count spares a GPU from reporting back after each."""
        return lax.fori_loop(0, times, lambda _, carry: body(carry), carry)


@dataclasses.dataclass(frozen=True)
class OneLane(Lanes):
    """Without vmap, a web's matrices stay in the first-level cache and no step is wasted."""

    count: int = 1

    def map(self, function: Callable) -> Callable:
        return function

    def first(self, queue: Array) -> Array:
        return queue[0]

    def take(self, table: Any, slots: Array) -> Any:
        def row(column: Array) -> Array:
            return lax.dynamic_index_in_dim(column, slots, keepdims=False, allow_negative_indices=False)

        return jax.tree.map(row, table)

    def put(self, table: Any, index: tuple[Array, ...], rows: Any) -> Any:
        def write(column: Array, row: Array) -> Array:
            corner = (*index, *[jnp.int32(0)] * row.ndim)
            return lax.dynamic_update_slice(column, row[(None,) * len(index)], corner, allow_negative_indices=False)

        return jax.tree.map(write, table, rows)

    def rank(self, flags: Array) -> Array:
        return jnp.int32(0)

    def repeat(self, times: int, going: Callable, body: Callable, carry: Any) -> Any:
        return lax.while_loop(
            lambda pair: (pair[0] < times) & going(pair[1]),
            lambda pair: (pair[0] + 1, body(pair[1])),
            (0, carry),
        )[1]


def lanes_of(count: int) -> Lanes:
    return OneLane() if count == 1 else Lanes(count)
