"""A user's own study: from a small file of settings to a sweep, and from a row back to its web."""

import dataclasses
import functools
import inspect
import itertools
import json
import os
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import choice, number, whole
from ..analysis._elasticity import prey_and_elasticity
from ..engine._classify import THRESHOLD, TOLERANCE, classify
from ..engine._codes import Fate
from ..engine._runner import Options
from ..engine._simulate import simulate
from ..io._sheets import decode, read_bytes
from ..models._allometric import Allometric
from ..models._base import Model
from ..models._responses import Response
from ..sweep._folder import Grid, read_manifest
from ..sweep._load import summarize_sweep
from ..sweep._runner import fill
from ..webs._container import Webs
from ..webs._generators import cascade_webs, modular_webs, random_masses
from ..webs._niche import niche_webs
from ..webs._sampling import check_seed, random_biomass
from ..webs._structure import structure
from ._catalogue import make_model, model_keys

if TYPE_CHECKING:
    import pandas as pd

_GENERATORS: dict[str, Any] = {"niche": niche_webs, "cascade": cascade_webs, "modular": modular_webs}
_WHOLE = (
    "seed",
    "webs",
    "equilibria",
    "shard",
    "generator",
    "model",
    "measure",
)  # one value for the whole sweep
_RUN_KEYS = {
    "fate": ("threshold", "horizon", "tolerance", "dtype", "max_steps", "exhaustive"),
    "persistence": ("threshold", "time", "tolerance", "dtype", "max_steps"),
}
_MAX_CELLS = 100_000


def _web_keys(generator: str) -> list[str]:
    own = inspect.signature(_GENERATORS[choice("generator", generator, _GENERATORS)]).parameters
    return [*(key for key in own if key not in ("n", "seed", "first")), "masses"]


@functools.lru_cache(maxsize=1)  # cells that share webs follow each other
def _webs(generator: str, seed: int, first: int, count: int, options: tuple) -> Webs:
    given = dict(options)
    masses = choice("masses", given.pop("masses", "generator"), ("generator", "level", "random"))
    if masses != "generator" and generator == "niche":
        given["mass_orders"] = None
    webs = _GENERATORS[generator](count, seed=seed, first=first, **given)
    return random_masses(webs, seed=seed) if masses == "random" else webs


@dataclasses.dataclass(frozen=True)
class _Study:
    settings: dict[str, Any]
    responses: dict[str, type]

    def _part(self, cell: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
        merged = {**self.settings, **cell}
        return {key: merged[key] for key in keys if key in merged}

    def webs(self, cell: Mapping[str, Any], first: int, count: int) -> Webs:
        generator = self.settings["generator"]
        return _webs(
            generator,
            self.settings["seed"],
            first,
            count,
            tuple(self._part(cell, _web_keys(generator)).items()),
        )

    def model(self, cell: Mapping[str, Any]) -> Model:
        given = self._part(cell, model_keys(self.settings["model"]))
        if given.get("response") in self.responses:
            given["response"] = self.responses[given["response"]]
        return make_model(self.settings["model"], given)

    def run_options(self, cell: Mapping[str, Any]) -> dict[str, Any]:
        # `tolerance` is also a parameter of Polluted, so the solver's has a longer name in a study.
        return {key.removeprefix("solver_"): value for key, value in self._part(cell, _run_keys(self.settings)).items()}

    def __call__(self, cell: dict[str, Any], first: int, count: int) -> "pd.DataFrame":
        webs, model = self.webs(cell, first, count), self.model(cell)
        options = {"seed": self.settings["seed"], "progress": False, **self.run_options(cell)}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* failed with ", RuntimeWarning)  # each row has its status
            table = (_fates if self.settings["measure"] == "fate" else _persistence)(model, webs, options)
        table.insert(0, "web", webs.ids)
        return table


def _run_keys(settings: Mapping[str, Any]) -> list[str]:
    keys = _RUN_KEYS[choice("measure", settings["measure"], _RUN_KEYS)]
    return [f"solver_{key}" if key == "tolerance" else key for key in keys]


def _fates(model: Model, webs: Webs, options: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd
    import pyarrow as pa

    result = classify(model, webs, **options)
    table = result.to_dataframe().drop(columns=["web", "first_extinct_name"])
    settled = result.fate == Fate.EQUILIBRIUM
    lists = {"biomass": result.equilibrium[settled]}
    if isinstance(model, Allometric):
        found = prey_and_elasticity(model, webs[settled], lists["biomass"]) if settled.any() else [lists["biomass"]] * 2
        lists["prey"], lists["elasticity"] = found
    offsets = pa.array(np.append(0, np.cumsum(settled)) * webs.mask.shape[1], pa.int32())
    for name, values in lists.items():
        column = pa.ListArray.from_arrays(offsets, pa.array(values.ravel()), mask=pa.array(~settled))
        table[name] = pd.arrays.ArrowExtensionArray(column)
    return table


def _persistence(model: Model, webs: Webs, options: dict[str, Any]) -> "pd.DataFrame":
    times = np.linspace(0, options.pop("time", 3000.0), 31)
    options.setdefault("tolerance", 1e-4)
    run = simulate(model, webs, times, **options)
    return run.measures().assign(modularity=_modularity(webs), status=run.status)


@functools.lru_cache(maxsize=1)
def _modularity(webs: Webs) -> np.ndarray:
    return structure(webs, ["modularity"])["modularity"].to_numpy()


def _read(study: Mapping[str, Any] | str | os.PathLike) -> dict[str, Any]:
    if isinstance(study, Mapping):
        return dict(study)
    try:
        return tomllib.loads(decode(read_bytes(Path(study)), Path(study).name)[0])
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f'{Path(study).name} is not valid TOML: {error}. Lines look like: response = ["holling", "ivlev"]'
        ) from None


def _plain(key: str, value: Any, responses: dict[str, type]) -> Any:
    """A setting as JSON."""
    if isinstance(value, list | tuple | range | np.ndarray):
        values = [_plain(key, item, responses) for item in value]
        if not values or any(isinstance(item, list) or values.count(item) > 1 for item in values):
            raise ValueError(f"{key} must be one value, or a list of different values, not {value!r}.")
        if len({type(item) if isinstance(item, str | bool) else float for item in values}) > 1:
            raise ValueError(f"{key} mixes kinds of value: {value!r}.")
        return [float(item) for item in values] if any(isinstance(item, float) for item in values) else values
    if isinstance(value, type) and issubclass(value, Response):
        responses[value.__name__.lower()] = value
        return value.__name__.lower()
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, bool | int | float | str):
        raise ValueError(f"{key} must be a number, a word, true or false, or a list of them, not {value!r}.")
    return value.lower() if isinstance(value, str) else value


