"""Models and generators of webs by name, for study files and the command line."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from jaxtyping import PyTree

from .._checks import choice
from ..analysis.fitting._fit_response import fit_response
from ..analysis.responses._comparison import GREATEST_LOAD
from ..models._adaptive_foraging import AdaptiveForaging
from ..models._allometric import Allometric
from ..models._base import Model
from ..models._bioenergetic import Bioenergetic
from ..models._pollution import Polluted
from ..models._pulses import Stressed
from ..models.consumer_resource._consumer_resource import ConsumerResource
from ..models.consumer_resource._non_trophic import LAYERS, NonTrophic
from ..models.parameters._parameters import check_parameters, parameters, replace
from ..models.terms._responses import Holling, Ivlev, Response, Tanh
from ..webs._container import Webs
from ..webs._generators import cascade_webs, modular_webs, random_masses, schneider_webs
from ..webs._niche import niche_webs

CONSUMER_RESOURCE = ("classic", "scaled", "binzer", "schneider")
PEER_MODELS = (*CONSUMER_RESOURCE, "kondoh")

# A layer is not named by its word alone, as feeding has an interference and growth a competition.
_LAYER_KEYS = {f"{layer}_links": layer for layer in LAYERS}
_ANY_WEB = Webs.from_adjacency([[0]])

Setting: TypeAlias = bool | int | float | str
"""One value in a study file or on the command line."""

ATTACK, HANDLING = 6.0, 0.35
REFERENCE = Holling(ATTACK, HANDLING)
RESPONSES: dict[str, type[Response]] = {"holling": Holling, "ivlev": Ivlev, "tanh": Tanh}
_WRAPPERS: dict[str, type[Model]] = {"polluted": Polluted, "stressed": Stressed}
_PLAIN = ("allometric", "bioenergetic", *PEER_MODELS)
# A wrapper's name alone wraps the bioenergetic model.
MODELS = (*_PLAIN, *_WRAPPERS, *(f"{wrapper}-{inner}" for wrapper in _WRAPPERS for inner in _PLAIN))
GENERATORS: dict[str, Callable[..., Webs]] = {
    "niche": niche_webs,
    "cascade": cascade_webs,
    "modular": modular_webs,
    "schneider": schneider_webs,
}

_FIT_KEYS = ("response", "fit", "upper", "weight")
_RESPONSE_KEYS = ("response", "attack", "handling", "fit", "upper", "weight")
_NOT_SETTINGS = ("response", "model", "input", "until")  # fields that take no plain value, or only beside one


def _published(name: str, webs: Webs, seed: int, changes: dict[str, PyTree]) -> ConsumerResource:
    if name == "schneider":
        return ConsumerResource.schneider(webs, seed, **changes)
    sets = {"classic": ConsumerResource.end_classic, "scaled": ConsumerResource.atnr_scaled}
    return sets[name](**changes) if name in sets else ConsumerResource.binzer(**changes)


def peer_keys(name: str) -> list[str]:
    """Fields by their names, and the parts of a `Scaling` as in "attack.exponent"."""
    if name == "kondoh":
        return ["adaptive", *parameters(AdaptiveForaging())]
    model = _published(name, _ANY_WEB, 0, {})
    fields = [*model.feeding.__dataclass_fields__, *model.growth.__dataclass_fields__]
    dotted = [key.removeprefix("feeding.").removeprefix("growth.") for key in parameters(model)]
    plain = [key for key in dotted if not key.endswith(".values")]
    own = ("metabolism", "efficiency", "rewiring", "intensity", *_LAYER_KEYS)
    return list(dict.fromkeys([*fields, *own, *plain]))


def peer_model(name: str, settings: Mapping[str, PyTree], webs: Webs, seed: int) -> Model:
    """What is drawn follows from `seed` and each web's id."""
    changes = dict(settings)
    if name == "kondoh":
        model = replace(AdaptiveForaging.kondoh(webs, changes.pop("adaptive", 1.0), seed), changes)
        check_parameters(model)
        return model
    amounts = {layer: changes.pop(key) for key, layer in _LAYER_KEYS.items() if key in changes}
    if amounts:
        changes["layers"] = NonTrophic.draw(webs, intensity=changes.pop("intensity", 1.0), seed=seed, **amounts)
    elif "intensity" in changes:
        raise ValueError("intensity is that of non-trophic links. Ask for some, as in facilitation_links=0.1.")
    if changes.get("rewiring") == "none":
        changes["rewiring"] = None
    return _published(name, webs, seed, changes)


