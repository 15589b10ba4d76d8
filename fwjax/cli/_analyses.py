"""`fwjax robustness`, `fwjax motifs` and `fwjax igp`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import plot
from ..analysis import _igp, _robustness, _stressors, _triads
from ..io._tables import read_table
from ..io._write import write_table
from ..models._lotka_volterra import LotkaVolterra
from ..plot._style import panels, save
from ..studies._catalogue import MODELS, make_model
from ._options import Assignments, File, Out, Seed, prepare_folder, reads_a_web, settings, show


def _write(out: Path | None, tables: dict[str, Any], figure: str = "", draw: Callable | None = None) -> None:
    if out:
        for name, table in tables.items():
            write_table(table, out / f"{name}.csv")
        if draw:
            save(draw(panels(size=(6.4, 4.4))), out / f"{figure}.png")
        print(f"\nWrote {', '.join([*(f'{name}.csv' for name in tables), *[f'{figure}.png'] * bool(draw)])} to {out}")


@reads_a_web
def robustness(
    read: Callable,
    file: File,
    order: Annotated[
        list[str] | None, typer.Option(help="An order of removal; repeatable. By default five usual ones.")
    ] = None,
    remove: Annotated[list[str] | None, typer.Option(help="The next species of your own order; repeatable.")] = None,
    model: Annotated[
        str | None,
        typer.Option(help="allometric, bioenergetic or lotka-volterra; by default topology alone."),
    ] = None,
    assignments: Assignments = None,
    protect_basal: Annotated[bool, typer.Option(help="Never remove a producer.")] = False,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="A folder for the record and the curves.")] = Path("results"),
) -> None:
    """Remove a web's species one after another, and each by itself."""
    import pandas as pd

    web, given = read(file), settings(assignments)
    if given and model is None:
        raise ValueError(f"--set needs --model: one of {', '.join(list(MODELS)[:2])} or lotka-volterra.")
    equations = (
        LotkaVolterra.from_body_mass(web, seed=seed, **given)
        if model == "lotka-volterra"
        else make_model(model, given)
        if model
        else None
    )
    usual = [] if remove else ["random", "most_connected", "least_connected", "largest_body", "smallest_body"]
    orders: dict[str, Any] = {name: name for name in order or usual} | ({"your order": remove} if remove else {})
    prepare_folder(out)
    results = {
        name: _robustness.robustness(web, each, equations, protect_basal, seed=seed) for name, each in orders.items()
    }
    single = _robustness.single_deletions(web, equations, seed=seed).drop(columns="web")

    def joined(part: Callable) -> Any:
        return (
            pd.concat({name: part(result) for name, result in results.items()}, names=["order"])
            .reset_index(0)
            .drop(columns="web")
        )

    summary = joined(_robustness.Robustness.to_dataframe)
    print(f"{web!r}, {f'with {model} dynamics' if model else 'by topology alone'}; area is 1 - A_R\n")
    show(summary)
    print(
        *dict.fromkeys(note for result in results.values() for note in result.notes),
        "\nThe costliest single losses:",
        sep="\n",
    )
    show(single.head(5)[["species", "secondary"]])
    tables = {
        "robustness": summary,
        "record": joined(_robustness.Robustness.record),
        "single_deletions": single,
    }
    _write(out, tables, "robustness", lambda ax: plot.robustness(results, ax))


@reads_a_web
def motifs(
    read: Callable,
    file: File,
    stressors: Annotated[Path | None, typer.Option(help="A table of species by stressors, holding m, b or p.")] = None,
    active: Annotated[
        list[str] | None, typer.Option(help="A stressor that acts here; repeatable. By default all.")
    ] = None,
    rule: Annotated[
        str, typer.Option(help="symmetric, or authors, which depends on the order of species.")
    ] = "symmetric",
    min_share: Annotated[
        float | None, typer.Option(help="The diet share that a link must exceed: 0, or 0.001 with stressors.")
    ] = None,
    null: Annotated[str, typer.Option(help="The null model: shuffle or niche.")] = "shuffle",
    samples: Annotated[int, typer.Option(help="Webs drawn from the null model.")] = 200,
    seed: Seed = 0,
    out: Out = None,
) -> None:
    """Count a web's motifs against a null model, and score its species under multiple stressors."""
    web, effects = read(file), stressors and read_table(stressors)
    least = min_share if min_share is not None else 0.001 if stressors else 0.0
    prepare_folder(out)
    census = _triads.z_scores(web, null, samples=samples, seed=seed, min_share=least).drop(columns="web")
    tables = {"census": census, "positions": _triads.positions(web, min_share=least).drop(columns="web")}
    print(web, end="\n\n")
    show(census, digits=5)
    if not stressors:
        return _write(out, tables)
    scores = _stressors.species_scores(web, effects, active=active, rule=rule, min_share=least, seed=seed)
    print()
    show(scores.sort_values("sensitivity"))
    _write(out, tables | {"scores": scores}, "stressors", lambda ax: plot.stressors(scores, ax))


@reads_a_web
def igp(
    read: Callable,
    file: File,
    among: Annotated[
        str | None,
        typer.Option(help="A trait, such as is_fish, that is positive for the species to consider."),
    ] = None,
    shuffles: Annotated[int, typer.Option(help="For the null distributions.")] = 10_000,
    proxy: Annotated[bool, typer.Option(help="Use diets alone, even if there are traits.")] = False,
    seed: Seed = 0,
    out: Out = None,
) -> None:
    """Find a web's intraguild-predation modules, and test whether they persist.

    The four types need --traits with biomass, consumption (Q/B), and respiration or mortality.
    """
    web = read(file)
    if among is not None and among.lower() not in web.traits:
        raise ValueError(f'--among: the web has no trait "{among}". Add that column with --traits.')
    chosen = None if among is None else web.traits[among.lower()][0] > 0
    prepare_folder(out)
    found = _igp.modules(web, chosen)
    print(f"{web!r}: {len(found):,} modules\n")
    if web.weights is None or not len(found):
        print("Nothing more can be said" + (" without diet shares." if len(found) else "."))
        return _write(out, {"modules": found})
    if not proxy and not {"consumption", "mortality"} & set(web.traits):
        proxy = True
        print(
            "The four types need each species' biomass, consumption (Q/B), and respiration or mortality, from --traits."
        )
    tables = {"modules": _igp.conditions(web, chosen, proxy=proxy)}
    test = _igp.shuffle_test(web, chosen, shuffles=shuffles, seed=seed, proxy=proxy)
    print(test)
    _write(out, tables | {"shuffle_test": test.to_dataframe()}, "types", lambda ax: plot.igp_types(test, ax))
