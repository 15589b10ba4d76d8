"""Deletion sequences and single deletions (Berg et al. 2015)."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine._classify import THRESHOLD
from ..engine._results import Tabular, failure_lines, warn_of_failures
from ..engine._runner import progress_bar
from ..models._base import Model
from ..webs._container import Webs, check_webs, mass_notes
from ..webs._sampling import uniform
from ..webs._structure import species_table
from ._community import Community
from ._orders import urgency

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Robustness(Tabular):
    """The result of `robustness`. A web's `species` are those left once it had settled.

    Attributes:
        lost_at: (n, S) the removal, from 1, at which each species went; 0 if before any, -1 if never.
        removed: (n, S) true for species that were taken, false for those that followed or stayed.
        delay: (n, S) the time from a removal to each extinction that followed; NaN without dynamics.
        complete: (n,) whether the sequence ran until nothing was left to remove.
        status: (n,) a `Status`. A web whose solver failed has no measures.
    """

    webs: Webs
    lost_at: np.ndarray
    removed: np.ndarray
    delay: np.ndarray
    complete: np.ndarray
    status: np.ndarray
    notes: tuple[str, ...]

    @property
    def initial_losses(self) -> np.ndarray:
        """(n,) species lost before any removal."""
        return (self.lost_at == 0).sum(1)

    @property
    def species(self) -> np.ndarray:
        """(n,) species at the first removal."""
        return self.webs.species - self.initial_losses

    def _cumulative(self, counted: np.ndarray) -> np.ndarray:
        steps = np.zeros((len(counted), counted.shape[1] + 1), int)
        web, species = np.nonzero(counted & (self.lost_at > 0))
        np.add.at(steps, (web, self.lost_at[web, species]), 1)
        return steps.cumsum(1)

    @property
    def secondary(self) -> np.ndarray:
        """(n, S + 1) secondary extinctions so far, after 0, 1, ... removals."""
        return self._cumulative(~self.removed)

    @property
    def r50(self) -> np.ndarray:
        """(n,) removals until at least half the species are gone, over their number. NaN if that never came."""
        half = (2 * self._cumulative(self.webs.mask) >= self.species[:, None]) & (self.species[:, None] > 0)
        return np.where(half.any(1) & (self.status == 0), half.argmax(1) / np.maximum(self.species, 1), np.nan)

    @property
    def reached_half(self) -> np.ndarray:
        """(n,) whether the web has an R50."""
        return ~np.isnan(self.r50)

    @property
    def area(self) -> np.ndarray:
        """(n,) 1 - A_R: 1 if nothing ever follows a removal, 0 if all follows the first. NaN unless complete."""
        within = np.arange(self.lost_at.shape[1] + 1) <= self.species[:, None]
        share = (self.secondary * within).sum(1) / np.maximum(self.species * (self.species - 1), 1)
        return np.where(self.complete & (self.status == 0) & (self.species > 0), 1 - share, np.nan)

    def summary(self) -> str:
        """Mean R50, and the webs that have none."""
        r50, short = self.r50[self.reached_half], (~self.reached_half & (self.status == 0)).sum()
        lines = [
            f"Robustness of {len(self.webs):,} webs: "
            + (f"mean R50 {r50.mean():.3f} over {len(r50):,}" if len(r50) else "no R50")
        ]
        lines += [f"{short:,} never lost half their species, and have no R50."] * bool(short)
        return "\n".join([*lines, *failure_lines(self.status), *self.notes])

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each web."""
        import pandas as pd

        names = ("species", "initial_losses", "r50", "reached_half", "area", "status")
        return pd.DataFrame({"web": np.arange(len(self.webs)), **{name: getattr(self, name) for name in names}})

    def record(self) -> "pd.DataFrame":
        """A row for each loss, in order: its `removal`, `cause` (unprovoked, removed, secondary) and `delay`."""
        cause = np.where(self.removed, "removed", np.where(self.lost_at == 0, "unprovoked", "secondary"))
        table = species_table(self.webs, removal=self.lost_at, cause=cause, delay=self.delay)
        return table[table["removal"] >= 0].sort_values(["web", "removal", "cause", "delay"], ignore_index=True)


