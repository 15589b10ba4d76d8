"""A user's own model, webs and measure in a sweep. In its settings, each stands as a name and a checksum."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Float, PyTree

from .._pandas import pd
from ..io._read import read_webs
from ..io._webs_file import load_webs
from ..models._base import Model
from ..models.parameters._keys import keys_as_data
from ..models.parameters._parameters import check_parameters, parameters, replace, resolve
from ..models.terms._responses import Response
from ..webs._container import Webs

Measure: TypeAlias = Callable[[Model, Webs, Float[np.ndarray, "webs species"]], PyTree]
"""From a model, some webs and their starts to a value for each web: an array, or a dict or DataFrame of such."""

WEBS_FILE = "webs.npz"


@dataclasses.dataclass
class Own:
    responses: dict[str, type[Response]] = dataclasses.field(default_factory=dict)  # by their names in the settings
    model: Model | None = None
    webs: Webs | None = None
    measure: Measure | None = None
    labelled: dict[str, Mapping[str, PyTree]] = dataclasses.field(default_factory=dict)  # values by key and label


def checksum(value: PyTree) -> str:
    """Of the numbers, labels and words in it. Stored folders hold it, so it may not change.

    It only names things in the settings. `_identity` is what tells an edited model from the old one.
    """
    total = hashlib.sha256()
    for path, leaf in jax.tree.flatten_with_path(keys_as_data(value))[0]:
        total.update(jax.tree_util.keystr(path).encode())
        if hasattr(leaf, "to_json"):
            total.update(leaf.to_json(double_precision=15).encode())
        elif not callable(leaf):
            total.update(leaf.encode() if isinstance(leaf, str) else np.asarray(leaf, float).tobytes())
    return total.hexdigest()[:12]


def stands_for(value: Model | Webs | Measure) -> str:
    if isinstance(value, Model):
        return f"{type(value).__name__} {checksum(value)}"
    if isinstance(value, Webs):
        masses = value.body_mass, value.reference_mass
        parts = [value.adjacency, value.weights, value.mask, masses, value.names, dict(value.traits)]
        parts += [value.non_living] if value.non_living.any() else []
        parts += [value.mass_unit] if not np.isnan(value.mass_unit).all() else []
        return f"own webs {checksum(parts)}"
    function, bound = (value.func, [value.args, value.keywords]) if isinstance(value, partial) else (value, [])
    try:
        code = inspect.getsource(function)
    except (OSError, TypeError):  # typed at a prompt
        code = getattr(getattr(function, "__code__", None), "co_code", b"").hex()
    captured = inspect.getclosurevars(function) if inspect.isfunction(function) else None
    named = {**captured.globals, **captured.nonlocals} if captured else {}
    numbers = {name: each for name, each in named.items() if isinstance(each, float | int | str | np.ndarray)}
    return f"{getattr(function, '__name__', type(function).__name__)} {checksum([code, numbers, repr(bound)])}"


def webs_in(path: Path) -> Webs:
    return load_webs(path) if path.suffix == ".npz" else read_webs(path)


def runs_of(webs: Webs, first: int, count: int) -> Webs:
    """Run k takes web k, and so on round. It has the id k, and so a start of its own."""
    runs = np.arange(first, first + count)
    return dataclasses.replace(webs[runs % len(webs)], ids=runs, _seeds=None)


def model_keys_of(model: Model, taken: set[str]) -> list[str]:
    """Its parameters by their dotted names and, where that is clear, their short ones. "model." may lead any."""
    full = list(parameters(model))
    short = [name.rpartition(".")[2] for name in full]
    names = dict.fromkeys([*(name for name in short if short.count(name) == 1), *full])
    return [
        *(name for name in names if name not in taken),
        *(f"model.{name}" for name in names if f"model.{name}" not in names),
    ]


def with_settings(model: Model, settings: Mapping[str, PyTree]) -> Model:
    known = parameters(model)
    names = {key: resolve(model, key if key in known else key.removeprefix("model.")) for key in settings}
    if len(set(names.values())) < len(names):
        raise ValueError(f"The study names one parameter twice, among {', '.join(names)}. Keep one.")
    for key, value in settings.items():
        if isinstance(value, str | bool):
            raise ValueError(f"{key} must be a number, not {value!r}.")
    changed = replace(model, {names[key]: value for key, value in settings.items()})
    check_parameters(changed)
    return changed


def measured(measure: Measure, model: Model, webs: Webs, biomass: Float[np.ndarray, "webs species"]) -> "pd.DataFrame":
    found = measure(model, webs, biomass)
    columns = found.items() if isinstance(found, Mapping | pd.DataFrame) else [("value", found)]
    table = {str(name): np.asarray(values) for name, values in columns if name != "web"}
    for name, values in table.items():
        if values.shape != (len(webs),):
            raise ValueError(
                f'The measure gave "{name}" the shape {values.shape} for {len(webs)} webs. It must return one value '
                "for each web: an array, or a dict or DataFrame of such columns."
            )
    return pd.DataFrame(table)
