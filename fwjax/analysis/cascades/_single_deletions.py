"""Removing each species by itself."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from ..._arguments import GivenStates, Threshold
from ..._pandas import pd
from ..._progress import progress_bar
from ...engine._codes import Status
from ...engine.problem._snapshot import Start
from ...models._base import Model
from ...verbs._convention import verb
from ...verbs._keywords import THRESHOLD, Solving
from ...verbs._tabular import warn_of_failures
from ...webs._container import Webs
from ...webs._paths import blocks
from ...webs._structure import species_table
from ._community import drift_notes, settled_community

_CELLS_AT_ONCE = 2**24


@verb("webs model")
def single_deletions(
    model: Model | None,
    webs: Webs,
    biomass: Start | None = None,
    *,
    seed: int = 0,
    threshold: Threshold = THRESHOLD,
    relative: bool = True,
    horizon: float | None = None,
    states: GivenStates | None = None,
    progress: bool | None = None,
    **solving: Unpack[Solving],
) -> pd.DataFrame:
    """Remove each species by itself from the settled web.

    Args:
        model: the equations, or None to go by the links alone.
        biomass: the start, or a result's `end`, from which the web first settles. By default a Lotka-Volterra web's
            equilibrium if it is feasible, and otherwise random.
        relative: take `threshold` as a share of each species' biomass in the settled web. Here that is the default.
        horizon: the longest run after a removal: by default 100 / min|r| for Lotka-Volterra, else as in `classify`.

    Returns:
        A row for each species, those with most to follow first: the number of `secondary` extinctions, the species
        `lost`, the `rank` in its web and the solver's `status`. The count is missing for a pool, for a species that the
        web loses unprovoked, and where the solver failed. Where no loss costs anything, there is no rank. Where a run
        is `undecided`, as it was still drifting at the horizon, more may follow.

    >>> import fwjax as fw
    >>> chain = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [0, 1, 0]], names=["alga", "snail", "fish"])
    >>> fw.single_deletions(None, chain)["secondary"].tolist()
    [2, 1, 0]
    """
    intact = settled_community(model, webs, biomass, seed, threshold, relative, horizon, states, solving)
    size = webs.mask.shape[1]
    secondary, lost = np.full(webs.mask.shape, np.nan), np.full(webs.mask.shape, "", object)
    status = np.repeat(intact.status[:, None], size, 1)
    undecided = np.zeros(webs.mask.shape, bool)
    deletions = np.argwhere(intact.alive & webs.living & (intact.status == Status.OK)[:, None])
    with progress_bar(len(deletions), progress, "deletion") as bar:
        for block in blocks(len(deletions), size, _CELLS_AT_ONCE):
            web, species = deletions[block].T
            copies, rows = intact.copy(web), np.arange(len(web))
            copies.remove(rows, species)
            finished = copies.status == Status.OK
            followed = (intact.alive & webs.living)[web] & ~copies.alive & finished[:, None]
            followed[rows, species] = False
            secondary[web, species] = np.where(finished, followed.sum(1), np.nan)
            status[web, species], undecided[web, species] = copies.status, copies.drifting
            lost[web, species] = [
                "; ".join(webs.names[k][i] for i in np.flatnonzero(row)) for k, row in zip(web, followed)
            ]
            bar.update(len(web))
    warn_of_failures(status.max(1))
    drift_notes(undecided[tuple(deletions.T)], "deletions")
    intact.audit()
    table = species_table(webs, secondary=secondary, lost=lost, status=status)
    costs = table.groupby("web")["secondary"]
    table["rank"] = costs.rank(method="min", ascending=False).where(costs.transform("max") > 0)
    table["undecided"] = undecided[webs.mask]
    return table.astype({"secondary": "Int64", "rank": "Int64"}).sort_values(["web", "rank"], ignore_index=True)
