"""`trajectories`: time series as a JAX array, for use under `jit`, `vmap` and `grad`."""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import number, whole
from ..models._base import Model, check_model
from ..models._parameters import spread, traced
from ..webs._container import Webs, check_webs
from ._problem import Rows, at_biomass, check_biomass, web_rows
from ._rosenbrock import Rosenbrock
from ._simulate import check_times
from ._solvers import check_solver, make_terms
from ._system import cast, log_ceiling, log_nothing


def solve(frame: Any, row: Rows, times: Array, solver: Any, tolerance: Any, max_steps: int, adjoint: Any) -> Array:
    """(times, S) log biomass of one web from t = 0; minus infinity for absent species, and NaN if the solver failed."""
    system, start, live = at_biomass(frame, row)
    size, dtype, forcing = system.size, start.dtype, system.model.forcing()

    def field(t: Array, y: Array, _: None) -> Array:
        # A species on its way out is held before it underflows. So is a wild trial step before it
        # overflows, as a NaN even in a rejected step would reach the gradient.
        logs = jnp.clip(y[:size], log_nothing(dtype), log_ceiling(dtype) / 2)
        return system.field(t, jnp.concatenate([logs, y[size:]]), live)

    controller: Any = diffrax.PIDController(
        rtol=tolerance * (jnp.arange(len(start)) >= size).astype(dtype),
        atol=tolerance * jax.lax.stop_gradient(system.unit(0 * start)),
        norm=jnp.linalg.norm,
    )
    if forcing is not None:
        until, step = jax.lax.stop_gradient(tuple(jnp.asarray(x, dtype) for x in forcing))
        marks = jnp.minimum(jnp.maximum(step, until / 512) * jnp.arange(1, 513, dtype=dtype), until)
        controller = diffrax.ClipStepSizeController(controller, step_ts=marks)
    solution = diffrax.diffeqsolve(
        make_terms(solver, field),
        solver,
        jnp.zeros((), dtype),
        times[-1],
        jnp.asarray(1e-6, dtype),
        start,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=controller,
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
    finished = solution.result == diffrax.RESULTS.successful
    return jnp.where(finished, jnp.where(live[:size], solution.ys[:, :size], -jnp.inf), jnp.nan)


@eqx.filter_jit
def _batch(frame: Any, rows: Rows, times: Array, solver: Any, tolerance: Array, max_steps: int) -> Array:
    adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=64)
    return jnp.exp(jax.vmap(lambda row: solve(frame, row, times, solver, tolerance, max_steps, adjoint))(rows))


def trajectories(
    model: Model,
    webs: Webs,
    times: Any,
    biomass: Any = None,
    *,
    seed: int = 0,
    tolerance: float | None = None,
    solver: Any = None,
    max_steps: int = 100_000,
) -> Array:
    """Biomass (n, times, S) from a start at t = 0, as a JAX array that can be differentiated.

    The model's parameters, `biomass` and `times` may be traced; `webs` may not. There is no extinction
    threshold, as it has no derivative, but a species that starts at zero stays there. A web that the
    solver could not finish is all NaN. Under a JAX transformation the precision is the caller's, so use
    `with jax.enable_x64(True):` around it for float64; a plain call is always in float64, which
    `numpy.asarray` keeps.

    >>> import fwjax as fw, jax
    >>> web = fw.Webs.from_adjacency([[0, 0], [1, 0]])
    >>> def prey(attack):
    ...     return fw.trajectories(fw.Allometric(fw.Holling(attack, 0.35)), web, [1.0], [1.0, 1.0])[0, 0, 0]
    >>> bool(jax.grad(prey)(6.0) < 0)
    True

    Args:
        tolerance: a step's error in log biomass; by default 1e-8, or 1e-5 in float32.
        solver: by default `Rosenbrock`, which suits every model; `diffrax.Tsit5()` is quicker if it is not stiff.
    """
    check_model(model).check(check_webs(webs))
    # An operation on a constant is traced too if we are inside `jit`.
    transformed = traced((model, times, biomass, jnp.zeros(()) + 0))
    with jax.enable_x64(jax.config.jax_enable_x64 or not transformed):  # type: ignore[attr-defined]
        dtype = jnp.result_type(float)
        if not traced(biomass):
            biomass = check_biomass(biomass, webs, seed)
        elif (biomass := jnp.asarray(biomass)).shape not in (webs.mask.shape, webs.mask.shape[1:]):
            raise ValueError(
                f"biomass has shape {biomass.shape}; under a JAX transformation it must be {webs.mask.shape}."
            )
        times = jnp.atleast_1d(jnp.asarray(times if traced(times) else check_times(times), dtype))
        parameters, frame = eqx.partition(spread(model, webs), eqx.is_array)
        start = jnp.broadcast_to(jnp.asarray(biomass, dtype), webs.mask.shape)
        rows = cast(
            Rows(parameters, *web_rows(webs, np.arange(len(webs)), webs.mask.shape[1]), start, None, None),
            dtype,
        )
        tolerance = (1e-8 if dtype == np.float64 else 1e-5) if tolerance is None else number("tolerance", tolerance)
        solver = check_solver(solver) or Rosenbrock()
        return _batch(frame, rows, times, solver, jnp.asarray(tolerance, dtype), whole("max_steps", max_steps))