def _plan(given: dict[str, Any]) -> tuple[Grid, _Study, int]:
    responses: dict[str, type] = {}
    settings = {
        "seed": 0,
        "generator": "niche",
        "model": "allometric",
        "measure": "fate",
        "species": 30,
        "connectance": 0.15,
    }
    settings |= {key: _plain(key, value, responses) for key, value in given.items()}
    for key in _WHOLE:
        if isinstance(settings.get(key), list):
            raise ValueError(f"{key} takes one value for the whole sweep. Run a sweep for each.")
    if settings["model"] == "allometric":
        settings.setdefault("response", "holling")
    web_keys, inner_keys = (
        _web_keys(str(settings["generator"])),
        [*model_keys(str(settings["model"])), *_run_keys(settings)],
    )
    for key in settings:
        choice("A key of the study", key, [*_WHOLE, *web_keys, *inner_keys])
    if "webs" not in settings:
        raise ValueError("The study needs webs: how many each cell runs, or with equilibria the most it may run.")
    shown = [
        key
        for key in (*web_keys, *inner_keys)
        if isinstance(settings.get(key), list) or (key in settings and key in ("species", "connectance", "response"))
    ]
    axes: dict[str, Any] = {key: settings[key] if isinstance(settings[key], list) else [settings[key]] for key in shown}
    whole(
        "The number of cells",
        int(np.prod([len(values) for values in axes.values()], dtype=float)),
        1,
        _MAX_CELLS,
    )
    cells = [dict(zip(axes, values)) for values in itertools.product(*axes.values())]
    study, alike = (
        _Study(settings, responses),
        int(np.prod([len(axes[key]) for key in shown if key in inner_keys])),
    )

    # Every cell is tried out now, so that a mistake in the last one does not wait for all the others.
    check_seed(settings["seed"])  # type: ignore[arg-type]
    for cell in cells[::alike]:
        study.webs(cell, 0, 1)
    for cell in cells[:alike]:
        study.model(cell)
        run = study.run_options(cell)
        Options(run.get("tolerance", TOLERANCE), None, run.get("dtype"), run.get("max_steps", 1)).checked()
        for key in ("threshold", "horizon", "time"):
            number(key, run.get(key, THRESHOLD))

    goal, shard = None, min(10_000, max(1, 2 * 10**7 // max(axes["species"]) ** 2))
    if "equilibria" in settings:
        if settings["measure"] != "fate":
            raise ValueError('equilibria needs measure = "fate". Remove one of them.')
        goal = ["fate", int(Fate.EQUILIBRIUM), whole("equilibria", settings["equilibria"])]
        shard = min(shard, max(500, 4 * whole("equilibria", settings["equilibria"])))
    elif settings["measure"] == "persistence":
        shard = min(shard, 500)
    grid = Grid(
        json.loads(json.dumps(settings)),
        cells,
        whole("webs", settings["webs"], 1, 10**10),
        whole("shard", settings.get("shard", shard)),
        goal,
    )
    return grid, study, alike


def run_sweep(
    study: Mapping[str, Any] | str | os.PathLike,
    out: str | os.PathLike,
    *,
    client: Any = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run a grid of settings into the folder `out`, or resume it, and return `summarize_sweep(out)`.

    Args:
        study: a TOML file or a dict; each key that is given a list is swept. docs/sweeps.md lists the keys.
            In a dict, `response` may also hold your own `Response` classes.
        client: a Dask `Client` or a scheduler's address. Without one, the sweep runs in this process.
    """
    grid, task, alike = _plan(_read(study))
    fill(Path(out), grid, task, client=client, progress=progress, alike=alike)
    return summarize_sweep(out)


def rebuild(folder: str | os.PathLike, row: Any, responses: Sequence[type] = ()) -> tuple[Model, Webs, np.ndarray]:
    """The model, web and starting biomass behind a row of `load_sweep`: `classify(*rebuild(folder, row))`.

    `responses` lists any `Response` classes of your own that the sweep used.
    """
    grid = read_manifest(Path(folder))[0]
    matching = [cell for cell in grid.cells if all(row[key] == value for key, value in cell.items())]
    if not matching or "generator" not in grid.settings:
        raise ValueError(f"row matches no cell of the sweep in {folder}. Pass a whole row of load_sweep.")
    study = _Study(grid.settings, {kind.__name__.lower(): kind for kind in responses})
    web = study.webs(matching[0], whole("web", row["web"], 0), 1)
    return study.model(matching[0]), web, random_biomass(web, seed=grid.settings["seed"])
