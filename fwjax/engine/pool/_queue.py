"""The work of one padded size that no worker holds: fresh webs, and runs on their way from a wide pool to a core."""

import contextlib
import threading
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Int, PyTree

from ..system._system import Tree
from . import _policy
from ._run import Stage

Numbers: TypeAlias = Int[np.ndarray, " chosen"]  # of webs in the problem, or of slots in a table


class Handover(NamedTuple):
    """Runs in mid-course. All is led by an axis over them."""

    webs: Numbers
    stages: Numbers
    steps: Numbers
    runs: PyTree  # packed, in NumPy arrays
    series: PyTree


def rows_of(tree: Tree, index: slice | np.ndarray) -> Tree:
    return jax.tree.map(lambda column: column[index], tree)


class CoreTiming:
    """What the cores have measured of their own speed."""

    def __init__(self) -> None:
        self._steps = {Stage.EXPLICIT: 0, Stage.STIFF: 0}
        self._seconds = {Stage.EXPLICIT: 0.0, Stage.STIFF: 0.0}
        self._webs = 0
        self._lock = threading.Lock()

    def note(self, stage: int, steps: int, seconds: float, webs_begun: int) -> None:
        with self._lock:
            self._steps[stage] += steps
            self._seconds[stage] += seconds
            self._webs += webs_begun

    def step_seconds(self, stage: int) -> float:
        """Of one step on one core; that of any step if none was in this stage, and 0 before the first."""
        stages = [stage] if self._steps[stage] else list(self._steps)
        return sum(self._seconds[each] for each in stages) / max(1, sum(self._steps[each] for each in stages))

    @property
    def seconds(self) -> float:
        return sum(self._seconds.values())

    @property
    def web_seconds(self) -> float:
        """Spent on each web so far, which is too little while slow ones are still running."""
        return self.seconds / max(1, self._webs)


class Queue:
    def __init__(self, webs: Numbers, workers: int, cores: int) -> None:
        self._webs, self._total, self._workers = webs, len(webs), workers
        self._handed: Handover | None = None  # the runs with the most steps come first
        self._pools_at_work = 0
        self._lock = threading.Lock()
        self.cores, self.core_timing = cores, CoreTiming()

    def __len__(self) -> int:
        """The fresh webs."""
        return len(self._webs)

    def take(self, capacity: _policy.Capacity, room: int) -> Numbers:
        with self._lock:
            share = _policy.share_of_queue(capacity, len(self), self._total, self._workers)
            taken, self._webs = np.split(self._webs, [min(room, share)])
            return taken

    @contextlib.contextmanager
    def pool_at_work(self) -> Iterator[None]:
        """While a pool may yet hand runs over, the cores stay."""
        with self._lock:
            self._pools_at_work += 1
        try:
            yield
        finally:
            with self._lock:
                self._pools_at_work -= 1

    @property
    def expects_handovers(self) -> bool:
        with self._lock:
            return self._pools_at_work > 0 or self._handed is not None

    @property
    def backlog(self) -> Numbers:
        """The steps so far of each run that waits for a core."""
        handed = self._handed
        return np.zeros(0, int) if handed is None else handed.steps

    def hand_over(self, new: Handover) -> None:
        with self._lock:
            if self._handed is not None:
                new = jax.tree.map(lambda *columns: np.concatenate(columns), self._handed, new)
            self._handed = rows_of(new, np.argsort(-new.steps, kind="stable"))

    def take_over(self, room: int) -> Handover | None:
        with self._lock:
            if self._handed is None or not room:
                return None
            waiting = self._handed
            count = min(room, _policy.share_of_backlog(waiting.steps, self.cores))
            self._handed = rows_of(waiting, slice(count, None)) if count < len(waiting.webs) else None
            return rows_of(waiting, slice(count))
