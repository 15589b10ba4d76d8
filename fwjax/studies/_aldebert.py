"""Aldebert et al. (2016), Structural sensitivity and food web dynamics: Tables 2-4 and Figures 1-5."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .. import plot
from .._jax import on_host
from .._pandas import pd
from .._stats import correlation
from ..analysis.fitting._fit_response import fit_response, quadrature
from ..models.terms._responses import Holling, Ivlev, Response
from ..plot._style import BLUE, MARKERS, line, panels
from ..sweep._catalogue import REFERENCE
from ..sweep._run_sweep import run_sweep
from ..sweep._settings import Cell
from ..sweep._summary import stream
from ._report import Report, error_bars, intervals


class _Size(NamedTuple):
    """A cell runs until it has so many equilibria, or so many webs."""

    equilibria: int
    webs: int


class _Fit(NamedTuple):
    """A row of the paper's Table 2."""

    weight: str
    upper: float
    attack: float
    handling: float
    distance_below: float  # from Holling's response, up to a prey density of 3.5
    distance_above: float
    extinction: float
    equilibrium: float


class _Variant(NamedTuple):
    """A part of the paper's Table 4: for extinction and for equilibrium, the range and the effects of S and C."""

    settings: Cell
    holling: tuple[str, str]
    ivlev: tuple[str, str]


_GRID = {"species": [20, 30, 45, 60], "connectance": [0.1, 0.15, 0.2, 0.3]}
_IVLEV = Ivlev(3.17, 0.36)
_TABLE_2 = [
    _Fit("uniform", 500, 2.70, 0.35, 0.049, 0.000, 0.79, 1.00),
    _Fit("uniform", 20, 3.12, 0.37, 0.026, 0.021, 0.83, 0.99),
    _Fit("uniform", 15, 3.22, 0.37, 0.025, 0.021, 0.84, 0.98),
    _Fit("uniform", 10, 3.39, 0.38, 0.017, 0.046, 0.85, 0.96),
    _Fit("uniform", 3.5, 4.03, 0.41, 0.004, 0.165, 0.89, 0.89),
    _Fit("prey_count", 500, 3.17, 0.36, 0.036, 0.005, 0.83, 0.98),
    _Fit("prey_count", 20, 4.67, 0.41, 0.007, 0.165, 0.91, 0.72),
    _Fit("prey_count", 15, 4.82, 0.42, 0.007, 0.215, 0.92, 0.68),
    _Fit("prey_count", 10, 4.98, 0.43, 0.010, 0.269, 0.92, 0.60),
    _Fit("prey_count", 3.5, 5.31, 0.45, 0.023, 0.387, 0.93, 0.51),
    _Fit("observed prey", np.nan, 4.50, 0.44, 0.015, 0.327, 0.91, 0.80),
    _Fit("Holling", np.nan, 6.0, 0.35, 0.0, 0.0, 0.86, 0.43),
]
_TABLE_3 = {
    "extinction": ["0.76", "0.37", "0.12", "0.07", "-0.17"],
    "equilibrium": ["NS", "0.36", "-0.22", "0.07", "0.82"],
}
_TABLE_4 = {
    "five producers": _Variant(
        {"producers": 5},
        ("0.48-1.00, 1.6, 0.8", "0.15-0.78, -, 4.3"),
        ("0.47-1.00, 1.7, 0.9", "0.92-0.99, -, 1.03"),
    ),
    "producers of mass 1": _Variant(
        {"producer_mass": 1.0},
        ("0.48-0.99, 1.6, 1.2", "0.38-0.86, 1.02, 2.2"),
        ("0.43-1.00, 1.7, 1.3", "1.00, 1, 1"),
    ),
    "mass 1 and no cannibalism": _Variant(
        {"producer_mass": 1.0, "cannibalism": False},
        ("0.60-1.00, 1.4, 1.2", "0.35-0.81, 1.05, 2.2"),
        ("0.51-1.00, 1.5, 1.3", "1.00, 1, 1"),
    ),
}
_ENOUGH = 20  # persistent webs, below which a cell's share of equilibria is left out of ranges and effects


