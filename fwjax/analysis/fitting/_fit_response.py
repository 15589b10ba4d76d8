"""Fitting one functional response to another."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from numpy.typing import ArrayLike

from ..._arrays import Count, Scalar, as_input
from ..._checks import IncompleteWarning, choice, floats, number, warn, whole
from ..._jax import on_host
from ..._pandas import pd
from ..._results import Tabular
from ...engine.compiling._compiled import compiled
from ...engine.compiling._programs import QUICK_COMPILATION
from ...models.parameters._parameters import map_parameters, parameters, replace
from ...models.parameters._varying import Varying
from ...models.terms._responses import Response
from ...verbs._convention import verb
from ._optimisers import Minimum, minimise

Weight: TypeAlias = Literal["prey_count", "uniform"] | Callable[[np.ndarray], ArrayLike] | ArrayLike
"""How much each prey density counts in a fit: by name, as a function of an array of densities, or as a sample."""

_NODES = 16  # of Gauss-Legendre quadrature, in each panel
_USUAL_UPPER = 500.0
_CONVERGED_GRADIENT = 1e-7
_UNOPTIMISED = (*QUICK_COMPILATION, ("xla_backend_optimization_level", 0))  # the fit itself takes milliseconds


class Quadrature(NamedTuple):
    prey: Float[np.ndarray, " nodes"]
    weights: Float[np.ndarray, " nodes"]  # they sum to 1


@dataclasses.dataclass(frozen=True, repr=False)
class ResponseFit(Tabular):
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

    def summary(self) -> str:
        """The fitted values, and how close they come."""
        response, outcome = self.response, "converged" if self.converged else "NOT converged"
        return (
            f"{type(response).__name__} with attack {response.attack:.6g} and handling {response.handling:.6g}: "
            f"distance {self.distance:.3g}, {outcome} in {self.steps} steps"
        )

    def to_dataframe(self) -> pd.DataFrame:
        """One row."""
        fitted = {"attack": self.response.attack, "handling": self.response.handling}
        return pd.DataFrame(
            [
                {
                    "response": type(self.response).__name__,
                    **fitted,
                    "distance": self.distance,
                    "converged": self.converged,
                }
            ]
        )


@verb(max_steps="max_iterations")
def fit_response(
    response: type[Response] | Response,
    target: Response,
    upper: float | None = None,
    weight: Weight = "prey_count",
    *,
    max_prey: int = 60,
    max_iterations: int = 200,
    progress: bool | None = None,
) -> ResponseFit:
    """Fit `attack` and `handling` by minimising ∫ ω(T) (G_target(T) - G(T))² dT on [0, upper].

    Args:
        response: a `Response` class, or an instance to start from, whose other fields stay as they are.
        target: the response to match.
        upper: the most prey considered; by default 500, or all of a sample.
        weight: ω. `"prey_count"` is Aldebert et al.'s N(N + 1) / 2 with N = min(⌊upper / T⌋, max_prey). Or `"uniform"`,
            a function of an array of prey densities, or a sample of prey densities.
        max_prey: the most kinds of prey that "prey_count" reckons with.
        max_iterations: of the optimiser.

    Returns:
        A `ResponseFit`, with the fitted `response` and its `distance` from the target.

    >>> import fwjax as fw
    >>> ivlev = fw.fit_response(fw.Ivlev, fw.Holling(6, 0.35)).response
    >>> round(ivlev.attack, 2), round(ivlev.handling, 2)
    (3.17, 0.37)
    """
    if not isinstance(target, Response):
        raise TypeError(f"target must be a response such as Holling(6, 0.35), not {target!r}.")
    if isinstance(response, type) and issubclass(response, Response):
        response = response(attack=target.attack, handling=target.handling)
    if not isinstance(response, Response):
        raise TypeError(f"response must be a Response class such as Ivlev, or an instance, not {response!r}.")
    if any(isinstance(entry.value, Varying) for each in (response, target) for entry in parameters(each).values()):
        raise ValueError("fit_response needs one number for each parameter. Fit each web's values in turn.")
    nodes = quadrature(None if upper is None else number("upper", upper), weight, max_prey)
    limit = as_input(whole("max_iterations", max_iterations))
    with on_host():
        found, scale = jax.device_get(_fit(_with_arrays(response), _with_arrays(target), nodes, limit))
    if not np.isfinite(scale):
        raise ValueError("target's intake is not finite on [0, upper]. Check its formula, or lower upper.")
    converged = bool(np.abs(found.gradient).max() < _CONVERGED_GRADIENT)
    if not converged:
        warn(
            f"fit_response did not converge in {found.steps} steps. Raise max_iterations, or pass a response "
            "with better starting values in place of the class.",
            IncompleteWarning,
        )
    attack, handling = np.exp(found.point).tolist()
    fitted = replace(response, {"attack": attack, "handling": handling})
    return ResponseFit(fitted, float(found.value * scale), converged, int(found.steps))


def _with_arrays(response: Response) -> Response:
    """Python's numbers would be compiled into the fit, and arrays are not."""
    return map_parameters(lambda entry: np.asarray(entry.value, float), response)


