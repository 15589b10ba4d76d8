"""fwjax's own Newton and Levenberg-Marquardt against those of optimistix, on the problems that they serve."""

import os
from collections.abc import Callable
from functools import partial
from unittest import mock

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import optimistix as optx

import fwjax as fw
from fwjax.analysis.fitting import _fit_dynamics, _optimisers
from fwjax.engine._settle import settle
from fwjax.engine.problem._pointwise import in_chunks
from fwjax.engine.problem._problem import Problem
from fwjax.engine.solvers._newton import newton
from fwjax.engine.system._presence import Point
from fwjax.engine.system._row import Row
from fwjax.verbs._keywords import THRESHOLD, settling_options

from .common import MODELS, compiled, scaled, table, timed


def _our_newton(point: Point, row: Row) -> jax.Array:
    return newton(point.system, jnp.zeros(()), point.y, point.live).found


def _their_newton(point: Point, row: Row) -> jax.Array:
    def residuals(y: jax.Array, _: None) -> jax.Array:
        return jnp.where(point.live, point.system.field(jnp.zeros(()), y, point.live), y - point.y)

    solver = optx.Newton(rtol=0, atol=1e-8, linear_solver=lineax.LU())
    return optx.root_find(residuals, solver, point.y, max_steps=40, throw=False).result == optx.RESULTS.successful


def _their_least_squares(residuals: Callable, count: int, start: jax.Array, max_steps: jax.Array) -> _optimisers.Fit:
    def finite(point: jax.Array, _: None) -> jax.Array:
        return jnp.nan_to_num(residuals(point)[0], nan=1e3)

    solver = optx.LevenbergMarquardt(rtol=1e-7, atol=1e-7)
    return _optimisers._measure(residuals, optx.least_squares(finite, solver, start, max_steps=100, throw=False).value)


def _roots() -> None:
    """From the middle of a cycle, where the engine looks for a stable root beside it."""
    problem = Problem.checked(MODELS["Holling"], fw.niche_webs(scaled(1000)), None, threshold=THRESHOLD)
    end = settle(problem, settling_options({}), first_loss_ends=False)
    cycling = np.flatnonzero(end.fate == fw.Fate.FLUCTUATING)
    if not len(cycling):
        return
    problem = problem.starting_at(end.typical).select(cycling)

    def found(method: Callable[[Point, Row], jax.Array]) -> int:
        return sum(int(chunk.results.sum()) for chunk in in_chunks(method, problem))

    rows = []
    for name, method in (("fwjax", _our_newton), ("optimistix", _their_newton)):
        seconds, count = compiled(partial(found, method))
        rows.append([name, f"{count} of {len(cycling)}", 1e3 * seconds / len(cycling)])
    table(["Newton's method", "roots found", "ms/web"], *rows)


def _fits() -> None:
    web, rng = fw.niche_webs(1, 10, 0.2, seed=4, mass_orders=3), np.random.default_rng(0)
    series = fw.simulate(MODELS["Holling"], web, times=np.linspace(0, 40, 41)).to_dataframe().query("biomass > 0")
    series["biomass"] *= rng.lognormal(0, 0.1, len(series))
    guess = fw.Allometric(fw.Holling(3.5, 0.5))
    fit = partial(fw.fit_dynamics, guess, web, series, ["attack", "handling"], solver=diffrax.Tsit5())
    rows = []
    for name, method in (("fwjax", _optimisers.least_squares), ("optimistix", _their_least_squares)):
        jax.clear_caches()
        _fit_dynamics._fit_from_each._program.cache_clear()
        with mock.patch.object(_fit_dynamics, "least_squares", method), mock.patch.dict(os.environ, FWJAX_CACHE=""):
            (first, _), (later, result) = timed(fit), timed(fit)
        at_best = np.isclose(result.losses, result.losses.min(), rtol=1e-3).sum()
        rows.append([name, first, later, f"{result.losses.min():.6f}", f"{at_best} of {len(result.losses)}"])
    table(["Levenberg-Marquardt", "first call, s", "later call, s", "least loss", "starts that reach it"], *rows)


def optimistix() -> None:
    """Why fwjax has its own Newton's method and Levenberg-Marquardt."""
    _roots()
    _fits()