def run(report: Report) -> None:
    report.say("Shares have 95% intervals. Extinction is a share of all webs, and equilibrium of persistent ones.")
    _figure_1(report)
    _figure_2(report)
    prey = _figures_3_and_4(report)
    _table_2(report, prey)
    _table_3(report)
    _table_4(report)


def _sweep(report: Report, name: str, size: _Size, **settings: object) -> pd.DataFrame:
    study = {"seed": report.seed, "equilibria": size.equilibria, "webs": size.webs, **settings}
    return run_sweep(study, report.out / "sweeps" / name, client=report.client)


def _exactly(response: Response) -> dict[str, object]:
    return {
        "response": type(response).__name__,
        "attack": response.attack,
        "handling": response.handling,
        "fit": False,
    }


def _size_text(size: _Size, table: pd.DataFrame) -> str:
    return (
        f"Each cell ran to {size.equilibria:,} equilibria or {size.webs:,} webs: {table['webs'].sum():,} webs in all, "
        f"{table['undecided'].sum():,} undecided and {table['failed'].sum():,} failed."
    )


def _both(report: Report, name: str, size: _Size, **settings: object) -> pd.DataFrame:
    cells = [
        _sweep(report, f"{name}-{type(r).__name__.lower()}", size, **_GRID, **_exactly(r), **settings)
        for r in (REFERENCE, _IVLEV)
    ]
    return pd.concat(cells, ignore_index=True)


def _figure_1(report: Report) -> None:
    axes, prey = panels(1, 2), np.linspace(0.5, 500, 2000)
    plot.responses(REFERENCE, fit_response(Ivlev, REFERENCE, 500).response, ax=axes[0])
    by_count, uniform = quadrature(500.0, "prey_count"), quadrature(500.0, "uniform")
    order, density = np.argsort(by_count.prey), by_count.weights / uniform.weights / 500
    axes[1].plot(prey, np.interp(prey, by_count.prey[order], density[order]), **line(0))
    axes[1].set(xlabel="Prey available", ylabel="Weight in the fit", yscale="log")
    report.figure("figure1", "Figure 1. The two responses, and the weighting of the fit", axes)


def _figure_2(report: Report) -> None:
    size = _Size(report.sized(300, 10_000), report.sized(6000, 2_000_000))
    table, axes = _both(report, "figure2", size), panels(2, 2, sharex=True, sharey=True)
    for row, (name, cells) in zip(axes, table.groupby("response")):
        for ax, fate in zip(row, ("extinction", "equilibrium")):
            for k, (connectance, part) in enumerate(cells.groupby("connectance")):
                ax.errorbar(
                    part["species"] + 0.5 * k - 0.75,
                    part[fate],
                    error_bars(part, fate),
                    marker=MARKERS[k],
                    label=f"C = {connectance}",
                    **line(k),
                )
            ax.set(title=name.title(), ylabel=f"Share: {fate}", xlabel="Species", ylim=(0, 1.03))
    axes[0, 0].legend(frameon=False)
    report.figure("figure2", "Figure 2. Fates against species and connectance", axes)
    wide = table[table["response"] == "holling"][["species", "connectance"]]
    for name, cells in table.groupby("response"):
        wide = wide.assign(
            **{f"{name.title()}: {fate}": intervals(cells, fate) for fate in ("extinction", "equilibrium")}
        )
    report.table("figure2", "Figure 2's cells", table, wide)
    report.say(
        _size_text(size, table) + " The paper's shares of equilibria span 0.25-0.80 (Holling) and 0.98-0.99 (Ivlev)."
    )


