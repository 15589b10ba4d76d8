"""Checksums of traces and of Python objects, by their content and never by their place in memory."""

import dataclasses
import functools
import hashlib
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping

import equinox as eqx
import jax
import numpy as np

from ..._jax import is_typed_key, traced
from ._traces import constants_and_callbacks, is_trace

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 24


def without_places(text: str) -> str:
    """Functions are printed with their addresses and their places in files, which say nothing of what they do."""
    return re.sub(r" at 0x[0-9a-f]+| at \S+\.py:\d+", "", text)


def checksum_of(*values: object, code: bool = True) -> str:
    """Of traces, arrays, tables, modules, functions and whatever holds them.

    A function counts with its code and all that it refers to; without `code`, only with its name.
    """
    checksum = hashlib.sha256()
    for piece in _Content(code).of(values, depth=0):
        checksum.update(piece if isinstance(piece, bytes) else piece.encode())
        checksum.update(b"\0")
    return checksum.hexdigest()


def _is_of_a_library(function: types.FunctionType) -> bool:
    return function.__code__.co_filename.startswith(_LIBRARY_FOLDERS) or str(function.__module__).startswith("fwjax.")


def _names_in(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)))


@dataclasses.dataclass
class _Content:
    code: bool
    # Code may refer to anything, and in circles, so each object is read once. They are kept, or ids would be reused.
    read: dict[int, tuple[int, object]] = dataclasses.field(default_factory=dict)

    def of(self, value: object, depth: int) -> Iterator[bytes | str]:
        if isinstance(value, jax.Array) and traced(value):
            yield f"traced {value.dtype}{value.shape}"
        elif is_typed_key(value):
            yield from self.of(jax.random.key_data(value), depth)  # type: ignore[arg-type]
        elif isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
            yield from (f"{value.dtype}{value.shape}", np.asarray(value).tobytes())
        elif value is None or isinstance(value, str | bytes | int | float | complex):
            yield repr(value)
        elif isinstance(value, type | types.ModuleType):
            yield value.__name__
        elif id(value) in self.read:
            yield f"as number {self.read[id(value)][0]}"
        elif depth < _DEEPEST:
            if self.code and not isinstance(value, tuple | types.CodeType):
                self.read[id(value)] = len(self.read), value
            for part in self._parts(value):
                yield from self.of(part, depth + 1)

    def _parts(self, value: object) -> list[object]:
        pandas = sys.modules.get("pandas")
        if is_trace(value):
            return [without_places(str(value)), *constants_and_callbacks(value)]  # type: ignore[arg-type]
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, *value.co_consts]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if pandas and isinstance(value, pandas.Series | pandas.DataFrame):
            return [*(list(axis) for axis in value.axes), value.to_numpy()]
        if isinstance(value, Mapping):
            return [len(value), *(part for pair in value.items() for part in pair)]
        if isinstance(value, list | tuple | np.ndarray):
            return [len(value), *value]
        if isinstance(value, set | frozenset):
            return [*sorted(without_places(repr(each)) for each in value)]
        if isinstance(value, eqx.Module):  # a field at its default is left out, so that a class may gain fields
            fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
            return [type(value), {field.name: each for field, each in fields if not _is_default(field, each)}]
        if not self.code and callable(value):
            return [type(value)]
        if (state := object.__getstate__(value)) is None:  # it is written in C
            return [without_places(repr(value))]
        return [type(value), state, vars(type(value)).get("__call__")]

    def _of_function(self, function: types.FunctionType) -> list[object]:
        if not self.code:
            return [function.__name__]
        captured = []
        for cell in function.__closure__ or ():
            try:
                captured.append(cell.cell_contents)
            except ValueError:  # it is not bound yet
                captured.append(None)
        if _is_of_a_library(function):
            return [function.__qualname__, captured]
        names = sorted(_names_in(function.__code__) & function.__globals__.keys())
        referred = [function.__globals__[name] for name in names]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, captured, referred]


def _is_default(field: dataclasses.Field, value: object) -> bool:
    return value is field.default or (isinstance(value, str | int | float) and value == field.default)


def is_ours(tree: object, also: tuple[str, ...] = ()) -> bool:
    """Whether a pytree holds only plain values and the code of fwjax, or `also` of these packages."""
    children, structure = jax.tree.flatten(tree, is_leaf=lambda node: node is not tree)
    is_leaf = structure == jax.tree.structure(0)
    owner = getattr(tree, "__module__", None) if is_leaf and callable(tree) else type(tree).__module__
    if str(owner).partition(".")[0] not in (
        "fwjax",
        "builtins",
        *(("numpy", "jax", "jaxlib") if is_leaf else ()),
        *also,
    ):
        return False
    return is_leaf or all(is_ours(child, also) for child in children)
