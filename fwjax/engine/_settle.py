"""Running webs until their fate is known: the core of `classify` and of the analyses.

All webs are run at the user's tolerance. The few whose verdict could be the work of the solver's own error
are then run again, from their start, at tighter tolerances until one can bear it.
"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from .._memory import require_memory
from ._codes import Fate, Status
from ._ends import blank_snapshot, write_position
from ._options import Options
from ._problem import Problem, living_biomass, resize
from ._snapshot import Snapshot
from .fates._fate_watcher import FateWatcher
from .pool._devices import has_weak_float64
from .pool._dispatch import run_all
from .pool._worker import Finished, Traffic

TOLERANCE = 1e-3
_FIRST_CONFIRMING_TOLERANCE = 1e-5  # it settles most doubts, in 40% of the steps of the next
CONFIRMING_TOLERANCE = 1e-7
_FLOAT32_TOLERANCE, _FLOAT32_BIOMASS = 1e-4, (1e-12, 1e12)
_TIME_FOR_WHOLE_CYCLES = 0.1  # of the horizon


@dataclasses.dataclass
class Settled:
    """Where each run ended. When runs go on after a loss, `fate` is that of the survivors."""

    fate: Int[np.ndarray, " webs"]
    status: Int[np.ndarray, " webs"]
    eigenvalue: Float[np.ndarray, " webs"]
    irregular: Bool[np.ndarray, " webs"]  # it fluctuates, and has not come back to one orbit
    inferred: Bool[np.ndarray, " webs"]  # and it was stopped before the horizon
    neutral: Bool[np.ndarray, " webs"]  # its root neither attracts nor repels in some direction
    doubtful: Bool[np.ndarray, " webs"]  # at the last tolerance that it was run at
    horizon: Float[np.ndarray, " webs"]
    steps: Int[np.ndarray, " webs"]  # of all its runs
    stiff_steps: Int[np.ndarray, " webs"]
    end: Snapshot  # the root at an equilibrium, and otherwise the last state
    # Only for runs that go on after a loss:
    typical: Snapshot  # the mean over the last window if it fluctuates, which is geometric for biomass; else the end
    low: Float[np.ndarray, "webs species"]
    high: Float[np.ndarray, "webs species"]
    traffic: Traffic = dataclasses.field(default_factory=Traffic)

    @classmethod
    def blank(cls, problem: Problem, first_loss_ends: bool) -> Self:
        webs, size = problem.webs.mask.shape
        require_memory(f"The fates of {webs:,} webs", 8 * webs * (5 * size + 10), "Run them in batches, or in a sweep.")
        end = blank_snapshot(problem)
        return cls(
            fate=np.zeros(webs, np.int8),
            status=np.zeros(webs, np.int8),
            eigenvalue=np.full(webs, np.nan),
            irregular=np.zeros(webs, bool),
            inferred=np.zeros(webs, bool),
            neutral=np.zeros(webs, bool),
            doubtful=np.zeros(webs, bool),
            horizon=np.zeros(webs),
            steps=np.zeros(webs, int),
            stiff_steps=np.zeros(webs, int),
            end=end,
            typical=end if first_loss_ends else blank_snapshot(problem),
            low=np.zeros((webs, size)),
            high=np.zeros((webs, size)),
        )

    @property
    def biomass(self) -> Float[np.ndarray, "webs species"]:
        return self.end.biomass

    def extremes(self) -> tuple[Float[np.ndarray, "webs species"], Float[np.ndarray, "webs species"]]:
        """The least and greatest biomass of a fluctuating run, and otherwise where it ended, twice."""
        fluctuating = (self.fate == Fate.FLUCTUATING)[:, None]
        return np.where(fluctuating, self.low, self.biomass), np.where(fluctuating, self.high, self.biomass)

    def record(self, problem: Problem, webs: Int[np.ndarray, " finished"], finished: Finished) -> None:
        outcome, verdict = finished.outcome, finished.verdict
        position, report, finished_well = outcome.position, outcome.report, outcome.status == Status.OK
        if verdict is None:  # only a loss or a failure ends a run without an inspection
            self.fate[webs], y = np.where(finished_well, Fate.EXTINCTION, Fate.FAILED), position.y
            self.eigenvalue[webs] = np.nan
            self.irregular[webs] = self.neutral[webs] = False
            self.doubtful[webs] = finished_well & report.doubtful_loss
        else:
            self.fate[webs], y, self.eigenvalue[webs] = verdict.fate, verdict.y, verdict.eigenvalue
            self.irregular[webs], self.neutral[webs] = verdict.irregular, verdict.neutral
            self.doubtful[webs] = verdict.doubtful | report.doubtful_loss | report.near_miss
        self.inferred[webs] = self.irregular[webs] & (position.t < outcome.horizon)
        self.status[webs], self.horizon[webs] = outcome.status, outcome.horizon
        self.steps[webs] += position.steps
        self.stiff_steps[webs] += outcome.stiff_steps
        write_position(self.end, problem, webs, position, y)
        self.end.finished[webs] = self.typical.finished[webs] = finished_well
        if self.typical is not self.end:
            fluctuating = (self.fate[webs] == Fate.FLUCTUATING)[:, None]
            write_position(self.typical, problem, webs, position, np.where(fluctuating, report.mean, y))
            for edge, values in ((self.low, report.low), (self.high, report.high)):
                edge[webs] = resize(living_biomass(values, position.alive), edge.shape[1])


def fate_watcher(
    problem: Problem, tolerance: float, first_loss_ends: bool, infer: bool, whole_cycles: bool, will_confirm: bool
) -> FateWatcher:
    on_host: PyTree = {
        "first_loss_ends": np.bool_(first_loss_ends),
        "infer": np.bool_(infer),
        "earliest_cycle": np.float64(_TIME_FOR_WHOLE_CYCLES if whole_cycles else 0),
        "undeclared_time": np.bool_(problem.undeclared_time),
        "tolerance": np.float64(tolerance),
        "will_confirm": np.bool_(will_confirm),
    }
    return FateWatcher(**on_host)


def in_quickest_precision(problem: Problem, options: Options) -> Options:
    """Float32 on a card with weak float64, if the tolerance and the sizes of the biomasses leave room for it."""
    low, high = _FLOAT32_BIOMASS
    has_room = (
        options.tolerance >= _FLOAT32_TOLERANCE and problem.threshold.min() >= low and problem.biomass.max() <= high
    )
    if has_room and has_weak_float64(options.devices):
        return dataclasses.replace(options, dtype=np.dtype(np.float32), float32_is_our_choice=True)
    return options


def in_full_precision(options: Options) -> Options:
    """Unless the user asked for float32."""
    return dataclasses.replace(options, dtype=np.dtype(np.float64)) if options.float32_is_our_choice else options


def settle(
    problem: Problem, options: Options, *, first_loss_ends: bool, infer: bool = True, whole_cycles: bool = False
) -> Settled:
    """Without `infer` there are no early stops. With `whole_cycles`, a cycle gets time to reach its size."""
    end = Settled.blank(problem, first_loss_ends)
    careful, passes = in_full_precision(options), [options]
    for tolerance in (_FIRST_CONFIRMING_TOLERANCE, CONFIRMING_TOLERANCE):
        if (tighter := careful.at_most(tolerance)).tolerance < passes[-1].tolerance:
            passes.append(tighter)

    def run(webs: Int[np.ndarray, " chosen"], chosen: Problem, options: Options) -> None:
        will_confirm = options is not passes[-1]
        watcher = fate_watcher(problem, options.tolerance, first_loss_ends, infer, whole_cycles, will_confirm)
        end.traffic += run_all(chosen, options, watcher, lambda done: end.record(problem, webs[done.webs], done))

    run(np.arange(len(problem.webs)), problem, options)
    end.doubtful |= options.float32_is_our_choice & (end.fate >= Fate.UNDECIDED)
    for tighter in passes[1:]:
        if len(doubtful := np.flatnonzero(end.doubtful)):
            run(doubtful, problem.select(doubtful), tighter)
    if not first_loss_ends:  # pools are no survivors
        end.fate[~(end.end.present & problem.webs.living).any(1) & (end.fate != Fate.FAILED)] = Fate.EXTINCTION
    return end
