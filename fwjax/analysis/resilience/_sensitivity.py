"""Derivatives of equilibria with respect to a model's parameters."""

from __future__ import annotations

import dataclasses
from typing import Unpack

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..._arguments import GivenStates, Threshold
from ..._jax import in_float64, traced, x64_is_on
from ..._pandas import pd
from ...engine._differentiable import root_biomass
from ...engine._roots import following_the_model
from ...engine.compiling._compiled import compiled, map_batch
from ...engine.problem._problem import Problem
from ...engine.problem._snapshot import Start
from ...engine.system._identity import all_equations
from ...engine.system._row import Row
from ...engine.system._system import Skeleton, in_precision
from ...models._base import Model
from ...models.parameters._parameters import Entry, parameters
from ...models.parameters._rules import SPECIES
from ...verbs._convention import verb
from ...verbs._equilibrium import at_roots, refuse_endless_forcing
from ...verbs._keywords import THRESHOLD, Solving
from ...webs._container import Webs, check_webs
from ...webs._padding import real_along


@compiled(all_equations)
def _roots(skeleton: Skeleton, rows: Row) -> Float[Array, "webs species"]:
    return map_batch(lambda row: root_biomass(skeleton, row), in_precision(rows, float))


@compiled(all_equations)
def _derivatives(skeleton: Skeleton, rows: Row) -> Model:
    """A model in which each parameter is replaced by the roots' derivative: (webs, species, *its own axes)."""

    def of_one(row: Row) -> Model:
        floats, others = eqx.partition(row.parameters, eqx.is_inexact_array)
        return jax.jacrev(lambda values: root_biomass(skeleton, row._replace(parameters=eqx.combine(values, others))))(
            floats
        )

    return jax.lax.map(of_one, rows)


@verb()
def equilibrium_biomass(
    model: Model, webs: Webs, biomass: Start, *, states: GivenStates | None = None, progress: bool | None = None
) -> Float[Array, "webs species"]:
    """A root as a JAX array, differentiable once in the model's parameters.

    Under a JAX transformation, call it within `with jax.enable_x64(True):`.

    Args:
        biomass: where the search starts. It may not be traced. `equilibrium(model, webs).end` is a good one, and brings
            the model's states.

    Returns:
        Biomass (n, S); NaN where no root is found.

    >>> import fwjax as fw
    >>> model, web = fw.LotkaVolterra([1, -0.5], [[-1, -1], [1, 0]]), fw.Webs.from_adjacency([[0, 0], [1, 0]])
    >>> print(fw.equilibrium_biomass(model, web, [0.4, 0.6]))
    [[0.5 0.5]]
    """
    if traced(model) and not x64_is_on():
        raise ValueError("Newton's method needs float64. Put the transformation inside `with jax.enable_x64(True):`.")
    with in_float64():
        problem = Problem.checked(model, webs, biomass, size=check_webs(webs).mask.shape[1]).with_states(states)
        refuse_endless_forcing(problem)
        return _roots(problem.skeleton, problem.for_gradients().all_rows())


@verb("model webs biomass seed")
def sensitivity(
    model: Model,
    webs: Webs,
    biomass: Start | None = None,
    *,
    seed: int = 0,
    threshold: Threshold = THRESHOLD,
    states: GivenStates | None = None,
    progress: bool | None = None,
    **solving: Unpack[Solving],
) -> pd.DataFrame:
    """How each species' equilibrium moves with every parameter. The root is that of `equilibrium`.

    Args:
        biomass: where the search starts: biomass by species, or the `end` of an earlier result. Species at zero stay
            out unless an inflow feeds them. By default each web is first run from a random start, with `threshold` and
            the solver's keywords, and the search starts from the middle of where it ends up.

    Returns:
        A row for each web, species and parameter, with the `derivative` dB/dp and the `elasticity` (p / B) dB/dp. A
        parameter with a value for each species, or each pair, has a row for each that is not zero, named in `of`.
        Absent species, and webs without a root, have no rows.

    >>> import fwjax as fw
    >>> model, web = fw.LotkaVolterra([1, -0.5], [[-1, -1], [1, 0]]), fw.Webs.from_adjacency([[0, 0], [1, 0]])
    >>> table = fw.sensitivity(model, web)
    >>> (table[table["parameter"] == "growth"]["derivative"].round(3) + 0).tolist()
    [0.0, -1.0, 1.0, 1.0]
    """
    roots = following_the_model(at_roots(model, webs, biomass, seed, threshold, states, progress, solving)[0])
    roots = dataclasses.replace(
        roots._with_biomass(roots.biomass * roots.finished[:, None]), finished=np.ones(len(webs), bool)
    )
    problem = Problem.checked(model, webs, roots, seed, at_one_time=True, size=webs.mask.shape[1])
    rows = dataclasses.replace(problem, reaction_keys=None).all_rows()
    with in_float64():
        slopes = parameters(jax.device_get(_derivatives(problem.skeleton, rows)))
    if not slopes:
        raise ValueError(f"{type(model).__name__} has no parameters. Make its constants fields of the class.")
    tables = [_table(problem, parameters(rows.parameters)[name], slope.value) for name, slope in slopes.items()]
    return pd.concat(tables).sort_values("web", kind="stable", ignore_index=True)


def _table(problem: Problem, parameter: Entry, slope: Float[np.ndarray, "webs species ..."]) -> pd.DataFrame:
    webs, roots, values = problem.webs, problem.biomass, parameter.value
    axes, axis_names = values.ndim - 1, parameter.rule.axis_names(values.ndim - 1)
    real = real_along(webs.mask, [axis == SPECIES for axis in axis_names])
    wanted = (values != 0) & real if axes else np.ones(len(webs), bool)
    present = np.expand_dims(roots > 0, tuple(range(2, 2 + axes)))
    web, species, *owners = np.nonzero(present & wanted[:, None])
    names = np.full(webs.mask.shape, "", object)
    names[webs.mask] = [name for row in webs.names for name in row]
    derivative = slope[web, species, *owners]
    labels = [
        names[web, owner] if axis == SPECIES else [f"{axis} {k}" for k in owner]
        for axis, owner in zip(axis_names, owners)
    ]
    return pd.DataFrame(
        {
            "web": web,
            "species": names[web, species],
            "parameter": parameter.name,
            "of": [", ".join(pair) for pair in zip(*labels)] if axes else "",
            "derivative": derivative,
            "elasticity": derivative * values[web, *owners] / roots[web, species],
        }
    )
