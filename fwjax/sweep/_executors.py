"""Where a sweep's shards are computed: in this process, or on Dask workers."""

import concurrent.futures as futures
import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import distributed

Cluster: TypeAlias = "distributed.Client | str"
"""A Dask client, or the address of a scheduler."""

_TASKS_PER_THREAD = 2  # so that no worker waits for the client


class Workplace(NamedTuple):
    submit: Callable[..., futures.Future]
    capacity: Callable[[], int]  # how many tasks to keep under way; workers may come and go


def _run_at_once(function: Callable[..., object], *args: object) -> futures.Future:
    done: futures.Future = futures.Future()
    done.set_result(function(*args))
    return done


@contextlib.contextmanager
def workplace(cluster: "Cluster | None") -> Iterator[Workplace]:
    if cluster is None:
        yield Workplace(_run_at_once, lambda: 1)
        return
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(_connect(cluster)) if isinstance(cluster, str) else cluster
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        def submit(function: Callable[..., object], *args: object) -> futures.Future:
            from ._shipping import Shipped  # it needs cloudpickle, which comes with Dask

            return executor.submit(Shipped(function), *args)

        yield Workplace(submit, lambda: _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())))


def _connect(address: str) -> "distributed.Client":
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('A scheduler needs Dask. Install fwjax with its extra: pip install ".[dask]".') from None
    return Client(address, timeout=10, set_as_default=False)
