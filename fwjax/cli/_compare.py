"""`fwjax compare`: the same webs under responses that fit the same feeding data."""

import time as clock
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import plot
from .._checks import choice, number
from .._stats import interval_text
from ..analysis._comparison import compare_models
from ..engine import _devices
from ..engine._classify import Classification, classify
from ..engine._codes import Fate
from ..engine._simulate import simulate
from ..io._write import write_table
from ..plot._style import panels, save
from ..studies._catalogue import RESPONSES, make_model
from ..webs._container import Webs
from ..webs._niche import niche_webs
from ._options import Assignments, Dtype, ModelName, Out, Seed, prepare_folder, reads_a_web, settings

_ROWS = {
    "extinction": "lose a species",
    "equilibrium": "settle, of the persistent",
    "fluctuating": "fluctuate, of the persistent",
}


@reads_a_web
def compare(
    read: Callable,
    file: Annotated[Path | None, typer.Argument(help="A real web; without one, niche webs are drawn.")] = None,
    webs: Annotated[int, typer.Option(help="How many niche webs.")] = 2000,
    species: Annotated[int, typer.Option(help="Species in each niche web.")] = 30,
    connectance: Annotated[float, typer.Option(help="Links over species squared.")] = 0.15,
    starts: Annotated[int | None, typer.Option(help="Starting states for FILE: 200, or 20 above 100 species.")] = None,
    time: Annotated[float, typer.Option(help="When FILE's surviving species are counted.")] = 2000.0,
    response: Annotated[
        list[str] | None, typer.Option(help="ivlev (the default) or tanh, fitted to Holling's; repeatable.")
    ] = None,
    model: ModelName = "allometric",
    assignments: Assignments = None,
    report: Annotated[
        int,
        typer.Option(
            metavar="STARTS", help="Also compare survivors, attractors and return rates, from so many starts."
        ),
    ] = 0,
    exhaustive: Annotated[bool, typer.Option(help="Use no early stops.")] = False,
    seed: Seed = 0,
    dtype: Dtype = "float64",
    out: Out = None,
) -> None:
    """Classify webs under Holling's response and under Ivlev's fitted to it.

    With another --model, compare its Hill exponents 1 and 2 (type II and type III).
    """
    import pandas as pd

    began = clock.perf_counter()
    if file is None:
        batch = niche_webs(webs, species, connectance, seed)
        heading = f"{len(batch):,} niche webs of {species} species at connectance {connectance:g}"
    else:
        web = read(file)
        batch = web.repeat(starts if starts is not None else 200 if web.species[0] <= 100 else 20)
        heading = f"{web!r}, from {len(batch):,} starting states"
    number("--time", time)
    models = _models(model, response, settings(assignments))
    prepare_folder(out)
    results = {
        name: classify(each, batch, seed=seed, exhaustive=exhaustive, dtype=dtype) for name, each in models.items()
    }
    table = pd.DataFrame({name: _column(models[name], result) for name, result in results.items()})
    lines = []
    if file is not None:
        for name, each in models.items():
            table.loc[f"share of species alive at t = {time:g}", name] = _survivors(each, batch, time, seed, dtype)
            lines.append(f"Most often lost first under {name}: {_most_lost(results[name])}")
    print(f"{heading}; shares with 95% intervals\n\n{table.to_string(col_space=24)}\n")
    notes = dict.fromkeys(note for result in results.values() for note in result.notes)
    print(*lines, *notes, sep="\n", end="\n" * bool(lines or notes))
    if report:
        comparison = compare_models(models, batch if file is None else web, report, seed, dtype=dtype)
        print(comparison, end="\n\n")
        if out:
            write_table(comparison.to_dataframe(), out / "report.csv")
    print(f"{_devices.describe(_devices.workers())}, {dtype}: {clock.perf_counter() - began:.1f} s, compiling included")
    if out:
        tables = {name.lower(): result.to_dataframe() for name, result in results.items()}
        write_table(pd.concat(tables, names=["response"]).reset_index(0), out / "fates.csv")
        curves = [each.response for each in models.values() if hasattr(each, "response")]
        axes = np.atleast_1d(panels(1, 1 + bool(curves)))
        plot.fates(results, axes[-1])
        if curves:
            plot.responses(*curves, ax=axes[0])
        save(axes, out / "compare.png")
        print(f"Wrote fates.csv{', report.csv' * bool(report)} and compare.png to {out}")


def _models(name: str, responses: list[str] | None, given: dict[str, Any]) -> dict[str, Any]:
    if name != "allometric":
        if responses or "hill" in given:
            raise ValueError(f"With --model {name}, compare sets the Hill exponent itself, and takes no --response.")
        return {f"Hill {hill}": make_model(name, given | {"hill": float(hill)}) for hill in (1, 2)}
    if "response" in given:
        raise ValueError("compare runs several responses. Name them with --response, not with --set.")
    kinds = ["holling", *(choice("--response", kind.lower(), RESPONSES) for kind in responses or ["ivlev"])]
    return {kind.title(): make_model(name, given | {"response": kind}) for kind in kinds}


def _column(model: Any, result: Classification) -> dict[str, str]:
    rows = {}
    if hasattr(model, "response"):
        rows["attack, handling"] = f"{model.response.attack:.3g}, {model.response.handling:.3g}"
    rows |= {_ROWS[fate]: interval_text(row.share, row.low, row.high) for fate, row in result.shares().iterrows()}
    rows["persistent"] = f"{np.isin(result.fate, [Fate.EQUILIBRIUM, Fate.FLUCTUATING]).sum():,}"
    return rows | {fate.name.lower(): f"{(result.fate == fate).sum():,}" for fate in (Fate.UNDECIDED, Fate.FAILED)}


def _survivors(model: Any, batch: Webs, time: float, seed: int, dtype: str) -> str:
    alive = simulate(model, batch, [time], seed=seed, dtype=dtype, tolerance=1e-4).measures()["persistence"].dropna()
    half = 1.96 * np.nan_to_num(alive.sem())
    return interval_text(alive.mean(), max(alive.mean() - half, 0), min(alive.mean() + half, 1))


def _most_lost(result: Classification) -> str:
    names, lost = result.webs[0].names[0], Counter(result.first_extinct[result.first_extinct >= 0].tolist())
    return (
        ", ".join(f"{names[k]} ({count / len(result.fate):.0%} of starts)" for k, count in lost.most_common(3))
        or "none"
    )
