"""Running a problem on every core or GPU."""

import collections
import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import threadpoolctl
from tqdm.auto import tqdm

from .._checks import number, whole
from . import _devices
from ._problem import Problem
from ._rosenbrock import Rosenbrock
from ._run import Goal, Settings, Stage
from ._solvers import check_solver
from ._table import Plan, kernels
from ._worker import Finished, Queue, Worker


@dataclasses.dataclass(frozen=True)
class Options:
    """How to integrate: the keywords that the verbs share."""

    tolerance: float
    solver: Any = None
    dtype: Any = np.float64
    max_steps: int = 2_000_000
    progress: bool | None = None
    devices: Sequence[Any] | None = None
    lanes: int | None = None
    earliest_cycle: float = 0.0  # the share of the horizon before which no cycle is believed
    stiff_tolerance: float = 0.0  # for the default solver's stiff steps, if looser than `tolerance`

    def checked(self) -> "Options":
        try:
            dtype = np.dtype(np.float64 if self.dtype is None else self.dtype)
        except TypeError:
            dtype = None
        if dtype is None or dtype not in (np.float32, np.float64):
            raise ValueError(f'dtype must be "float64" or "float32", not {self.dtype!r}.')
        return dataclasses.replace(
            self,
            tolerance=max(number("tolerance", self.tolerance, 1e-15, 0.1), 20 * float(np.finfo(dtype).eps)),
            solver=check_solver(self.solver),
            dtype=dtype,
            max_steps=whole("max_steps", self.max_steps, 1, 2**31 - 100),
            devices=_devices.workers(self.devices),
            lanes=None if self.lanes is None else whole("lanes", self.lanes, 1, 2**16),
        )


def progress_bar(total: int | None, progress: bool | None, unit: str = "web", **more: Any) -> Any:
    """With `progress=None`, the bar shows in a terminal or notebook once a run has taken two seconds."""
    hidden = None if progress is None else not progress
    return tqdm(total=total, unit=unit, disable=hidden, delay=0 if progress else 2, leave=bool(progress), **more)


def make_settings(options: Options, times: Any = (), first_loss_ends: bool = False, infer: bool = True) -> Settings:
    padded = np.full(max(32, 1 << len(times).bit_length()), np.inf)  # few lengths get compiled
    padded[: len(times)] = times
    return Settings(
        tolerance=np.asarray(options.tolerance, options.dtype),
        stiff_tolerance=np.asarray(
            max(options.tolerance, options.stiff_tolerance * (options.solver is None)), options.dtype
        ),
        landing=np.asarray(np.clip(100 * options.tolerance, 1e-6, 0.2), options.dtype),
        # Tsit5 is stable up to about 3.5, but at tight tolerances stiffness holds it back well before that.
        strained=np.asarray(min(2.3, 15 * options.tolerance**0.2) ** 2, options.dtype),
        earliest_cycle=np.float64(options.earliest_cycle),
        max_steps=np.int32(options.max_steps),
        first_loss_ends=np.bool_(first_loss_ends),
        infer=np.bool_(infer),
        switching=np.bool_(options.solver is None),
        starts_stiff=np.bool_(type(options.solver) is Rosenbrock),
        times=padded,
    )


def make_plan(problem: Problem, options: Options, goal: Goal, settings: Settings, size: int, device: Any) -> Plan:
    times = len(settings.times) if goal is Goal.SERIES else 0
    lanes, batch = _devices.capacity(device, size, times, len(problem.webs), options.lanes)
    row = jax.tree.map(lambda x: x[0], problem.rows(np.arange(1), size))
    leaves, structure = jax.tree.flatten((settings, row))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    solver = None if settings.starts_stiff else options.solver
    stages: tuple[int, ...] = (Stage.STIFF,) if settings.starts_stiff else (Stage.EXPLICIT,)
    stages += (Stage.STIFF,) * bool(settings.switching)
    return Plan(problem.frame, structure, shapes, solver, stages, goal, options.dtype, device, lanes, batch)


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (JAX's LAPACK, which must be loaded to be found)

    return threadpoolctl.ThreadpoolController()


def _in_threads(jobs: list[Callable[[], None]], stop: threading.Event) -> None:
    """The caller only waits, so Ctrl-C reaches it at once; the jobs end after their current call."""
    errors: list[BaseException] = []

    def guarded(job: Callable[[], None]) -> None:
        try:
            with jax.enable_x64(True):
                job()
        except BaseException as error:
            errors.append(error)
            stop.set()

    threads = [threading.Thread(target=guarded, args=(job,), name="fwjax") for job in jobs]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.2)
    except BaseException:
        stop.set()
        raise
    if errors:
        raise errors[0]


def run(
    problem: Problem, options: Options, goal: Goal, settings: Settings, deliver: Callable[[Finished], None]
) -> collections.Counter:
    """Pass every web to `deliver` as it finishes, and count what went between host and device."""
    devices = list(options.devices or ())[: len(problem.webs)]
    queues = {size: Queue(webs, len(devices)) for size, webs in reversed(problem.groups())}
    with jax.enable_x64(True):
        ready = {
            (size, device): kernels(make_plan(problem, options, goal, settings, size, device))
            for size in queues
            for device in set(devices)
        }
    stop, lock = threading.Event(), threading.Lock()
    traffic: collections.Counter = collections.Counter()
    # All that a run might need is compiled first, so that no later call stops to compile.
    waiting = iter([kernel for group in ready.values() for kernel in group.all])

    def compile_some() -> None:
        while not stop.is_set() and (kernel := next(waiting, None)):
            kernel.compile()

    def counted(finished: Finished) -> None:
        with lock:
            deliver(finished)
            bar.update(len(finished.webs))

    def work(device: Any) -> None:
        for size, queue in queues.items():
            worker = Worker(ready[size, device], problem, size, settings, counted, stop)
            worker.drain(queue)
            with lock:
                traffic.update(worker.traffic)

    _in_threads([compile_some] * min(_devices.cores(), 4), stop)
    # Workers fill the cores, and BLAS threads that spin beside them slow all down.
    with progress_bar(len(problem.webs), options.progress) as bar, _blas().limit(limits=1, user_api="blas"):
        _in_threads([functools.partial(work, device) for device in devices], stop)
    return traffic
