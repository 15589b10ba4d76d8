"""Sending a task to Dask workers, with any classes that the user has defined in a script or notebook.

cloudpickle rebuilds such a class empty and fills it in afterwards, but Equinox notes a module's fields at
the moment that its class is made. So here the empty class is given its fields.
"""

import dataclasses
import inspect
import io
import pickle
from collections.abc import Callable
from typing import Generic, TypeVar

import cloudpickle
import equinox as eqx

Result = TypeVar("Result")


def _own_fields(kind: type[eqx.Module]) -> dict[str, object]:
    """As a class body would declare them. The true defaults and `__init__` arrive with the rest of the class."""
    own = [field for field in dataclasses.fields(kind) if field.name in inspect.get_annotations(kind)]
    body = {field.name: eqx.field(static=field.metadata.get("static", False), kw_only=True) for field in own}
    return {**body, "__annotations__": dict.fromkeys(body, object)}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: object) -> object:
        recipe = super().reducer_override(item)
        if recipe is NotImplemented or not (isinstance(item, type) and issubclass(item, eqx.Module)):
            return recipe
        make_empty, (metaclass, name, bases, body, *tracking), *filling = recipe
        return make_empty, (metaclass, name, bases, body | _own_fields(item), *tracking), *filling


class Shipped(Generic[Result]):
    """A function that any pickler can send."""

    def __init__(self, function: Callable[..., Result]) -> None:
        file = io.BytesIO()
        _Pickler(file).dump(function)
        self._pickled = file.getvalue()

    def __call__(self, *args: object) -> Result:
        return pickle.loads(self._pickled)(*args)