def _figures_3_and_4(report: Report) -> Float[np.ndarray, " consumers"]:
    """From the sweeps of Figure 2. Returns the prey available to consumers at Holling's equilibria."""
    third, fourth = panels(1, 2), panels(1, 2)
    samples: dict[str, dict[str, np.ndarray]] = {}
    for k, (response, published) in enumerate(((REFERENCE, 0.37), (_IVLEV, 0.60))):
        name, columns = type(response).__name__, ["biomass", "prey", "elasticity"]
        shards = [shard.drop_null() for _, shard in stream(report.out / "sweeps" / f"figure2-{name.lower()}", columns)]
        samples[name] = {}
        for ax, column, upper in zip((*third, fourth[0]), columns, (3.5, 3.5, 1)):
            values = np.concatenate([shard[column].combine_chunks().flatten().to_numpy() for shard in shards])
            samples[name][column] = values = values[~np.isnan(values)]
            ax.hist(
                values,
                50,
                range=(0, upper),
                density=len(values) > 0,
                histtype="step",
                label=name,
                linewidth=1.5,
                **line(k),
            )
            ax.set(xlabel=f"{column.title()} at equilibrium", ylabel="Density")
        with on_host():
            prey = np.linspace(0.005, 3.5, 200)
            fourth[1].plot(prey, response.elasticity(jax.numpy.asarray(prey)), **line(k))
        if len(values):
            report.say(f"Consumers' mean elasticity under {name} is {values.mean():.3f} (paper: {published:.2f}).")
    fourth[1].set(xlabel="Prey available", ylabel="Elasticity")
    for figure in (third, fourth):
        figure[0].legend(frameon=False)
    report.figure("figure3", "Figure 3. Biomass and available prey at equilibrium", third)
    report.figure("figure4", "Figure 4. The elasticity of the response", fourth)
    return samples["Holling"]["prey"]


def _distance(response: Response, low: float, high: float) -> float:
    prey = np.linspace(low, high, 20_001)
    with on_host():
        return float(
            np.mean((response.intake(jax.numpy.asarray(prey)) - REFERENCE.intake(jax.numpy.asarray(prey))) ** 2)
        )


def _our_fit(paper: _Fit, observed: Float[np.ndarray, " consumers"]) -> Response | None:
    if paper.weight != "observed prey":
        return fit_response(Ivlev, REFERENCE, paper.upper, paper.weight).response
    return fit_response(Ivlev, REFERENCE, weight=observed).response if len(observed) > 1 else None


def _table_2(report: Report, observed: Float[np.ndarray, " consumers"]) -> None:
    size, rows = _Size(report.sized(1000, 1000), report.sized(8000, 200_000)), []
    axes = panels(1, 3, (4.2, 3.6))
    for k, paper in enumerate(_TABLE_2):
        is_holling = paper.weight == "Holling"
        response = (Holling if is_holling else Ivlev)(paper.attack, paper.handling)
        fitted = response if is_holling else _our_fit(paper, observed)
        rows.append(
            {
                "weight": paper.weight,
                "upper": paper.upper,
                "paper a, h": f"{paper.attack:.2f}, {paper.handling:.2f}",
                "our fit": f"{fitted.attack:.2f}, {fitted.handling:.3f}" if fitted else "-",
                "distances": f"{_distance(response, 0, 3.5):.3f}, {_distance(response, 3.5, 500):.3f}",
                "paper distances": f"{paper.distance_below:.3f}, {paper.distance_above:.3f}",
                "paper extinction": paper.extinction,
                "paper equilibrium": paper.equilibrium,
                **_sweep(report, f"table2-{k}", size, **_exactly(response)).iloc[0].to_dict(),
                "attack": paper.attack,
            }
        )
        curve = plot.responses(response, upper=6, ax=axes[0]).lines[-1]
        curve.set(**line(0 if is_holling else 1), linewidth=2 if is_holling or paper.upper == 500 else 1)
    table = pd.DataFrame(rows)
    shown = table.loc[:, "weight":"paper distances"]
    for ax, fate in zip(axes[1:], ("extinction", "equilibrium")):
        shown = shown.assign(**{fate: intervals(table, fate), f"paper {fate}": table[f"paper {fate}"]})
        ax.errorbar(table["attack"], table[fate], error_bars(table, fate), fmt="o", color=BLUE, label="fwjax")
        ax.plot(table["attack"], table[f"paper {fate}"], "x", color="black", label="paper")
        ax.set(xlabel="Attack (6 is Holling's)", ylabel=f"Share: {fate}")
    *_, last_ivlev, holling = axes[0].lines
    axes[0].legend([holling, last_ivlev], ["Holling", "Ivlev, 11 fits"], frameon=False)
    axes[0].set_ylim(0, 2.9)
    axes[1].legend(frameon=False)
    report.table(
        "table2",
        "Table 2. The method of fitting; webs of 30 species run with the paper's a and h",
        table,
        shown,
    )
    report.say(_size_text(size, table))
    report.figure("figure5", "Figure 5. The method of fitting", axes)


