"""Where a sweep's shards are computed: in this process, or on Dask workers."""

import concurrent.futures as futures
import contextlib
import dataclasses
import inspect
import io
import pickle
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeAlias, TypeVar

import cloudpickle
import equinox as eqx

if TYPE_CHECKING:
    import distributed

Result = TypeVar("Result")

Cluster: TypeAlias = "distributed.Client | str"
"""A Dask client, or the address of a scheduler."""

_TASKS_PER_THREAD = 2  # so that no worker waits for the client


def _own_fields(kind: type[eqx.Module]) -> dict[str, object]:
    """As a class body would declare them. The true defaults and `__init__` arrive with the rest of the class."""
    own = [field for field in dataclasses.fields(kind) if field.name in inspect.get_annotations(kind)]
    body = {field.name: eqx.field(static=field.metadata.get("static", False), kw_only=True) for field in own}
    return {**body, "__annotations__": dict.fromkeys(body, object)}


class _Pickler(cloudpickle.Pickler):
    """Sends classes that the user has defined in a script or notebook.

    cloudpickle rebuilds such a class empty and fills it in afterwards, but Equinox notes a module's fields at
    the moment that its class is made. So here the empty class is given its fields.
    """

    def reducer_override(self, item: object) -> object:
        recipe = super().reducer_override(item)
        if recipe is NotImplemented or not (isinstance(item, type) and issubclass(item, eqx.Module)):
            return recipe
        make_empty, (metaclass, name, bases, body, *tracking), *filling = recipe
        return make_empty, (metaclass, name, bases, body | _own_fields(item), *tracking), *filling


class Shipped(Generic[Result]):
    """A function that any pickler can send."""

    def __init__(self, function: Callable[..., Result]) -> None:
        file = io.BytesIO()
        _Pickler(file).dump(function)
        self._pickled = file.getvalue()

    def __call__(self, *args: object) -> Result:
        return pickle.loads(self._pickled)(*args)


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
            pass

            return executor.submit(Shipped(function), *args)

        yield Workplace(submit, lambda: _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())))


def _connect(address: str) -> "distributed.Client":
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('A scheduler needs Dask. Install fwjax with its extra: pip install ".[dask]".') from None
    return Client(address, timeout=10, set_as_default=False)
