"""A sweep's settings: read from a file or a dict, filled with defaults, and laid out as cells."""

import dataclasses
import itertools
import math
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from .._arguments import FilePath
from .._checks import choice, whole
from ..io._text import decode, read_bytes
from ..models._base import Model
from ..models.terms._responses import Response
from ..webs._container import Webs
from ._catalogue import GENERATORS, Setting, model_keys, web_keys
from ._own import Own, checksum, model_keys_of, stands_for, webs_in

Study: TypeAlias = Mapping[str, object] | FilePath
"""A TOML file, or a dict like one. Each key that is given a list is swept."""

Cell: TypeAlias = dict[str, Setting]

_DEFAULTS: Cell = {
    "seed": 0,
    "generator": "niche",
    "model": "allometric",
    "measure": "fate",
    "species": 30,
    "connectance": 0.15,
}
_FOR_THE_WHOLE_SWEEP = ("seed", "webs", "equilibria", "shard", "generator", "model", "measure")
_ALWAYS_COLUMNS = ("species", "connectance", "response")
# `tolerance` is a parameter of Polluted, so the solver's has a longer name in a study.
_RUN_KEYS = {
    "fate": ("threshold", "horizon", "solver_tolerance", "dtype", "max_steps", "exhaustive"),
    "persistence": ("threshold", "time", "solver_tolerance", "dtype", "max_steps"),
}
_KINDS: Cell = {"animals": 30, "plants": 30}  # in place of species and connectance, for Schneider's webs
_MOST_CELLS = 100_000


@dataclasses.dataclass(frozen=True)
class SweepSettings:
    values: dict[str, Setting | list[Setting]]  # as the manifest stores them
    own: Own

    @property
    def web_keys(self) -> list[str]:
        return ["mass_ratio"] if self.own.webs is not None else [*web_keys(str(self.values["generator"])), "mass_ratio"]

    @property
    def model_keys(self) -> list[str]:
        if self.own.model is None:
            return model_keys(str(self.values["model"]))
        return model_keys_of(self.own.model, taken={*_FOR_THE_WHOLE_SWEEP, *self.web_keys, *self.run_keys})

    @property
    def run_keys(self) -> list[str]:
        return [] if self.own.measure else list(_RUN_KEYS[choice("measure", self.values["measure"], _RUN_KEYS)])

    @property
    def largest_web(self) -> int:
        if self.own.webs is not None:
            return int(self.own.webs.species.max())
        if self.values["generator"] == "schneider":
            return sum(whole(kind, np.max(self.values[kind])) for kind in _KINDS)
        return max(whole("species", size) for size in self.axes()["species"])

    @property
    def seed(self) -> int:
        return whole("seed", self.values["seed"], 0, 2**63 - 1)

    def in_cell(self, cell: Cell, keys: Sequence[str]) -> Cell:
        """The values that these keys have in one cell."""
        fixed = {key: value for key, value in self.values.items() if not isinstance(value, list)}
        return {key: value for key in keys if (value := (fixed | cell).get(key)) is not None}

    def axes(self) -> dict[str, list[Setting]]:
        """The columns that tell cells apart. Those of the webs come first, so that cells with the same webs adjoin."""
        axes = {}
        for key in (*self.web_keys, *self.model_keys, *self.run_keys):
            value = self.values.get(key)
            if isinstance(value, list):
                axes[key] = value
            elif value is not None and key in _ALWAYS_COLUMNS:
                axes[key] = [value]
        return axes

    def cells(self) -> list[Cell]:
        axes = self.axes()
        whole("The number of cells", math.prod(map(len, axes.values())), 1, _MOST_CELLS)
        return [dict(zip(axes, values)) for values in itertools.product(*axes.values())]

    def cells_with_the_same_webs(self) -> int:
        return math.prod(len(values) for key, values in self.axes().items() if key not in self.web_keys)


Settings = TypeVar("Settings", bound=SweepSettings)


