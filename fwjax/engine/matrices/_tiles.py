"""The links of a large web, in a sparse form that a core can still read with vector instructions.

Columns are sorted so that like ones adjoin, and come in bands of eight. Each band lists only the rows that have
a link in it, and is read sixteen such rows, a tile, at a time. Picking single links costs more than the zeros
that this reads.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Int8, UInt, UInt32

from ..._arrays import PairFlags, PerSpecies

_WIDTH, _HEIGHT = 8, 16  # of a tile; every padded size is a multiple of both
_ROWS_THAT_SORT = 30  # the fullest; they are the bits of one number


def _pick(array: Array, *index: Array | int) -> Array:
    """`array[index]`, without the handling of negative indices that would double the cost."""
    corner = [jnp.asarray(each, jnp.uint32) for each in (*index, *[0] * (array.ndim - len(index)))]
    rest = array.shape[len(index) :]
    return lax.dynamic_slice(array, corner, (1,) * len(index) + rest, allow_negative_indices=False).reshape(rest)


def _sum_in_pairs(terms: list[Array]) -> Array:
    """So that the additions need not wait for each other."""
    half = len(terms) // 2
    return _sum_in_pairs(terms[:half]) + _sum_in_pairs(terms[half:]) if half else terms[0]


def _like_columns_together(matrix: PairFlags) -> Int[Array, " species"]:
    _, fullest = lax.top_k(matrix.sum(1, dtype=jnp.int32), _ROWS_THAT_SORT)
    weights = 2 ** np.arange(_ROWS_THAT_SORT, dtype=np.int32)[::-1, None]
    return jnp.lexsort([matrix.argmax(0), jnp.sum(jnp.where(matrix[fullest], weights, 0), axis=0)])


class Tiles(NamedTuple):
    """The arrays have room for a full matrix, but only the first `used` tiles are ever read."""

    used: UInt32[Array, ""]
    first_column: UInt32[Array, " tiles"]
    opens_band: Bool[Array, " tiles"]
    rows: UInt[Array, "tiles height"]
    links: Int8[Array, "tiles height width"]
    place_of_column: UInt[Array, " species"]

    @classmethod
    def of(cls, matrix: PairFlags) -> Self:
        size, bands, order = len(matrix), len(matrix) // _WIDTH, _like_columns_together(matrix)
        pieces = matrix[:, order].reshape(size, bands, _WIDTH)
        used = pieces.any(2)
        rank = jnp.cumsum(used, axis=0, dtype=jnp.int32)
        tiles = -(-rank[-1] // _HEIGHT)
        ends = jnp.cumsum(tiles, dtype=jnp.int32)
        starts = ends - tiles
        # Each piece's place in the list of all tiles' rows. Places that none takes name a row beyond the last.
        place = jnp.where(used, _HEIGHT * starts[None, :] + rank - 1, size * bands)
        row = jnp.broadcast_to(jnp.arange(size, dtype=jnp.int32)[:, None], used.shape)
        rows = jnp.full(size * bands, size, jnp.int32).at[place].set(row, mode="drop").reshape(-1, _HEIGHT)
        tile = jnp.arange(len(rows), dtype=jnp.int32)
        band = jnp.sum(tile[:, None] >= ends[None, :-1], axis=1, dtype=jnp.int32)
        index = np.min_scalar_type(size - 1)  # XLA need not check a byte against a length of 256
        return cls(
            used=ends[-1].astype(jnp.uint32),
            first_column=(_WIDTH * band).astype(jnp.uint32),
            opens_band=tile == starts[band],
            rows=jnp.minimum(rows, size - 1).astype(index),
            links=pieces.at[rows, band[:, None]].get(mode="fill", fill_value=False).astype(jnp.int8),
            place_of_column=jnp.argsort(order).astype(index),
        )

    def times(self, vector: PerSpecies) -> PerSpecies:
        """`vector @ matrix`."""

        # The band's sum so far is carried along, as reading it back from all sums would stall the core.
        def add(tile: Array, carry: tuple[PerSpecies, Array]) -> tuple[PerSpecies, Array]:
            sums, so_far = carry
            terms = [
                _pick(vector, _pick(self.rows, tile, k)) * _pick(self.links, tile, k).astype(vector.dtype)
                for k in range(_HEIGHT)
            ]
            so_far = jnp.where(_pick(self.opens_band, tile), 0, so_far) + _sum_in_pairs(terms)
            corner = [_pick(self.first_column, tile)]
            return lax.dynamic_update_slice(sums, so_far, corner, allow_negative_indices=False), so_far

        sums, _ = lax.fori_loop(
            jnp.uint32(0), self.used, add, (jnp.zeros_like(vector), jnp.zeros_like(vector[:_WIDTH]))
        )
        return sums.at[self.place_of_column].get(mode="promise_in_bounds")
