"""How the threads of a call share its webs, from one padded size to the next.

A wide pool and the cores beside it draw on one queue, and go by the speeds that they measure. The cores start at once.
The pool joins if enough is left, takes the bulk, and hands its slowest runs to the cores in mid-course. Every decision
about a run is made at the end of one of its own slices, so it does not matter who takes which.
"""

import collections
import threading
from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from ..._checks import DeviceWarning, warn
from . import _policy
from ._plan import Kernels
from ._queue import Handover, Numbers, Queue, rows_of
from ._run import Stage
from ._threads import in_background
from ._worker import Call, Counters, Job, Worker, in_batches

_CALLS_OF_BACKLOG = 2  # the cores get enough runs to outlast the pool's next call
_CALLS_TO_JUDGE = 3  # a pool's first calls are slow

Turns: TypeAlias = Iterator[bool]


class CoreWorker(Worker):
    """Takes the runs that a pool has handed over before any fresh web."""

    @property
    def has_work(self) -> bool:
        return super().has_work or len(self._queue.backlog) > 0

    def _admit(self) -> None:
        if self._stepping and len(self._queue.backlog):
            return  # they are better left for a core that is free
        if handover := self._queue.take_over(self._room):
            self._adopt(handover)
        else:
            super()._admit()

    def _adopt(self, handover: Handover) -> None:
        """A core stores its systems in its own way, so it builds them anew, and writes the runs over the fresh ones."""
        slots = self._start(handover.webs)

        def overwritten(column: jax.Array, rows: np.ndarray) -> np.ndarray:
            copy = np.array(column)
            copy[slots] = rows
            return copy

        table = self._table
        changed = jax.tree.map(overwritten, (table.runs, table.series), (handover.runs, handover.series))
        runs, series = jax.device_put(changed, self._device, may_alias=False)
        self._table = table._replace(runs=runs, series=series)
        self._stage[slots], self._steps[slots] = handover.stages, handover.steps

    def _note(self, call: Call) -> None:
        super()._note(call)
        self._queue.core_timing.note(call.stage, call.steps, call.seconds, call.webs_begun)


class PoolWorker(Worker):
    """Gives up whatever the cores would finish sooner, and all if it proves slower than one of them."""

    call_seconds = 0.05  # the cores may be waiting for runs
    _wide_calls = 0

    @property
    def has_work(self) -> bool:
        return bool((self._stage != Stage.EMPTY).any()) if self._is_useless else super().has_work

    @property
    def _is_useless(self) -> bool:
        if self._wide_calls < _CALLS_TO_JUDGE:
            return False
        stage = self._kernels.plan.stages[0]
        core_step = self._queue.core_timing.step_seconds(stage)
        return all(_policy.pool_is_useless(*pace, core_step) for pace in self._step_seconds[stage].items())

    def _note(self, call: Call) -> None:
        super()._note(call)
        if call.stage == self._kernels.plan.stages[0]:
            self._wide_calls += 1

    def _admit(self) -> None:
        usual_stage, *other_stages = self._kernels.plan.stages
        if not self._is_useless:
            self._hand_over(self._slowest())
            super()._admit()
        if self._is_useless or self._cores_are_quicker(usual_stage, self._stepping):
            self._hand_over(self._slots_in(Stage.EXPLICIT, Stage.STIFF))
        for stage in other_stages:  # these runs will come back, so the cores get them only if they have time
            if self._cores_are_quicker(stage, len(self._slots_in(stage)) + len(self._queue.backlog)):
                self._hand_over(self._slots_in(stage))

    def _slowest(self) -> Numbers:
        """As many of the oldest runs as will keep the cores busy."""
        queue, slots = self._queue, self._oldest_first(Stage.EXPLICIT, Stage.STIFF)[: self._capacity.inspected]
        wanted = _CALLS_OF_BACKLOG * self.call_seconds * queue.cores / queue.core_timing.step_seconds(Stage.EXPLICIT)
        return slots[: _policy.runs_to_spare(self._steps[slots], int(queue.backlog.sum()), wanted)]

    def _cores_are_quicker(self, stage: int, runs: int) -> bool:
        """Until a step of this stage has been timed, that of the other one stands in."""
        queue, paces = self._queue, self._step_seconds[stage] or self._step_seconds[self._kernels.plan.stages[0]]
        core_step = queue.core_timing.step_seconds(stage)
        return bool(paces) and _policy.cores_are_quicker(runs, queue.cores, min(paces.values()), core_step)

    def _hand_over(self, chosen: Numbers) -> None:
        batch = self._capacity.inspected
        for slots in in_batches(chosen, batch):
            exported = self._kernels.export(self._table.runs, self._table.series, self._filled(slots, batch))
            runs, series = rows_of(self._received(exported), slice(len(slots)))
            self._queue.hand_over(Handover(self._web[slots], self._stage[slots], self._steps[slots], runs, series))
            self._stage[slots] = Stage.EMPTY
            self.counters["runs handed over"] += len(slots)


