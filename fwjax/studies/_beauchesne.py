"""Beauchesne et al. (2021): multiple stressors on three-species motifs, and on the St Lawrence's webs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import motifs, plot
from .._pandas import pd
from ..analysis.motifs._equations import MOTIF_CODES
from ..io._plain_table import read_table
from ..io._read import from_pandas
from ..plot._style import panels
from ._report import Report

WHERE = (
    "The authors' data are at github.com/david-beauchesne/FoodWeb-MultiStressors (doi:10.5281/zenodo.5014237). "
    "Download that repository, and pass its folder as --data."
)
_MIN_SHARE = 0.001
_COD = "LCO"


class _Region(NamedTuple):
    file: str
    stressors: list[str]
    cod: tuple[float, float]  # the authors' sensitivity and amplification of large cod


_EVERYWHERE = ["Acidification", "SST", "SBT", "Shipping"]
_REGIONS = {
    "south": _Region("SouthStLawrence1980.txt", [*_EVERYWHERE, "DNH"], (-4.790841, 0.019011)),
    "north": _Region("NorthStLawrence1980.txt", [*_EVERYWHERE, "Hypoxia", "DD", "PHB"], (-5.967246, 0.093643)),
    "estuary": _Region("estuary.txt", [*_EVERYWHERE, "Hypoxia", "DD", "PHB"], (-4.349624, -0.002140)),
}
# The authors' mean sensitivity and amplification of each position.
_POSITIONS = {
    "ttx": (-0.029538322, -4.37e-7), "tty": (0.015296655, 8.1216e-5), "ttz": (-0.053517463, 2.93265e-4),
    "omx": (-0.037032389, 8.621e-6), "omy": (0.048798778, 1.77767e-4), "omz": (-0.059487485, 3.5149e-4),
    "exx": (0.005348785, -1.1595e-5), "exz": (-0.018470608, -6.0863e-5),
    "apx": (0.017217963, 7.4314e-5), "apz": (-0.008864172, -9.0706e-5),
    "pax": (0.015666736, 9.3711e-5), "pay": (-0.004359308, -7.0426e-5), "paz": (-0.00516129, 0.0),
    "dix": (-0.005714286, 0.0),
}  # fmt: skip


def _parameter_sets(report: Report) -> "dict[str, pd.DataFrame]":
    tables = {
        code: read_table(report.find(WHERE, f"{code}Param.RData", f"parameters_{code}.csv"))
        for code in MOTIF_CODES.values()
    }
    return {
        code: table.rename(columns={"r": "r_x", "alpha": "alpha_x"}).astype(float) for code, table in tables.items()
    }


def _positions(report: Report, their_sets: "dict[str, pd.DataFrame] | None") -> None:
    sets = {motif: motifs.baseline_parameters(motif, report.sized(100, 100), report.seed) for motif in MOTIF_CODES}
    means = {"our sets": motifs.position_means(motifs.pathways(sets))}
    if their_sets:
        means["their sets"] = motifs.position_means(motifs.pathways(their_sets))
    table = means["our sets"][["position", "code"]].copy()
    for k, measure in enumerate(("sensitivity", "amplification")):
        for whose, values in means.items():
            table[f"{measure}, {whose}"] = values[measure].round(12)
        table[f"{measure}, authors"] = pd.Series([_POSITIONS[code][k] for code in table["code"]])
    report.table("positions", "Each position's mean over all pathways of effect", table)
    axes = panels(1, len(means), (5.2, 4.2), sharex=True, sharey=True)
    for ax, (whose, values) in zip(axes, means.items()):
        plot.stressors(values[["code", "sensitivity", "amplification"]], ax).set(title=f"From {whose} of parameters")
    report.figure("positions", "The positions, by the paper's codes", axes)


def _diets(path: Path) -> "pd.DataFrame":
    """By the groups' codes, without the columns that describe them."""
    table = read_table(path)
    table = table.set_index(table.columns[0])
    return table[list(table.index)].astype(float)


def _webs(report: Report, sets: "dict[str, pd.DataFrame]") -> None:
    effects = read_table(report.find(WHERE, "disturbances0.txt", "stressor_effects.csv"))
    axes, rows, tables = panels(1, len(_REGIONS), (4.4, 4.0)), [], []
    for ax, (name, region) in zip(axes, _REGIONS.items()):
        web = from_pandas(_diets(report.find(WHERE, region.file, f"diet_{name}.csv")), "columns")
        theirs, ours = (
            motifs.species_scores(web, effects, active=region.stressors, parameters=sets, rule=rule).set_index(
                "species"
            )
            for rule in ("authors", "symmetric")
        )
        census = motifs.census(web, min_share=_MIN_SHARE).iloc[0]
        rows.append(
            {
                "web": name,
                **census,
                "cod, their rule": "{:.4f}, {:.4f}".format(*theirs.loc[_COD]),
                "cod, authors": "{:.4f}, {:.4f}".format(*region.cod),
                "cod, our rule": "{:.4f}, {:.4f}".format(*ours.loc[_COD]),
                "signs that change": (np.sign(ours["sensitivity"]) != np.sign(theirs["sensitivity"])).sum(),
            }
        )
        tables.append(theirs.join(ours.add_suffix("_symmetric")).reset_index().assign(web=name))
        plot.stressors(theirs.reset_index(), ax).set(title=name.capitalize())
    caption = "The three webs: their motifs, and large cod's sensitivity and amplification"
    report.table("species", caption, pd.concat(tables), pd.DataFrame(rows))
    report.figure("species", "The species of each web, by the authors' rule", axes)


def run(report: Report) -> None:
    their_sets = _parameter_sets(report) if report.data else None
    _positions(report, their_sets)
    if their_sets:
        _webs(report, their_sets)
    else:
        report.say(f"The three real webs were left out. {WHERE}")
