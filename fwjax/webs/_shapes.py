"""Turning what users pass (one array, a stack, a ragged list) into padded arrays."""

from typing import Any

import numpy as np

from .._checks import floats, whole

MAX_SPECIES = 5_000
MAX_WEBS = 10_000_000
MAX_CELLS = 8_000_000_000


def check_size(webs: int, species: int, name: str = "n") -> None:
    """Refuse a batch that is too large, before any memory is taken."""
    whole("species", species, 1, MAX_SPECIES)
    if webs > MAX_WEBS or webs * species**2 > MAX_CELLS:
        raise ValueError(
            f"{name}: {webs:,} webs of {species:,} species are above the limit of {MAX_WEBS:,} webs and "
            f"{MAX_CELLS:,} matrix cells in a batch. Split them into batches, or use a sweep."
        )


def depth(value: Any) -> int:
    """How deeply `value` nests, judged by its first items, so that it may be ragged."""
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return 1 + (depth(next(iter(value))) if len(value) else 0)
    return np.ndim(value)


def pad(name: str, value: Any, species: np.ndarray, size: int, axes: int = 1, fill: float = 0) -> np.ndarray:
    """Values with `axes` species axes, as (n, size, ...) with `fill` in the padding.

    `value` is one array for all webs, a padded stack, or a list with an array for each web.
    """
    webs, largest = len(species), int(species.max())
    out = np.full((webs,) + (size,) * axes, fill, float)
    what = "vector" if axes == 1 else "matrix"
    nesting = depth(value)
    if nesting not in (axes, axes + 1):
        raise ValueError(
            f"{name} has {nesting} axes. Pass one {what} over species, or one for each of the {webs} webs."
        )
    if nesting == axes + 1 and len(value) != webs:
        raise ValueError(f"{name} has {len(value)} rows for {webs} webs. Pass one {what} for each web.")

    def corner(leading: Any, count: int) -> Any:
        return (leading, *[slice(count)] * axes)

    def fit(array: np.ndarray, needed: int, web: int) -> np.ndarray:
        shape = array.shape[-axes:]
        inner = array[corner(..., needed)]
        blank_beyond = np.count_nonzero(np.nan_to_num(array)) == np.count_nonzero(np.nan_to_num(inner))
        if len(set(shape)) > 1 or shape[0] < needed or not (shape[0] == size or blank_beyond):
            raise ValueError(f"{name} has shape {shape} over species, but web {web} has {needed} species.")
        return inner

    if nesting == axes + 1 and (isinstance(value, list | tuple) or np.ndim(value) != nesting):
        for web, (row, count) in enumerate(zip(value, species)):
            array = floats(f"{name} of web {web}", row)
            if array.ndim != axes:
                raise ValueError(f"{name} of web {web} must be a {what}, but has shape {array.shape}.")
            out[corner(web, count)] = fit(array, count, web)
        return out
    out[corner(slice(None), largest)] = fit(floats(name, value), largest, int(species.argmax()))
    mask = np.arange(size) < species[:, None]
    out[~(mask if axes == 1 else mask[:, :, None] & mask[:, None, :])] = fill
    return out


def require(name: str, values: np.ndarray, good: np.ndarray, cure: str) -> None:
    """Raise on the first entry of (n, ...) `values` that is not `good`."""
    if not good.all():
        web, *place = (int(i) for i in np.unravel_index(np.argmin(good), good.shape))
        at = f" at species {', '.join(map(str, place))}" if place else ""
        raise ValueError(f"{name} of web {web} is {values[(web, *place)]:g}{at}. {cure}")
