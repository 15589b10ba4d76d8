"""`simulate`: time series that go on after extinctions."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._checks import floats, number
from ..models._base import Model
from ..webs._container import Webs, mass_notes
from ._classify import THRESHOLD
from ._problem import Problem, resize
from ._results import warn_of_failures
from ._run import Goal
from ._runner import Options, make_settings, run
from ._settle import living_biomass
from ._simulation import Simulation
from ._system import split_states
from ._worker import Finished

MAX_VALUES = 2**30


def check_times(times: Any) -> np.ndarray:
    times = np.atleast_1d(floats("times", times))
    if times.ndim != 1 or not len(times):
        raise ValueError("times must be a list of at least one time, such as numpy.linspace(0, 1000, 201).")
    if not np.isfinite(times).all() or times[0] < 0:
        raise ValueError("times must be finite and not negative: every run starts at t = 0.")
    if (np.diff(times) < 0).any():
        raise ValueError(f"times must not decrease, but do at position {np.argmax(np.diff(times) < 0) + 1}. Sort them.")
    return times


def simulate(
    model: Model,
    webs: Webs,
    times: Any,
    biomass: Any = None,
    threshold: float = THRESHOLD,
    *,
    seed: int = 0,
    tolerance: float | None = None,
    solver: Any = None,
    dtype: Any = "float64",
    max_steps: int = Options.max_steps,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    lanes: int | None = None,
) -> Simulation:
    """Biomass at the given `times`, from a start at t = 0.

    A species that falls below `threshold` is exactly zero from then on, and its predators' diet shares
    stay as they were. One that starts below it, or at zero, is extinct at t = 0.

    >>> import fwjax as fw
    >>> webs = fw.niche_webs(3, species=10, seed=0)
    >>> fw.simulate(fw.Allometric(fw.Holling(6, 0.35)), webs, times=[0, 10, 100]).biomass.shape
    (3, 3, 10)

    `tolerance` bounds a step's error in log biomass. By default it is 1e-8, or 1e-6 where the solver
    has found the web stiff, since errors die down there. The other keywords are those of `classify`.
    """
    times = check_times(times)
    problem = Problem.checked(model, webs, biomass, seed, number("threshold", threshold, closed=True), times[-1])
    tight, stiff = (1e-8, 1e-6) if tolerance is None else (tolerance, 0.0)
    options = Options(tight, solver, dtype, max_steps, progress, devices, lanes, stiff_tolerance=stiff).checked()
    n, size = webs.mask.shape
    if n * len(times) * size > MAX_VALUES:
        raise ValueError(
            f"times: {n:,} webs x {len(times):,} times x {size} species is above the limit of {MAX_VALUES:,} "
            "values in a result. Ask for fewer times, or simulate the webs in batches."
        )
    series: dict[str, np.ndarray] = {}
    died, reached = np.empty((n, size)), np.empty(n)
    status, steps, stiff_steps = np.empty(n, np.int8), np.empty(n, int), np.empty(n, int)

    def record(finished: Finished) -> None:
        rows, end, mask = finished.webs, finished.outcome, webs.mask[finished.webs]
        died[rows], reached[rows], status[rows] = resize(end.died, size, np.nan), end.t, end.status
        steps[rows], stiff_steps[rows] = end.steps, end.stiff_steps
        y = end.series[:, : len(times)]
        if (end.saved < len(times)).any():
            y = np.where((np.arange(len(times)) < end.saved[:, None])[..., None], y, end.y[:, None])
        padded = end.alive.shape[1]
        alive = resize(mask, padded)[:, None] & ~(times[:, None] >= end.died[:, None])
        values = {"biomass": living_biomass(y, alive)}
        if finished.layout:
            with jax.enable_x64(True):
                values |= model.outputs(values["biomass"], split_states(y, padded, finished.layout))
        for name, value in values.items():
            if name not in series:
                series[name] = np.zeros((n, len(times), size)[: value.ndim], options.dtype)
            if value.ndim == 3:
                series[name][rows, :, : min(size, padded)] = np.where(alive, value, 0)[..., :size]
            else:
                series[name][rows] = value

    run(problem, options, Goal.SERIES, make_settings(options, times), record)
    warn_of_failures(status)
    return Simulation(
        webs=webs,
        times=times,
        biomass=series.pop("biomass"),
        extinction_time=died,
        status=status,
        reached=reached,
        threshold=threshold,
        steps=steps,
        stiff_steps=stiff_steps,
        outputs=series,
        notes=mass_notes(webs) if model.uses_body_mass else (),
    )
