"""Recovery after a pulse."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Unpack

import numpy as np
from jaxtyping import Float

from ..._arguments import BySpecies, GivenStates, Threshold
from ..._checks import number
from ..._pandas import pd
from ...engine._codes import Status
from ...engine.problem._snapshot import Start
from ...models._base import Model
from ...models.parameters._rules import Rule
from ...models.parameters._spread import values_by_species
from ...models.parameters._varying import Varying
from ...verbs._convention import verb
from ...verbs._equilibrium import Equilibrium, at_roots, described
from ...verbs._keywords import THRESHOLD, Solving
from ...verbs._simulate import simulate
from ...webs._container import Webs, check_webs
from ...webs._padding import depth, require

_SAVED_TIMES = 2047  # about 1% apart
_FADED = 30  # e-foldings of the slowest mode, beyond those that the return itself takes


def _pulse_factor(pulse: float | BySpecies, webs: Webs) -> Float[np.ndarray, "webs species"]:
    if isinstance(pulse, Varying | Mapping):  # a dict leaves the others as they are
        return values_by_species("pulse", pulse, webs, Rule(low=0), default=1.0)
    if not depth(pulse):
        return np.full(webs.mask.shape, number("pulse", pulse, closed=True))
    factor = webs._padded("pulse", pulse)
    require("pulse", factor, np.isfinite(factor) & (factor >= 0), "It multiplies biomass, so must not be negative.")
    return factor


def _times(roots: Equilibrium, within: float) -> Float[np.ndarray, " times"]:
    """From well within the fastest mode to long after the slowest has faded."""
    return_rates = roots.return_rate[roots.stable] if roots.stable.any() else np.ones(1)
    fastest = max(np.nanmax(np.abs(roots.eigenvalues), initial=0), return_rates.max())
    last = (_FADED - np.log(within)) / return_rates.min()
    return np.append(0, np.geomspace(1e-3 / fastest, last, _SAVED_TIMES - 1))


@verb("model webs pulse biomass seed")
def recovery(
    model: Model,
    webs: Webs,
    biomass: Start | None = None,
    *,
    pulse: float | BySpecies = 0.5,
    within: float = 0.05,
    seed: int = 0,
    threshold: Threshold = THRESHOLD,
    states: GivenStates | None = None,
    progress: bool | None = None,
    **solving: Unpack[Solving],
) -> pd.DataFrame:
    """Disturb each web's stable equilibrium, and follow its return.

    The root is that of `equilibrium`. The model's states start there too, and the pulse comes after any forcing.

    Args:
        biomass: where the search for the root starts, as in `equilibrium`. If you give it by position, name `pulse`
            too.
        pulse: multiplies the equilibrium: one number, or by species.
        within: the distance in log biomass that counts as having returned.
        threshold: as in `equilibrium`.

    Returns:
        A row for each web: whether it has a `stable` root, its `return_rate` and `reactivity`, the `largest_deviation`
        in log biomass, whether it `recovered`, and the `time` from which every species stays `within` that distance.

    >>> import fwjax as fw
    >>> model, web = fw.LotkaVolterra([1, -0.5], [[-1, -1], [1, 0]]), fw.Webs.from_adjacency([[0, 0], [1, 0]])
    >>> fw.recovery(model, web, pulse=0.5)[["return_rate", "recovered"]].round(3)
       return_rate  recovered
    0         0.25       True
    """
    within, factor = number("within", within), _pulse_factor(pulse, check_webs(webs))
    problem, eigenvalues = at_roots(model, webs, biomass, seed, threshold, states, False, {})
    roots = described(problem, eigenvalues)
    goal, times = np.where(roots.stable[:, None], roots.biomass, 0), _times(roots, within)
    # A root no longer feels the time, so all webs can share a clock.
    start = max(float(problem.end_of_forcing().max()), 0.0)
    pulsed = dataclasses.replace(roots.end._with_biomass(goal * factor), finished=np.ones(len(webs), bool))
    least = THRESHOLD * goal[goal > 0].min(initial=1)
    run = simulate(
        model, webs, pulsed, times=start + times, threshold=least, start=start, seed=seed, progress=progress, **solving
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(np.log(np.where(goal[:, None] > 0, run.biomass / goal[:, None], 1))).max(2)
    known, away = roots.stable & (run.status == Status.OK), distance > within
    back_for_good = np.where(away.any(1), len(times) - away[:, ::-1].argmax(1), 0)  # one past the last time away
    return pd.DataFrame(
        {
            "web": np.arange(len(webs)),
            "stable": roots.stable,
            "return_rate": roots.return_rate,
            "reactivity": roots.reactivity,
            "largest_deviation": np.where(known, distance.max(1), np.nan),
            "recovered": pd.Series(~away[:, -1], dtype="boolean").where(known),
            "time": np.where(known, np.append(times, np.nan)[back_for_good], np.nan),
            "status": run.status,
        }
    )
