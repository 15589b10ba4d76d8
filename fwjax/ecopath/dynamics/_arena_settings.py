"""What a user may set in the dynamics, from values by name to parameters of a model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypedDict, cast

import numpy as np
from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from ..._checks import choice, floats, listing, number
from ...models.parameters._varying import OverTime, Parameter, Varying, per_link, per_species
from ...webs._labelled import has_labels
from ...webs._padding import depth
from ..budget._budget import Budget
from ._foraging_arena import HANDLING, SWITCHING, VULNERABILITY

ByFleet: TypeAlias = Parameter | ArrayLike | Mapping[str, Parameter]
"""One number, one for each fleet, a dict by fleet (the others stay at 1), or `over_time` of any of these."""

ByLink: TypeAlias = Parameter | Mapping[str | tuple[str, str], float]
"""One number, or a dict by predator or by (predator, prey), in which the rest keep the default; or `per_link`."""


class Ecology(TypedDict, total=False):
    """The keywords of `Balance.dynamics`, which describes them."""

    vulnerability: ByLink
    handling: ByLink
    switching: ByLink
    production: Parameter | Mapping[str, float]


class Arena(Ecology, total=False):
    effort: ByFleet


_LINK_DEFAULTS = {"vulnerability": VULNERABILITY, "handling": HANDLING, "switching": SWITCHING}


def _by_fleet(value: PyTree, fleets: Sequence[str]) -> PyTree:
    if isinstance(value, OverTime):
        at_each_time = [_by_fleet(each, fleets) for each in value.values]
        return dataclasses.replace(value, values=at_each_time) if isinstance(value.values, list) else value
    default = 1.0
    if isinstance(value, Varying) and has_labels(value.values):
        value, default = value.values, default if value.default is None else value.default
    if not has_labels(value):
        if not isinstance(value, Varying) and depth(value) == 1 and len(value) != len(fleets):
            raise ValueError(f"effort has {len(value)} values, but the fleets are {listing(fleets) or 'none'}.")
        return value
    given = {choice("A fleet in effort", str(name), fleets): each for name, each in value.items()}
    values = [given.get(fleet, default) for fleet in fleets]
    if any(isinstance(each, OverTime) for each in values):
        return _joined(values)
    return floats("effort", values)


def _joined(by_fleet: list[PyTree]) -> OverTime:
    """One series for all fleets, from a series or a number for each."""
    first, *others = (each for each in by_fleet if isinstance(each, OverTime))
    if any(
        (each.kind, each.period, list(each.times)) != (first.kind, first.period, list(first.times)) for each in others
    ):
        raise ValueError("The fleets' series of effort differ in their times, kind or period. Give all the same.")
    columns = [floats("effort", each.values if isinstance(each, OverTime) else each) for each in by_fleet]
    return dataclasses.replace(first, values=np.stack(np.broadcast_arrays(*columns), axis=1))


def _by_link(name: str, value: PyTree, budget: Budget) -> PyTree:
    if not isinstance(value, Mapping):
        return value
    if not any(isinstance(key, tuple) for key in value):
        return per_species(value, default=_LINK_DEFAULTS[name])
    links = budget.shares > 0
    matrix: Float[np.ndarray, "groups groups"] = np.full(links.shape, _LINK_DEFAULTS[name])
    for key, each in sorted(value.items(), key=lambda item: isinstance(item[0], tuple)):  # a pair outranks its predator
        pair = key if isinstance(key, tuple) else (key,)
        place = tuple(budget.names.index(choice(f"A group in {name}", group, budget.names)) for group in pair)
        if len(place) > 2 or not links[place].any():
            raise ValueError(f"{name} has a value for {key}, which is no link. Write (predator, prey).")
        matrix[place] = number(name, each)
    return per_link(np.where(links, matrix, 0))


def with_effort(ecology: Ecology, effort: ByFleet) -> Arena:
    return cast(Arena, {**ecology, "effort": effort})


def arena_parameters(budget: Budget, given: Arena) -> dict[str, PyTree]:
    """Keywords for `ForagingArena`."""
    settings: dict[str, PyTree] = {
        choice("A keyword", name, Arena.__annotations__): each for name, each in given.items()
    }
    if "effort" in settings:
        settings["effort"] = _by_fleet(settings["effort"], budget.fleets)
    for name in settings.keys() & _LINK_DEFAULTS.keys():
        settings[name] = _by_link(name, settings[name], budget)
    if isinstance(production := settings.get("production"), Mapping):
        lit = [name for name, light in zip(budget.names, budget.outside_shares[0]) if light]
        by_producer = {choice("A producer in production", name, lit): each for name, each in production.items()}
        settings["production"] = per_species(by_producer, default=1.0)
    return settings
