"""Derivatives of equilibria, by the implicit function theorem."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..models._base import Model, check_model
from ..models._parameters import parameters, spread, traced
from ..webs._container import Webs, check_webs
from ._equilibrium import UNFORCED, equilibrium
from ._newton import newton
from ._problem import Rows, at_biomass, check_biomass, web_rows
from ._system import cast

if TYPE_CHECKING:
    import pandas as pd


def _root(frame: Any, row: Rows) -> Array:
    """The biomass at the root near the row's. One more Newton step, taken with gradients on, carries its derivative."""
    system, start, live = at_biomass(frame, row)
    alive, t = live[: system.size], jnp.asarray(UNFORCED, float)
    root = newton(*jax.lax.stop_gradient((system, t, start)), live, jnp.inf, jnp.array(True))
    y = root.y - jnp.linalg.solve(root.jacobian - jnp.diag(jnp.where(live, 0.0, 1.0)), system.field(t, root.y, live))
    return jnp.where(root.found, jnp.where(alive, jnp.exp(y[: system.size]), 0), jnp.nan)


def _rows(model: Model, webs: Webs, biomass: Any) -> tuple[Any, Rows]:
    values, frame = eqx.partition(spread(check_model(model), check_webs(webs)), eqx.is_array)
    links = web_rows(webs, np.arange(len(webs)), webs.mask.shape[1])
    return frame, cast(Rows(values, *links, check_biomass(biomass, webs), None, None), float)


def equilibrium_biomass(model: Model, webs: Webs, biomass: Any) -> Array:
    """(n, S): the root near `biomass` as a JAX array, differentiable once in the model's parameters.

    `biomass` may not be traced; `equilibrium(model, webs).biomass` is a good one. It is NaN where no root
    is found. Under a JAX transformation, call it within `with jax.enable_x64(True):`.
    """
    if traced(model) and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ValueError("Newton's method needs float64. Put the transformation inside `with jax.enable_x64(True):`.")
    with jax.enable_x64(True):
        return _roots(*_rows(model, webs, biomass))


@eqx.filter_jit
def _roots(frame: Any, rows: Rows) -> Array:
    return jax.vmap(lambda row: _root(frame, row))(rows)


@eqx.filter_jit
def _derivatives(frame: Any, rows: Rows) -> Any:
    def one(row: Rows) -> Any:
        return jax.jacrev(lambda values: _root(frame, row._replace(parameters=values)))(row.parameters)

    return jax.lax.map(one, rows)


def sensitivity(model: Model, webs: Webs, biomass: Any = None, seed: int = 0) -> "pd.DataFrame":
    """How each species' equilibrium moves with every parameter. The root is that of `equilibrium`.

    Returns a row for each web, species and parameter, with the `derivative` dB/dp and the `elasticity`
    (p / B) dB/dp. A parameter with a value for each species, or each pair, has a row for each that is
    not zero, named in `of`. Absent species, and webs without a root, have no rows.
    """
    import pandas as pd

    roots = np.nan_to_num(equilibrium(model, webs, biomass, seed).biomass)
    with jax.enable_x64(True):
        frame, rows = _rows(model, webs, roots)
        slopes, tables = parameters(jax.device_get(_derivatives(frame, rows))), []
    names = np.array([row + [""] * (roots.shape[1] - len(row)) for row in webs.names], object)
    for name, (values, _) in parameters(rows.parameters).items():
        wanted = np.ones(values.shape, bool) if values.ndim == 1 else values != 0
        if values.ndim > 1:
            wanted &= webs.mask if values.ndim == 2 else webs.mask[:, :, None] & webs.mask[:, None, :]
        web, species, *of = np.nonzero((roots > 0).reshape(*roots.shape, *[1] * (values.ndim - 1)) & wanted[:, None])
        derivative = slopes[name][0][(web, species, *of)]
        columns = {
            "web": web,
            "species": names[web, species],
            "parameter": name,
            "of": [", ".join(pair) for pair in zip(*(names[web, k] for k in of))] if of else "",
            "derivative": derivative,
            "elasticity": derivative * values[(web, *of)] / roots[web, species],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_values("web", kind="stable", ignore_index=True)
