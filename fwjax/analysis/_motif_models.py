"""The six motifs of Beauchesne et al. (2021) as Lotka-Volterra models, and their baseline parameters.

A motif's species are x, y and z. A parameter is named for what it is and for whose it is, the prey first.
"""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import choice, floats, listing, whole
from ..models._lotka_volterra import LotkaVolterra
from ..webs._container import Webs
from ..webs._sampling import check_seed

if TYPE_CHECKING:
    import pandas as pd

LINKS = {
    "chain": ("xy", "yz"),
    "omnivory": ("xy", "yz", "xz"),
    "exploitative": ("xy", "xz"),
    "apparent": ("xz", "yz"),
    "partial": ("xy",),
    "disconnected": (),
}
MOTIF_CODES = dict(zip(LINKS, ("tt", "om", "ex", "ap", "pa", "di")))
CODES = {
    **{
        f"{name}_{s}": f"{code}_{s}"
        for name, code in (("growth", "r"), ("mortality", "m"), ("limitation", "alpha"))
        for s in "xyz"
    },
    **dict(zip(("attack_xy", "attack_xz", "attack_yz"), ("beta", "gamma", "delta"))),
    **dict(zip(("conversion_xy", "conversion_xz", "conversion_yz"), ("mu", "nu", "omega"))),
    "overlap_yz": "alpha_yz",
    "overlap_zy": "alpha_zy",
}
_FIXED = {"growth": 1.0, "limitation": 0.001, "overlap": 0.001, "conversion": 0.5}
_FREE = {"attack": (0.0001, 0.01), "mortality": (0.01, 0.5)}


def check_motif(motif: str) -> str:
    return choice("motif", {code: name for name, code in MOTIF_CODES.items()}.get(motif, motif), LINKS)


def kind_of(name: str) -> str:
    return name.split("_")[0]


def own_rate(motif: str, species: str) -> str:
    """A consumer's mortality, or a resource's growth."""
    return f"mortality_{species}" if any(link[1] == species for link in LINKS[motif]) else f"growth_{species}"


def stressable(motif: str) -> list[str]:
    """The parameters on which a stressor can act."""
    return [
        *(own_rate(motif, s) for s in "xyz"),
        *(f"{kind}_{link}" for link in LINKS[motif] for kind in ("attack", "conversion")),
    ]


def parameter_names(motif: str) -> list[str]:
    limited = [s for s in "xyz" if motif == "exploitative" or own_rate(motif, s).startswith("growth")]
    return [
        *stressable(motif),
        *(f"limitation_{s}" for s in limited),
        *["overlap_yz", "overlap_zy"] * (motif == "exploitative"),
    ]


def coefficients(values: Mapping[str, Any]) -> tuple[list, list]:
    """Growth rates and interactions as nested lists, of whatever kind of array the parameters are."""
    zero = 0 * next(iter(values.values()))

    def get(kind: str, whose: str) -> Any:
        return values.get(f"{kind}_{whose}", zero)

    def effect(on: str, of: str) -> Any:
        crowding = get("limitation", on) * (1 if on == of else get("overlap", on + of))
        return get("conversion", of + on) * get("attack", of + on) - get("attack", on + of) - crowding

    return [get("growth", s) - get("mortality", s) for s in "xyz"], [[effect(on, of) for of in "xyz"] for on in "xyz"]


def check_sets(motif: str, sets: Any) -> dict[str, np.ndarray]:
    """A table of parameter sets, under our names or the paper's codes."""
    keys = {name: name if name in sets else CODES[name] for name in parameter_names(motif)}
    if missing := [f"{name} (or {key})" for name, key in keys.items() if key not in sets]:
        raise ValueError(f"The parameters of the {motif} motif lack {listing(missing)}. Add those columns.")
    values = {name: np.atleast_1d(floats(key, sets[key])) for name, key in keys.items()}
    for name, column in values.items():
        if not len(column) or not (np.isfinite(column) & (column >= 0)).all():
            raise ValueError(f"{name} of the {motif} motif must hold finite numbers that are not negative.")
    return dict(zip(values, np.broadcast_arrays(*values.values())))


