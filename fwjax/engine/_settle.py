"""Running webs until their fate is known: the core of `classify` and of the analyses."""

import collections
import dataclasses
from typing import Any

import numpy as np

from .._checks import choice
from ._codes import Fate, Status
from ._problem import Problem, resize
from ._run import Goal
from ._runner import Options, make_settings, run
from ._worker import Finished

TOLERANCE = 5e-4


@dataclasses.dataclass
class Settled:
    """Where each run ended. When runs go on after a loss, `fate` is that of the survivors.

    `biomass` is the root at an equilibrium, and the last state otherwise. `mean` (geometric), `low` and
    `high` describe the last window.
    """

    fate: np.ndarray
    status: np.ndarray
    eigenvalue: np.ndarray
    time: np.ndarray
    steps: np.ndarray
    stiff_steps: np.ndarray
    died: np.ndarray
    biomass: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    traffic: collections.Counter

    def typical(self) -> np.ndarray:
        """(n, S) the mean of a fluctuating run, and otherwise where it ended."""
        return np.where((self.fate == Fate.FLUCTUATING)[:, None], self.mean, self.biomass)


def settling_options(solving: dict[str, Any], whole_cycles: bool = False) -> Options:
    """From the keywords that an analysis passes on. With `whole_cycles`, a cycle gets time to reach its size."""
    for name in solving:
        choice("A keyword", name, ("tolerance", "solver", "dtype", "max_steps", "devices", "lanes"))
    return Options(
        **{"tolerance": TOLERANCE, "progress": False, **solving}, earliest_cycle=0.1 * whole_cycles
    ).checked()


def settle(problem: Problem, options: Options, *, first_loss_ends: bool, infer: bool = True) -> Settled:
    n, size = problem.webs.mask.shape
    end = Settled(
        fate=np.zeros(n, np.int8),
        status=np.zeros(n, np.int8),
        eigenvalue=np.full(n, np.nan),
        time=np.zeros(n),
        steps=np.zeros(n, int),
        stiff_steps=np.zeros(n, int),
        died=np.zeros((n, size)),
        biomass=np.zeros((n, size)),
        mean=np.zeros((n, size)),
        low=np.zeros((n, size)),
        high=np.zeros((n, size)),
        traffic=collections.Counter(),
    )

    def record(finished: Finished) -> None:
        webs, outcome = finished.webs, finished.outcome
        if finished.fate is None:
            end.fate[webs] = np.where(outcome.status == Status.OK, Fate.EXTINCTION, Fate.FAILED)
        else:
            end.fate[webs], end.eigenvalue[webs] = finished.fate, finished.eigenvalue
        end.status[webs], end.time[webs] = outcome.status, outcome.t
        end.steps[webs], end.stiff_steps[webs] = outcome.steps, outcome.stiff_steps
        end.died[webs] = resize(outcome.died, size, np.nan)
        logs = [(end.biomass, outcome.y)]
        if not first_loss_ends:
            logs += [(end.mean, outcome.mean), (end.low, outcome.low), (end.high, outcome.high)]
        for biomass, y in logs:
            biomass[webs] = resize(living_biomass(y, outcome.alive), size)

    settings = make_settings(options, first_loss_ends=first_loss_ends, infer=infer)
    end.traffic = run(problem, options, Goal.FATE, settings, record)
    return end


def living_biomass(y: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Biomass from the log biomass at the head of `y`: exactly zero for the dead."""
    return np.where(alive, np.exp(np.minimum(y[..., : alive.shape[-1]].astype(float), 700)), 0)
