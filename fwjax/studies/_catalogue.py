"""Models by name, for study files and the command line."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._checks import choice
from ..models._allometric import Allometric
from ..models._base import Model
from ..models._bioenergetic import Bioenergetic
from ..models._fit import fit_response
from ..models._responses import Holling, Ivlev, Response, Tanh
from ..models._stress import Polluted, Stressed

RESPONSES: dict[str, Any] = {"holling": Holling, "ivlev": Ivlev, "tanh": Tanh}
REFERENCE = Holling(attack=6.0, handling=0.35)
# Each model's classes, from the inside out.
MODELS: dict[str, tuple[Any, ...]] = {
    "allometric": (Allometric,),
    "bioenergetic": (Bioenergetic,),
    "polluted": (Bioenergetic, Polluted),
    "stressed": (Bioenergetic, Stressed),
}
_RESPONSE_KEYS = ("response", "attack", "handling", "fit", "upper", "weight")


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.name not in ("model", "input", "until")]


def model_keys(name: str) -> list[str]:
    """The settings that a model takes."""
    keys = [key for kind in MODELS[choice("model", name, MODELS)] for key in _fields(kind)]
    return list(dict.fromkeys([*_RESPONSE_KEYS, *keys] if "response" in keys else keys))


def make_response(
    response: Any = "holling",
    attack: float = REFERENCE.attack,
    handling: float = REFERENCE.handling,
    fit: bool = True,
    upper: float = 500.0,
    weight: str = "prey_count",
) -> Response:
    """`attack` and `handling` are Holling's, and another response is fitted to it, unless `fit` is off."""
    if isinstance(response, Response):
        return response
    if not isinstance(fit, bool):
        raise ValueError(f"fit must be true or false, not {fit!r}.")
    kind = response if isinstance(response, type) else RESPONSES[choice("response", response, RESPONSES)]
    if kind is Holling or not fit:
        return kind(attack, handling)
    return fit_response(kind, Holling(attack, handling), upper, weight).response


def make_model(name: str, settings: Mapping[str, Any]) -> Model:
    for key in settings:
        choice(f"A setting of the {name} model", key, model_keys(name))
    if name == "stressed" and "amount" not in settings:
        raise ValueError("The stressed model needs an amount: the integral of its pulse of mortality.")
    inner: list[Any] = []
    if name == "allometric":
        inner = [make_response(**{key: settings[key] for key in _RESPONSE_KEYS if key in settings})]
    for kind in MODELS[name]:
        inner = [
            kind(
                *inner,
                **{key: settings[key] for key in _fields(kind) if key in settings and key != "response"},
            )
        ]
    return inner[0]
