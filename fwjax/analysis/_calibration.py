"""Fitting a model's parameters to observed time series."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from .._checks import choice, floats, listing, number, whole
from ..engine._problem import Problem, Rows
from ..engine._results import Tabular
from ..engine._rosenbrock import Rosenbrock
from ..engine._solvers import check_solver
from ..engine._trajectories import solve
from ..models._base import Model
from ..models._parameters import Rule, Varying, parameters, replace, resolve
from ..webs._container import Webs, check_webs
from ..webs._sampling import check_seed

if TYPE_CHECKING:
    import pandas as pd

_STEPS = 4096  # of the solver; a trial that needs more is a bad one


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DynamicsFit(Tabular):
    """The result of `fit_dynamics`.

    Attributes:
        model: the model with the best values.
        biomass: (S,) the start at the first time observed, as fitted or given.
        converged: whether the best run reached a minimum; a warning is given if not.
        noise: the standard deviation of the residuals in log biomass.
        losses: each run's mean squared residual; if few match the least, try more `starts`.
        estimates: a row for each unknown: its `value`, 95% interval (`low`, `high`), `relative_error`, and
            whether it is `determined`, which here means to better than 50%.
        correlation: of the estimates.
    """

    model: Model
    biomass: np.ndarray
    converged: bool
    noise: float
    losses: np.ndarray
    estimates: "pd.DataFrame"
    correlation: "pd.DataFrame"

    def to_dataframe(self) -> "pd.DataFrame":
        """`estimates`."""
        return self.estimates

    def summary(self) -> str:
        """Convergence, and the estimates of the model's parameters."""
        agreeing = np.isclose(self.losses, self.losses.min(), rtol=1e-3).sum()
        head = (
            f"{'Converged' if self.converged else 'NOT converged'}; {agreeing} of {len(self.losses)} starts "
            f"agree; noise {self.noise:.3g}"
        )
        shown = self.estimates[~self.estimates["parameter"].str.startswith("biomass[")]
        return f"{head}\n{shown.to_string(index=False, float_format='{:.4g}'.format)}"


