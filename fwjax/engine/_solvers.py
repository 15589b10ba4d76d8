"""Making any diffrax solver fit to be stepped by the engine."""

import typing
from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix


def _core(solver: Any) -> Any:
    return _core(solver.solver) if isinstance(solver, diffrax.AbstractWrappedSolver) else solver


def _split(solver: Any) -> bool:
    """Whether the solver wants an explicit and an implicit term, as the KenCarp methods do."""
    return isinstance(_core(solver), diffrax.AbstractImplicitSolver) and (
        typing.get_origin(solver.term_structure) is diffrax.MultiTerm
    )


def check_solver(solver: Any) -> Any:
    """The solver, with an error estimate by step doubling if it has none."""
    if solver is None:
        return None
    if isinstance(solver, type) or not isinstance(solver, diffrax.AbstractSolver):
        raise TypeError(f"solver must be a diffrax solver such as diffrax.Kvaerno5(), with brackets, not {solver!r}.")
    if not (solver.term_structure in (diffrax.AbstractTerm, diffrax.ODETerm) or _split(solver)):
        raise ValueError(
            f"solver: {type(solver).__name__} is for stochastic or Hamiltonian systems. Choose an ODE solver."
        )
    return solver if isinstance(solver, diffrax.AbstractAdaptiveSolver) else diffrax.HalfSolver(solver)


def make_terms(solver: Any, field: Callable) -> Any:
    term = diffrax.ODETerm(field)
    if _split(solver):
        return diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, args: jnp.zeros_like(y)), term)
    return term


def _setting(name: str, solver: Any) -> Any:
    return getattr(_core(solver).root_finder, name)


def with_tolerance(solver: Any, tolerance: Any) -> Any:
    """Hand the step's tolerance to an implicit solver's root finder, as `diffeqsolve` would."""
    if not isinstance(_core(solver), diffrax.AbstractImplicitSolver):
        return solver
    unset = diffrax.with_stepsize_controller_tols(diffrax.VeryChord)().rtol
    for name, value in (("rtol", tolerance), ("atol", tolerance), ("norm", optimistix.max_norm)):
        if jax.tree.structure(getattr(_core(solver).root_finder, name, None)) == jax.tree.structure(unset):
            solver = eqx.tree_at(partial(_setting, name), solver, value)
    return solver
