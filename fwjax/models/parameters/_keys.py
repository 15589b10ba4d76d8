"""Random keys as plain integers, which can be laid out by web, kept in a table and saved."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree, UInt32

from ..._jax import is_typed_key
from ._rules import parameter

_RAW = "raw"  # a key of `jax.random.PRNGKey`, which is two integers already


class KeyData(eqx.Module):
    data: UInt32[Array, "... words"] = parameter(axes="words of a key")
    generator: str = eqx.field(static=True, default=_RAW)

    @classmethod
    def of(cls, key: Array) -> "KeyData":
        if is_typed_key(key):
            return cls(jax.random.key_data(key), str(jax.random.key_impl(key)))
        return cls(key)

    def key(self) -> Array:
        return self.data if self.generator == _RAW else jax.random.wrap_key_data(self.data, impl=self.generator)


def is_key(value: object) -> bool:
    """Of either kind, or an array of them."""
    is_raw = isinstance(value, jax.Array | np.ndarray) and value.dtype == np.uint32 and value.shape[-1:] == (2,)
    return is_raw or is_typed_key(value)


def keys_as_data(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: KeyData.of(leaf) if is_typed_key(leaf) else leaf, tree)


def with_keys(tree: PyTree) -> PyTree:
    def is_data(node: PyTree) -> bool:
        return isinstance(node, KeyData)

    return jax.tree.map(lambda node: node.key() if is_data(node) else node, tree, is_leaf=is_data)
