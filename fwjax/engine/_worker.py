"""One thread's work: keep a device's table full, and hand back each web that is finished."""

import collections
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from . import _inspect, _pool
from ._problem import Problem
from ._run import Settings, Stage
from ._system import Layout
from ._table import Kernels, Outcome, Table

_CALL_SECONDS = 0.4  # so that Ctrl-C and the progress bar get their turn


class Finished(NamedTuple):
    """Webs that are done. `fate` and `eigenvalue` are set for those that were inspected."""

    webs: np.ndarray
    outcome: Outcome
    layout: Layout
    fate: Any = None
    eigenvalue: Any = None


class Queue:
    """The webs of one padded size that no worker has taken yet."""

    def __init__(self, webs: np.ndarray, workers: int) -> None:
        self._webs, self._workers, self._lock = webs, workers, threading.Lock()
        self._even = -(-len(webs) // (2 * workers))

    def __len__(self) -> int:
        return len(self._webs)

    def take(self, most: int, least: int) -> np.ndarray:
        """Shares shrink towards the end, so that the workers finish together."""
        with self._lock:
            share = len(self) if self._workers == 1 else max(min(least, self._even), len(self) // (2 * self._workers))
            taken, self._webs = np.split(self._webs, [min(most, share)])
            return taken


class Worker:
    def __init__(
        self,
        kernels: Kernels,
        problem: Problem,
        size: int,
        settings: Settings,
        deliver: Callable[[Finished], None],
        stop: threading.Event,
    ) -> None:
        self._kernels, self._plan, self._problem, self._size = kernels, kernels.plan, problem, size
        self._settings = jax.device_put(settings, self._plan.device)
        self._deliver, self._stop = deliver, stop
        self._table: Any = None
        self._stage = np.full(self._plan.slots, Stage.EMPTY)
        self._web = np.zeros(self._plan.slots, int)
        self._slices: dict[tuple[int, int], float] = collections.defaultdict(lambda: 2**18 / size**2)
        self.traffic: collections.Counter = collections.Counter()

    def drain(self, queue: Queue) -> None:
        """Work until the queue and the table are empty."""
        while not self._stop.is_set() and (len(queue) or (self._stage != Stage.EMPTY).any()):
            self._admit(queue)
            for stage in self._plan.stages:
                self._advance(stage, more_to_come=len(queue) > 0)
            for slots in self._batches(self._plan.inspected, Stage.QUIET, Stage.CYCLING, Stage.ENDED):
                self._inspect(slots)
            # Finished runs are fetched in bulk, or when nothing else is left to do.
            for slots in self._batches(self._plan.batch, Stage.DONE):
                if 4 * len(slots) >= self._plan.batch or not len(queue) or self._plan.lanes == 1:
                    outcome = self._kernels.fetch(self._table.runs, self._table.series, self._filled(slots))
                    self._finish(slots, self._get(outcome, len(slots)))

    def _in(self, *stages: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self._stage, stages))

    def _batches(self, most: int, *stages: int) -> list[np.ndarray]:
        slots = self._in(*stages)
        return [slots[at : at + most] for at in range(0, len(slots), most)]

    def _filled(self, slots: np.ndarray, length: int | None = None) -> np.ndarray:
        filled = np.full(length or self._plan.batch, self._plan.slots, np.int32)
        filled[: len(slots)] = slots
        return self._sent(filled)

    def _sent(self, tree: Any) -> Any:
        self.traffic["bytes to the device"] += sum(leaf.nbytes for leaf in jax.tree.leaves(tree))
        return tree

    def _get(self, tree: Any, rows: int | None = None) -> Any:
        """The one place where the host waits for the device."""
        leaves, structure = jax.tree.flatten(tree)
        if self._plan.device.platform != "cpu":
            leaves = jax.device_get(leaves)
        self.traffic["round trips"] += 1
        self.traffic["bytes to the host"] += sum(leaf.nbytes for leaf in leaves)
        return structure.unflatten([np.asarray(x)[:rows] if rows else np.array(x) for x in leaves])

    def _admit(self, queue: Queue) -> None:
        free, plan = self._in(Stage.EMPTY), self._plan
        wanted = min(len(free), plan.batch)
        if plan.lanes == 1:  # webs that wait in one core's table are lost to the others
            wanted = min(wanted, plan.batch - len(self._in(Stage.EXPLICIT)))
        webs = queue.take(max(wanted, 0), max(plan.lanes, plan.batch // 8))
        if not len(webs):
            return
        slots = free[: len(webs)]
        rows = self._sent(self._problem.rows(np.resize(webs, plan.batch), self._size))
        if self._table is None:
            empty = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self._kernels.table)
            self._table = jax.device_put(empty, plan.device, may_alias=False)
        runs, series, systems = self._table
        runs, systems = self._kernels.admit((runs, systems), self._filled(slots), self._settings, rows)
        self._table = Table(runs, series, systems)
        self._web[slots] = webs
        self._stage[slots] = self._get(self._table.runs.stage)[slots]

    def _advance(self, stage: int, more_to_come: bool) -> None:
        slots, lanes = self._in(stage), self._plan.lanes
        # A wide pool waits for a full load while there are more webs to fill it with.
        can_wait = more_to_come and len(self._in(Stage.EMPTY, Stage.DONE)) >= self._plan.batch / 2
        if not len(slots) or (can_wait and len(slots) < lanes) or self._stop.is_set():
            return
        narrow = self._plan.narrow
        if len(slots) < narrow and 5 * len(slots) < len(self._in(*self._plan.stages)):
            return  # the other solver has far more to do, and will send more this way
        if narrow == lanes or len(slots) <= 4 * narrow:
            lanes, fewest = narrow, narrow // 2 if more_to_come else 1
        else:
            fewest = lanes * 3 // 4 if more_to_come and len(slots) >= lanes else min(len(slots) // 2, 4 * narrow)
        allowed = int(np.clip(self._slices[stage, lanes], 1, 2**30))
        order = _pool.Order(self._filled(slots, self._plan.slots + 1), np.int32(max(1, fewest)), np.int32(allowed))
        pool, table = self._kernels.pools[stage, lanes], self._table
        started = time.perf_counter()
        runs, series, slices = pool(table.runs, table.series, table.systems, self._settings, order)
        self._table = Table(runs, series, table.systems)
        stages, slices = self._get((runs.stage, slices))
        self._stage[slots] = stages[slots]
        pace = int(slices) / (time.perf_counter() - started)
        self._slices[stage, lanes] = max(_CALL_SECONDS * pace, allowed / 4)
        self.traffic["lane steps"] += int(slices) * _pool.SLICE[stage] * lanes
        self.traffic["slices"] += int(slices)

    def _inspect(self, slots: np.ndarray) -> None:
        table, rows = self._table, self._plan.inspected
        found = self._kernels.examine(table.runs, table.systems, self._filled(slots, rows))
        outcome, seen = self._get(found, len(slots))
        fate, eigenvalue, remedy = _inspect.judge(outcome.stage, outcome.wary, outcome.y, seen)
        done = fate != _inspect.GO_ON
        going = np.resize(np.flatnonzero(~done), rows)
        remedy = self._sent(jax.tree.map(lambda x: x[going], remedy))
        self._table = table._replace(runs=self._kernels.resume(table.runs, self._filled(slots[~done], rows), remedy))
        self._stage[slots] = np.where(outcome.stiff, Stage.STIFF, Stage.EXPLICIT)
        if done.any():
            outcome = outcome._replace(y=np.where(np.isnan(eigenvalue)[:, None], outcome.y, seen.root.y))
            self._finish(slots[done], jax.tree.map(lambda x: x[done], outcome), fate[done], eigenvalue[done])

    def _finish(self, slots: np.ndarray, outcome: Outcome, *verdict: np.ndarray) -> None:
        self._stage[slots] = Stage.EMPTY
        self.traffic["steps"] += int(outcome.steps.sum())
        self._deliver(Finished(self._web[slots], outcome, self._kernels.layout, *verdict))
