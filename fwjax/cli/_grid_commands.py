"""`fwjax sweep` and `fwjax study`."""

import importlib
import time
from pathlib import Path
from typing import Annotated

import typer

from .._checks import choice, number
from ..io._write import write_table
from ._flags import Seed
from ._output import prepare_folder, show

STUDIES = ("aldebert", "garay-narvaez", "berg", "alternative-states", "schneider", "beauchesne", "kondoh")
_WITH_DATA = ("beauchesne", "kondoh")
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler; by default the work is done here.")
]


def sweep(
    study: Annotated[Path, typer.Argument(help="A TOML file of settings; each list is swept.")],
    out: Annotated[Path, typer.Option(help="The folder of results. The same command resumes in it.")],
    scheduler: Scheduler = None,
) -> None:
    """Run a grid of settings, keeping every finished shard."""
    from ..sweep._run_sweep import run_sweep

    summary = run_sweep(study, out, client=scheduler)
    write_table(summary, out / "summary.csv")
    show(summary)


def study(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(STUDIES)}.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The folder of results; by default results/NAME. The same command resumes."),
    ] = None,
    size: Annotated[str, typer.Option(help="quick (minutes) or paper.")] = "quick",
    scale: Annotated[float, typer.Option(help="Multiplies every number of webs.")] = 1.0,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            exists=True, help="The authors' data, for beauchesne and kondoh, which say where to get it; repeatable."
        ),
    ] = None,
) -> None:
    """Rerun a paper's study: its tables and figures, with the published values beside ours."""
    from ..engine.pool._devices import working_devices
    from ..studies._report import Report

    module = importlib.import_module(f"fwjax.studies._{choice('study', name, STUDIES).replace('-', '_')}")
    paper_size = choice("--size", size, ("quick", "paper")) == "paper"
    if data and name not in _WITH_DATA:
        raise ValueError(f"The study {name} makes its own webs. Leave --data out.")
    folder = out or Path("results") / name
    report = Report(folder, paper_size, number("--scale", scale), seed, scheduler, tuple(data or ()))
    began = time.perf_counter()
    prepare_folder(report.out)
    module.run(report)
    print(report.finish())
    where = "Dask" if scheduler else working_devices()
    print(f"Wrote report.md, tables and figures to {report.out} in {time.perf_counter() - began:.0f} s ({where}).")