class _Misfit(NamedTuple):
    loss: Callable[[Float[Array, 2]], Scalar]  # of log attack and log handling
    guess: Float[Array, 2]
    scale: Scalar  # by which the loss is divided


def _misfit(start: Response, target: Response, nodes: PyTree) -> _Misfit:
    wanted = target.intake(nodes.prey)
    scale = nodes.weights @ wanted**2

    def loss(logs: Float[Array, 2]) -> Scalar:
        attack, handling = jnp.exp(logs)
        intake = replace(start, {"attack": attack, "handling": handling}).intake(nodes.prey)
        return nodes.weights @ (intake - wanted) ** 2 / scale

    return _Misfit(loss, jnp.log(jnp.stack([start.attack, start.handling])), scale)


def _first_slope(start: Response, target: Response, nodes: PyTree, max_steps: Count) -> PyTree:
    loss, guess, _ = _misfit(start, target, nodes)
    return jax.value_and_grad(loss)(guess)


@compiled(equations=_first_slope, key_from_equations=True, options=_UNOPTIMISED)
def _fit(start: Response, target: Response, nodes: PyTree, max_steps: Count) -> tuple[Minimum, Scalar]:
    loss, guess, scale = _misfit(start, target, nodes)
    return minimise(loss, guess, 1e-12, max_steps), scale


def quadrature(upper: float | None, weight: Weight, max_prey: int = 60) -> Quadrature:
    if not (isinstance(weight, str) or callable(weight)):
        sample = floats("weight", weight).ravel()
        if not (np.isfinite(sample) & (sample >= 0)).all():
            raise ValueError("weight, as a sample of prey densities, must be finite and not negative.")
        sample = sample[sample <= (upper or np.inf)]
        if len(np.unique(sample[sample > 0])) < 2:
            raise ValueError("weight, as a sample, needs two different positive prey densities up to upper.")
        return Quadrature(sample, np.full(len(sample), 1 / len(sample)))
    upper, max_prey = upper or _USUAL_UPPER, whole("max_prey", max_prey, 1, 5000)
    # Panels end where the prey count jumps, and shrink towards 0, where responses bend.
    edges: list[ArrayLike] = [upper / np.arange(1, max_prey + 1), np.geomspace(1e-9 * upper, upper, 60), [0]]
    if callable(weight):
        edges.append(np.linspace(0, upper, 1001))
    ends = np.unique(np.concatenate(edges))
    nodes, masses = np.polynomial.legendre.leggauss(_NODES)
    half = np.diff(ends)[:, None] / 2
    prey, mass = (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * masses).ravel()
    if callable(weight):
        with on_host():
            omega = floats("weight", weight(prey))
        if omega.shape not in ((), prey.shape) or not (np.isfinite(omega) & (omega >= 0)).all() or not omega.any():
            raise ValueError("weight must give each prey density a finite value, none negative and not all 0.")
        mass = mass * omega
    elif choice("weight", weight, ("prey_count", "uniform")) == "prey_count":
        count = np.minimum(upper // prey, max_prey)
        mass = mass * count * (count + 1) / 2
    return Quadrature(prey, mass / mass.sum())
