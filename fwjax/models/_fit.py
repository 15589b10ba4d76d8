"""Fitting one functional response to another."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import choice, floats, number, whole
from ._minimise import Minimum, minimise
from ._parameters import Varying, map_parameters, parameters, replace
from ._responses import Response

_NODES = 16


@dataclasses.dataclass(frozen=True)
class ResponseFit:
    """The result of `fit_response`.

    Attributes:
        response: the fitted response.
        distance: the weighted mean of the squared difference in intake.
        converged: whether a minimum was reached; a warning is given if not.
        steps: the optimiser's iterations.
    """

    response: Response
    distance: float
    converged: bool
    steps: int


def fit_response(
    response: type[Response] | Response,
    target: Response,
    upper: float | None = None,
    weight: str | Callable[[np.ndarray], Any] | Any = "prey_count",
    *,
    max_prey: int = 60,
    max_steps: int = 200,
) -> ResponseFit:
    """Fit `attack` and `handling` by minimising ∫ ω(T) (G_target(T) - G(T))² dT on [0, upper].

    Args:
        response: a `Response` class, or an instance to start from, whose other fields stay as they are.
        target: the response to match.
        upper: the most prey considered; by default 500, or all of a sample.
        weight: ω. `"prey_count"` is Aldebert et al.'s N(N + 1) / 2 with N = min(⌊upper / T⌋, max_prey).
            Or `"uniform"`, a function of an array of prey densities, or a sample of prey densities.
    """
    if not isinstance(target, Response):
        raise TypeError(f"target must be a response such as Holling(6, 0.35), not {target!r}.")
    if isinstance(response, type) and issubclass(response, Response):
        response = response(attack=target.attack, handling=target.handling)
    if not isinstance(response, Response):
        raise TypeError(f"response must be a Response class such as Ivlev, or an instance, not {response!r}.")
    if any(isinstance(value, Varying) for r in (response, target) for value, _ in parameters(r).values()):
        raise ValueError("fit_response needs one number for each parameter. Fit each web's values in turn.")
    prey, mass = quadrature(None if upper is None else number("upper", upper), weight, max_prey)
    with jax.enable_x64(True):
        start, goal = (map_parameters(lambda _, x, __: jnp.asarray(x, float), r) for r in (response, target))
        wanted = goal.intake(jnp.asarray(prey))
        if not np.isfinite(wanted).all():
            raise ValueError("target's intake is not finite on [0, upper]. Check its formula, or lower upper.")
        found = _fit(start, wanted, prey, mass, jnp.asarray(whole("max_steps", max_steps)))
        found, scale = jax.device_get(found)
    converged = bool(np.abs(found.gradient).max() < 1e-7)
    if not converged:
        warnings.warn(
            f"fit_response did not converge in {found.steps} steps. Raise max_steps, or pass a response "
            "with better starting values in place of the class.",
            stacklevel=2,
        )
    attack, handling = np.exp(found.point).tolist()
    fitted = replace(response, {"attack": attack, "handling": handling})
    return ResponseFit(fitted, float(found.value * scale), converged, int(found.steps))


@eqx.filter_jit
def _fit(start: Response, wanted: Array, prey: Any, mass: Any, max_steps: Array) -> tuple[Minimum, Array]:
    scale = mass @ wanted**2

    def loss(logs: Array) -> Array:
        response = replace(start, {"attack": jnp.exp(logs[0]), "handling": jnp.exp(logs[1])})
        return mass @ (response.intake(prey) - wanted) ** 2 / scale

    return minimise(loss, jnp.log(jnp.stack([start.attack, start.handling])), 1e-12, max_steps), scale


def quadrature(upper: float | None, weight: Any, max_prey: int = 60) -> tuple[np.ndarray, np.ndarray]:
    """Prey densities, and weights that sum to 1."""
    if not (isinstance(weight, str) or callable(weight)):
        sample = floats("weight", weight).ravel()
        if not (np.isfinite(sample) & (sample >= 0)).all():
            raise ValueError("weight, as a sample of prey densities, must be finite and not negative.")
        sample = sample[sample <= (upper or np.inf)]
        if len(np.unique(sample[sample > 0])) < 2:
            raise ValueError("weight, as a sample, needs two different positive prey densities up to upper.")
        return sample, np.full(len(sample), 1 / len(sample))
    upper, max_prey = upper or 500.0, whole("max_prey", max_prey, 1, 5000)
    # Panels end where the prey count jumps, and shrink towards 0, where responses bend.
    edges: list[Any] = [upper / np.arange(1, max_prey + 1), np.geomspace(1e-9 * upper, upper, 60), [0]]
    if callable(weight):
        edges.append(np.linspace(0, upper, 1001))
    ends = np.unique(np.concatenate(edges))
    nodes, masses = np.polynomial.legendre.leggauss(_NODES)
    half = np.diff(ends)[:, None] / 2
    prey, mass = (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * masses).ravel()
    if callable(weight):
        with jax.enable_x64(True):
            omega = floats("weight", weight(prey))
        if omega.shape not in ((), prey.shape) or not (np.isfinite(omega) & (omega >= 0)).all() or not omega.any():
            raise ValueError("weight must give each prey density a finite value, none negative and not all 0.")
        mass = mass * omega
    elif choice("weight", weight, ("prey_count", "uniform")) == "prey_count":
        count = np.minimum(upper // prey, max_prey)
        mass = mass * count * (count + 1) / 2
    return prey, mass / mass.sum()
