"""Filling a sweep's folder, here or on Dask workers. What a shard holds is the task's business."""

import concurrent.futures as futures
import contextlib
import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine._runner import progress_bar
from . import _folder
from ._folder import Grid

if TYPE_CHECKING:
    import pandas as pd

# From a cell's columns, its first web and a count to a table with a `web` column. It must be picklable.
Task = Callable[[dict[str, Any], int, int], "pd.DataFrame"]


@dataclasses.dataclass
class _Cell:
    stored: dict[int, int] = dataclasses.field(default_factory=dict)  # hits in each shard on the disk
    waiting: dict[int, Any] = dataclasses.field(default_factory=dict)  # tables that came before their turn
    next: int = 0  # every shard before this one is stored
    hits: int = 0


class _Here(futures.Executor):
    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> futures.Future:
        done: futures.Future = futures.Future()
        done.set_result(function(*args, **kwargs))
        return done


@contextlib.contextmanager
def _executor(client: Any) -> Iterator[tuple[futures.Executor, Callable[[], int]]]:
    """Where tasks run, and how many to keep under way."""
    if client is None:
        yield _Here(), lambda: 1
        return
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                from distributed import Client
            except ImportError:
                raise ValueError(
                    'A scheduler needs Dask. Install fwjax with its extra: pip install ".[dask]".'
                ) from None
            client = stack.enter_context(Client(client, timeout=10, set_as_default=False))
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield executor, lambda: 2 * max(1, sum(client.nthreads().values()))


def _claim(folder: Path, grid: Grid) -> list[_Cell]:
    """Check that the folder is this sweep's, clear away what is damaged, and take stock of the rest."""
    try:
        old, libraries = _folder.read_manifest(folder)
    except (FileNotFoundError, _folder.DamagedManifest) as error:
        if isinstance(error, ValueError) and not (folder / "shards").is_dir():
            raise ValueError(
                f"{folder / 'manifest.json'} is not the manifest of a sweep. Choose another folder."
            ) from None
        old, libraries = grid, []
    if old.fingerprint != grid.fingerprint:
        keys = [key for key in old.settings | grid.settings if old.settings.get(key) != grid.settings.get(key)]
        changes = "; ".join(f"{key} was {old.settings.get(key)} and is now {grid.settings.get(key)}" for key in keys)
        raise ValueError(
            f"{folder} holds a sweep with other settings ({changes or 'its size'}). Choose another folder."
        )
    cells, damaged = [_Cell() for _ in grid.cells], []
    for shard in _folder.shards_in(folder):
        if (file := _folder.open_shard(shard, grid)) is None:
            damaged.append(shard.path)
        else:
            cells[shard.cell].stored[shard.number] = (
                int(np.sum(grid.hits(file.read(grid.goal[:1])))) if grid.goal else 0
            )
    if damaged:
        warnings.warn(f"{len(damaged)} damaged shards in {folder} will be computed again.", stacklevel=4)
    for path in (*damaged, *(folder / "shards").glob(".*.partial")):
        path.unlink()
    (folder / "shards").mkdir(exist_ok=True)
    if (now := _folder.library_versions()) not in libraries:
        if libraries:
            warnings.warn(
                f"{folder} was begun with other library versions, so results may differ by rounding.",
                stacklevel=4,
            )
        _folder.write_manifest(folder, grid, [*libraries, now])
    return cells


def fill(
    folder: Path, grid: Grid, task: Task, *, client: Any = None, progress: bool | None = None, alike: int = 1
) -> None:
    """Compute and store every shard that is missing. Runs of `alike` cells share their webs and take turns."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(
            f"Another sweep is running in {folder}. Wait for it to end, or choose another folder."
        ) from None
    with lock:
        cells = _claim(folder, grid)
        with _executor(client) as (executor, room):
            _Filling(folder, grid, cells).run(task, executor, room, progress, alike)


class _Filling:
    """A cell's shards are stored in order, so where it ends does not depend on who was fastest."""

    def __init__(self, folder: Path, grid: Grid, cells: list[_Cell]) -> None:
        self._folder, self._grid, self._cells = folder, grid, cells
        for index in range(len(cells)):
            self._store(index)

    def _finished(self, cell: _Cell) -> bool:
        return cell.next >= self._grid.shards or self._grid.reached(cell.hits)

    def _count(self, number: int) -> int:
        return min(self._grid.shard, self._grid.webs - number * self._grid.shard)

    def _left(self, cell: _Cell) -> int:
        """Webs still to run, going by the cell's rate of hits so far."""
        if self._finished(cell):
            return 0
        left = self._grid.webs - sum(map(self._count, cell.stored))
        if self._grid.goal and cell.hits:
            return min(left, round(cell.next * self._grid.shard * (self._grid.goal[2] / cell.hits - 1)))
        return left

    def _store(self, index: int) -> None:
        cell, grid = self._cells[index], self._grid
        if not grid.goal:  # nothing depends on the order, so nothing waits
            for number in list(cell.waiting):
                _folder.write_shard(self._folder, grid, index, number, cell.waiting.pop(number))
                cell.stored[number] = 0
        while not self._finished(cell) and (cell.next in cell.stored or cell.next in cell.waiting):
            if grid.goal and cell.next not in cell.stored:
                table = cell.waiting.pop(cell.next)
                last = table["web"][grid.hits(table)].to_numpy()[grid.goal[2] - cell.hits - 1 :][:1]
                table = table[table["web"] <= last[0]] if len(last) else table
                _folder.write_shard(self._folder, grid, index, cell.next, table)
                cell.stored[cell.next] = int(grid.hits(table).sum())
            cell.hits, cell.next = cell.hits + cell.stored[cell.next], cell.next + 1
        if self._finished(cell):
            cell.waiting.clear()

    def _wanted(self, alike: int) -> Iterator[tuple[int, int]]:
        for start, number in itertools.product(range(0, len(self._cells), alike), range(self._grid.shards)):
            for index, cell in enumerate(self._cells[start : start + alike], start):
                if not self._finished(cell) and number not in cell.stored:
                    yield index, number

    def run(
        self,
        task: Task,
        executor: futures.Executor,
        room: Callable[[], int],
        progress: bool | None,
        alike: int,
    ) -> None:
        grid, wanted = self._grid, self._wanted(alike)
        running: dict[futures.Future, tuple[int, int]] = {}
        with progress_bar(sum(map(self._left, self._cells)), progress, unit_scale=True, smoothing=0.05) as bar:
            while True:
                for index, number in itertools.islice(wanted, max(0, room() - len(running))):
                    running[executor.submit(task, grid.cells[index], number * grid.shard, self._count(number))] = (
                        index,
                        number,
                    )
                if not running:
                    return
                for future in futures.wait(running, 1, futures.FIRST_COMPLETED).done:
                    index, number = running.pop(future)
                    cell = self._cells[index]
                    before = self._left(cell)
                    table = future.result()
                    for position, (name, value) in enumerate(grid.cells[index].items()):
                        table.insert(position, name, value)
                    cell.waiting[number] = table
                    self._store(index)
                    bar.total += self._left(cell) - before + self._count(number)
                    bar.update(self._count(number))
