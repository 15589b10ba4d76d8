"""`fwjax describe` and `fwjax simulate`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from .. import plot
from .._checks import number, whole
from ..engine import _simulate
from ..io._write import write_table
from ..plot._style import panels, save
from ..studies._catalogue import make_model
from ..webs._structure import species_structure, structure
from ._options import (
    Assignments,
    Dtype,
    File,
    ModelName,
    Out,
    Seed,
    prepare_folder,
    reads_a_web,
    settings,
    show,
)


@reads_a_web
def describe(
    read: Callable,
    file: File,
    lump: Annotated[bool, typer.Option(help="Merge trophically identical species first.")] = False,
    out: Out = None,
) -> None:
    """Say how a web was read, and measure its structure."""
    web = read(file).lumped() if lump else read(file)
    prepare_folder(out)
    metrics = structure(web)
    print(web, web.report, "", sep="\n")
    for name, values in metrics.items():
        value = values[0]
        print(f"{name:<26}{f'{value:.4g}' if isinstance(value, float) else value}")
    if out:
        write_table(metrics, out / "structure.csv")
        write_table(species_structure(web), out / "species.csv")
        save(plot.web(web, panels(size=(9, 6))), out / "web.png")
        save(plot.matrix(web, panels(size=(7.5, 7))), out / "matrix.png")
        print(f"\nWrote structure.csv, species.csv, web.png and matrix.png to {out}")


@reads_a_web
def simulate(
    read: Callable,
    file: File,
    model: ModelName = "allometric",
    assignments: Assignments = None,
    time: Annotated[float, typer.Option(help="The end of the run.")] = 1000.0,
    points: Annotated[int, typer.Option(help="How many times are saved.")] = 501,
    threshold: Annotated[float, typer.Option(help="The biomass below which a species is extinct.")] = 1e-6,
    observed: Annotated[bool, typer.Option(help="Start from the web's biomass trait, not at random.")] = False,
    seed: Seed = 0,
    dtype: Dtype = "float64",
    out: Annotated[Path, typer.Option(help="A folder for the series and its plot.")] = Path("results"),
) -> None:
    """Write a web's time series and a plot of it."""
    equations, web = make_model(model, settings(assignments)), read(file)
    if observed and "biomass" not in web.traits:
        raise ValueError("--observed needs a biomass for each species. Add a table of them with --traits.")
    times = np.linspace(0, number("--time", time), whole("--points", points, 2, 10**6))
    prepare_folder(out)
    start = web.traits["biomass"] if observed else None
    run = _simulate.simulate(equations, web, times, start, threshold, seed=seed, dtype=dtype)
    write_table(run.to_dataframe(), out / "series.csv")
    save(plot.time_series(run, ax=panels(size=(8, 4.5))), out / "series.png")
    print(web, run.summary(), sep="\n")
    show(run.measures())
    print(f"Wrote series.csv and series.png to {out}")
    if run.status.any():
        raise typer.Exit(1)
