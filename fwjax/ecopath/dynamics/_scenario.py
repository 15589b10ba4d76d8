"""A change in fishing or production, run beside an unchanged baseline."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from ..._checks import SolverWarning, choice, counted, warn, whole
from ..._pandas import pd
from ..._results import Tabular
from ...engine._codes import Status
from ...models._base import Model
from ...verbs._simulate import simulate
from ...webs._container import Webs

Series: TypeAlias = Float[np.ndarray, "draws years groups"]
Batch: TypeAlias = tuple[Model, Model, Webs, Float[np.ndarray, "draws groups"]]  # changed, unchanged, and their start

QUANTITIES = ("biomass", "catch")
_QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}
_GONE = 1e-15  # of a group's start


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Tabular):
    """The result of `Ensemble.scenario`: yearly series for m draws and S groups.

    Attributes:
        groups: their names.
        times: (T,) years since the change began.
        draws: (m,) their numbers in the ensemble.
        biomass: (m, T, S) with the change.
        catch: (m, T, S) landings and dead discards, per year.
        baseline_biomass: (m, T, S) without the change.
        baseline_catch: likewise.
        failed: the numbers of the draws that the solver could not finish, which are left out of all these.
    """

    groups: tuple[str, ...]
    times: Float[np.ndarray, " years"]
    draws: Int[np.ndarray, " draws"]
    biomass: Series
    catch: Series
    baseline_biomass: Series
    baseline_catch: Series
    failed: Int[np.ndarray, " failed"]

    def ratio(self, quantity: str = "biomass") -> Series:
        """(m, T, S): "biomass" or "catch" over the same draw's baseline; NaN where that is 0."""
        baseline = getattr(self, f"baseline_{choice('quantity', quantity, QUANTITIES)}")
        return getattr(self, quantity) / np.where(baseline > 0, baseline, np.nan)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each `quantity`, `time` and `group`, with the `median` over the draws.

        95% of them lie between `low` and `high`. `ratio_median`, `ratio_low` and `ratio_high` are the same for the
        ratio to the baseline.
        """
        time, group = (each.ravel() for each in np.meshgrid(self.times, self.groups, indexing="ij"))
        tables = []
        for quantity in QUANTITIES:
            columns = {"quantity": quantity, "time": time, "group": group}
            for prefix, values in (("", getattr(self, quantity)), ("ratio_", self.ratio(quantity))):
                with warnings.catch_warnings(
                    action="ignore", category=RuntimeWarning
                ):  # for groups that are never caught
                    quantiles = np.nanquantile(values, list(_QUANTILES.values()), axis=0)
                columns |= {prefix + name: each.ravel() for name, each in zip(_QUANTILES, quantiles)}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _at_the_end(self, quantity: str) -> pd.DataFrame:
        """The groups that have this quantity, with those that change most first."""
        table = self.to_dataframe()
        table = table[
            (table["quantity"] == choice("quantity", quantity, QUANTITIES)) & (table["time"] == self.times[-1])
        ].dropna()
        order = table["ratio_median"].clip(lower=_GONE).map(np.log).abs().sort_values(ascending=False, kind="stable")
        return table.loc[order.index]

    def _preview(self) -> pd.DataFrame:
        return self._at_the_end("biomass")

    def summary(self) -> str:
        """The groups whose biomass changes most by the end."""
        over = (
            f", as the median of {counted(len(self.draws), 'draw')} and the range of 95%" if len(self.draws) > 1 else ""
        )
        lines = [f"Biomass after {self.times[-1]:g} years, over that without the change{over}:"]
        most_changed = self._at_the_end("biomass").head(10)
        width = most_changed["group"].str.len().max()
        for row in most_changed.itertuples():
            band = f" [{row.ratio_low:.3f}, {row.ratio_high:.3f}]" if len(self.draws) > 1 else ""
            lines.append(f"  {row.group:<{width}}  {row.ratio_median:.3f}{band}")
        if len(self.failed):
            lines.append(f"The solver could not finish {counted(len(self.failed), 'draw')}, which are left out.")
        return "\n".join(lines)


def run_scenario(batches: Iterable[Batch], burn_in: float, years: int) -> Scenario:
    times, parts, failed = np.arange(whole("years", years, 1, 1000) + 1.0), [], []
    for changed, unchanged, webs, start in batches:
        threshold, finished = _GONE * start, np.ones(len(webs), bool)
        with warnings.catch_warnings(action="ignore", category=SolverWarning):  # one warning below is for all
            if burn_in:
                # As many times as below, so that one compilation serves both.
                before = simulate(
                    unchanged,
                    webs,
                    start,
                    times=np.linspace(0, burn_in, len(times)),
                    threshold=threshold,
                    progress=False,
                )
                start, finished = before.biomass[:, -1], before.status == Status.OK
            run, baseline = (
                simulate(model, webs, start, times=times, threshold=threshold, progress=False)
                for model in (changed, unchanged)
            )
        finished &= (run.status == Status.OK) & (baseline.status == Status.OK)
        parts.append([each[finished] for each in (webs.ids, run.biomass, run.catch, baseline.biomass, baseline.catch)])
        failed.append(webs.ids[~finished])
    draws, biomass, catch, baseline_biomass, baseline_catch = map(np.concatenate, zip(*parts))
    if not len(draws):
        raise ValueError("The solver could not finish this scenario for any draw. Try a smaller change.")
    if lost := sum(map(len, failed)):
        warn(f"The solver could not finish {counted(lost, 'draw')} of the scenario. See .failed.", SolverWarning)
    return Scenario(
        groups=tuple(webs.names[0]),
        times=times,
        draws=draws,
        biomass=biomass,
        catch=catch,
        baseline_biomass=baseline_biomass,
        baseline_catch=baseline_catch,
        failed=np.concatenate(failed),
    )
