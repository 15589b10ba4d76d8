"""What becomes of one web's species, over many starts that go on after their losses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..._stats import Interval, mean_interval, wilson
from ...engine._codes import Fate
from ...verbs._classify import Classification

if TYPE_CHECKING:
    import pandas as pd

_LEAST_DIFFERENCE = 0.25  # between two shares of starts, to be worth telling


def share_alive(result: Classification, time: float = np.inf) -> Interval:
    """The mean share of the living species that are there at `time`, over the runs that the solver finished."""
    living = result.webs.living[result.fate != Fate.FAILED]
    lost = result.species_extinction_time[result.fate != Fate.FAILED] <= time
    mean, low, high = mean_interval((living & ~lost).sum(1) / living.sum(1))
    return Interval(mean, np.maximum(low, 0), np.minimum(high, 1))


def first_losses(result: Classification) -> dict[str, float]:
    """The share of the finished runs from which each species is the first to go, the commonest first."""
    [names] = result.webs[0].names
    lost = Counter(result.first_extinct[result.first_extinct >= 0].tolist())
    finished = (result.fate != Fate.FAILED).sum()
    return {names[species]: starts / finished for species, starts in lost.most_common()}


def survival_by_species(results: Mapping[str, Classification]) -> pd.DataFrame:
    """A row for each living species, with the share of starts from which it survives under each model.

    Its survival `hangs_on_model` if two of those differ by a quarter or more, and their 95% intervals are apart.
    The greatest differences come first.
    """
    import pandas as pd

    shares = {name: wilson(each.alive.sum(0), (each.fate != Fate.FAILED).sum()) for name, each in results.items()}
    value, low, high = np.moveaxis(np.array(list(shares.values())), 1, 0)
    web, difference = next(iter(results.values())).webs[0], np.ptp(value, axis=0)
    table = pd.DataFrame({"species": web.names[0], **dict(zip(results, value))})
    table["hangs_on_model"] = (difference >= _LEAST_DIFFERENCE) & (low.max(0) > high.min(0))
    order = np.argsort(-difference, kind="stable")
    return table.iloc[order[web.living[0, order]]].reset_index(drop=True)
