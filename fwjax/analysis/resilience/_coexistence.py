"""Whether two runs of one web have ended on two attractors, and not on one by different roads."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from ...engine._codes import Status, is_decided
from ...engine._options import Options
from ...engine._problem import Problem
from ...engine._series import integrate
from ...engine._settle import Settled, settle
from ...engine._snapshot import Snapshot
from ._likeness import Ends, alike

_DIFFERENT_PEAKS = 1.2
_RARE = 1e-10  # of the threshold: an invader's biomass, too small to change anything
_INVASION_TIMES = np.linspace(0, 0.1, 21)[1:]  # of the horizon


def going_on(problem: Problem, end: Snapshot) -> Problem:
    """From the end of a run that may have had other parameters. The clock, and so any forcing, starts again."""
    return problem.starting_at(end._at_time(problem.start.time))


def differ(first: Settled, second: Settled) -> Bool[np.ndarray, " webs"]:
    """Whether both runs are decided and look unlike. Regular runs have exact peaks, so less is needed of them."""
    peaks = np.array([first.extremes()[1], second.extremes()[1]])
    other_peaks = (peaks.max(0) > _DIFFERENT_PEAKS * peaks.min(0)).any(1) & ~first.irregular & ~second.irregular
    return is_decided(first.fate) & is_decided(second.fate) & (other_peaks | ~alike(Ends.of(first), Ends.of(second)))


def coexist(problem: Problem, options: Options, first: Settled, second: Settled) -> Bool[np.ndarray, " webs"]:
    """Whether two runs of each web ended on states that attract, and that still differ at the horizon."""
    distinct = differ(first, second)
    for end in (first, second):
        distinct &= ~end.neutral
        distinct &= ~_can_be_invaded(problem, options, end, wanted=distinct)
    if len(rows := np.flatnonzero(distinct)):
        chosen = problem.select(rows)
        starts = [going_on(chosen, settled.end[rows]) for settled in (first, second)]
        later = [settle(start, options, first_loss_ends=False, infer=False) for start in starts]
        lost_more = [((start.biomass > 0) & (end.biomass == 0)).any(1) for start, end in zip(starts, later)]
        distinct[rows] = differ(*later) & ~np.any(lost_more, axis=0)
    return distinct


def _can_be_invaded(
    problem: Problem, options: Options, end: Settled, wanted: Bool[np.ndarray, " webs"]
) -> Bool[np.ndarray, " webs"]:
    """Whether some absent species, brought back rare, grows.

    If one does, the state is only what a crash below the threshold left behind. Growth is measured over
    a run, as on a cycle it is the mean that counts.
    """
    absent = problem.webs.mask & (end.biomass == 0) & wanted[:, None]
    invaded = np.zeros(len(absent), bool)
    if not len(rows := np.flatnonzero(absent.any(1))):
        return invaded
    chosen, absent = problem.select(rows), absent[rows]
    rare = _RARE * chosen.threshold
    start = chosen.start.time
    times = start.max() + _INVASION_TIMES * (end.horizon[rows] - start).max()
    trial = going_on(chosen, end.end[rows]).with_biomass(np.where(absent, rare, end.biomass[rows]))
    trial = dataclasses.replace(trial, threshold=_RARE * rare)
    run = integrate(None, trial, dataclasses.replace(options, dtype=np.dtype(float)), times)
    series = run.series["biomass"]
    grew = (series[:, -1] >= rare) | (series > chosen.threshold[:, None]).any(1)
    residents_lost = run.end.extinct & ~absent  # to a boom that came and went between two saved times
    invaded[rows] = (absent & grew).any(1) | residents_lost.any(1) | (run.status != Status.OK)
    return invaded
