"""How a consumer shares its effort among its prey: "even", by the web's "weights", or by a matrix."""

import jax.numpy as jnp
from jaxtyping import PyTree

from ..._arrays import PerPair
from ..._checks import choice
from ..._jax import traced
from ...webs._container import Webs
from ...webs._diets import diet_shares
from .._base import Web
from ..parameters._unused import warn_of_values_off_links


def check_preferences(preferences: PyTree, webs: Webs) -> None:
    if isinstance(preferences, str):
        if choice("preferences", preferences, ("even", "weights")) == "weights" and webs.weights is None:
            raise ValueError('preferences="weights" needs webs with link weights, and these have none. Use "even".')
    elif not traced(preferences):
        warn_of_values_off_links("preferences", preferences, webs)


def diet_of(preferences: PyTree, web: Web) -> PerPair:
    """Each diet sums to 1."""
    if isinstance(preferences, str):
        return web.diet if preferences == "even" else diet_shares(web.weights)
    return diet_shares(jnp.where(web.adjacency, jnp.asarray(preferences), 0))
