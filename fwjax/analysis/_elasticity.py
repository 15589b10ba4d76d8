"""How sensitive each consumer's intake is to its prey."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine._pointwise import pointwise
from ..engine._problem import Problem, Rows, resize
from ..models._allometric import Allometric
from ..webs._container import Webs


def _at_state(system: Any, y: Array, live: Array, row: Rows) -> tuple[Array, Array]:
    prey = system.model.prey(jnp.exp(y), system.prepared)
    return prey, system.model.response.elasticity(prey)


def prey_and_elasticity(model: Allometric, webs: Webs, biomass: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(model, Allometric):
        raise TypeError(f"elasticity needs an Allometric model, which has a response, not {type(model).__name__}.")
    problem, out = Problem.checked(model, webs, biomass), np.empty((2, *webs.mask.shape))
    for index, _, results in pointwise(_at_state, problem):
        out[:, index] = [resize(values, webs.mask.shape[1]) for values in results]
    out[:, ~webs.mask | webs.producers] = np.nan
    return out[0], out[1]


def elasticity(model: Allometric, webs: Webs, biomass: Any) -> np.ndarray:
    """(n, S): each consumer's T G'(T) / G(T) at `biomass`, such as an equilibrium. NaN for producers."""
    return prey_and_elasticity(model, webs, biomass)[1]