class SizeGroup(NamedTuple):
    """One padded size on one device."""

    kernels: Kernels
    queue: Queue


class WorkerThread:
    """Each method is a generator that yields after every turn: true if it worked, false if it waits for another."""

    def __init__(self, job: Job, size_groups: list[SizeGroup]) -> None:
        self._job, self._size_groups = job, size_groups
        self.counters: Counters = collections.Counter()

    def _work_off(self, worker: Worker) -> Turns:
        while worker.has_work:
            worker.turn()
            yield True
        self.counters.update(worker.counters)
        worker.counters.clear()

    def alone(self) -> Turns:
        """Among workers of one kind."""
        for kernels, queue in self._size_groups:
            if len(queue):
                worker = Worker(self._job, kernels, queue)
                yield from self._work_off(worker)
                worker.leave()

    def as_core(self) -> Turns:
        """Beside a pool: first all that can be done at once, and then whatever the pool still hands over."""
        for stays in (False, True):
            for kernels, queue in self._size_groups:
                if not len(queue) and not queue.expects_handovers:
                    continue
                core = CoreWorker(self._job, kernels, queue)
                yield from self._work_off(core)
                while stays and queue.expects_handovers:
                    yield False
                    yield from self._work_off(core)
                core.leave()

    def as_pool(self) -> Turns:
        """Beside the cores. The call never waits for a pool to compile: what is not ready serves the next call."""
        for kernels, queue in self._size_groups:
            over = threading.Event()
            try:
                if (yield from _until_ready(kernels, queue, over)):
                    with queue.pool_at_work():
                        yield from self._work_off(PoolWorker(self._job, kernels, queue))
            finally:
                over.set()


def _until_ready(kernels: Kernels, queue: Queue, over: threading.Event) -> Generator[bool, None, bool]:
    """Whether the pool is to join. If not, the cores have taken all the webs."""
    compiling = False
    while len(queue):
        seconds_left = queue.core_timing.web_seconds * len(queue) / queue.cores
        if kernels.are_compiled and _policy.worth_starting(seconds_left):
            return True
        if not compiling and not kernels.has_failed:
            compiling = _policy.worth_compiling(seconds_left, kernels.seconds_without)
            if compiling:
                in_background(lambda: _compile(kernels, over))
        yield False
    kernels.seconds_without += queue.core_timing.seconds / queue.cores
    return False


def _compile(kernels: Kernels, over: threading.Event) -> None:
    try:
        for kernel in kernels.all:
            if not over.is_set():
                kernel.compile()
    except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
        kernels.has_failed = True
        warn(
            f"The model does not compile for {kernels.plan.device.device_kind}, so the CPU does all the work. "
            f"`fwjax doctor` checks the device. It said: {error}",
            DeviceWarning,
        )
