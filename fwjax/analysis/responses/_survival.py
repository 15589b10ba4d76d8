"""What becomes of one web's species, over many starts that go on after their losses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..._stats import Interval, mean_interval, wilson
from ...engine._codes import Fate, is_drifting
from ...verbs._classify import Classification

if TYPE_CHECKING:
    import pandas as pd

_LEAST_DIFFERENCE = 0.25  # between two shares of starts, to be worth telling
_MOST_LEFT_OPEN = 0.1


def share_alive(result: Classification, time: float = np.inf) -> Interval:
    """The mean share of the living species that are there at `time`, over the runs that tell."""
    drifting = is_drifting(result.fate, result.leading_eigenvalue)
    tells = (result.fate != Fate.FAILED) & ~(drifting & (result.time < time))
    living, lost = result.webs.living[tells], result.species_extinction_time[tells] <= time
    mean, low, high = mean_interval((living & ~lost).sum(1) / living.sum(1))
    return Interval(mean, np.maximum(low, 0), np.minimum(high, 1))


def first_losses(result: Classification) -> dict[str, float]:
    """The share of the finished runs from which each species is the first to go, the commonest first."""
    [names] = result.webs[0].names
    lost = Counter(result.first_extinct[result.first_extinct >= 0].tolist())
    finished = (result.fate != Fate.FAILED).sum()
    return {names[species]: starts / finished for species, starts in lost.most_common()}


def _survival(result: Classification) -> tuple[Interval, Interval]:
    """Each species' share of the finished runs: if those still there in a drifting run all die, and if none does."""
    drifting, finished = is_drifting(result.fate, result.leading_eigenvalue), (result.fate != Fate.FAILED).sum()
    return wilson(result.alive[~drifting].sum(0), finished), wilson(result.alive.sum(0), finished)


def survival_by_species(results: Mapping[str, Classification]) -> pd.DataFrame:
    """A row for each living species, with the share of starts from which it survives under each model.

    A run that is still drifting at the horizon leaves open what becomes of the species in it. A share is missing if
    over a tenth of the runs do. Survival `hangs_on_model` if, however those runs end, two shares differ by a quarter
    or more and their 95% intervals are apart. The greatest differences come first.
    """
    import pandas as pd

    (least, low, _), (most, _, high) = np.moveaxis(np.array([_survival(each) for each in results.values()]), 0, 2)
    with np.errstate(invalid="ignore"):
        shares = np.where(most - least <= _MOST_LEFT_OPEN, least / (least + (1 - most)), np.nan)
    web, difference = next(iter(results.values())).webs[0], least.max(0) - most.min(0)
    table = pd.DataFrame({"species": web.names[0], **dict(zip(results, shares))})
    table["hangs_on_model"] = (difference >= _LEAST_DIFFERENCE) & (low.max(0) > high.min(0))
    order = np.argsort(-difference, kind="stable")
    return table.iloc[order[web.living[0, order]]].reset_index(drop=True)
