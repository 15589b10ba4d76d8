"""Garay-Narváez et al. (2014), modularity and persistence under a pollutant: Figures A1-A3."""

from typing import Any

import numpy as np

from .._stats import interval_text
from ..plot._style import MARKERS, line, panels
from ..sweep._load import load_sweep
from ._custom import run_sweep
from ._report import Report, correlation

_MODULES = {20: 3, 30: 4, 40: 5}
# From low stress to high. The paper gives the pollutant's tolerances but not the generic pulse's sizes.
_STRESSES: dict[str, dict[str, Any]] = {
    "none": {"model": "bioenergetic"},
    "pollutant": {"model": "polluted", "tolerance": [100.0, 50.0, 10.0]},
    "generic": {"model": "stressed", "amount": [25.0, 50.0, 100.0]},
}
_KINDS = {
    "A1": "generalized niche webs, contiguity 0.2",
    "A2": "generalized niche webs with random masses",
    "A3": "random webs with modules",
}


def _webs(figure: str, species: int) -> dict[str, Any]:
    if figure == "A3":
        return {"generator": "modular", "modules": _MODULES[species], "within": 0.3}
    return {"contiguity": 0.2, "masses": "level" if figure == "A1" else "random"}


def _rows(report: Report, figure: str) -> Any:
    import pandas as pd

    common = {
        "seed": report.seed,
        "webs": report.sized(60, 1000),
        "measure": "persistence",
        "time": 3000.0,
        "threshold": 1e-30,
    }
    tables = []
    for species in _MODULES:
        for stress, settings in _STRESSES.items():
            folder = report.out / "sweeps" / f"{figure}-{species}-{stress}"
            run_sweep(
                common | {"species": species, "solver_tolerance": 1e-3} | _webs(figure, species) | settings,
                folder,
                client=report.client,
            )
            table = load_sweep(folder)
            swept = next((key for key, value in settings.items() if isinstance(value, list)), None)
            level = table[swept].map(dict(zip(settings[swept], ("low", "medium", "high")))) if swept else "none"
            tables.append(
                table.assign(stress=stress, level=level)[
                    ["species", "stress", "level", "web", "modularity", "persistence"]
                ]
            )
    return pd.concat(tables, ignore_index=True)


def _mean_text(values: Any) -> str:
    return interval_text(values.mean(), *(values.mean() + sign * 1.96 * values.sem() for sign in (-1, 1)), digits=2)


def run(report: Report) -> None:
    import pandas as pd

    report.say(
        f"{report.sized(60, 1000):,} webs of each size and kind, the same under every stress. Intervals are 95%."
    )
    for figure, kind in _KINDS.items():
        table, axes = _rows(report, figure), panels(2, 3, (3.6, 2.9), sharey=True, sharex="col")
        for row, stress in zip(axes, ("pollutant", "generic")):
            for ax, (species, webs) in zip(row, table[table["stress"].isin([stress, "none"])].groupby("species")):
                for k, (level, part) in enumerate(webs.groupby("level", sort=False)):
                    quarters = part.groupby(np.floor(4 * (part["modularity"].rank(method="first") - 1) / len(part)))
                    mean, error = (
                        quarters[["modularity", "persistence"]].mean(),
                        1.96 * quarters["persistence"].sem(),
                    )
                    ax.errorbar(
                        mean["modularity"],
                        mean["persistence"],
                        error,
                        marker=MARKERS[k],
                        label=level,
                        capsize=2,
                        **line(k),
                    )
                ax.set(
                    title=f"{species} species, {stress} stress",
                    xlabel="Modularity",
                    ylabel="Persistence",
                    ylim=(0, 1.03),
                )
        axes[1, 0].legend(frameon=False, ncols=2, title="Stress", fontsize=8)
        report.figure(f"figure{figure}", f"Figure {figure}. Persistence by quarter of modularity: {kind}", axes)
        rows = []
        for (stress, level), part in table.groupby(["stress", "level"], sort=False):
            within = part[["modularity", "persistence"]] - part.groupby("species")[
                ["modularity", "persistence"]
            ].transform("mean")
            rows.append(
                {"stress": stress, "level": level}
                | {
                    f"persistence, {species}": _mean_text(webs["persistence"])
                    for species, webs in part.groupby("species")
                }
                | {
                    "r with modularity, within sizes": interval_text(
                        *correlation(within["modularity"], within["persistence"])[:3], digits=2
                    )
                }
                | {"failed": part["persistence"].isna().sum()}
            )
        report.table(f"figure{figure}", f"Figure {figure}'s webs", table, pd.DataFrame(rows))
