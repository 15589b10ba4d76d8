"""The largest Lyapunov exponent, as a model that carries a tangent vector beside another model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import number
from ..models._base import Model, Species, State, Web
from ..webs._container import Webs
from ._classify import THRESHOLD
from ._problem import Problem
from ._simulate import simulate

_BLOCKS = 10


class _Tangent(Model):
    """A disturbance of log biomass, kept at unit length; `stretch` gathers the log of its growth."""

    model: Any

    def prepare(self, web: Web) -> Any:
        return self.model.prepare(web)

    def states(self, web: Web) -> dict[str, State]:
        # Any direction but a special one turns towards the fastest growing; padding's share fades.
        return {
            "tangent": State(jnp.where(web.mask, jnp.cos(jnp.arange(len(web.mask), dtype=float) ** 2), 0)),
            "stretch": State(0.0, 10.0),
        }

    def rates(self, t: Array, biomass: Species, web: Any) -> Species:
        return self.model.rates(t, biomass, web)

    def dynamics(self, t: Array, biomass: Species, states: dict[str, Array], web: Any) -> tuple[Species, dict]:
        tangent = jnp.where(biomass > 1e-100, states["tangent"], 0)
        rates, change = jax.jvp(lambda b: self.model.rates(t, b, web), (biomass,), (biomass * tangent,))
        growth = tangent @ change / (tangent @ tangent + 1e-300)
        return rates, {"tangent": change - growth * tangent, "stretch": growth}

    def outputs(self, biomass: Any, states: dict[str, Any]) -> dict[str, Any]:
        return {"stretch": states["stretch"]}


class Lyapunov(NamedTuple):
    """(n,) each: the exponent and its standard error over ten stretches of time; NaN if the solver failed.

    An exponent well above its error means chaos, one within it a cycle or a torus, and one well below
    an equilibrium.
    """

    exponent: np.ndarray
    error: np.ndarray


def lyapunov(
    model: Model,
    webs: Webs,
    biomass: Any = None,
    seed: int = 0,
    *,
    transient: float = 5000.0,
    duration: float = 20_000.0,
    threshold: float = THRESHOLD,
    **solving: Any,
) -> Lyapunov:
    """The largest Lyapunov exponent among each web's survivors, measured for `duration` after a `transient`.

    Both should be many times the slowest species' timescale. `solving` takes the keywords of `simulate`.
    """
    problem = Problem.checked(model, webs, biomass, seed)
    if problem.forced() or type(model).states is not Model.states:
        raise ValueError(
            "lyapunov needs a model with no forcing and no further states. Pass the model without its stress."
        )
    if np.dtype(solving.get("dtype", "float64")) != np.float64:
        raise ValueError("lyapunov needs float64. Leave dtype out.")
    times = number("transient", transient, closed=True) + np.linspace(0, number("duration", duration), _BLOCKS + 1)
    solving.setdefault("tolerance", 1e-6)
    run = simulate(_Tangent(model), webs, times, problem.biomass, threshold, **solving)
    rates = np.where(run.status[:, None] == 0, np.diff(run.stretch) / np.diff(times), np.nan)
    return Lyapunov(rates.mean(1), rates.std(1, ddof=1) / np.sqrt(_BLOCKS))
