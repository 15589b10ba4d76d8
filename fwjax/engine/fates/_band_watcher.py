"""The watcher that follows a run for as long as every species stays within a factor of its start."""

from typing import NamedTuple

import jax.numpy as jnp

from ..._arrays import PerSpecies, Scalar, SpeciesFlags
from .._row import Row
from .._system import System
from .._watcher import Review, Watched, Watcher
from ..solvers._records import Bounds, Position, Stride
from ._doubts import follows_swings


class Excursions(NamedTuple):
    """In log biomass."""

    start: PerSpecies
    furthest: PerSpecies  # from the start, either way
    left_at: PerSpecies  # the time at which each first left the band; infinite if it has not
    travel: PerSpecies


class Report(NamedTuple):
    furthest: PerSpecies
    left_at: PerSpecies
    follows_swings: SpeciesFlags


class BandWatcher(Watcher):
    log_factor: Scalar  # half the width of the band
    margin: Scalar  # how far outside it a run is stopped

    def begin(self, system: System, row: Row, position: Position, bounds: Bounds) -> Review:
        start = position.log_biomass
        memory = Excursions(start, jnp.zeros_like(start), jnp.full_like(start, jnp.inf), jnp.zeros_like(start))
        # A loss ends a slice of steps at once, so the floor is made the threshold.
        floor = start - (self.log_factor + self.margin).astype(start.dtype)
        run = Watched(position, bounds._replace(log_threshold=floor), memory)
        return Review(run, over=jnp.array(False), paused=jnp.array(False))

    def observe(self, memory: Excursions, stride: Stride) -> Excursions:
        size, dtype = len(memory.start), memory.start.dtype
        before, extreme, after = (
            jnp.abs(y[:size] - memory.start) for y in (stride.arc.before, stride.extreme, stride.arc.after)
        )
        reach, edge = jnp.where(stride.taken, jnp.maximum(extreme, after), 0), self.log_factor.astype(dtype)
        crossing = stride.start.astype(dtype) + stride.length * (edge - before) / (reach - before)
        leaves = (reach > edge) & (memory.furthest <= edge)
        return memory._replace(
            furthest=jnp.maximum(memory.furthest, reach),
            left_at=jnp.where(leaves, crossing, memory.left_at),
            travel=memory.travel + jnp.where(stride.taken, jnp.abs(stride.arc.after - stride.arc.before)[:size], 0),
        )

    def review(self, system: System, run: Watched, lost: SpeciesFlags) -> Review:
        is_out = lost.any() | (run.memory.furthest.max() > (self.log_factor + self.margin).astype(run.position.y.dtype))
        return Review(run, over=is_out | (run.position.t >= run.bounds.horizon), paused=jnp.array(False))

    def report(self, memory: Excursions) -> Report:
        return Report(memory.furthest, memory.left_at, follows_swings(memory.travel, memory.furthest))