def take_own(given: dict[str, object], folder: Path) -> Own:
    """Put a name in `given` for each of the user's own things. A file of webs is looked for from `folder`."""
    own, generator = Own(), given.get("generator", "niche")
    if isinstance(generator, Webs):
        own.webs = generator
    elif isinstance(generator, os.PathLike) or (isinstance(generator, str) and generator.lower() not in GENERATORS):
        if not (folder / generator).exists():
            raise ValueError(f"generator: {generator} is no file, and none of {', '.join(GENERATORS)}.")
        own.webs = webs_in(folder / generator)
    if isinstance(model := given.get("model"), Model):
        own.model = model
    elif isinstance(model, type):
        raise ValueError(f"model must be an instance, with brackets: {model.__name__}().")
    if callable(measure := given.get("measure")):
        own.measure = measure
    for key, value in (("generator", own.webs), ("model", own.model), ("measure", own.measure)):
        if value is not None:
            given[key] = _Name(stands_for(value))
    for key, by_label in list(given.items()):
        if isinstance(by_label, Mapping):
            own.labelled[key] = {str(label): each for label, each in by_label.items()}
            given[key] = list(map(_Name, own.labelled[key]))
    return own


class _Name(str):
    """A word that keeps its capitals."""


def read_study(study: Study) -> tuple[dict[str, object], Path]:
    """Its keys as they were given, and the folder from which its files are looked for."""
    if isinstance(study, Mapping):
        return dict(study), Path()
    return dict(_read_toml(Path(study))), Path(study).parent


def web_settings(given: dict[str, object], folder: Path) -> SweepSettings:
    """For a study of generated webs, or of the user's own."""
    own, defaults = take_own(given, folder), dict(_DEFAULTS)
    if str(given.get("generator")).lower() == "schneider":
        del defaults["species"], defaults["connectance"]
        defaults |= _KINDS
    if own.webs is not None:
        del defaults["species"], defaults["connectance"]
        defaults["webs"] = len(own.webs)
    return checked_settings(lambda values: SweepSettings(values, own), defaults, given, own)


def checked_settings(
    make: Callable[[dict[str, Setting | list[Setting]]], Settings], defaults: Cell, given: dict[str, object], own: Own
) -> Settings:
    values = {**defaults, **{key: _as_json(key, value, own.responses) for key, value in given.items()}}
    for key in _FOR_THE_WHOLE_SWEEP:
        if isinstance(values.get(key), list):
            raise ValueError(f"{key} takes one value for the whole sweep. Run a sweep for each.")
    if values["model"] == "allometric":
        values.setdefault("response", "holling")
    settings = make(values)
    known = [*_FOR_THE_WHOLE_SWEEP, *settings.web_keys, *settings.model_keys, *settings.run_keys]
    for key in values:
        choice("A key of the study", key, known)
    if unfit := own.labelled.keys() - set(settings.model_keys):
        raise ValueError(f"{unfit.pop()} takes a value or a list. Only a model's parameters take labelled values.")
    if own.labelled:
        values["labelled values"] = checksum(own.labelled)
    if "webs" not in values:
        raise ValueError("The study needs webs: how many each cell runs, or with equilibria the most it may run.")
    return settings


def _read_toml(path: Path) -> Mapping[str, object]:
    try:
        return tomllib.loads(decode(read_bytes(path), path.name).text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f'{path.name} is not valid TOML: {error}. Lines look like: response = ["holling", "ivlev"]'
        ) from None


def _as_json(key: str, value: object, responses: dict[str, type[Response]]) -> Setting | list[Setting]:
    """A `Response` class becomes its name, under which it is entered in `responses`."""

    def one(item: object) -> Setting:
        if isinstance(item, type) and issubclass(item, Response):
            responses[item.__name__.lower()] = item
            return item.__name__.lower()
        item = item.item() if isinstance(item, np.generic) else item
        if not isinstance(item, bool | int | float | str):
            raise ValueError(
                f"{key} must be a number, a word, true or false, or a list of them, not {item!r}. "
                "For other values of a parameter, give a dict of them by label."
            )
        return str(item) if isinstance(item, _Name) else item.lower() if isinstance(item, str) else item

    lists = list | tuple | range | np.ndarray
    if not isinstance(value, list | tuple | range | np.ndarray):
        return one(value)
    values = [one(item) for item in value if not isinstance(item, lists)]
    if not values or len(set(values)) < len(value):
        raise ValueError(f"{key} must be one value, or a list of different values, not {value!r}.")
    kinds = set(map(type, values))
    if kinds == {int, float}:
        return [float(item) for item in values]
    if len(kinds) > 1:
        raise ValueError(f"{key} mixes kinds of value: {value!r}.")
    return values
