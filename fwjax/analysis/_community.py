"""A batch of webs from which species are taken, and what follows by topology or by dynamics."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import number
from ..engine._classify import fate_problem
from ..engine._pointwise import pointwise
from ..engine._problem import Problem, Rows, resize
from ..engine._runner import Options
from ..engine._settle import Settled, settle, settling_options
from ..models._lotka_volterra import LotkaVolterra
from ..models._parameters import replace
from ..webs import _graph
from ..webs._container import Webs, check_webs


def _per_capita_jacobian(system: Any, y: Array, live: Array, row: Rows) -> Array:
    size = system.size
    return jax.jacfwd(lambda logs: system.field(jnp.zeros(()), y.at[:size].set(logs), live)[:size])(y[:size])


def _settle_survivors(problem: Any, options: Options, first_loss_ends: bool) -> Settled:
    """A Lotka-Volterra web without its dead is the same model on a smaller matrix, which is much quicker."""
    order = np.argsort(problem.biomass == 0, axis=1, kind="stable")
    rows, model = np.arange(len(order))[:, None], problem.model
    growth = model.growth[rows, order] if model.growth.ndim == 2 else model.growth
    interactions = model.interactions[rows[..., None], order[:, :, None], order[:, None, :]]
    mask = np.arange(order.shape[1]) < np.maximum((problem.biomass > 0).sum(1, keepdims=True), 1)
    packed = Problem(
        replace(model, {"growth": growth, "interactions": interactions * mask[:, None, :]}),
        dataclasses.replace(problem.webs, mask=mask, weights=None),  # the model reads nothing else of a web
        problem.biomass[rows, order],
        problem.threshold[rows, order],
        problem.horizon,
    )
    end, back = settle(packed, options, first_loss_ends=first_loss_ends), np.argsort(order, axis=1)
    return dataclasses.replace(end, **{name: getattr(end, name)[rows, back] for name in ("died", "biomass", "mean")})


@dataclasses.dataclass
class Community:
    """`problem` is None for topology alone; otherwise its biomass is where each web now stands."""

    webs: Webs
    alive: np.ndarray
    status: np.ndarray
    problem: Problem | None = None
    options: Any = None

    @classmethod
    def settled(
        cls,
        webs: Any,
        model: Any,
        biomass: Any,
        seed: int,
        threshold: float,
        horizon: float | None,
        **solving: Any,
    ) -> "Community":
        """The webs once they have lost whatever they lose unprovoked."""
        status, options = np.zeros(len(check_webs(webs)), np.int8), settling_options(solving)
        if model is None:
            if biomass is not None:
                raise ValueError("biomass needs a model: without one only the links count. Pass model= too.")
            return cls(webs, _graph.fed(webs.adjacency, webs.mask), status)
        threshold = number("threshold", threshold, 0, 0.5)
        problem = fate_problem(model, webs, biomass, seed, threshold, horizon)
        if problem.forced():
            raise ValueError(
                "model depends on time, so it has no state to settle in. Pass the model without its stress."
            )
        start = problem.biomass.copy()
        if horizon is None and isinstance(model, LotkaVolterra):
            rates = np.abs(np.where(webs.mask, np.reshape(problem.model.growth, (len(webs), -1)), 0))  # type: ignore[attr-defined]
            problem = dataclasses.replace(problem, horizon=100 / rates.min(1, where=rates > 0, initial=1.0))
        if biomass is None and isinstance(model, LotkaVolterra):
            exact = model.solve(webs)
            start[exact.feasible] = exact.biomass[exact.feasible]
        problem = dataclasses.replace(problem, biomass=start, threshold=threshold * start)
        community = cls(webs, start > 0, status, problem, options)
        end = community._run(np.arange(len(webs)))
        problem.threshold[:] = threshold * end.typical()
        return community

    def copy(self, rows: np.ndarray) -> "Community":
        problem = self.problem and self.problem.select(rows)
        return Community(self.webs[rows], self.alive[rows], self.status[rows], problem, self.options)

    def _run(self, rows: np.ndarray) -> Settled:
        assert self.problem
        self.problem.biomass[rows] *= self.alive[rows]
        problem = self.problem.select(rows)
        # Not for a subclass, whose further parameters or use of the web would not be packed with it.
        run = _settle_survivors if type(problem.model) is LotkaVolterra else settle
        end = run(problem, self.options, first_loss_ends=False)
        self.problem.biomass[rows], self.alive[rows], self.status[rows] = (
            end.biomass,
            end.biomass > 0,
            end.status,
        )
        return end

    def remove(self, rows: np.ndarray, species: np.ndarray) -> np.ndarray:
        """Take one species from each of these webs. Returns when others died of it; NaN without dynamics."""
        self.alive[rows, species] = False
        if self.problem:
            return self._run(rows).died
        alive = self.alive[rows]
        self.alive[rows] = (
            _graph.distance_from(self.webs.adjacency[rows], self.webs.producers[rows] & alive, alive) >= 0
        )
        return np.full(alive.shape, np.nan)

    def net_effects(self, rows: np.ndarray) -> np.ndarray:
        """Each species' summed absolute effect on all others, from -a⁻¹, where a = d(per-capita rates)/dB."""
        assert self.problem
        problem, size = self.problem.select(rows), self.alive.shape[1]
        effects = np.zeros((len(rows), size))
        for index, _, by_logs in pointwise(_per_capita_jacobian, problem):
            alive = self.alive[rows[index]]
            matrix = np.where(alive[:, :, None] & alive[:, None, :], resize(by_logs, size), np.eye(size))
            # Rows are scaled alike first, as rates span many orders and pinv would drop the slow ones.
            scale = np.maximum(np.abs(matrix).max(2), 1e-300)
            inverse = (
                problem.biomass[index, :, None]
                * np.linalg.pinv(matrix / scale[..., None], rtol=1e-14)
                / scale[:, None, :]
            )
            effects[index] = np.abs(inverse * ~np.eye(size, dtype=bool)).sum(1)
        return effects
