"""Following a sample of the inferred verdicts to the horizon, to see whether they hold.

The audit reports, and changes no verdict: which webs it samples depends on the batch, and a verdict may not.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._checks import VerdictWarning, warn, whole
from ..engine._codes import Fate
from ..engine._options import Options
from ..engine._settle import Settled, settle
from ..engine.problem._problem import Problem
from ..webs._sampling import Stream, check_seed

NOT_FOLLOWED = -1

# The default sample is as many webs as these limits allow, and at least one. Work is steps times species.
_MOST_WEBS = 16
_SHARE_OF_WORK = 0.05
_FREE_WORK = 1e6  # a fraction of a second
_MOST_STEPS = 500_000  # for one web


class Account(NamedTuple):
    """Counts of webs."""

    inferred: int
    followed: int
    overturned: int

    @classmethod
    def of(cls, inferred: Bool[np.ndarray, " webs"], fate_at_horizon: Int[np.ndarray, " webs"]) -> "Account":
        followed = (fate_at_horizon != NOT_FOLLOWED) & (fate_at_horizon != Fate.FAILED)
        overturned = followed & (fate_at_horizon != Fate.FLUCTUATING)
        return cls(int(inferred.sum()), int(followed.sum()), int(overturned.sum()))

    @classmethod
    def together(cls, accounts: Iterable["Account"]) -> "Account":
        return cls(*map(sum, zip(cls(0, 0, 0), *accounts)))

    def text(self) -> str:
        inferred = f"Inferred from irregular swings, before the horizon: {self.inferred:,} of the fluctuating."
        if not self.followed:
            return f"{inferred} None was followed to the horizon."
        return f"{inferred} Of {self.followed:,} followed to the horizon, {self.overturned:,} ended otherwise."

    def warn_if_overturned(self, cure: str) -> None:
        if self.overturned:
            warn(f"Some swings here end without warning, as in transient chaos. {self.text()} {cure}", VerdictWarning)


def check_audit(audit: int | None) -> int | None:
    return None if audit is None else whole("audit", audit, 0)


def _work_to_the_horizon(problem: Problem, end: Settled) -> Float[np.ndarray, " webs"]:
    """Only for runs that were inferred."""
    start = problem.start.time
    return end.steps * problem.webs.species * (end.horizon - start) / np.where(end.inferred, end.end.time - start, 1)


def _affordable(to_the_horizon: Float[np.ndarray, " inferred"], work_done: float) -> int:
    """How many of these runs, from the first on."""
    count = np.searchsorted(np.cumsum(to_the_horizon), max(_FREE_WORK, _SHARE_OF_WORK * work_done))
    return int(np.clip(count, 1, _MOST_WEBS))


class _Candidates(NamedTuple):
    """The runs of one batch that may yet be drawn."""

    webs: Int[np.ndarray, " runs"]  # their numbers in it
    lots: Float[np.ndarray, " runs"]
    work: Float[np.ndarray, " runs"]  # to the horizon
    problem: Problem
    extinct: Bool[np.ndarray, "runs species"]


class Audit:
    """One sample from all the batches that a call settles. By default its `size` is what costs little."""

    def __init__(self, options: Options, seed: int, size: int | None = None, first_loss_ends: bool = False) -> None:
        self.options, self._size, self._first_loss_ends = options, size, first_loss_ends
        self._lots = np.random.default_rng([check_seed(seed), Stream.AUDIT])
        self._candidates: list[_Candidates] = []
        self._inferred = self._work = 0

    def settle(self, problem: Problem, whole_cycles: bool = False) -> Settled:
        end = settle(problem, self.options, first_loss_ends=self._first_loss_ends, whole_cycles=whole_cycles)
        self.enter(problem, end)
        return end

    def enter(self, problem: Problem, end: Settled) -> None:
        """Every inferred run draws a lot, and the lowest lots are the sample."""
        inferred, most = np.flatnonzero(end.inferred), _MOST_WEBS if self._size is None else self._size
        self._inferred += len(inferred)
        self._work += int((end.steps * problem.webs.species).sum())
        if not len(inferred) or not most:
            return
        lots = self._lots.random(len(inferred))
        highest = np.sort(np.concatenate([lots, *(each.lots for each in self._candidates)]))[:most][-1]
        self._candidates = [each for each in self._candidates if each.lots.min() <= highest]
        if len(webs := inferred[lots <= highest]):
            work, extinct = _work_to_the_horizon(problem, end)[webs], end.end.extinct[webs]
            self._candidates.append(_Candidates(webs, lots[lots <= highest], work, problem.select(webs), extinct))

    def follow(self) -> Iterator[tuple[Int[np.ndarray, " runs"], Int[np.ndarray, " runs"]]]:
        """Batch by batch, the webs of the sample and their fates at the horizon. Any further loss is an extinction."""
        if not self._candidates:
            return
        lots, work = np.concatenate([(each.lots, each.work) for each in self._candidates], axis=1)
        size, options = self._size, dataclasses.replace(self.options, progress=False)
        if size is None:
            size = _affordable(work[np.argsort(lots)], self._work)
            options = dataclasses.replace(options, max_steps=min(options.max_steps, _MOST_STEPS))
        for each in self._candidates:
            if len(drawn := np.flatnonzero(each.lots <= np.sort(lots)[:size][-1])):
                later = settle(each.problem.select(drawn), options, first_loss_ends=self._first_loss_ends, infer=False)
                lost_more = (later.end.extinct & ~each.extinct[drawn]).any(1)
                yield each.webs[drawn], np.where(lost_more, Fate.EXTINCTION, later.fate)

    def account(self, doubt: str) -> Account:
        """If a verdict is overturned, the warning says what is in `doubt`."""
        fates = np.array([fate for _, fates in self.follow() for fate in fates], int)
        account = Account.of(np.ones(self._inferred, bool), fates)
        account.warn_if_overturned(f"{doubt}; classify with exhaustive=True follows a start to the horizon.")
        return account


def fates_at_horizon(audit: Audit, problem: Problem, end: Settled) -> Int[np.ndarray, " webs"]:
    """For a call with one batch: `NOT_FOLLOWED`, but in the sample."""
    fates = np.full(len(end.fate), NOT_FOLLOWED, np.int8)
    audit.enter(problem, end)
    for webs, later in audit.follow():
        fates[webs] = later
    return fates
