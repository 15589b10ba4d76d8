"""Reading a sweep back, whole or a shard at a time."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import choice
from .._stats import wilson
from ..engine._classify import tallies
from ..engine._codes import Fate
from . import _folder

if TYPE_CHECKING:
    import pandas as pd


def stream(folder: str | os.PathLike, columns: Sequence[str] | None = None) -> Iterator[tuple[int, Any]]:
    """Each shard's cell and Arrow table. Without `columns`, all that hold one value a row."""
    import pyarrow as pa

    grid = _folder.read_manifest(Path(folder))[0]
    counts, hits, ends = (np.zeros(len(grid.cells), int) for _ in range(3))
    for shard in _folder.shards_in(Path(folder)):
        if (file := _folder.open_shard(shard, grid)) is None:
            raise ValueError(f"{shard.path} is damaged. Run the same sweep again to mend it.")
        counts[shard.cell] += 1
        ends[shard.cell] = shard.number + 1
        hits[shard.cell] += np.sum(grid.hits(file.read(grid.goal[:1]))) if grid.goal else 0
        plain = [field.name for field in file.schema_arrow if not pa.types.is_list(field.type)]
        wanted = plain if columns is None else [choice("columns", name, file.schema_arrow.names) for name in columns]
        yield shard.cell, file.read(wanted, use_threads=False).replace_schema_metadata()
    unfinished = sum(
        count < grid.shards and not (count == end and grid.reached(hit)) for count, hit, end in zip(counts, hits, ends)
    )
    if not counts.any():
        raise ValueError(f"The sweep in {folder} has no results yet. Run it again to resume.")
    if unfinished:
        warnings.warn(
            f"{unfinished} of {len(counts)} cells in {folder} are unfinished. Run the sweep again to resume.",
            stacklevel=3,
        )


def load_sweep(folder: str | os.PathLike, columns: Sequence[str] | None = None) -> "pd.DataFrame":
    """A row for each web and setting: the swept settings, `web`, `fate`, and so on.

    `columns` picks some, and is the way to get those with a list for each row: `biomass`, `prey` and
    `elasticity` at an equilibrium.
    """
    import pyarrow as pa

    return pa.concat_tables([table for _, table in stream(folder, columns)], promote_options="permissive").to_pandas()


def summarize_sweep(folder: str | os.PathLike) -> "pd.DataFrame":
    """A row for each cell, read a shard at a time: counts, and shares or means with 95% intervals."""
    import pandas as pd

    grid = _folder.read_manifest(Path(folder))[0]
    table = pd.DataFrame(grid.cells)
    if grid.settings.get("measure") == "persistence":
        sums = np.zeros((4, len(table)))
        for cell, shard in stream(folder, ["persistence"]):
            values = shard["persistence"].to_numpy()
            sums[:, cell] += len(values), np.isnan(values).sum(), np.nansum(values), np.nansum(values**2)
        with np.errstate(all="ignore"):
            done = sums[0] - sums[1]
            mean = sums[2] / done
            half = 1.96 * np.sqrt(np.maximum(sums[3] / done - mean**2, 0) / (done - 1))
        counted = table.assign(webs=sums[0].astype(int), failed=sums[1].astype(int))
        return counted.assign(persistence=mean, persistence_low=mean - half, persistence_high=mean + half)
    counts = np.zeros((len(Fate), len(table)), int)
    for cell, shard in stream(folder, ["fate"]):
        counts[:, cell] += np.bincount(shard["fate"].to_numpy(), minlength=len(Fate))
    table = table.assign(
        webs=counts.sum(0),
        persistent=counts[1:3].sum(0),
        undecided=counts[Fate.UNDECIDED],
        failed=counts[Fate.FAILED],
    )
    for fate in ("extinction", "equilibrium"):
        table[fate], table[f"{fate}_low"], table[f"{fate}_high"] = wilson(*tallies(counts)[fate])
    return table
