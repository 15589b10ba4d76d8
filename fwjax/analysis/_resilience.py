"""Recovery after a pulse, and scans along a parameter."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import floats, number
from ..engine._classify import THRESHOLD, fate_problem
from ..engine._codes import Fate
from ..engine._equilibrium import equilibrium
from ..engine._results import Tabular, labels, warn_of_failures
from ..engine._settle import settle, settling_options
from ..engine._simulate import simulate
from ..models._base import Model
from ..models._parameters import check_parameters, replace, resolve
from ..webs._container import Webs, check_webs
from ..webs._sampling import uniform
from ..webs._shapes import pad, require
from ..webs._structure import species_table

if TYPE_CHECKING:
    import pandas as pd


def recovery(
    model: Model,
    webs: Webs,
    pulse: Any = 0.5,
    biomass: Any = None,
    seed: int = 0,
    *,
    within: float = 0.05,
    **solving: Any,
) -> "pd.DataFrame":
    """Multiply each web's stable equilibrium by `pulse` (one number, or by species), and follow its return.

    Returns a row for each web: whether it has a `stable` root (that of `equilibrium`), its `return_rate`
    and `reactivity`, the `largest_deviation` in log biomass, whether it `recovered`, and the `time` from
    which every species stays `within` that distance in log biomass. `solving` goes to `simulate`.
    """
    import pandas as pd

    within, root = number("within", within), equilibrium(model, check_webs(webs), biomass, seed)
    factor = (
        np.full(webs.mask.shape, number("pulse", pulse, closed=True))
        if np.isscalar(pulse)
        else pad("pulse", pulse, webs.species, webs.mask.shape[1])
    )
    require(
        "pulse",
        factor,
        np.isfinite(factor) & (factor >= 0),
        "It multiplies biomass, so must not be negative.",
    )
    goal = np.where(root.stable[:, None], root.biomass, 0)
    rates = root.return_rate[root.stable] if root.stable.any() else np.ones(1)
    # Steps of about 1% in time, from well within the fastest mode to long after the slowest has faded.
    first, last = (
        1e-3 / max(np.nanmax(np.abs(root.eigenvalues), initial=0), rates.max()),
        (30 - np.log(within)) / rates.min(),
    )
    times = np.append(0, np.geomspace(first, last, 2046))
    run = simulate(model, webs, times, goal * factor, 1e-6 * goal[goal > 0].min(initial=1), **solving)
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(np.log(np.where(goal[:, None] > 0, run.biomass / goal[:, None], 1))).max(2)
    known, away = root.stable & (run.status == 0), distance > within
    back = np.where(away.any(1), len(times) - away[:, ::-1].argmax(1), 0)
    return pd.DataFrame(
        {
            "web": np.arange(len(webs)),
            "stable": root.stable,
            "return_rate": root.return_rate,
            "reactivity": root.reactivity,
            "largest_deviation": np.where(known, distance.max(1), np.nan),
            "recovered": pd.Series(~away[:, -1], dtype="boolean").where(known),
            "time": np.where(known, np.append(times, np.nan)[back], np.nan),
            "status": run.status,
        }
    )


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan(Tabular):
    """The result of `scan`. The second axis is the way: up, then down. The third follows `values` either way.

    Attributes:
        fate: (n, 2, values) the `Fate` of the survivors.
        low, high: (n, 2, values, S) each species' least and greatest biomass there; NaN if the solver failed.
        leading_eigenvalue: (n, 2, values); NaN unless an equilibrium.
    """

    webs: Webs
    parameter: str
    values: np.ndarray
    fate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    leading_eigenvalue: np.ndarray

    @property
    def hysteresis(self) -> np.ndarray:
        """(n, values): where both ways are decided and some species' greatest biomass differs by over a fifth."""
        up, down = self.high[:, 0], self.high[:, 1]
        return (np.maximum(up, down) > 1.2 * np.minimum(up, down)).any(2) & (self.fate <= Fate.FLUCTUATING).all(1)

    def summary(self) -> str:
        """The range, and how many webs show hysteresis."""
        unsure = (self.fate > Fate.FLUCTUATING).sum()
        return (
            f"Scan of {self.parameter} from {self.values[0]:g} to {self.values[-1]:g} and back: "
            f"{self.hysteresis.any(1).sum():,} of "
            f"{len(self.webs):,} webs show hysteresis; {unsure:,} of {self.fate.size:,} points are undecided or failed"
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each way, value, web and species."""
        import pandas as pd

        tables = []
        for way, name in enumerate(("up", "down")):
            for k, value in enumerate(self.values):
                table = species_table(self.webs, low=self.low[:, way, k], high=self.high[:, way, k])
                fate = self.fate[table["web"], way, k]
                tables.append(table.assign(way=name, value=value, fate=fate, fate_name=labels(fate, Fate)))
        return pd.concat(tables, ignore_index=True)


def scan(
    model: Any,
    webs: Webs,
    parameter: str,
    values: Any,
    biomass: Any = None,
    seed: int = 0,
    *,
    reseed: float = 1e-4,
    threshold: float = THRESHOLD,
    horizon: float | None = None,
    **solving: Any,
) -> Scan:
    """Step a parameter up through `values` and down again, each time from where the web last stood.

    Args:
        model: a model whose `parameter`, such as "attack", is changed; or a function from a value to a model.
        reseed: lost species come back at this biomass at each step, so that a difference between the ways
            is a second attractor and not a past extinction. 0 leaves them out.
        solving: `tolerance` (here 1e-5), `solver`, `dtype`, `max_steps`, `devices` or `lanes`.
    """
    values, reseed = floats("values", values), number("reseed", reseed, closed=True)
    if values.ndim != 1 or len(values) < 2 or not (np.diff(values) > 0).all():
        raise ValueError("values must be at least two numbers in rising order.")
    models = [
        replace(model, {resolve(model, parameter): value}) if isinstance(model, Model) else model(value)
        for value in values.tolist()
    ]
    for each in models:
        check_parameters(each)
    options, shape = (
        settling_options({"tolerance": 1e-5} | solving, whole_cycles=True),
        (len(check_webs(webs)), 2, len(values)),
    )
    fate, leading, status = np.zeros(shape, np.int8), np.zeros(shape), np.zeros(len(webs), np.int8)
    low, high = np.zeros((2, *shape, webs.mask.shape[1]))
    for way, k in [(0, k) for k in range(len(values))] + [(1, k) for k in reversed(range(len(values)))]:
        problem = fate_problem(models[k], webs, biomass, seed, threshold, horizon)
        end = settle(problem, options, first_loss_ends=False)
        cycling, failed = (end.fate == Fate.FLUCTUATING)[:, None], (end.status != 0)[:, None]
        fate[:, way, k], leading[:, way, k], status = end.fate, end.eigenvalue, np.maximum(status, end.status)
        for extremes, edge in ((low, end.low), (high, end.high)):
            extremes[:, way, k] = np.where(failed, np.nan, np.where(cycling, edge, end.biomass))
        # A little jitter keeps a web from sitting on a root that has just turned unstable.
        jittered = np.where(end.biomass > 0, end.biomass * (0.99 + 0.02 * uniform(webs, seed, 3)), reseed * webs.mask)
        biomass = np.where(failed, problem.biomass, jittered)
    warn_of_failures(status)
    return Scan(
        webs=webs,
        parameter=parameter,
        values=values,
        fate=fate,
        low=low,
        high=high,
        leading_eigenvalue=leading,
    )