def _table_3(report: Report) -> None:
    size, steps = _Size(report.sized(20, 1000), report.sized(1500, 500_000)), (0.8, 0.9, 1.0, 1.1, 1.2)
    varied = {name: [round(getattr(REFERENCE, name) * step, 6) for step in steps] for name in ("attack", "handling")}
    cells = _sweep(report, "table3", size, **_GRID, **varied, response=["holling", "ivlev"])
    factors = cells[["species", "connectance", "attack", "handling"]].assign(response=cells["response"] == "ivlev")
    rows = []
    for fate, published in _TABLE_3.items():
        rows.append({"share": fate} | {name: correlation(x, cells[fate]).text() for name, x in factors.items()})
        rows.append({"share": "paper"} | dict(zip(factors, published)))
    report.table(
        "table3",
        "Table 3. Correlations over the 800 combinations; response is 1 for Ivlev",
        pd.DataFrame(rows),
    )
    report.attach("table3_cells", "Table 3's combinations", cells)
    report.say(
        f"{_size_text(size, cells)} {cells['equilibrium'].isna().sum()} had no persistent web, and so no "
        "share of equilibria."
    )


def _effect(cells: pd.DataFrame, fate: str, along: str, other: str) -> str:
    """The mean ratio of a share at the highest level of one factor to that at its lowest."""
    grid = cells.pivot(index=other, columns=along, values=fate)
    ratio = (grid.iloc[:, -1] / grid.iloc[:, 0]).replace(np.inf, np.nan).mean()
    return "-" if np.isnan(ratio) else f"{ratio:.2f}"


def _table_4(report: Report) -> None:
    size, rows, everything = _Size(report.sized(100, 1000), report.sized(2000, 200_000)), [], []
    for k, (variant, paper) in enumerate(_TABLE_4.items()):
        table = _both(report, f"table4-{k}", size, **paper.settings)
        everything.append(table.assign(variant=variant))
        table = table.assign(equilibrium=table["equilibrium"].where(table["persistent"] >= _ENOUGH))
        for (name, cells), theirs in zip(table.groupby("response"), (paper.holling, paper.ivlev)):
            row = {"variant": variant, "response": name.title()}
            for fate, printed in zip(("extinction", "equilibrium"), theirs):
                effects = [
                    _effect(cells, fate, *factors)
                    for factors in (("species", "connectance"), ("connectance", "species"))
                ]
                row |= {
                    fate: f"{cells[fate].min():.2f}-{cells[fate].max():.2f}, {', '.join(effects)}",
                    f"paper {fate}": printed,
                }
            rows.append(row)
    report.table(
        "table4",
        "Table 4. Model assumptions: each share's range, then its ratio from least to most S, and C",
        pd.DataFrame(rows),
    )
    report.attach("table4_cells", "Table 4's cells, with intervals", pd.concat(everything))
    report.say(
        f"{_size_text(size, pd.concat(everything))} A share of equilibria needs {_ENOUGH} persistent webs "
        "to count here."
    )
