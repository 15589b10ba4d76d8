"""Following a sample of the inferred verdicts to the horizon, to see whether they hold.

The audit reports, and changes no verdict: which webs it samples depends on the batch, and a verdict may not.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._checks import warn, whole
from ..engine._codes import Fate
from ..engine._options import Options
from ..engine._problem import Problem
from ..engine._settle import Settled, settle
from ..webs._sampling import Stream, check_seed, uniform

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
            warn(f"Some swings here end without warning, as in transient chaos. {self.text()} {cure}", RuntimeWarning)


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


def _fates_at_horizon(
    problem: Problem, options: Options, extinct: Bool[np.ndarray, "webs species"], first_loss_ends: bool
) -> Int[np.ndarray, " webs"]:
    """A run that loses any species beyond those `extinct` has the fate `EXTINCTION`."""
    later = settle(problem, dataclasses.replace(options, progress=False), first_loss_ends=first_loss_ends, infer=False)
    return np.where((~extinct & later.end.extinct).any(1), Fate.EXTINCTION, later.fate)


def _within_reason(options: Options) -> Options:
    return dataclasses.replace(options, max_steps=min(options.max_steps, _MOST_STEPS))


def follow_sample(
    problem: Problem, options: Options, end: Settled, seed: int, size: int | None, first_loss_ends: bool
) -> Int[np.ndarray, " webs"]:
    """The fate at the horizon of a sample of the inferred runs, and `NOT_FOLLOWED` for the others."""
    fates, inferred = np.full(len(end.fate), NOT_FOLLOWED, np.int8), np.flatnonzero(end.inferred)
    if not len(inferred) or size == 0:
        return fates
    shuffled = inferred[np.argsort(uniform(problem.webs[inferred], seed, Stream.AUDIT)[:, 0])]
    if size is None:
        size = _affordable(_work_to_the_horizon(problem, end)[shuffled], (end.steps * problem.webs.species).sum())
        options = _within_reason(options)
    sample = np.sort(shuffled[:size])
    fates[sample] = _fates_at_horizon(problem.select(sample), options, end.end.extinct[sample], first_loss_ends)
    return fates


class _Candidate(NamedTuple):
    lot: float
    work: float  # to the horizon
    problem: Problem  # of one web
    extinct: Bool[np.ndarray, "1 species"]


class AuditedRuns:
    """For an analysis that settles many batches, each past its losses. One sample is drawn from them all."""

    def __init__(self, options: Options, seed: int) -> None:
        self.options, self._lots = options, np.random.default_rng([check_seed(seed), Stream.AUDIT])
        self._candidates: list[_Candidate] = []
        self._inferred = self._work = 0

    def settle(self, problem: Problem, whole_cycles: bool = False) -> Settled:
        end = settle(problem, self.options, first_loss_ends=False, whole_cycles=whole_cycles)
        inferred, work = np.flatnonzero(end.inferred), _work_to_the_horizon(problem, end)
        self._inferred += len(inferred)
        self._work += int((end.steps * problem.webs.species).sum())
        extinct, drawn = end.end.extinct, sorted(zip(self._lots.random(len(inferred)), inferred))[:_MOST_WEBS]
        self._candidates += [_Candidate(lot, work[k], problem.select(np.array([k])), extinct[[k]]) for lot, k in drawn]
        self._candidates = sorted(self._candidates, key=lambda each: each.lot)[:_MOST_WEBS]
        return end

    def audit(self, doubt: str) -> Account:
        """If a verdict is overturned, the warning says what is in `doubt`."""
        sample = self._candidates[: _affordable(np.array([each.work for each in self._candidates]), self._work)]
        options = _within_reason(self.options)
        fates = np.array([_fates_at_horizon(each.problem, options, each.extinct, False)[0] for each in sample], int)
        account = Account.of(np.ones(self._inferred, bool), fates)
        account.warn_if_overturned(f"{doubt}; classify with exhaustive=True follows a start to the horizon.")
        return account
