"""`fwjax describe` and `fwjax simulate`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from .. import plot
from .._checks import number, whole
from ..plot._style import panel
from ..webs._structure import species_structure, structure
from ._flags import Assignments, Dtype, File, ModelName, Out, Reader, Seed, reads_a_web, settings
from ._output import prepare_folder, show, write_results


@reads_a_web
def describe(
    read: Reader,
    file: File,
    lump: Annotated[bool, typer.Option(help="Merge trophically identical species first.")] = False,
    out: Out = None,
) -> None:
    """Say how a web was read, and measure its structure."""
    web = read(file).lumped() if lump else read(file)
    prepare_folder(out)
    metrics = structure(web)
    print(web, web.report, "", sep="\n")
    for name, [value] in metrics.items():
        text = f"{value:.4g}" if isinstance(value, float) else value
        print(f"{name:<26}{text}")
    if out:
        figures = {"web.png": plot.web(web, panel((9, 6))), "matrix.png": plot.matrix(web, panel((7.5, 7)))}
        write_results(out, {"structure.csv": metrics, "species.csv": species_structure(web)}, figures)


@reads_a_web
def simulate(
    read: Reader,
    file: File,
    model: ModelName = "allometric",
    assignments: Assignments = None,
    time: Annotated[float, typer.Option(help="The end of the run.")] = 1000.0,
    points: Annotated[int, typer.Option(help="How many times are saved.")] = 501,
    threshold: Annotated[float, typer.Option(help="The biomass below which a species is extinct.")] = 1e-6,
    observed: Annotated[bool, typer.Option(help="Start from the web's biomass trait, not at random.")] = False,
    seed: Seed = 0,
    dtype: Dtype = None,
    out: Annotated[Path, typer.Option(help="A folder for the series and its plot.")] = Path("results"),
) -> None:
    """Write a web's time series and a plot of it."""
    from ..sweep._catalogue import make_model
    from ..verbs import _simulate

    web = read(file)
    equations = make_model(model, settings(assignments), web, seed)
    if observed and "biomass" not in web.traits:
        raise ValueError("--observed needs a biomass for each species. Add a table of them with --traits.")
    times = np.linspace(0, number("--time", time), whole("--points", points, 2, 10**6))
    prepare_folder(out)
    start = web.traits["biomass"] if observed else None
    run = _simulate.simulate(
        equations, web, start, times=times, threshold=threshold, seed=seed, dtype=dtype or "float64"
    )
    print(web, run.summary(), sep="\n")
    show(run.measures())
    write_results(out, {"series.csv": run.to_dataframe()}, {"series.png": plot.time_series(run, ax=panel((8, 4.5)))})
    if run.status.any():
        raise typer.Exit(1)
