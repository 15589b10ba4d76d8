"""The real scheduler and the real webs, with a CPU device in the part of a GPU.

JAX must have two CPU devices. The second gets a wide pool, and the first the cores' single lanes.
"""

import collections
import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from unittest import mock

import jax
from jaxtyping import PyTree

from fwjax import _jax
from fwjax.engine.compiling._kernels import Kernel
from fwjax.engine.pool import _dispatch, _policy, _sharing, _worker
from fwjax.engine.pool._hot_loop import Advanced, advance

_WAITING_SECONDS = 0.002


@contextlib.contextmanager
def stand_in(compiles_at_once: bool = True) -> Iterator[list[jax.Device]]:
    """The `devices` for a verb, whose `lanes` are then the wide pool's."""
    cpu, gpu = jax.devices("cpu")[:2]
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(_jax, "is_accelerator", lambda device: device == gpu))
        patches.enter_context(mock.patch.dict(os.environ, FWJAX_CORES="2"))
        if compiles_at_once:
            patches.enter_context(mock.patch.object(_policy, "_COMPILING_SECONDS", _policy._STARTING_SECONDS))
            patches.enter_context(mock.patch.object(_sharing, "in_background", lambda job: job()))
        yield [gpu, cpu]


class Paces(NamedTuple):
    """In seconds."""

    slice_of_pool: Callable[[int, int], float]  # by stage and lanes
    step_of_core: dict[int, float]  # by stage


def _steps_in(loop: Kernel, runs: PyTree) -> int:
    *_, packing = loop.function.args
    return int(packing.unpack(jax.device_get(runs)).position.steps.sum())


class Timetable:
    """Lets the workers take their turns in the order that they would at these paces, on a clock of its own."""

    def __init__(self, paces: Paces) -> None:
        self._paces = paces
        self.now = 0.0
        self.pool_seconds = 0.0  # on that clock, in the pool's loops
        self.host_seconds = 0.0  # on the real one, for which the pool waited for its thread
        self.counters: _worker.Counters = collections.Counter()
        self._in_kernels = 0.0

    def perf_counter(self) -> float:
        return self.now

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        call, make_thread = Kernel.__call__, _sharing.WorkerThread.__init__

        def timed_call(kernel: Kernel, *args: PyTree) -> PyTree:
            is_loop = getattr(kernel.function, "func", None) is advance
            steps_before = _steps_in(kernel, args[0]) if is_loop else 0
            started = time.perf_counter()
            result = jax.block_until_ready(call(kernel, *args))
            self._in_kernels += time.perf_counter() - started
            if is_loop:
                self._charge(kernel, steps_before, result)
            return result

        def remember(thread: _sharing.WorkerThread, *args: PyTree) -> None:
            make_thread(thread, *args)
            threads.append(thread)

        threads: list[_sharing.WorkerThread] = []
        with (
            mock.patch.object(Kernel, "__call__", timed_call),
            mock.patch.object(_sharing.WorkerThread, "__init__", remember),
            mock.patch.object(_worker, "time", self),
            mock.patch.object(_dispatch, "side_by_side", self._take_turns),
        ):
            yield
        self.counters = sum((thread.counters for thread in threads), self.counters)

    def _charge(self, loop: Kernel, steps_before: int, progress: Advanced) -> None:
        _, stage, lanes, _ = loop.function.args
        if lanes.count == 1:
            steps = _steps_in(loop, progress.runs) - steps_before
            self.now += max(1, steps) * self._paces.step_of_core[stage]
        else:
            seconds = int(progress.slices) * self._paces.slice_of_pool(stage, lanes.count)
            self.now += seconds
            self.pool_seconds += seconds

    def _take_turns(self, workers: Sequence[Iterator[bool]], stop: threading.Event) -> None:
        free_at = dict.fromkeys(workers, self.now)
        with _jax.enable_x64(True):
            while free_at:
                worker = min(free_at, key=free_at.__getitem__)
                self.now, self._in_kernels, started = free_at[worker], 0.0, time.perf_counter()
                worked = next(worker, None)
                if worked and worker.__name__ == "as_pool":
                    self.host_seconds += time.perf_counter() - started - self._in_kernels
                free_at[worker] = self.now + (0 if worked else _WAITING_SECONDS)
                if worked is None:
                    del free_at[worker]
