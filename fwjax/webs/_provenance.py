"""What webs remember of the batch that they were cut from, so that their seeds and values stay with them.

Indexing drops webs and `survivors` drops species. Values that were given for the whole are cut down in the same way.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Int

from .._checks import floats, warn
from ._labelled import Names, has_labels, holds_labels
from ._padding import depth

if TYPE_CHECKING:  # it would import JAX
    from jaxtyping import PyTree

Rows: TypeAlias = Int[np.ndarray, " webs"]
Ancestry: TypeAlias = Mapping[int, Rows]
"""By the length of each batch that these webs were taken from, their rows in it."""


class Origin(NamedTuple):
    """What a batch knows of the webs that it was made from."""

    ancestry: Ancestry
    mask: Bool[np.ndarray, "webs species"]
    names: Callable[[], Names]  # they are costly to list
    first_names: Names | None  # before any species was lost; None if none was


def copy_numbers(ids: Rows, so_far: Rows | None = None) -> Rows:
    """Numbers that tell the webs of one id apart. They keep those `so_far`, unless two have the same."""
    if so_far is None:
        order, numbers = np.argsort(ids, kind="stable"), np.empty(len(ids), int)
        numbers[order] = np.arange(len(ids)) - np.searchsorted(ids[order], ids[order])
        return numbers
    order = np.lexsort((so_far, ids))
    repeated = (np.diff(ids[order]) == 0) & (np.diff(so_far[order]) == 0)
    return np.where(np.isin(ids, ids[order][1:][repeated]), copy_numbers(ids), so_far) if repeated.any() else so_far


def ancestry_of(rows: Rows, count: int, ancestry: Ancestry) -> Ancestry:
    """For these rows of a batch of `count` webs. Of two ancestors of one length, the later counts."""
    return {length: places[rows] for length, places in ancestry.items()} | {count: rows}


def take_rows(values: PyTree, rows: Rows) -> PyTree:
    """Of an array, a table or a list, with an item for each web."""
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    return [values[k] for k in rows] if isinstance(values, list | tuple) else values[rows]


def first_places(names: Sequence[str], first_names: Sequence[str]) -> Int[np.ndarray, " species"]:
    """Each species' number in its web before any was lost."""
    place_of = {name: place for place, name in enumerate(first_names)}
    return np.array([place_of[name] for name in names])


def own_part(name: str, value: PyTree, over_species: Sequence[bool], origin: Origin) -> PyTree:
    """The part of a user's values that belongs to these webs. `over_species` describes one web's axes."""
    count, for_each = len(origin.mask), depth(value) == len(over_species) + 1 and not isinstance(value, Mapping)
    if for_each and len(value) != count and len(value) in origin.ancestry and not _species_in_rows(value, origin):
        value = take_rows(value, origin.ancestry[len(value)])
    if origin.first_names is None:
        return value
    fits = len(value) == count if for_each else depth(value) == len(over_species)
    if any(over_species) and fits and not holds_labels(value):
        return _without_lost_species(name, value if for_each else [value] * count, over_species, origin, for_each)
    return _without_lost_labels(value, set().union(*origin.first_names).difference(*origin.names()))


def _without_lost_labels(value: PyTree, lost: set[str]) -> PyTree:
    """So that a species which every web has lost is not taken for a misspelt one."""
    if not has_labels(value):
        return value
    if isinstance(value, Mapping):
        return {label: each for label, each in value.items() if label not in lost}
    return value.loc[tuple(~axis.isin(lost) for axis in value.axes)]


def _species_in_rows(value: PyTree, origin: Origin) -> bool:
    return has_labels(value) and value.index.dtype.kind not in "iu" and origin.names()[0][0] in map(str, value.index)


def _without_lost_species(
    name: str, arrays: PyTree, over_species: Sequence[bool], origin: Origin, for_each: bool
) -> list[np.ndarray]:
    size, parts, unclear = origin.mask.shape[1], [], []
    for web, (names, first_names) in enumerate(zip(origin.names(), origin.first_names or ())):
        array, places, count = floats(name, arrays[web]), first_places(names, first_names), len(names)
        lengths = {length for length, marked in zip(array.shape, over_species) if marked}
        is_whole = array.ndim == len(over_species) and min(lengths) >= len(first_names)
        if is_whole and for_each and lengths == {size}:
            # The survivors are padded as the whole webs were, so only blank padding says which of them is meant.
            padding = array.take(range(count, size), over_species.index(True))
            if (places != np.arange(count)).any() and not np.isin(np.nan_to_num(padding), (0, 1)).all():
                unclear.append(web)
        elif is_whole:
            for axis in np.flatnonzero(over_species):
                array = array.take(places, axis)
        parts.append(array)
    if unclear:
        warn(
            f"{name} has values in the padding of web {unclear[0]}, which has lost species. They were taken in the "
            "order of the survivors. If they are for the web before its losses, give them by name."
        )
    return parts
