"""Summary measures of time series. Each is NaN for a web that the solver did not finish."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import number
from ..webs._structure import levels

if TYPE_CHECKING:
    import pandas as pd


def _time_weights(times: np.ndarray, start: float | None) -> np.ndarray:
    """Trapezoid weights over the saved times from `start` on, so that their spacing does not matter."""
    start = times[-1] / 2 if start is None else number("start", start, 0, times[-1], closed=True)
    gaps = np.diff(times) * (times[:-1] >= start)
    weights = np.append(gaps, 0) + np.append(0, gaps)
    return weights / weights.sum() if weights.any() else (np.arange(len(times)) == len(times) - 1) * 1.0


def measures(run: Any, start: float | None) -> "pd.DataFrame":
    import pandas as pd

    weights, alive = _time_weights(run.times, start), run.webs.mask & np.isnan(run.extinction_time)
    total = run.biomass.sum(2)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.tensordot(values, weights, (1, 0))

    def variation(values: np.ndarray) -> np.ndarray:
        return np.sqrt(mean((values - mean(values)[:, None]) ** 2)) / mean(values)

    with np.errstate(all="ignore"):
        share = run.biomass / total[..., None]
        table = pd.DataFrame(
            {
                "persistence": alive.sum(1) / run.webs.species,
                "total_biomass": mean(total),
                "community_cv": variation(total),
                "population_cv": np.where(alive, variation(run.biomass), 0).sum(1) / alive.sum(1),
                "shannon": mean(-np.where(share > 0, share * np.log(share), 0).sum(2)),
            }
        )
    table.loc[run.status != 0] = np.nan
    return table


def concentration_by_level(run: Any) -> "pd.DataFrame":
    import pandas as pd

    level = np.floor(levels(run.webs.adjacency, run.webs.producers)["prey_averaged_level"] + 0.5 + 1e-9)
    tables = []
    for value in np.unique(level[~np.isnan(level)]):
        webs = np.flatnonzero((level == value).any(1))
        members = (level == value)[webs, None]
        biomass, burden = ((values[webs] * members).sum(2) for values in (run.biomass, run.burden))
        known = (biomass > 0) & (run.times <= run.reached[webs, None])
        columns = {
            "web": np.repeat(webs, len(run.times)),
            "time": np.tile(run.times, len(webs)),
            "level": int(value),
            "concentration": (burden / np.where(known, biomass, np.nan)).ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_values(["web", "time", "level"], ignore_index=True)
