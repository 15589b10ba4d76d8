"""The six motifs as Lotka-Volterra models.

A motif's species are x, y and z. A parameter is named for what it is and for whose it is, the prey first.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ..._checks import choice, floats, listing
from ..._pandas import pd
from ...engine.system._layout import AnyArray
from ...models._lotka_volterra import LotkaVolterra
from ...webs._container import Webs

ParameterSets: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike]"
"""A column for each of a motif's parameters, and a row for each set of values."""

# Each link as (prey, consumer).
LINKS = {
    "chain": (("x", "y"), ("y", "z")),
    "omnivory": (("x", "y"), ("y", "z"), ("x", "z")),
    "exploitative": (("x", "y"), ("x", "z")),
    "apparent": (("x", "z"), ("y", "z")),
    "partial": (("x", "y"),),
    "disconnected": (),
}
# The paper's codes for motifs and for parameters.
MOTIF_CODES = {
    "chain": "tt", "omnivory": "om", "exploitative": "ex", "apparent": "ap", "partial": "pa", "disconnected": "di",
}  # fmt: skip
CODES = {
    "growth_x": "r_x", "growth_y": "r_y", "growth_z": "r_z",
    "mortality_x": "m_x", "mortality_y": "m_y", "mortality_z": "m_z",
    "limitation_x": "alpha_x", "limitation_y": "alpha_y", "limitation_z": "alpha_z",
    "attack_xy": "beta", "attack_xz": "gamma", "attack_yz": "delta",
    "conversion_xy": "mu", "conversion_xz": "nu", "conversion_yz": "omega",
    "overlap_yz": "alpha_yz", "overlap_zy": "alpha_zy",
}  # fmt: skip


def check_motif(motif: str) -> str:
    """A motif's name, from its name or its code."""
    by_code = {code: name for name, code in MOTIF_CODES.items()}
    return choice("motif", by_code.get(motif, motif), LINKS)


def kind_of(parameter: str) -> str:
    kind, _ = parameter.split("_")
    return kind


def _is_consumer(motif: str, species: str) -> bool:
    return any(consumer == species for _, consumer in LINKS[motif])


def own_rate(motif: str, species: str) -> str:
    """A consumer's mortality, or a resource's growth."""
    return f"mortality_{species}" if _is_consumer(motif, species) else f"growth_{species}"


def stressable(motif: str) -> list[str]:
    """The parameters on which a stressor can act."""
    of_links = [f"{kind}_{prey}{consumer}" for prey, consumer in LINKS[motif] for kind in ("attack", "conversion")]
    return [own_rate(motif, species) for species in "xyz"] + of_links


def parameter_names(motif: str) -> list[str]:
    if motif == "exploitative":  # two consumers of one resource coexist only if they limit themselves too
        return [*stressable(motif), "limitation_x", "limitation_y", "limitation_z", "overlap_yz", "overlap_zy"]
    return stressable(motif) + [f"limitation_{species}" for species in "xyz" if not _is_consumer(motif, species)]


def coefficients(values: Mapping[str, AnyArray]) -> tuple[list[AnyArray], list[list[AnyArray]]]:
    """Growth rates and interactions as nested lists, of whatever kind of array the parameters are."""
    zero = 0 * next(iter(values.values()))

    def get(kind: str, whose: str) -> AnyArray:
        return values.get(f"{kind}_{whose}", zero)

    def effect(on: str, of: str) -> AnyArray:
        crowding = get("limitation", on) if on == of else get("limitation", on) * get("overlap", on + of)
        return get("conversion", of + on) * get("attack", of + on) - get("attack", on + of) - crowding

    growth = [get("growth", species) - get("mortality", species) for species in "xyz"]
    return growth, [[effect(on, of) for of in "xyz"] for on in "xyz"]


def check_sets(motif: str, sets: ParameterSets) -> dict[str, Float[np.ndarray, " sets"]]:
    """From a table under our names or the paper's codes."""
    keys = {name: name if name in sets else CODES[name] for name in parameter_names(motif)}
    if missing := [f"{name} (or {key})" for name, key in keys.items() if key not in sets]:
        raise ValueError(f"The parameters of the {motif} motif lack {listing(missing)}. Add those columns.")
    values = {name: np.atleast_1d(floats(key, sets[key])) for name, key in keys.items()}
    for name, column in values.items():
        if not len(column) or not (np.isfinite(column) & (column >= 0)).all():
            raise ValueError(f"{name} of the {motif} motif must hold finite numbers that are not negative.")
    return dict(zip(values, np.broadcast_arrays(*values.values())))


def model(motif: str, parameters: ParameterSets) -> tuple[Webs, LotkaVolterra]:
    """A motif's equations.

    Args:
        motif: its name, such as "chain".
        parameters: a DataFrame or a dict, such as `baseline_parameters` gives.

    Returns:
        `(webs, model)`, with a web for each row of `parameters`.

    >>> import fwjax as fw
    >>> webs, model = fw.motifs.model("chain", fw.motifs.baseline_parameters("chain", sets=2))
    >>> model.solve(webs).feasible
    array([ True,  True])
    """
    motif, links = check_motif(motif), np.zeros((3, 3), bool)
    growth, interactions = (np.moveaxis(np.array(part), -1, 0) for part in coefficients(check_sets(motif, parameters)))
    for prey, consumer in LINKS[motif]:
        links["xyz".index(consumer), "xyz".index(prey)] = True
    return Webs.from_adjacency(links).repeat(len(growth)), LotkaVolterra(growth, interactions)
