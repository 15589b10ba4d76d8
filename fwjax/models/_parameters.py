"""Parameters that vary by web or by species, and their checks."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._checks import choice, floats
from ..webs._container import Webs
from ..webs._shapes import depth, pad, require


class Varying(eqx.Module):
    """Values with `axes` species axes; with none, one value for each web."""

    values: Any
    axes: int = eqx.field(static=True)


def per_web(values: Any) -> Any:
    """Mark a parameter as having one value for each web: `Holling(per_web([4, 6, 8]), 0.35)`."""
    if depth(values) != 1:
        raise ValueError("per_web takes one number for each web. For a row of species each, use per_species.")
    return Varying(values, 0)


def per_species(values: Any) -> Any:
    """Mark a parameter as having one value for each species: a vector, padded (n, S), or a ragged list."""
    if depth(values) not in (1, 2):
        raise ValueError("per_species takes a vector over species, or one such vector for each web.")
    return Varying(values, 1)


@dataclasses.dataclass(frozen=True)
class Rule:
    """The range of a parameter, and how many species axes it has by nature."""

    low: float = -math.inf
    high: float = math.inf
    closed: bool = True
    axes: int = 0
    by_species: bool = True

    def allows(self, values: np.ndarray) -> np.ndarray:
        above = values >= self.low if self.closed else values > self.low
        return np.isfinite(values) & above & (values <= self.high)

    def __str__(self) -> str:
        limits = [f"{'at least' if self.closed else 'above'} {self.low:g}"] * math.isfinite(self.low)
        limits += [f"at most {self.high:g}"] * math.isfinite(self.high)
        return f"It must be {' and '.join(['finite', *limits])}."


def rule(low: float = -math.inf, high: float = math.inf, **more: Any) -> dict[str, Rule]:
    """Field metadata: `eqx.field(metadata=rule(0, 1))`."""
    return {"rule": Rule(low, high, **more)}


POSITIVE = rule(0, closed=False)
NOT_NEGATIVE = rule(0)
SHARE = rule(0, 1, closed=False)


def traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _numeric(value: Any) -> bool:
    return isinstance(value, Varying | list) or (eqx.is_array_like(value) and not isinstance(value, bool))


def map_parameters(change: Callable[[str, Any, Rule], Any], tree: Any, name: str = "") -> Any:
    """A copy of a model with `change(dotted name, value, rule)` in place of each parameter."""

    def visit(value: Any, name: str, limits: Rule) -> Any:
        if _numeric(value) or (limits.axes and isinstance(value, tuple)):
            return change(name, value, limits)
        if isinstance(value, eqx.Module):
            return map_parameters(change, value, name + ".")
        if isinstance(value, tuple):
            return tuple(visit(item, f"{name}.{i}", Rule()) for i, item in enumerate(value))
        return value

    # Filling a bare instance skips __init__ and its checks, as unflattening a pytree does.
    copy = object.__new__(type(tree))
    for field in dataclasses.fields(tree):
        value = getattr(tree, field.name)
        if not field.metadata.get("static"):
            value = visit(value, name + field.name, field.metadata.get("rule", Rule()))
        object.__setattr__(copy, field.name, value)
    return copy


def parameters(tree: Any) -> dict[str, tuple[Any, Rule]]:
    """Every parameter by its dotted name."""
    found: dict[str, tuple[Any, Rule]] = {}
    map_parameters(lambda name, value, limits: found.update({name: (value, limits)}), tree)
    return found


def check_parameters(tree: Any) -> None:
    """What can be checked without the webs; called when a model or response is made."""
    for field in dataclasses.fields(tree):
        value = getattr(tree, field.name)
        if "rule" in field.metadata and not (_numeric(value) or isinstance(value, tuple)):
            optional = value is None and field.default is None
            if not optional and not (isinstance(value, str) and isinstance(field.default, str)):
                raise TypeError(f"{field.name} must be a number, per_web(...) or per_species(...), not {value!r}.")
    for name, (value, limits) in parameters(tree).items():
        if isinstance(value, Varying):
            if value.axes and not limits.by_species:
                raise ValueError(f"{name} belongs to a whole web. Pass one number, or per_web(values).")
            continue
        if limits.axes:
            continue
        if depth(value):
            raise ValueError(
                f"{name} is an array, which could mean one value for each web or one for each species. "
                f"Say which: fwjax.per_web({name}) or fwjax.per_species({name})."
            )
        if not traced(value) and not limits.allows(floats(name, value)):
            raise ValueError(f"{name} is {float(value):g}. {limits}")


def spread(tree: Any, webs: Webs) -> Any:
    """A model whose every parameter is an array led by the webs' axis, checked against `webs`."""
    n, size = webs.mask.shape

    def one(name: str, value: Any, limits: Rule) -> Any:
        if not isinstance(value, Varying):
            value = Varying(value, limits.axes) if depth(value) else Varying(value, 0)
        if traced(value):
            return _spread_traced(name, value, n, size)
        if value.axes == 0:
            values = floats(name, value.values)
            if values.ndim and len(values) != n:
                raise ValueError(f"{name} has {len(values)} values for {n} webs. Pass one for each web.")
            values = np.broadcast_to(values, (n,))
            require(name, values, limits.allows(values), str(limits))
            return values
        values = pad(name, value.values, webs.species, size, value.axes, padding(value.axes))
        real = webs.mask if value.axes == 1 else webs.mask[:, :, None] & webs.mask[:, None, :]
        require(name, values, limits.allows(values) | ~real, str(limits))
        return values

    return map_parameters(one, tree)


def padding(axes: int) -> float:
    """Padded species get 1 for a rate, which is safe to divide by, and no interactions."""
    return 1.0 if axes == 1 else 0.0


def _spread_traced(name: str, value: Varying, n: int, size: int) -> jax.Array:
    values, shape = jax.numpy.asarray(value.values), (n,) + (size,) * value.axes
    if values.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} has shape {values.shape}; under a JAX transformation it must be {shape}.")
    return jax.numpy.broadcast_to(values, shape)


def resolve(tree: Any, name: str) -> str:
    """The dotted name that `name` stands for: "attack" finds "response.attack"."""
    known = list(parameters(tree))
    matches = [name] if name in known else [full for full in known if full.endswith(f".{name}")]
    if len(matches) > 1:
        raise ValueError(f'"{name}" could mean {" or ".join(matches)}. Use the full name.')
    return matches[0] if matches else choice("parameter", name, [full.split(".")[-1] for full in known])


def replace(tree: Any, values: dict[str, Any]) -> Any:
    """A copy of a model with the named parameters changed."""
    new = {resolve(tree, name): value for name, value in values.items()}
    return map_parameters(lambda name, value, _: new.get(name, value), tree)
