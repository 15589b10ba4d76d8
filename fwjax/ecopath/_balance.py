"""A balanced Ecopath model, as users hold it."""

from __future__ import annotations

import dataclasses
import html
from functools import cached_property
from typing import Unpack

import numpy as np
from jaxtyping import Float

from .._checks import counted, listing, warn, whole
from .._pandas import pd
from .._results import Tabular
from ..webs._container import Label, Webs
from .budget._budget import PEDIGREE, Budget, ByGroup
from .budget._detritus_pools import balance_pools
from .budget._diagnosis import imbalances, restlessness
from .budget._living_groups import balance_living
from .dynamics._arena_settings import Arena, ByFleet, Ecology, arena_parameters, with_effort
from .dynamics._draws import SPREAD, Vitals, arena_model, draw_models
from .dynamics._foraging_arena import ForagingArena


def _trophic_level(budget: Budget) -> ByGroup:
    """1 plus the mean level of the diet, imports left out."""
    from_food = np.where(budget.eats, 1 - budget.type, 0)
    imported = from_food * budget.diet_import
    shares = from_food[:, None] * budget.diet / np.where(imported < 1, 1 - imported, 1)[:, None]
    try:
        return np.linalg.solve(np.eye(len(shares)) - shares, np.ones(len(shares)))
    except np.linalg.LinAlgError:  # some groups eat only each other
        return np.full(len(shares), np.nan)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Balance(Tabular):
    """An Ecopath model with its unknowns solved for. `ecopath.read` makes one.

    Printing it shows the table, and then `notes`.
    """

    _budget: Budget

    @property
    def groups(self) -> list[str]:
        """The names of the living groups and the pools, in the file's order."""
        return list(self._budget.names)

    @property
    def fleets(self) -> list[str]:
        """Their names, in the file's order."""
        return list(self._budget.fleets)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, which groups do not balance, and which do not rest and why."""
        return (*self._budget.notes, *imbalances(self._budget), *restlessness(self._budget))

    @cached_property
    def web(self) -> Webs:
        """Who eats whom, with diet shares as weights, and the traits that `fwjax.igp` needs."""
        budget = self._budget
        traits = {
            "biomass": budget.biomass,
            "consumption": budget.qb,
            "respiration": np.where(budget.eats, budget.qb * (1 - budget.unassimilated) - budget.pb, np.nan),
            "unassimilated": budget.unassimilated,
            "outside_share": sum(budget.outside_shares),
        }
        pools = np.flatnonzero(budget.pools).tolist()
        web = Webs.from_adjacency(budget.shares, names=budget.names, traits=traits, non_living=pools)
        return dataclasses.replace(web, weights=budget.shares[None], _labels=(Label(budget.names, budget.title),))

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each living `group` and pool: its `type`, `B`, `PB`, `QB`, `EE` and trophic level `TL`."""
        budget = self._budget
        columns = {"type": budget.type, "B": budget.biomass, "PB": budget.pb, "QB": budget.qb, "EE": budget.ee}
        return pd.DataFrame({"group": budget.names, **columns, "TL": _trophic_level(budget)})

    def summary(self) -> str:
        """The table and the notes, as text."""
        return "\n".join([self._table_text(), *self.notes])

    def _table_text(self) -> str:
        return f"{self._heading()}\n{self.to_dataframe().to_string(index=False, float_format='{:.4g}'.format)}"

    def _heading(self) -> str:
        budget = self._budget
        counts = counted(budget.living.sum(), "living group"), counted(budget.pools.sum(), "pool")
        sources = f", from {listing(budget.sources)}" if budget.sources else ""
        return f"{budget.title}: {', '.join(counts)} and {counted(len(budget.fleets), 'fleet')}{sources}"

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        table = self.to_dataframe().to_html(index=False, float_format="{:.4g}".format)
        return f"<b>{html.escape(self._heading())}</b>{table}{notes}"

    def _warn_of_stanzas(self) -> None:
        if self._budget.stanzas:
            warn(
                f"The stanzas {listing(self._budget.stanzas, 100)} run as separate pools of biomass: the young do not "
                "grow up, and the old do not spawn. Their response to a change may be far off, even in its sign."
            )

    def _warn_before_draws(self) -> None:
        self._warn_of_stanzas()
        budget = self._budget
        used = {"B": True, "PB": True, "QB": budget.eats, "diet": budget.eats}
        unknown = np.any([np.isnan(values) & used[name] for name, values in zip(PEDIGREE, budget.pedigree.T)], axis=0)
        if (unknown := unknown & budget.living).any():
            whose = "this model" if np.isnan(budget.pedigree).all() else f"some values of {budget.named(unknown)}"
            warn(
                f"There is no pedigree for {whose}, so those are drawn within ±100%, as in Rpath. "
                "Pass pedigree= to ecopath.read: a table, or one number such as 0.3."
            )

    def dynamics(
        self, effort: ByFleet = 1.0, **arena: Unpack[Ecology]
    ) -> tuple[ForagingArena, Webs, Float[np.ndarray, "1 groups"]]:
        """The model, the web and the biomass, for any verb. Biomass is in the file's units, and time in years.

        >>> import fwjax as fw
        >>> model, web, biomass = fw.ecopath.read(fw.ecopath.example()).dynamics(effort={"trawlers": 2})
        >>> fw.simulate(model, web, biomass, times=[0, 10]).fleet_catch.shape
        (1, 2, 2)

        Args:
            effort: relative to the file's catches: one number, one for each fleet, a dict by fleet, or `over_time`.
            **arena: `vulnerability` (2), `handling` (1000) and `switching` (1), each one number, a dict by
                predator or by (predator, prey), or `per_link`. And `production` (1), a factor on the flow from
                light: one number, a dict by producer, or `over_time`. `ForagingArena` has the equations.
        """
        self._warn_of_stanzas()
        budget, settings = self._budget, arena_parameters(self._budget, with_effort(arena, effort))
        return arena_model(budget, Vitals.of(budget), settings), self.web, budget.biomass[None].copy()

    def draw(
        self, n: int, seed: int = 0, *, first: int = 0, spread: float = SPREAD, **arena: Unpack[Arena]
    ) -> tuple[ForagingArena, Webs, Float[np.ndarray, "draws groups"]]:
        """The same for `n` sets of parameters, drawn around the balance by its pedigree. They are not rebalanced.

        Args:
            first: the number of the first draw. A draw depends only on `seed` and its number.
            spread: each link's vulnerability less 1 is multiplied by e to a power between -`spread` and `spread`.
            **arena: `effort` and the other keywords of `dynamics`.
        """
        self._warn_before_draws()
        return self._draws(whole("first", first, 0) + np.arange(whole("n", n)), seed, spread, arena)

    def _draws(
        self, numbers: np.ndarray, seed: int, spread: float, arena: Arena
    ) -> tuple[ForagingArena, Webs, Float[np.ndarray, "draws groups"]]:
        return draw_models(self._budget, self.web, numbers, seed, spread, arena_parameters(self._budget, arena))


def balance(budget: Budget) -> Balance:
    """Solve for the unknowns, and warn of all that the result's notes say."""
    balanced = Balance(balance_pools(balance_living(budget)))
    for note in balanced.notes:
        warn(note)
    return balanced


def check_balance(balanced: object) -> Balance:
    if not isinstance(balanced, Balance):
        raise TypeError(f"A balanced Ecopath model is needed, not {type(balanced).__name__}. Use fwjax.ecopath.read.")
    return balanced
