"""Garay-Narváez et al. (2014), modularity and persistence under a pollutant: Figures A1-A3."""

import numpy as np

from .._pandas import pd
from .._stats import correlation, mean_interval
from ..plot._style import MARKERS, Panels, legend, line, panels
from ..sweep._run_sweep import run_sweep
from ..sweep._summary import load_sweep
from ._report import Report

_MODULES = {20: 3, 30: 4, 40: 5}
# From low stress to high. The paper gives the pollutant's tolerances but not the generic pulse's sizes.
_STRESSES: dict[str, dict[str, str | list[float]]] = {
    "none": {"model": "bioenergetic"},
    "pollutant": {"model": "polluted", "tolerance": [100.0, 50.0, 10.0]},
    "generic": {"model": "stressed", "amount": [25.0, 50.0, 100.0]},
}
_CONTIGUITIES = [0.2, 0.4, 0.6, 0.8, 1.0]
_KINDS = {
    "A1": "generalized niche webs, contiguity 0.2",
    "A2": "generalized niche webs with random masses",
    "A3": "random webs with modules",
    "contiguity": "generalized niche webs, with contiguity from 0.2 to 1",
}


def _webs(figure: str, species: int) -> dict[str, object]:
    if figure == "contiguity":  # which is what makes modularity vary widely
        return {"contiguity": _CONTIGUITIES, "masses": "level"}
    if figure == "A3":
        return {"generator": "modular", "modules": _MODULES[species], "within": 0.3}
    return {"contiguity": 0.2, "masses": "level" if figure == "A1" else "random"}


def _rows(report: Report, figure: str) -> "pd.DataFrame":
    common = {
        "seed": report.seed,
        "webs": report.sized(12, 200) if figure == "contiguity" else report.sized(60, 1000),
        "measure": "persistence",
        "time": 3000.0,
        "threshold": 1e-30,
    }
    tables = []
    for species in _MODULES:
        for stress, settings in _STRESSES.items():
            folder = report.out / "sweeps" / f"{figure}-{species}-{stress}"
            study = {**common, "species": species, "solver_tolerance": 1e-3, **_webs(figure, species), **settings}
            run_sweep(study, folder, client=report.client)
            table = load_sweep(folder).assign(stress=stress, level="none")
            for key, values in settings.items():
                if isinstance(values, list):
                    table["level"] = table[key].map(dict(zip(values, ("low", "medium", "high"))))
            tables.append(table[["species", "stress", "level", "web", "modularity", "persistence"]])
    return pd.concat(tables, ignore_index=True)


def _persistence_by_modularity(table: "pd.DataFrame") -> Panels:
    axes = panels(2, 3, (3.6, 2.9), sharey=True, sharex="col")
    for row, stress in zip(axes, ("pollutant", "generic")):
        for ax, (species, webs) in zip(row, table[table["stress"].isin([stress, "none"])].groupby("species")):
            for k, (level, part) in enumerate(webs.groupby("level", sort=False)):
                quarters = part.groupby(np.floor(4 * (part["modularity"].rank(method="first") - 1) / len(part)))
                mean = quarters[["modularity", "persistence"]].mean()
                error = [mean_interval(values).half_width for _, values in quarters["persistence"]]
                ax.errorbar(
                    mean["modularity"], mean["persistence"], error, marker=MARKERS[k], label=level, capsize=2, **line(k)
                )
            ax.set(
                title=f"{species} species, {stress} stress", xlabel="Modularity", ylabel="Persistence", ylim=(0, 1.03)
            )
    legend(axes[0, table["species"].nunique() - 1], "Stress")
    return axes


def _by_stress(table: "pd.DataFrame") -> "pd.DataFrame":
    rows, both = [], ["modularity", "persistence"]
    for (stress, level), part in table.groupby(["stress", "level"], sort=False):
        row = {"stress": stress, "level": level}
        for species, webs in part.groupby("species"):
            row[f"persistence, {species}"] = mean_interval(webs["persistence"]).text(digits=2)
        within = part[both] - part.groupby("species")[both].transform("mean")
        row["r with modularity, within sizes"] = correlation(within["modularity"], within["persistence"]).text()
        row["failed"] = part["persistence"].isna().sum()
        rows.append(row)
    return pd.DataFrame(rows)


def run(report: Report) -> None:
    report.say(
        f"{report.sized(60, 1000):,} webs of each size and kind, the same under every stress. Intervals are 95%."
    )
    for figure, kind in _KINDS.items():
        table = _rows(report, figure)
        name, title = (figure, "Our own design") if figure == "contiguity" else (f"figure{figure}", f"Figure {figure}")
        report.figure(name, f"{title}. Persistence by quarter of modularity: {kind}", _persistence_by_modularity(table))
        report.table(name, f"{title}'s webs", table, _by_stress(table))
