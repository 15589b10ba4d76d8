"""Evaluating a function of each web's system and state, outside the pool."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ._problem import Problem, Rows, at_biomass


@functools.partial(jax.jit, static_argnums=(0, 1))
def _apply(function: Callable, frame: Any, rows: Rows, shared: tuple) -> Any:
    def one(row: Rows) -> Any:
        return function(*at_biomass(frame, row), row, *shared)

    return jax.vmap(one)(rows)


def pointwise(function: Callable, problem: Problem, *shared: Any) -> Iterator[tuple[np.ndarray, int, Any]]:
    """`function(system, y, live, row, *shared)` in float64, in chunks: their webs, padded size and results."""
    for size, webs in problem.groups():
        chunk = 1 if len(webs) == 1 else int(np.clip(2**17 // size**2, 1, 32))
        for at in range(0, len(webs), chunk):
            index = webs[at : at + chunk]
            with jax.enable_x64(True):
                results = _apply(function, problem.frame, problem.rows(np.resize(index, chunk), size), shared)
            yield index, size, jax.tree.map(operator.itemgetter(slice(len(index))), jax.device_get(results))
