"""A checked batch of models, webs and starts, from which the engine draws rows of a padded size."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..models._base import Model, check_model, make_web
from ..models._parameters import padding, spread
from ..webs._container import Webs, check_webs
from ..webs._sampling import random_biomass
from ..webs._shapes import pad, require
from ._system import System, log_nothing, make_system, over_states


class Rows(NamedTuple):
    """What is sent to the device for each web."""

    parameters: Any
    adjacency: Any
    weights: Any
    body_mass: Any
    mask: Any
    biomass: Any
    threshold: Any
    horizon: Any  # NaN for the default


def build(frame: Any, row: Rows, log_biomass: Any) -> tuple[System, Any, Any]:
    """One row's system, its starting vector and its web."""
    web = make_web(row.adjacency, row.weights, row.body_mass, row.mask)
    return *make_system(eqx.combine(row.parameters, frame), web, log_biomass), web


def at_biomass(frame: Any, row: Rows) -> tuple[System, Any, Any]:
    """One row's system, the vector for its biomass, and which of its variables are live. Zero is absent."""
    alive = row.mask & (row.biomass > 0)
    # The inner `where` keeps the log of an absent species out of the gradient.
    logs = jnp.where(alive, jnp.log(jnp.where(alive, row.biomass, 1)), log_nothing(row.biomass.dtype))
    system, y, _ = build(frame, row, logs)
    return system, y, over_states(jnp, alive, system.layout)


def padded_size(species: Any) -> Any:
    """Few sizes get compiled, and none wastes much: 16, 32, 48, 64, 96, 128, 192, ..."""
    step = np.maximum(16, 2 ** np.ceil(np.log2(species)).astype(int) // 4)
    return -(-species // step) * step


def resize(values: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """`values`, with every axis after the first cut or padded to `size`."""
    if all(length == size for length in values.shape[1:]):
        return values
    out = np.full((len(values),) + (size,) * (values.ndim - 1), fill, values.dtype)
    common = (slice(None), *[slice(min(size, values.shape[1]))] * (values.ndim - 1))
    out[common] = values[common]
    return out


def web_rows(webs: Webs, index: np.ndarray, size: int) -> tuple[Any, Any, Any, Any]:
    """The part of `Rows` that comes from the webs."""
    mask = resize(webs.mask[index], size)
    return (
        resize(webs.adjacency[index], size),
        None if webs.weights is None else resize(webs.weights[index], size),
        np.where(mask, resize(webs.body_mass[index] / webs.reference_mass[index, None], size), 1),
        mask,
    )


def check_biomass(biomass: Any, webs: Webs, seed: int = 0) -> np.ndarray:
    if biomass is None:
        return random_biomass(webs, seed=seed)
    values = pad("biomass", biomass, webs.species, webs.mask.shape[1])
    require("biomass", values, np.isfinite(values) & (values >= 0), "It must be finite and not negative.")
    return values


@dataclasses.dataclass(frozen=True)
class Problem:
    model: Model  # every parameter led by the webs' axis
    webs: Webs
    biomass: np.ndarray
    threshold: np.ndarray
    horizon: np.ndarray

    @classmethod
    def checked(
        cls, model: Any, webs: Any, biomass: Any, seed: int = 0, threshold: Any = 0.0, horizon: Any = np.nan
    ) -> "Problem":
        model, webs = check_model(model), check_webs(webs)
        model.check(webs)
        return cls(
            spread(model, webs),
            webs,
            check_biomass(biomass, webs, seed),
            np.broadcast_to(np.asarray(threshold, float), webs.mask.shape),
            np.broadcast_to(np.asarray(horizon, float), (len(webs),)),
        )

    @property
    def frame(self) -> Any:
        """The model without its numbers."""
        return eqx.filter(self.model, eqx.is_array, inverse=True)

    def forced(self) -> bool:
        with jax.enable_x64(True):
            return jax.tree.map(lambda x: x[0] if eqx.is_array(x) else x, self.model).forcing() is not None

    def select(self, rows: np.ndarray) -> "Problem":
        model = jax.tree.map(lambda x: x[rows] if eqx.is_array(x) else x, self.model)
        return Problem(model, self.webs[rows], self.biomass[rows], self.threshold[rows], self.horizon[rows])

    def groups(self) -> list[tuple[int, np.ndarray]]:
        """Each padded size, with the webs that take it."""
        sizes = padded_size(self.webs.species)
        return [(int(size), np.flatnonzero(sizes == size)) for size in np.unique(sizes)]

    def rows(self, index: np.ndarray, size: int) -> Rows:
        parameters = eqx.filter(self.model, eqx.is_array)
        return Rows(
            jax.tree.map(lambda x: resize(x[index], size, padding(x.ndim - 1)), parameters),
            *web_rows(self.webs, index, size),
            resize(self.biomass[index], size),
            resize(self.threshold[index], size),
            self.horizon[index],
        )
