"""Warnings about values that a model was given and will not use."""

import dataclasses
import warnings
from collections.abc import Iterable

import equinox as eqx
import numpy as np
from jaxtyping import Bool, PyTree

from ..._checks import listing, warn
from ..._jax import traced
from ...webs._container import Webs
from ...webs._padding import require
from ._parameters import Entry
from ._rules import Rule
from ._spread import spread_one
from ._varying import OverTime, Varying


def _field(model: eqx.Module, name: str) -> dataclasses.Field:
    return next(field for field in dataclasses.fields(model) if field.name == name)


def is_default(model: eqx.Module, name: str) -> bool:
    value = getattr(model, name)
    return np.isscalar(value) and value == _field(model, name).default


def warn_if_set(model: eqx.Module, names: Iterable[str], unless: str) -> None:
    """For parameters that have no effect as the model stands. `unless` says what would give them one."""
    if changed := [name for name in names if not is_default(model, name)]:
        warn(f"{listing(changed)} will have no effect unless {unless}.")


def warn_if_set_for_others(
    model: eqx.Module, names: Iterable[str], webs: Webs, users: Bool[np.ndarray, "webs species"], who: str
) -> None:
    """For parameters that only some species use.

    A value by species needs some entry for the others. The default, 0, 1 where 0 is not allowed, and one
    number for all are taken as such blanks.
    """
    for name in names:
        value, field = getattr(model, name), _field(model, name)
        if not isinstance(value, Varying) or value.axes != 1 or traced(value):
            continue
        with warnings.catch_warnings(action="ignore"):  # any about its labels will come when the model is laid out
            values = spread_one(Entry(name, value, Rule()), webs)
        rule: Rule = field.metadata["rule"]
        blank = 0.0 if rule.zero_is_blank or rule.allows(np.zeros(())) else 1.0
        one_for_all = ((values == values[:, :1]) | ~webs.mask).all(1, keepdims=True)
        unused = webs.mask & ~users & ~one_for_all & (values != blank) & (values != field.default)
        if value.default is not None:
            unused &= values != value.default
        if unused.any():
            web = int(unused.any(1).argmax())
            others = listing(webs._name(web, int(k)) for k in np.flatnonzero(unused[web]))
            warn(
                f"{name} applies only to {who}, so its value for {others} in web {web} is ignored. "
                f"Write {blank:g} there."
            )


def refuse_blanks(model: eqx.Module, name: str, webs: Webs, users: Bool[np.ndarray, "webs species"], who: str) -> None:
    """For a parameter in which 0 may stand for the species that do not use it."""
    value = getattr(model, name)
    if not isinstance(value, Varying) or traced(value):
        return
    with warnings.catch_warnings(action="ignore"):
        values = spread_one(Entry(name, value, Rule()), webs)
    values = values.values.min(1) if isinstance(value, OverTime) else values
    if values.ndim == 2:
        require(name, values, (values != 0) | ~users, f"It is one of the {who}, so it needs a positive value.")


def warn_of_values_off_links(name: str, value: PyTree, webs: Webs) -> None:
    """For a matrix that counts only where there is a link. One number in every cell says nothing, and is let be."""
    if isinstance(value, OverTime):
        return
    with warnings.catch_warnings(action="ignore"):
        values = np.nan_to_num(webs._padded(name, value.values if isinstance(value, Varying) else value, 2, share=True))
    for web, count in enumerate(webs.species):
        matrix = values[web, :count, :count]
        if len(unused := np.argwhere((matrix != 0) & ~webs.adjacency[web, :count, :count])) and np.ptp(matrix):
            consumer, prey = (webs._name(web, int(k)) for k in unused[0])
            warn(
                f"{name} has values where web {web} has no link, as for {consumer} eating {prey}. They are ignored: "
                "write 0 there, or add the links. Rows are consumers."
            )
            return
