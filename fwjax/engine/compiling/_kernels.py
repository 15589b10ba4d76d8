"""Compiling once for each device and shape, with the CPU's compiler set up for small arrays.

XLA's CPU runtime launches each fused operation by itself, at a cost above the arithmetic of a small
web. It can instead compile a whole call, loops and all, into one native function; it does so unasked
only for tiny loops, so the hot loop asks. All options hold for our own functions alone.
"""

import functools
import os
import re
import threading
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._jax import only_on
from ._internals import internal
from ._programs import QUICK_COMPILATION, Name, Program, Recipe, XlaOptions, load_or_build

_FOR_SMALL_ARRAYS: XlaOptions = (
    # Level 2 only compiles for longer. At 3, LLVM unrolls loops over 16 to 48 species before it can vectorise them.
    ("xla_backend_optimization_level", 1),
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_use_fusion_emitters", False),
    # Library kernels and thread pools cost more than they save here; each core has its own worker.
    ("xla_cpu_experimental_ynn_fusion_type", ""),
    ("xla_cpu_multi_thread_eigen", False),
)
# Operations that only the runtime can carry out, and so not a single native function.
_NEEDS_RUNTIME = re.compile(r"hlo\.(custom_call|scatter|sort|fft|cholesky|triangular_solve|convolution|rng|top_k)")


def _as_one_kernel(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`function`, giving (result, a number of no interest).

    XLA aborts on such a call if it has an argument that nothing reads. So the number reads them all,
    and empty arrays, which cannot be read, are made anew inside.
    """
    set_xla_metadata = internal("set_xla_metadata")
    assert set_xla_metadata is not None

    def call(*args: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(args)

        def inner(*filled: Array) -> PyTree:
            supply = iter(filled)
            all_leaves = [next(supply) if leaf.size else jnp.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
            first_entries = [leaf[(0,) * leaf.ndim].astype(float) for leaf in filled]
            return function(*structure.unflatten(all_leaves)), sum(first_entries)

        result = jax.jit(inner)(*(leaf for leaf in leaves if leaf.size))
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call


@functools.cache
def fusing_works(device: jax.Device) -> bool:
    """Whether this XLA still takes the request for one native function, and gives the right answer with it."""

    def fifth_power(x: Array) -> Array:
        return jax.lax.fori_loop(0, jnp.int32(x[2]) + 2, lambda _, power: power * x, x)

    base = np.arange(2**14, dtype=np.float32) % 5  # too large for XLA to do it unasked
    try:
        probe = jax.jit(_as_one_kernel(fifth_power), in_shardings=only_on(device)).lower(base).compile()
    except (AssertionError, TypeError, jax.errors.JaxRuntimeError):
        return False
    is_one_call = re.search(r" call\(.*xla_cpu_small_call", probe.as_text() or "") is not None
    return is_one_call and np.array_equal(probe(base)[0], base**5)


class Kernel:
    """A function for one device and one set of shapes. Other shapes are an error, not a recompilation.

    A `hot` function is tuned for small arrays and, if `fuse`, made one native function. The others run
    so briefly that they are compiled for a short wait. `name` and `result` are as in a `Recipe`.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        shapes: tuple[PyTree, ...],
        device: jax.Device,
        name: Name | None,
        result: PyTree = None,
        donate: tuple[int, ...] = (),
        hot: bool = False,
        fuse: bool = False,
    ) -> None:
        self.function, self.shapes = function, shapes
        self._device, self._donate, self._name = device, donate, name
        self._result = None if result is None else jax.tree.structure((result, None))
        self._fuse = fuse and device.platform == "cpu" and os.environ.get("FWJAX_FUSE") != "0"
        self._options = _FOR_SMALL_ARRAYS if hot else QUICK_COMPILATION
        self._lock = threading.Lock()
        self._compiled: Program | None = None

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def __call__(self, *args: PyTree) -> PyTree:
        self.compile()
        assert self._compiled is not None
        result, _ = self._compiled(*args)
        return result

    def compile(self) -> None:
        with self._lock:
            if self._compiled is None:
                recipe = Recipe(self._name, self.lowered, self.shapes, self._device, self._options, self._result)
                self._compiled = load_or_build(recipe)

    def lowered(self) -> jax.stages.Lowered:
        here = only_on(self._device)

        def lower(function: Callable[..., PyTree], donate: tuple[int, ...]) -> jax.stages.Lowered:
            return jax.jit(function, in_shardings=here, out_shardings=here, donate_argnums=donate).lower(*self.shapes)

        if self._fuse and fusing_works(self._device):
            # A single kernel copies what it changes in any case, and a donation would add a second copy.
            fused = lower(_as_one_kernel(self.function), donate=())
            if not _NEEDS_RUNTIME.search(fused.as_text()):
                return fused
        return lower(lambda *args: (self.function(*args), None), self._donate)