def model(motif: str, parameters: Any) -> tuple[Webs, LotkaVolterra]:
    """A motif as `(webs, model)`, with a web for each row of `parameters`, a DataFrame or a dict."""
    motif, links = check_motif(motif), np.zeros((3, 3), bool)
    growth, interactions = map(np.array, coefficients(check_sets(motif, parameters)))
    for prey, consumer in map(tuple, LINKS[motif]):
        links["xyz".index(consumer), "xyz".index(prey)] = True
    webs = Webs.from_adjacency(links).repeat(growth.shape[1])
    return webs, LotkaVolterra(growth.T, interactions.transpose(2, 0, 1))


@functools.partial(jax.jit, static_argnums=0)
def _anneal(motif: str, key: Array) -> tuple[dict[str, Array], Array]:
    """Fifty runs of the authors' simulated annealing. Gives the final parameters and abundances."""
    free = [name for name in parameter_names(motif) if kind_of(name) in _FREE]

    def scaled(unit: Array) -> dict[str, Array]:
        fixed = {name: jnp.full(50, _FIXED[kind_of(name)]) for name in parameter_names(motif) if name not in free}
        ranges = [_FREE[kind_of(name)] for name in free]
        return fixed | {name: low + (high - low) * share for name, (low, high), share in zip(free, ranges, unit)}

    def abundance(unit: Array) -> Array:
        # Cramer's rule: a call to LAPACK for each of the 100,000 proposals would take most of the time.
        growth, (a, b, c) = map(jnp.array, coefficients(scaled(unit)))
        adjugate = [jnp.cross(u, v, axis=0) for u, v in ((b, c), (c, a), (a, b))]
        return -sum(r * column for r, column in zip(growth, adjugate)) / jnp.sum(a * adjugate[0], 0)

    def cool(state: tuple[Array, Array], step: Array) -> tuple[tuple[Array, Array], None]:
        heat = 100 - 0.1 * step.astype(float)

        def propose(state: tuple[Array, Array], luck: Array) -> tuple[tuple[Array, Array], None]:
            unit, old = state
            moved = (unit + (luck[1:] - 0.5) * (1 - jnp.exp(-heat))) % 1
            new = abundance(moved)
            better = ((new > old) & (new > 1))[2 if motif == "apparent" else 1 :].all(0)
            accepted = better | (
                luck[0] < jnp.exp(-100 * jnp.abs((old[0] - new[0]) / jnp.maximum(old[0], new[0])) / heat)
            )
            return (jnp.where(accepted, moved, unit), jnp.where(accepted, new, old)), None

        luck = jax.random.uniform(jax.random.fold_in(key, step), (100, len(free) + 1, 50), jnp.float32)
        return jax.lax.scan(propose, state, luck.astype(float))[0], None

    start = jax.random.uniform(jax.random.fold_in(key, 1000), (len(free), 50))
    unit, final = jax.lax.scan(cool, (start, abundance(start)), jnp.arange(1000))[0]
    return scaled(unit), final


@functools.lru_cache(maxsize=32)
def _annealed(motif: str, seed: int, batch: int) -> dict[str, np.ndarray]:
    with jax.enable_x64(True):
        values, final = jax.device_get(_anneal(motif, jax.random.fold_in(jax.random.key(seed), batch)))
    return {name: values[name][(final > 1).all(0)] for name in parameter_names(motif)}


def baseline_parameters(motif: str, sets: int = 100, seed: int = 0) -> "pd.DataFrame":
    """Parameter sets in which all three abundances exceed 1, by the authors' simulated annealing.

    The disconnected motif has no free parameter, and so one set.
    """
    import pandas as pd

    motif, sets, seed = check_motif(motif), whole("sets", sets, 1, 100_000), check_seed(seed)
    if not LINKS[motif]:
        return pd.DataFrame({name: [_FIXED[kind_of(name)]] for name in parameter_names(motif)})
    tables: list[pd.DataFrame] = []
    while sum(map(len, tables)) < sets:
        tables.append(pd.DataFrame(_annealed(motif, seed, len(tables))))
    return pd.concat(tables, ignore_index=True)[:sets]
