"""Summary measures of time series. Each is NaN for a web that the solver did not finish."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from .._checks import number, warn
from ..engine._codes import Status
from ..webs._paths import trophic_levels

if TYPE_CHECKING:
    import pandas as pd

    from ._time_series import Simulation


_VALUES_AT_ONCE = 2**22
_FEWEST_SAMPLES = 4.5  # in effect: five evenly spaced times


def _time_weights(times: Float[np.ndarray, " times"], start: float) -> Float[np.ndarray, " times"]:
    """Trapezoid weights over the saved times from `start` on, so that their spacing does not matter.

    They are NaN if a few of the times would carry nearly all the weight.
    """
    gaps = np.where(times[:-1] >= start, np.diff(times), 0)
    weights = np.append(gaps, 0) + np.append(0, gaps)
    if weights.sum() ** 2 > _FEWEST_SAMPLES * (weights**2).sum():
        return weights / weights.sum()
    warn(
        f"Too few times were saved from t = {start:g} on to average over, so all measures but persistence are NaN. "
        "Save many evenly spaced times there, such as numpy.linspace(0, end, 201)."
    )
    return np.full(len(times), np.nan)


def _survivors(run: "Simulation") -> Bool[np.ndarray, "webs species"]:
    return run.webs.living & (run.biomass[:, -1] > 0) & np.isnan(run.extinction_time)


def persistence(run: "Simulation") -> Float[np.ndarray, " webs"]:
    """The share of the living species that are left."""
    living = run.webs.living.sum(1)
    return np.where(run.status == Status.OK, _survivors(run).sum(1) / np.maximum(living, 1), np.nan)


def measures(run: "Simulation", start: float | None) -> "pd.DataFrame":
    import pandas as pd

    first, last = min(run._start, run.times[0]), run.times[-1]
    start = (first + last) / 2 if start is None else number("start", start, min(first, 0), last, closed=True)
    weights, alive = _time_weights(run.times, start), _survivors(run)

    def mean(values: Float[np.ndarray, "webs times *species"]) -> Float[np.ndarray, "webs ..."]:
        return np.tensordot(values, weights, (1, 0))

    def variation(values: Float[np.ndarray, "webs times *species"]) -> Float[np.ndarray, "webs ..."]:
        return np.sqrt(mean((values - mean(values)[:, None]) ** 2)) / mean(values)

    def of_some(webs: slice) -> pd.DataFrame:
        biomass = np.where(run.webs.living[webs, None], run.biomass[webs], 0)
        total = biomass.sum(2)
        share = biomass / total[..., None]
        entropy = -np.where(share > 0, share * np.log(share), 0).sum(2)
        return pd.DataFrame(
            {
                "total_biomass": mean(total),
                "community_cv": variation(total),
                "population_cv": np.where(alive[webs], variation(biomass), 0).sum(1) / alive[webs].sum(1),
                "shannon": mean(entropy),
            }
        )

    at_once = max(1, _VALUES_AT_ONCE // run.biomass[0].size)
    with np.errstate(all="ignore"):
        parts = [of_some(slice(at, at + at_once)) for at in range(0, len(alive), at_once)]
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "persistence", persistence(run))
    table.loc[run.status != Status.OK] = np.nan
    return table


def concentration_by_level(run: "Simulation") -> "pd.DataFrame":
    import pandas as pd

    exact_level = trophic_levels(run.webs.adjacency, run.webs.producers).prey_averaged
    level = np.floor(np.where(run.webs.living, exact_level, np.nan) + 0.5 + 1e-9)  # halves go up, whatever the rounding
    tables = []
    for value in np.unique(level[~np.isnan(level)]):
        webs = np.flatnonzero((level == value).any(1))
        members = (level == value)[webs, None]
        biomass, burden = (values[webs].sum(2, where=members) for values in (run.biomass, run.burden))
        known = (biomass > 0) & (run.times <= run.reached[webs, None])
        columns = {
            "web": np.repeat(webs, len(run.times)),
            "time": np.tile(run.times, len(webs)),
            "level": int(value),
            "concentration": (burden / np.where(known, biomass, np.nan)).ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_values(["web", "time", "level"], ignore_index=True)
