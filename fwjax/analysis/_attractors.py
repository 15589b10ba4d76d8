"""Alternative states: where a web ends up from many starts."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import number, whole
from .._stats import wilson
from ..engine._classify import THRESHOLD, fate_problem
from ..engine._codes import Fate
from ..engine._equilibrium import UNFORCED
from ..engine._pointwise import pointwise
from ..engine._problem import Problem, Rows
from ..engine._results import Tabular, failure_lines, labels, warn_of_failures
from ..engine._runner import progress_bar
from ..engine._settle import Settled, settle, settling_options
from ..models._base import Model
from ..webs._container import Webs, check_webs
from ..webs._sampling import uniform
from ..webs._shapes import pad, require

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Attractors(Tabular):
    """The result of `attractors`. Within a web, they are numbered from the one that draws most starts.

    Attributes:
        reached: (n, starts) the attractor of each start; -1 if the run was undecided or failed.
        start: (n, starts, S) the starts.
        fate: (n, starts) the `Fate` of each run's survivors; `EXTINCTION` only if there are none.
        biomass: (n, starts, S) where each run ended: its equilibrium, or its geometric mean over a cycle.
        leading_eigenvalue: (n, starts); NaN unless an equilibrium.
        invasion_rate: (n, starts) the highest growth rate of a lost species, were it to come back rare; below
            zero, the state resists them all. NaN unless an equilibrium that lacks species.
        status: (n, starts) a `Status`.
    """

    webs: Webs
    reached: np.ndarray
    start: np.ndarray
    fate: np.ndarray
    biomass: np.ndarray
    leading_eigenvalue: np.ndarray
    invasion_rate: np.ndarray
    status: np.ndarray

    @property
    def count(self) -> np.ndarray:
        """(n,) the number of distinct attractors found."""
        return self.reached.max(1) + 1

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each attractor: its fate, survivors and return rate, and its share of the web's decided starts.

        `low` and `high` are the share's 95% interval, and `example` is one start that reaches it.
        """
        import pandas as pd

        web, attractor = np.nonzero(np.arange(self.reached.shape[1]) < self.count[:, None])
        members = self.reached[web] == attractor[:, None]
        at = web, members.argmax(1)
        columns = {
            "web": web,
            "attractor": attractor,
            "fate": self.fate[at],
            "fate_name": labels(self.fate[at], Fate),
        }
        columns |= {
            "survivors": (self.biomass[at] > 0).sum(1),
            "return_rate": -self.leading_eigenvalue[at],
            "invasion_rate": self.invasion_rate[at],
            "starts": members.sum(1),
        }
        shares = dict(zip(("share", "low", "high"), wilson(members.sum(1), (self.reached[web] >= 0).sum(1))))
        return pd.DataFrame(columns | shares | {"example": at[1]})

    def summary(self) -> str:
        """How many webs have alternative states."""
        n, starts = self.reached.shape
        head = f"Attractors of {n:,} webs from {starts:,} starts each: {(self.count > 1).sum():,} have more than one"
        undecided = f"{(self.fate == Fate.UNDECIDED).sum():,} of {n * starts:,} runs were undecided."
        return "\n".join([head, undecided, *failure_lines(self.status.max(1))])


def wide_starts(webs: Webs, count: int, seed: int, low: float = 1e-3, high: float = 10.0) -> np.ndarray:
    """(n, count, S) log-uniform biomass."""
    ratio = number("high", high, number("low", low)) / low
    return np.stack(
        [webs.mask * low * ratio ** uniform(webs, seed, 100 + k) for k in range(whole("starts", count, 1, 5000))],
        1,
    )


def _best_invader(system: Any, y: Array, live: Array, row: Rows) -> Array:
    rates = system.field(jnp.asarray(UNFORCED), y, jnp.ones_like(live))[: system.size]
    return jnp.max(jnp.where(row.mask & ~live[: system.size], rates, -jnp.inf))


def _invasion_rates(problem: Problem, end: Settled) -> np.ndarray:
    rows = np.flatnonzero((end.fate == Fate.EQUILIBRIUM) & ((end.biomass > 0) != problem.webs.mask).any(1))
    rates = np.full(len(end.fate), np.nan)
    if len(rows):
        for index, _, best in pointwise(_best_invader, dataclasses.replace(problem, biomass=end.biomass).select(rows)):
            rates[rows[index]] = best
    return rates