def robustness(
    webs: Webs,
    order: Any = "random",
    model: Model | None = None,
    protect_basal: bool = False,
    *,
    seed: int = 0,
    update: bool = True,
    stop_at_half: bool = False,
    biomass: Any = None,
    threshold: float = THRESHOLD,
    horizon: float | None = None,
    progress: bool | None = None,
    **solving: Any,
) -> Robustness:
    """Remove species one after another, and follow the extinctions that each removal brings.

    Without a model, a consumer dies when no food chain links it to a living producer. With one, the web
    is run after each removal until it settles or keeps fluctuating.

    >>> import fwjax as fw
    >>> chain = fw.Webs.from_adjacency([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    >>> fw.robustness(chain, order="smallest_body").r50
    array([0.25])

    Args:
        order: one of the 17 names in docs/robustness.md, or a list of species by name or number (or a
            list for each web), of which those already gone are skipped.
        protect_basal: never remove a producer, even if it is listed.
        seed: for the random order, for ties and for the start.
        update: rank the species anew after each removal.
        stop_at_half: stop once R50 is known, which is quicker but leaves `area` unknown.
        biomass: the start, from which the web first settles. By default a Lotka-Volterra web's
            equilibrium if it is feasible, and otherwise random.
        threshold: a species dies below this share of its biomass in the settled web.
        horizon: the longest run after a removal: by default 100 / min|r| for Lotka-Volterra, else as in `classify`.
        solving: `tolerance`, `solver`, `dtype`, `max_steps`, `devices` or `lanes`, as in `classify`.
    """
    rank, luck = urgency(order, check_webs(webs), model is not None), uniform(webs, seed, 2)
    community = Community.settled(webs, model, biomass, seed, threshold, horizon, **solving)
    lost_at, original = np.where(webs.mask & ~community.alive, 0, -1), community.alive.sum(1)
    removed, delay = np.zeros(luck.shape, bool), np.full(luck.shape, np.nan)
    scores, rows, complete = (
        np.zeros(luck.shape),
        np.flatnonzero(community.status == 0),
        np.zeros(len(webs), bool),
    )
    with progress_bar(luck.shape[1], progress, "removal") as bar:
        for removal in range(1, luck.shape[1] + 2):
            if len(rows) and (update or removal == 1):
                scores[rows] = rank(community, rows)
            offered = np.where(community.alive & ~(webs.producers & protect_basal), scores, -np.inf)[rows]
            best = offered.max(1, keepdims=True)
            complete[rows] = np.isinf(best[:, 0])
            going = ~complete[rows] & ~(stop_at_half & (2 * community.alive.sum(1) <= original))[rows]
            rows, chosen = rows[going], np.where(offered == best, luck[rows], -1).argmax(1)[going]
            if not len(rows):
                break
            before = community.alive[rows]
            times = community.remove(rows, chosen)
            gone = before & ~community.alive[rows]
            lost_at[rows], delay[rows] = (
                np.where(gone, removal, lost_at[rows]),
                np.where(gone, times, delay[rows]),
            )
            removed[rows, chosen] = True
            rows = rows[community.status[rows] == 0]
            bar.update()
    warn_of_failures(community.status)
    notes = mass_notes(webs) if (model.uses_body_mass if model else isinstance(order, str) and "body" in order) else ()
    if unsettled := int((original < webs.species).sum()):
        notes += (
            f"{unsettled:,} of {len(webs):,} webs lost species before any removal. Their measures count "
            "from those left.",
        )
    return Robustness(
        webs=webs,
        lost_at=lost_at,
        removed=removed,
        delay=delay,
        complete=complete,
        status=community.status,
        notes=notes,
    )


def single_deletions(
    webs: Webs,
    model: Model | None = None,
    *,
    seed: int = 0,
    biomass: Any = None,
    threshold: float = THRESHOLD,
    horizon: float | None = None,
    **solving: Any,
) -> "pd.DataFrame":
    """Remove each species by itself from the settled web. The arguments are those of `robustness`.

    Returns a row for each species, those with most to follow first: the number of `secondary`
    extinctions, the species `lost`, the `rank` in its web and the solver's `status`. The count is missing
    for a species that the web loses unprovoked, and where the solver failed.
    """
    whole = Community.settled(webs, model, biomass, seed, threshold, horizon, **solving)
    pairs = np.argwhere(whole.alive & (whole.status == 0)[:, None])
    secondary, status = (
        np.full(webs.mask.shape, np.nan),
        np.repeat(whole.status[:, None], webs.mask.shape[1], 1),
    )
    lost = np.full(webs.mask.shape, "", object)
    batch = max(1, 2**24 // webs.mask.shape[1] ** 2)
    for web, species in (pairs[at : at + batch].T for at in range(0, len(pairs), batch)):
        copies, rows = whole.copy(web), np.arange(len(web))
        copies.remove(rows, species)
        gone = whole.alive[web] & ~copies.alive & (copies.status == 0)[:, None]
        gone[rows, species] = False
        secondary[web, species], status[web, species] = (
            np.where(copies.status == 0, gone.sum(1), np.nan),
            copies.status,
        )
        lost[web, species] = ["; ".join(webs.names[k][i] for i in np.flatnonzero(row)) for k, row in zip(web, gone)]
    warn_of_failures(status.max(1))
    table = species_table(webs, secondary=secondary, lost=lost, status=status)
    table["rank"] = table.groupby("web")["secondary"].rank(method="min", ascending=False)
    return table.astype({"secondary": "Int64", "rank": "Int64"}).sort_values(["web", "rank"], ignore_index=True)
