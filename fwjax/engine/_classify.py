"""`classify`: does each web lose a species, settle or fluctuate?"""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import number
from .._stats import share_text, wilson
from ..models._base import Model
from ..webs._container import Webs, mass_notes
from ._codes import Fate
from ._problem import Problem
from ._results import Tabular, failure_lines, labels, warn_of_failures
from ._runner import Options
from ._settle import TOLERANCE, Settled, settle

if TYPE_CHECKING:
    import pandas as pd

THRESHOLD = 1e-6


def tallies(counts: Any) -> dict[str, tuple[Any, Any]]:
    """From counts by `Fate` along the first axis: each share's hits and trials.

    Undecided and failed webs are left out. Extinction is a share of the rest; equilibrium and
    fluctuating are shares of those that persist.
    """
    extinct, settled, fluctuating = counts[:3]
    persistent = settled + fluctuating
    return {
        "extinction": (extinct, extinct + persistent),
        "equilibrium": (settled, persistent),
        "fluctuating": (fluctuating, persistent),
    }


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Classification(Tabular):
    """The result of `classify`. Arrays are (n,) unless stated.

    Attributes:
        fate: a `Fate` for each web.
        first_extinct: the first species lost, or -1.
        extinction_time: when it crossed the threshold, or NaN. It is observed, never extrapolated.
        leading_eigenvalue: the largest real part; NaN unless the fate is an equilibrium.
        equilibrium: (n, S) biomass at the equilibrium; NaN for other fates.
        status: a `Status`, which says why a web failed.
        time: how far each web was integrated.
        steps: solver steps, rejected ones included.
        stiff_steps: how many of them were Rosenbrock steps.
        notes: what was assumed about the input.
    """

    webs: Webs
    fate: np.ndarray
    first_extinct: np.ndarray
    extinction_time: np.ndarray
    leading_eigenvalue: np.ndarray
    equilibrium: np.ndarray
    status: np.ndarray
    time: np.ndarray
    steps: np.ndarray
    stiff_steps: np.ndarray
    notes: tuple[str, ...]

    def _counts(self) -> np.ndarray:
        return np.bincount(self.fate, minlength=len(Fate))

    def shares(self) -> "pd.DataFrame":
        """Each fate's `count`, `of`, `share` and 95% Wilson interval (`low`, `high`).

        Extinction is a share of the decided webs, and the other two are shares of the persistent ones.
        """
        import pandas as pd

        rows = {fate: (hits, of, *map(float, wilson(hits, of))) for fate, (hits, of) in tallies(self._counts()).items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["count", "of", "share", "low", "high"])

    def summary(self) -> str:
        """The shares with their intervals as text. Undecided and failed webs are counted apart."""
        counts = self._counts()
        lines = [f"Fates of {len(self.fate):,} webs, with 95% intervals"]
        for fate, (hits, of) in tallies(counts).items():
            among = "decided" if fate == "extinction" else "persistent"
            lines.append(f"  {fate:<12}{hits:>9,}  {share_text(hits, of)} of {of:,} {among}")
        lines += [f"  {fate.name.lower():<12}{counts[fate]:>9,}" for fate in (Fate.UNDECIDED, Fate.FAILED)]
        return "\n".join([*lines, *failure_lines(self.status), *self.notes])

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each web, with its fate and the first species lost each by number and by name."""
        import pandas as pd

        lost = [None if i < 0 else self.webs._name(k, i) for k, i in enumerate(self.first_extinct)]
        return pd.DataFrame(
            {
                "web": np.arange(len(self.fate)),
                "fate": self.fate,
                "fate_name": labels(self.fate, Fate),
                "first_extinct": self.first_extinct,
                "first_extinct_name": pd.array(lost, "string"),
                "extinction_time": self.extinction_time,
                "leading_eigenvalue": self.leading_eigenvalue,
                "status": self.status,
            }
        )


def first_loss(end: Settled) -> tuple[np.ndarray, np.ndarray]:
    """The first species lost in each web and its time; -1 and NaN if none was."""
    times = np.nan_to_num(end.died, nan=np.inf)
    lost = np.isfinite(times).any(1)
    return np.where(lost, times.argmin(1), -1), np.where(lost, times.min(1), np.nan)


def fate_problem(model: Any, webs: Any, biomass: Any, seed: int, threshold: float, horizon: float | None) -> Problem:
    horizon = np.nan if horizon is None else number("horizon", horizon)
    return Problem.checked(model, webs, biomass, seed, number("threshold", threshold), horizon)


def classify(
    model: Model,
    webs: Webs,
    biomass: Any = None,
    seed: int = 0,
    *,
    threshold: float = THRESHOLD,
    horizon: float | None = None,
    exhaustive: bool = False,
    tolerance: float | None = None,
    solver: Any = None,
    dtype: Any = "float64",
    max_steps: int = Options.max_steps,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    lanes: int | None = None,
) -> Classification:
    """Say of each web whether it loses a species, settles or fluctuates.

    >>> import fwjax as fw
    >>> chain = fw.Webs.from_adjacency([[0, 0], [1, 0]], body_mass=[1, 100])
    >>> fw.Fate(fw.classify(fw.Allometric(fw.Ivlev(0.5, 0.36)), chain).fate[0]).name
    'EQUILIBRIUM'

    Args:
        biomass: the start: padded (n, S), one vector, or a ragged list. By default U(0.01, 1) from `seed`.
        threshold: the biomass below which a species is extinct.
        horizon: by default 5e4, or 500 times the slowest species' timescale if that is more, counted
            from the end of any forcing.
        exhaustive: infer nothing: follow every web to an extinction or to the horizon.
        tolerance: the error allowed in log biomass in a step; 5e-4, or 1e-7 if `exhaustive`.
        solver: any diffrax ODE solver. By default each web switches between Tsit5 and `Rosenbrock`.
        dtype: "float64" or "float32".
        max_steps: for each web; one that needs more is reported as failed.
        progress: True or False; by default a bar shows on long runs in a terminal or notebook.
        devices: the JAX devices to share the work; by default all GPUs, or else all CPU cores.
        lanes: how many webs each device steps at once; by default this follows from the device.
    """
    problem = fate_problem(model, webs, biomass, seed, threshold, horizon)
    if tolerance is None:
        tolerance = 1e-7 if exhaustive else TOLERANCE
    options = Options(tolerance, solver, dtype, max_steps, progress, devices, lanes).checked()
    end = settle(problem, options, first_loss_ends=True, infer=not exhaustive)
    warn_of_failures(end.status)
    first, time = first_loss(end)
    end.biomass[end.fate != Fate.EQUILIBRIUM] = np.nan
    return Classification(
        webs=webs,
        fate=end.fate,
        first_extinct=first,
        extinction_time=time,
        leading_eigenvalue=end.eigenvalue,
        equilibrium=end.biomass,
        status=end.status,
        time=end.time,
        steps=end.steps,
        stiff_steps=end.stiff_steps,
        notes=mass_notes(webs) if model.uses_body_mass else (),
    )
