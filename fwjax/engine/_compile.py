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
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

_SMALL = (
    # At level 3, LLVM unrolls loops over 16 to 48 species before it can vectorise them.
    ("xla_backend_optimization_level", 2),
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_use_fusion_emitters", False),
    # Library kernels and thread pools cost more than they save here; each core has its own worker.
    ("xla_cpu_experimental_ynn_fusion_type", ""),
    ("xla_cpu_multi_thread_eigen", False),
)
_QUICK = (
    ("xla_backend_optimization_level", 1),
    ("xla_cpu_use_fusion_emitters", False),
    ("xla_cpu_parallel_codegen_split_count", 1),
)
_NEEDS_RUNTIME = re.compile(r"hlo\.(custom_call|scatter|sort|fft|cholesky|triangular_solve|convolution|rng|top_k)")


@functools.cache
def _known(options: tuple, device: Any) -> dict[str, Any] | None:
    """The CPU options that this version of XLA knows."""
    if device.platform != "cpu":
        return None
    probe = jax.jit(lambda x: x).lower(jax.device_put(0, device))

    def accepted(some: dict[str, Any]) -> bool:
        try:
            probe.compile(some)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return dict(options) if accepted(dict(options)) else {k: v for k, v in options if accepted({k: v})}


def _as_one_kernel(function: Callable) -> Callable:
    """`function`, giving (result, a number of no interest).

    XLA aborts on such a call if it has an argument that nothing reads. So the number reads them all,
    and empty arrays, which cannot be read, are made anew inside.
    """

    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)

        def inner(*filled: Any) -> Any:
            supply = iter(filled)
            whole = [next(supply) if leaf.size else jnp.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
            return function(*structure.unflatten(whole)), sum(x[(0,) * x.ndim].astype(float) for x in filled)

        result = jax.jit(inner)(*(leaf for leaf in leaves if leaf.size))
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call


class Kernel:
    """A function for one device and one set of shapes. Other shapes are an error, not a recompilation.

    A `hot` function is tuned for small arrays and, if `fuse`, made one native function. The others run
    so briefly that they are compiled for a short wait.
    """

    def __init__(
        self,
        function: Callable,
        shapes: tuple,
        device: Any,
        donate: tuple[int, ...] = (),
        hot: bool = False,
        fuse: bool = False,
    ) -> None:
        self._function, self._shapes, self._device, self._donate = function, shapes, device, donate
        self._fuse = fuse and device.platform == "cpu" and os.environ.get("FWJAX_FUSE") != "0"
        self._options = _SMALL if hot else _QUICK
        self._lock = threading.Lock()
        self._compiled: Any = None

    def __call__(self, *args: Any) -> Any:
        return self._compiled(*args)[0]

    def compile(self) -> None:
        here = jax.sharding.SingleDeviceSharding(self._device)

        def lower(function: Callable, donate: tuple[int, ...] = ()) -> Any:
            jitted = jax.jit(function, in_shardings=here, out_shardings=here, donate_argnums=donate)
            return jitted.lower(*self._shapes)

        with self._lock:
            if self._compiled is None:
                # A single kernel copies what it changes in any case, and a donation would add a second copy.
                lowered = lower(_as_one_kernel(self._function)) if self._fuse else None
                if lowered is None or _NEEDS_RUNTIME.search(lowered.as_text()):
                    lowered = lower(lambda *args: (self._function(*args), None), self._donate)
                self._compiled = lowered.compile(_known(self._options, self._device))