def _observations(web: Webs, table: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times, and each observation's time, species and log biomass."""
    if missing := [name for name in ("time", "species", "biomass") if name not in getattr(table, "columns", ())]:
        raise ValueError(
            f"observations must be a DataFrame with the columns time, species and biomass; it lacks {listing(missing)}."
        )
    table, names = table[table["biomass"].notna()], web.names[0]
    index = {
        name: names.index(choice("observations' species", name, names))
        for name in table["species"].astype(str).unique()
    }
    time, biomass = (
        floats("observations' time", table["time"]),
        floats("observations' biomass", table["biomass"]),
    )
    if len(bad := np.flatnonzero(~(np.isfinite(time + biomass) & (biomass > 0)))):
        raise ValueError(
            f"observations has biomass {biomass[bad[0]]:g} at time {time[bad[0]]:g}. The fit is in logs, "
            "so biomass must be "
            "positive: write NaN for a gap or a value below detection."
        )
    times, when = np.unique(time, return_inverse=True)
    if len(times) < 2:
        raise ValueError("observations needs at least two different times.")
    return times - times[0], when, table["species"].astype(str).map(index).to_numpy(int), np.log(biomass)


def _bounded(limits: Rule, free: Any, guess: Any) -> Any:
    """The value for an unbounded number that is 0 at the guess: within the limits, and of the guess's sign."""
    if np.isfinite(limits.high):
        share = (guess - limits.low) / (limits.high - limits.low)
        return limits.low + (limits.high - limits.low) * jax.nn.sigmoid(free + jnp.log(share / (1 - share)))
    base = limits.low if np.isfinite(limits.low) else 0.0
    return base + (guess - base) * jnp.exp(free)


class _Unknowns(eqx.Module):
    """Where each fitted number goes: (name, rule, flat positions) for each parameter, and last for the start."""

    frame: Any = eqx.field(static=True)
    places: tuple = eqx.field(static=True)
    row: Rows

    def guesses(self) -> list[Array]:
        known = parameters(self.row.parameters)
        return [jnp.asarray(known[name][0] if name else self.row.biomass) for name, *_ in self.places]

    def values(self, free: Array) -> list[Array]:
        parts = jnp.split(free, np.cumsum([len(at) for *_, at in self.places])[:-1])
        return [
            _bounded(limits, part, guess.ravel()[np.array(at, int)])
            for (_, limits, at), part, guess in zip(self.places, parts, self.guesses())
        ]

    def filled(self, free: Array) -> Rows:
        new = {
            name: guess.ravel().at[np.array(at, int)].set(values).reshape(guess.shape)
            for (name, _, at), values, guess in zip(self.places, self.values(free), self.guesses())
        }
        start = new.pop("")
        return self.row._replace(parameters=replace(self.row.parameters, new), biomass=start)


@eqx.filter_jit
def _optimise(unknowns: _Unknowns, starts: Any, data: tuple, solver: Any, tolerance: Array, max_steps: Array) -> tuple:
    """Levenberg-Marquardt from every start at once. Gives the points, losses, gradients and curvatures."""
    times, when, species, observed = data

    def measure(free: Array) -> tuple[Array, Array, Array]:
        def residuals(free: Array) -> tuple[Array, Array]:
            logs = solve(unknowns.frame, unknowns.filled(free), times, solver, tolerance, _STEPS, diffrax.ForwardMode())
            return (logs[when, species] - observed,) * 2

        jacobian, r = jax.jacfwd(residuals, has_aux=True)(free)
        loss = optax.losses.squared_error(r).mean()
        return (
            jnp.where(jnp.isfinite(loss + jacobian.sum()), loss, jnp.inf),
            jacobian.T @ r / len(r),
            jacobian.T @ jacobian / len(r),
        )

    def step(state: tuple) -> tuple:
        free, old, damping, count, _ = state
        change = -jnp.linalg.solve(old[2] + damping * jnp.eye(len(free)), old[1])
        change = optax.projections.projection_linf_ball(change, 1.0)
        new = measure(optax.apply_updates(free, change))
        better = new[0] < old[0]
        kept = jax.tree.map(lambda a, b: jnp.where(better, a, b), (free + change, new), (free, old))
        going = jnp.isfinite(kept[1][0]) & (count < max_steps) & ((count == 0) | (jnp.abs(change).max() > 1e-7))
        going &= ~(better & (old[0] - new[0] < 1e-9 * new[0]))
        return *kept, damping * jnp.where(better, 0.2, 8.0), count + 1, going

    def run(free: Array) -> tuple:
        unmeasured = (jnp.array(jnp.inf), jnp.zeros_like(free), jnp.eye(len(free)))
        return jax.lax.while_loop(
            lambda state: state[-1], step, (free, unmeasured, jnp.array(0.5), 0, jnp.array(True))
        )[:2]

    return jax.vmap(run)(starts)


def fit_dynamics(
    model: Model,
    web: Webs,
    observations: "pd.DataFrame",
    parameters: Sequence[str],
    biomass: Any = None,
    *,
    starts: int = 8,
    spread: float = 0.5,
    seed: int = 0,
    max_steps: int = 100,
    tolerance: float = 1e-7,
    solver: Any = None,
) -> DynamicsFit:
    """Fit some of a model's parameters to one web's time series, by least squares in log biomass.

    The model's own values are the first guess. Each stays within its limits and keeps its sign. A
    parameter given by species or by pair is fitted entry by entry, except where it is zero.

    Args:
        observations: a DataFrame with `time`, `species` and `biomass`, and any gaps. The model's clock
            starts at the first time in it.
        parameters: names such as "attack".
        biomass: the true state at that first time. By default it is fitted too, unobserved species included.
        starts: runs of the optimiser, in one batch; all but the first scatter the guess by `spread` in logs.
        solver: as in `trajectories`.
    """
    import pandas as pd

    data = _observations(check_webs(web, "web", single=True), observations)
    unknowns, labels = _unknowns(model, web, [parameters] if isinstance(parameters, str) else parameters, biomass, data)
    if len(data[1]) <= len(labels):
        raise ValueError(
            f"{len(data[1])} observations cannot determine {len(labels)} unknowns. Fit fewer, or pass biomass=."
        )
    first = number("spread", spread) * np.random.default_rng(check_seed(seed)).normal(
        size=(whole("starts", starts), len(labels))
    )
    first[0], first[:, [label.startswith("biomass[") for label in labels]] = 0, 0
    with jax.enable_x64(True):
        limits = jnp.asarray(number("tolerance", tolerance)), jnp.asarray(whole("max_steps", max_steps))
        points, (losses, gradients, curvatures) = jax.device_get(
            _optimise(unknowns, first, data, check_solver(solver) or Rosenbrock(), *limits)
        )
        best = int(losses.argmin())
        if not np.isfinite(losses[best]):
            raise ValueError(
                "The model could not be solved from any start. Give it values nearer the truth, or check biomass."
            )
        point, count = points[best], len(data[1])
        variance = losses[best] * count / (count - len(labels))
        # A direction that the data do not see gets a vast error, not a singular matrix.
        inverse = np.linalg.inv(curvatures[best] + 1e-14 * np.eye(len(labels)))
        error = np.sqrt(np.abs(variance * np.diag(inverse)) / count)
        value, *ends = (np.concatenate(unknowns.values(point + z * np.minimum(error, 100))) for z in (0, -1.96, 1.96))
        fitted = jax.device_get(unknowns.filled(point))
    # Converged means that a full Gauss-Newton step would gain next to nothing.
    converged = bool(
        gradients[best] @ np.linalg.solve(curvatures[best] + 1e-6 * np.eye(len(labels)), gradients[best])
        < 0.01 * losses[best] / count + 1e-12
    )
    if not converged:
        warnings.warn(
            "fit_dynamics did not converge. Raise max_steps or starts, or begin nearer the truth.",
            stacklevel=2,
        )
    low, high = np.sort(ends, axis=0)
    relative = (high - low) / (3.92 * np.abs(value))
    columns = {
        "parameter": labels,
        "value": value,
        "low": low,
        "high": high,
        "relative_error": relative,
        "determined": (relative < 0.5) & (error < 2),
    }
    return DynamicsFit(
        model=_with_values(model, fitted.parameters, [name for name, *_ in unknowns.places[:-1]]),
        biomass=fitted.biomass,
        converged=converged,
        noise=float(np.sqrt(variance)),
        losses=losses,
        estimates=pd.DataFrame(columns),
        correlation=pd.DataFrame(
            inverse / np.sqrt(np.abs(np.outer(np.diag(inverse), np.diag(inverse)))), labels, labels
        ),
    )


def _unknowns(model: Model, web: Webs, wanted: Sequence[str], biomass: Any, data: tuple) -> tuple[_Unknowns, list[str]]:
    (_, when, species, observed), names = data, web.names[0]
    guess = np.full(len(names), np.median(observed))
    latest_first = np.argsort(-when, kind="stable")
    guess[species[latest_first]] = observed[latest_first]
    problem = Problem.checked(model, web, np.exp(guess) if biomass is None else biomass)
    row = jax.tree.map(lambda x: x[0], problem.rows(np.arange(1), len(names)))
    known, places, labels = parameters(row.parameters), [], []
    for name in dict.fromkeys(resolve(model, name) for name in wanted):
        values, limits = known[name]
        at = np.flatnonzero(np.ravel((values != 0) & (values > limits.low) & (values < limits.high)))
        if not len(at):
            raise ValueError(
                f"{name} starts at zero or at its limit, from where it cannot move. Give the model another guess."
            )
        places.append((name, limits, tuple(at.tolist())))
        short = name.split(".")[-1]
        labels += [
            f"{short}[{', '.join(names[k] for k in np.unravel_index(i, values.shape))}]" if values.ndim else short
            for i in at
        ]
    if not places:
        raise ValueError('parameters is empty. Name at least one, such as "attack".')
    free_start = tuple(range(len(names))) if biomass is None else ()
    return _Unknowns(problem.frame, (*places, ("", Rule(0), free_start)), row), labels + [
        f"biomass[{names[k]}]" for k in free_start
    ]


def _with_values(model: Model, fitted: Any, names: list[str]) -> Model:
    new = {name: parameters(fitted)[name] for name in names}
    return replace(
        model,
        {name: float(x) if x.ndim == 0 else x if limits.axes else Varying(x, 1) for name, (x, limits) in new.items()},
    )
