"""Whether every species stays within a factor of its start, up to the horizon: the core of `ecopath.ensemble`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from ._codes import Status
from ._confirm import is_borne_out, run_until_confirmed
from ._options import Options
from ._problem import Problem
from .fates._band_watcher import BandWatcher
from .pool._dispatch import run_all
from .pool._worker import Finished

_MARGIN = 100  # in tolerances; a run that turns round this near the band's edge is repeated more tightly
_WIDEST_MARGIN = 1.0


class Stays(NamedTuple):
    status: Int[np.ndarray, " webs"]  # OK for a run that left the band, whatever became of it afterwards
    first_out: Int[np.ndarray, " webs"]  # a species, or -1
    time: Float[np.ndarray, " webs"]  # at which it left, or NaN
    steps: Int[np.ndarray, " webs"]

    @property
    def stayed(self) -> Bool[np.ndarray, " webs"]:
        return (self.status == Status.OK) & (self.first_out < 0)


def stay_within(problem: Problem, options: Options, factor: float) -> Stays:
    count = len(problem.webs)
    stays = Stays(np.zeros(count, np.int8), np.full(count, -1), np.full(count, np.nan), np.zeros(count, int))
    lasted = np.zeros(count)  # within the band, in the last run

    def trial(webs: Int[np.ndarray, " runs"], chosen: Problem, options: Options) -> Bool[np.ndarray, " runs"]:
        margin, doubtful = min(_MARGIN * options.tolerance, _WIDEST_MARGIN), np.zeros(len(webs), bool)

        def record(finished: Finished) -> None:
            done, outcome = webs[finished.webs], finished.outcome
            left_at, beyond = outcome.report.left_at, outcome.report.furthest.max(1) - np.log(factor)
            left = beyond > 0
            stays.status[done] = np.where(left, Status.OK, outcome.status)
            stays.first_out[done] = np.where(left, left_at.argmin(1), -1)
            stays.time[done] = np.where(left, left_at.min(1), np.nan)
            stays.steps[done] += outcome.position.steps
            time = np.fmin(stays.time[done], outcome.position.t) - problem.start.time[done]
            after_swings = left & outcome.report.follows_swings[np.arange(len(done)), left_at.argmin(1)]
            doubtful[finished.webs] = (np.abs(beyond) < margin) | (after_swings & ~is_borne_out(time, lasted[done]))
            lasted[done] = time

        on_host: PyTree = np.float64(np.log(factor)), np.float64(margin)
        run_all(chosen, options, BandWatcher(*on_host), record)
        return doubtful

    run_until_confirmed(problem, options, trial)
    return stays