def _fields(kind: type[Model]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.name not in _NOT_SETTINGS]


def _parts(name: str) -> tuple[type[Model] | None, str]:
    """The wrapper, if any, and the name of the model inside."""
    first, _, rest = choice("model", name, MODELS).partition("-")
    return (_WRAPPERS[first], rest or "bioenergetic") if first in _WRAPPERS else (None, first)


def takes_a_response(name: str) -> bool:
    return _parts(name)[1] in ("allometric", *CONSUMER_RESOURCE)


def _inner_keys(name: str) -> list[str]:
    if name in PEER_MODELS:
        return [*(_FIT_KEYS if takes_a_response(name) else ()), *peer_keys(name)]
    return [*_RESPONSE_KEYS, *_fields(Allometric)] if name == "allometric" else _fields(Bioenergetic)


def model_keys(name: str) -> list[str]:
    """The settings that a model takes."""
    wrapper, inner = _parts(name)
    return [*_inner_keys(inner), *(_fields(wrapper) if wrapper else ())]


def _make_response(
    response: str | type[Response] = "holling",
    attack: float = ATTACK,
    handling: float = HANDLING,
    fit: bool = True,
    upper: float = 500.0,
    weight: str = "prey_count",
) -> Response:
    """`attack` and `handling` are Holling's, and another response is fitted to it, unless `fit` is off."""
    if not isinstance(fit, bool):
        raise ValueError(f"fit must be true or false, not {fit!r}.")
    kind = response if isinstance(response, type) else RESPONSES[choice("response", response, RESPONSES)]
    if kind is Holling or not fit:
        return kind(attack, handling)
    return fit_response(kind, Holling(attack, handling), upper, weight).response


def make_model(name: str, settings: Mapping[str, Setting | type[Response]], webs: Webs, seed: int) -> Model:
    """`webs` and `seed` are for the models that draw their parameters."""
    known, (wrapper, inner) = model_keys(name), _parts(name)
    for key in settings:
        choice(f"A setting of the {name} model", key, known)
    if wrapper is Stressed and "amount" not in settings:
        raise ValueError("The stressed model needs an amount: the integral of its pulse of mortality.")

    def chosen(keys: Sequence[str]) -> dict[str, PyTree]:
        return {key: settings[key] for key in keys if key in settings}

    model: Model
    if inner == "allometric":
        model = Allometric(_make_response(**chosen(_RESPONSE_KEYS)), **chosen(_fields(Allometric)))
    elif inner == "bioenergetic":
        model = Bioenergetic(**chosen(_fields(Bioenergetic)))
    else:
        given, fit = chosen(peer_keys(inner)), chosen(_FIT_KEYS)
        if fit.get("response", "holling") != "holling":
            given["response"] = _make_response(attack=1.0, handling=1.0, **{"upper": GREATEST_LOAD, **fit})
        model = peer_model(inner, given, webs, seed)
    return model if wrapper is None else wrapper(model, **chosen(_fields(wrapper)))  # type: ignore[call-arg]


def web_keys(generator: str) -> list[str]:
    """The settings that a generator takes."""
    own = inspect.signature(GENERATORS[choice("generator", generator, GENERATORS)]).parameters
    return [*(key for key in own if key not in ("n", "seed", "first")), "masses"]


def make_webs(generator: str, settings: Mapping[str, Setting], seed: int, first: int, count: int) -> Webs:
    given: dict[str, Setting | None] = dict(settings)
    masses = choice("masses", given.pop("masses", "generator"), ("generator", "level", "random"))
    if masses != "generator" and generator == "niche":
        given["mass_orders"] = None
    webs = GENERATORS[generator](count, seed=seed, first=first, **given)
    return random_masses(webs, seed=seed) if masses == "random" else webs