def _group(fate: np.ndarray, logs: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """One web's runs, numbered by attractor. Biomass is in logs, NaN for the dead."""
    from scipy.sparse.csgraph import connected_components

    alive, cycling = ~np.isnan(logs), (fate == Fate.FLUCTUATING)[:, None]
    low, high = (np.nan_to_num(np.where(cycling, edge, logs)) for edge in (low, high))
    # Equilibria are exact. A cycle's extremes come from a window, so they get slack in proportion to their range.
    slack = np.where(cycling, 0.25 + 0.25 * (high - low), 1e-4)

    def like(k: int) -> np.ndarray:
        apart = np.maximum(np.abs(low - low[k]), np.abs(high - high[k]))
        return (fate == fate[k]) & ((alive == alive[k]) & (apart <= np.maximum(slack, slack[k]))).all(1)

    alike = np.array([like(k) for k in range(len(fate))])
    decided, reached = fate <= Fate.FLUCTUATING, np.full(len(fate), -1)
    if decided.any():
        group = connected_components(alike[np.ix_(decided, decided)], directed=False)[1]
        reached[decided] = np.argsort(np.argsort(-np.bincount(group), kind="stable"))[group]
    return reached


def attractors(
    model: Model,
    webs: Webs,
    starts: Any = 32,
    *,
    low: float = 1e-3,
    high: float = 10.0,
    seed: int = 0,
    threshold: float = THRESHOLD,
    horizon: float | None = None,
    progress: bool | None = None,
    **solving: Any,
) -> Attractors:
    """Run each web from many starts, past any extinctions, and group the runs by where they end.

    Two runs share an attractor if they have the same survivors and the same equilibrium, or fluctuate
    between like extremes: within 0.25 in log biomass plus a quarter of each species' range.

    Args:
        starts: how many, each species' biomass log-uniform between `low` and `high`; or your own, as
            (starts, S) for all webs or (n, starts, S).
        solving: `tolerance`, `solver`, `dtype`, `max_steps`, `devices` or `lanes`, as in `classify`.
    """
    n, size = check_webs(webs).mask.shape
    if np.ndim(starts) == 0:
        start = wide_starts(webs, starts, seed, low, high)
    elif np.ndim(starts) in (2, 3) and np.size(starts):
        start = np.stack([pad("starts", each, webs.species, size) for each in np.moveaxis(starts, -2, 0)], 1)
        require("starts", start, np.isfinite(start) & (start >= 0), "Biomass must be finite and not negative.")
    else:
        raise ValueError("starts must be a count, or biomass of shape (starts, S) or (n, starts, S).")
    problem, options = (
        fate_problem(model, webs, start[:, 0], seed, threshold, horizon),
        settling_options(solving, whole_cycles=True),
    )
    count = start.shape[1]
    parts, step = [], max(1, 2**23 // (count * size**2))
    with progress_bar(n, progress) as bar:
        for rows in np.split(np.arange(n), range(step, n, step)):
            copies = dataclasses.replace(problem.select(np.repeat(rows, count)), biomass=start[rows].reshape(-1, size))
            end = settle(copies, options, first_loss_ends=False)
            biomass = end.typical()
            logs = [np.log(np.where(x > 0, x, np.nan)).reshape(-1, count, size) for x in (biomass, end.low, end.high)]
            reached = [_group(*web) for web in zip(end.fate.reshape(-1, count), *logs)]
            parts.append(
                (np.ravel(reached), end.fate, biomass, end.eigenvalue, _invasion_rates(copies, end), end.status)
            )
            bar.update(len(rows))
    reached_, fate, biomass, leading, invasion, status = (
        np.concatenate(part).reshape(n, count, *part[0].shape[1:]) for part in zip(*parts)
    )
    warn_of_failures(status.max(1))
    return Attractors(
        webs=webs,
        reached=reached_,
        start=start,
        fate=fate,
        biomass=biomass,
        leading_eigenvalue=leading,
        invasion_rate=invasion,
        status=status,
    )
