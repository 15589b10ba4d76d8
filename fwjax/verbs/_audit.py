"""Following a sample of the inferred verdicts to the horizon, to see whether they hold.

The audit reports, and changes no verdict: which webs it samples depends on the batch, and a verdict may not.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from .._checks import warn, whole
from ..engine._codes import Fate
from ..engine._options import Options
from ..engine._problem import Problem
from ..engine._settle import Settled, settle
from ..webs._sampling import Stream, uniform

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


def _sample(problem: Problem, end: Settled, seed: int, size: int | None) -> Int[np.ndarray, " sampled"]:
    inferred = np.flatnonzero(end.inferred)
    if not len(inferred):
        return inferred
    shuffled = inferred[np.argsort(uniform(problem.webs[inferred], seed, Stream.AUDIT)[:, 0])]
    if size is None:
        work = end.steps * problem.webs.species
        start = problem.start.time[shuffled]
        to_the_horizon = np.cumsum(work[shuffled] * (end.horizon[shuffled] - start) / (end.end.time[shuffled] - start))
        affordable = np.searchsorted(to_the_horizon, max(_FREE_WORK, _SHARE_OF_WORK * work.sum()))
        size = int(np.clip(affordable, 1, _MOST_WEBS))
    return np.sort(shuffled[:size])


def follow_sample(
    problem: Problem, options: Options, end: Settled, seed: int, size: int | None = None, first_loss_ends: bool = True
) -> Int[np.ndarray, " webs"]:
    """The fate at the horizon of a sample of the inferred runs, and `NOT_FOLLOWED` for the others.

    Where runs go on after a loss, one that loses any further species has the fate `EXTINCTION`.
    """
    fates, sample = np.full(len(end.fate), NOT_FOLLOWED, np.int8), _sample(problem, end, seed, size)
    if len(sample):
        max_steps = options.max_steps if size else min(options.max_steps, _MOST_STEPS)
        options = dataclasses.replace(options, progress=False, max_steps=max_steps)
        later = settle(problem.select(sample), options, first_loss_ends=first_loss_ends, infer=False)
        lost_more = (~end.end.extinct[sample] & later.end.extinct).any(1)
        fates[sample] = np.where(lost_more, Fate.EXTINCTION, later.fate)
    return fates
