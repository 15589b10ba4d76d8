"""A web's equilibrium and its Jacobian."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import number
from ..models._base import Model
from ..webs._container import Webs
from ..webs._structure import species_table
from ._classify import THRESHOLD
from ._newton import Root, is_stable, newton, spectra
from ._pointwise import pointwise
from ._problem import Problem, Rows, resize
from ._results import Tabular
from ._settle import living_biomass, settle, settling_options
from ._system import System, over_states

if TYPE_CHECKING:
    import pandas as pd

UNFORCED = 1e30  # a time at which any forcing is long over


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibrium(Tabular):
    """The result of `equilibrium`. Where no root was `found`, the numbers are NaN.

    Attributes:
        biomass: (n, S).
        found: (n,).
        stable: (n,) whether small disturbances of the species present die down.
        eigenvalues: (n, S) complex, the leading one first, then NaN for absent species. A model with
            further states has more.
        jacobian: (n, S, S), d(dB_i/dt)/dB_j.
    """

    webs: Webs
    biomass: np.ndarray
    found: np.ndarray
    stable: np.ndarray
    eigenvalues: np.ndarray
    jacobian: np.ndarray

    @property
    def leading_eigenvalue(self) -> np.ndarray:
        """(n,) the largest real part."""
        return self.eigenvalues[:, 0].real

    @property
    def return_rate(self) -> np.ndarray:
        """(n,) how fast small disturbances fade in the long run; negative if the root is unstable."""
        return -self.leading_eigenvalue

    @property
    def reactivity(self) -> np.ndarray:
        """(n,) the fastest growth, at first, of a small disturbance in biomass (Neubert & Caswell 1997)."""
        symmetric = np.nan_to_num(self.jacobian + self.jacobian.swapaxes(1, 2)) / 2
        return spectra(symmetric, self.biomass > 0)[:, 0].real

    def summary(self) -> str:
        """How many roots were found, and how many are stable."""
        return f"Equilibria of {len(self.webs):,} webs: {self.found.sum():,} found, {self.stable.sum():,} stable"

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each species of each web."""
        return species_table(self.webs, biomass=self.biomass)


def _root(system: System, y: Array, live: Array, row: Rows) -> tuple[Root, Array]:
    return newton(system, jnp.asarray(UNFORCED), y, live, jnp.inf, jnp.array(True)), live


def _jacobian(system: System, y: Array, live: Array, row: Rows, t: Array) -> Array:
    size, real = system.size, over_states(jnp, row.mask, system.layout)
    rates, linear = jax.linearize(
        lambda b: system.field(t, y.at[:size].set(jnp.log(b)), real)[:size], jnp.exp(y[:size])
    )
    # d(B g)/dB = diag(g) + B dg/dB, with B exactly zero for absent species.
    product = jnp.where(
        live[:size, None] & row.mask, row.biomass[:, None] * jax.vmap(linear, out_axes=1)(jnp.eye(size)), 0
    )
    return product + jnp.diag(rates)


def jacobian(model: Model, webs: Webs, biomass: Any, *, t: float = 0.0) -> np.ndarray:
    """(n, S, S): d(dB_i/dt)/dB_j at `biomass`, by autodiff. It is zero in the padding.

    A model's further states, such as a pollutant, are held at their starting values.
    """
    if biomass is None:
        raise ValueError("biomass is needed: the Jacobian is taken at a state. equilibrium() finds one.")
    return _jacobians(Problem.checked(model, webs, biomass), number("t", t, closed=True))


def _jacobians(problem: Problem, t: float) -> np.ndarray:
    out = np.zeros_like(problem.webs.adjacency, float)
    for index, _, values in pointwise(_jacobian, problem, t):
        out[index] = resize(values, out.shape[1])
    return out


def equilibrium(model: Model, webs: Webs, biomass: Any = None, seed: int = 0) -> Equilibrium:
    """A root of each web's equations, stable or not, by Newton's method, with its Jacobian.

    With `biomass`, the search starts there, and species at zero stay out. Without, each web is first
    run from a random start, and the search starts from the middle of where it ends up; species that it
    loses on the way are zero in the result. A forced model's root is the one after its forcing.
    """
    problem = Problem.checked(model, webs, biomass, seed, THRESHOLD)
    if biomass is None:
        end = settle(problem, settling_options({}), first_loss_ends=False)
        problem = dataclasses.replace(problem, biomass=end.typical())
    n, size = webs.mask.shape
    roots, found, spectrum = np.zeros((n, size)), np.zeros(n, bool), {}
    for index, padded, (root, live) in pointwise(_root, problem):
        found[index] = root.found
        roots[index] = resize(living_biomass(np.nan_to_num(root.y), live[:, :padded] & root.found[:, None]), size)
        spectrum[tuple(index)] = spectra(root.jacobian, live & root.found[:, None])
    width = max(size, *(int((~np.isnan(values)).sum(1).max()) for values in spectrum.values()))
    eigenvalues = np.empty((n, width), complex)
    for rows, values in spectrum.items():
        eigenvalues[list(rows)] = resize(values, width, np.nan)
    matrices = _jacobians(dataclasses.replace(problem, biomass=roots), UNFORCED)
    roots[~found], matrices[~found] = np.nan, np.nan
    return Equilibrium(
        webs=webs,
        biomass=roots,
        found=found,
        stable=is_stable(eigenvalues),
        eigenvalues=eigenvalues,
        jacobian=matrices,
    )
