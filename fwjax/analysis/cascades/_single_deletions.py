"""Removing each species by itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...engine._codes import Status
from ...engine.problem._snapshot import Start
from ...models._base import Model
from ...verbs._keywords import THRESHOLD, Solving, describes_solving
from ...verbs._tabular import warn_of_failures
from ...webs._container import Webs
from ...webs._paths import blocks
from ...webs._structure import species_table
from ._community import drift_notes, settled_community

if TYPE_CHECKING:
    import pandas as pd

_CELLS_AT_ONCE = 2**24


@describes_solving
def single_deletions(
    webs: Webs,
    model: Model | None = None,
    *,
    seed: int = 0,
    biomass: Start | None = None,
    threshold: float = THRESHOLD,
    horizon: float | None = None,
    **solving: Unpack[Solving],
) -> pd.DataFrame:
    """Remove each species by itself from the settled web. The arguments are those of `robustness`.

    Returns a row for each species, those with most to follow first: the number of `secondary`
    extinctions, the species `lost`, the `rank` in its web and the solver's `status`. The count is missing
    for a pool, for a species that the web loses unprovoked, and where the solver failed. Where no loss costs
    anything, there is no rank. Where a run is `undecided`, as it was still drifting at the horizon, more may follow.
    """
    intact = settled_community(webs, model, biomass, seed, threshold, horizon, solving)
    size = webs.mask.shape[1]
    secondary, lost = np.full(webs.mask.shape, np.nan), np.full(webs.mask.shape, "", object)
    status = np.repeat(intact.status[:, None], size, 1)
    undecided = np.zeros(webs.mask.shape, bool)
    deletions = np.argwhere(intact.alive & webs.living & (intact.status == Status.OK)[:, None])
    for block in blocks(len(deletions), size, _CELLS_AT_ONCE):
        web, species = deletions[block].T
        copies, rows = intact.copy(web), np.arange(len(web))
        copies.remove(rows, species)
        finished = copies.status == Status.OK
        followed = (intact.alive & webs.living)[web] & ~copies.alive & finished[:, None]
        followed[rows, species] = False
        secondary[web, species] = np.where(finished, followed.sum(1), np.nan)
        status[web, species], undecided[web, species] = copies.status, copies.drifting
        lost[web, species] = ["; ".join(webs.names[k][i] for i in np.flatnonzero(row)) for k, row in zip(web, followed)]
    warn_of_failures(status.max(1))
    drift_notes(undecided[tuple(deletions.T)], "deletions")
    intact.audit()
    table = species_table(webs, secondary=secondary, lost=lost, status=status)
    costs = table.groupby("web")["secondary"]
    table["rank"] = costs.rank(method="min", ascending=False).where(costs.transform("max") > 0)
    table["undecided"] = undecided[webs.mask]
    return table.astype({"secondary": "Int64", "rank": "Int64"}).sort_values(["web", "rank"], ignore_index=True)
