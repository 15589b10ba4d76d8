"""The impact of multiple stressors on each species of a whole web, summed over its motifs."""

from __future__ import annotations

import enum
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int

from ..._checks import choice, listing, warn
from ..._pandas import pd
from ...webs._container import Webs, check_webs
from ...webs._paths import triples
from ._equations import LINKS, ParameterSets, own_rate, stressable
from ._pathways import impacts_by_motif
from ._triads import SHAPES, counted_links, relations, twins


class Effect(enum.IntFlag):
    MORTALITY = 1
    BEHAVIOUR = 2
    PHYSIOLOGY = 4


_WORDS = {
    **dict.fromkeys(("m", "mortality"), Effect.MORTALITY),
    **dict.fromkeys(("b", "behaviour", "behavior"), Effect.BEHAVIOUR),
    **dict.fromkeys(("p", "physiology"), Effect.PHYSIOLOGY),
    **dict.fromkeys(("0", "0.0", "-", "na"), Effect(0)),
}
_NOT_STRESSORS = ("name", "species", "group", "code", "notes", "remarks", "comments")


def _effects_in(cell: str) -> Effect | None:
    """From words, or from letters run together as in "mb". None if the cell holds anything else."""
    effects = Effect(0)
    for word in re.findall(r"[^\s,;+/|]+", cell.lower()):
        if word not in _WORDS and not set(word) <= set("mbp"):
            return None
        for part in [word] if word in _WORDS else word:
            effects |= _WORDS[part]
    return effects


def effects_by_species(
    table: pd.DataFrame, names: list[str], active: Sequence[str] | None
) -> Int[np.ndarray, " species"]:
    """The `Effect`s of all active stressors together."""
    if table.index.dtype.kind not in "iu" and set(map(str, table.index)) & set(names):
        table = table.reset_index()
    table = table.rename(columns=str)
    numbers = {name.casefold(): k for k, name in enumerate(names)}
    named = table.astype(str).map(lambda cell: numbers.get(str(cell).strip().casefold(), -1))
    species_column = (named >= 0).sum().idxmax()
    species = named[species_column].to_numpy()  # of each row; -1 for one that is not in the web
    if (species < 0).all():
        raise ValueError(
            f"stressors names none of the web's species, such as {listing(names, 3)}. Add a column of them."
        )

    stressors = [name for name in table.columns if name != species_column and name.lower() not in _NOT_STRESSORS]
    effects = np.zeros(len(names), int)
    for stressor in stressors if active is None else [choice("active", name, stressors) for name in active]:
        for k, cell in zip(species[species >= 0], table[stressor].fillna("")[species >= 0]):
            if (found := _effects_in(str(cell))) is None:
                raise ValueError(
                    f'stressors has "{cell}" for {names[k]} under "{stressor}". Write m (mortality), b (behaviour), '
                    "p (physiology) or nothing, or name the stressors' columns with active=."
                )
            effects[k] |= found
    if absent := [name for k, name in enumerate(names) if k not in species]:
        warn(f"stressors has no row for {listing(absent)}, so no stressor acts on them.")
    return effects


_MIXES = 2 ** len(Effect)


def _pathway_numbers(motif: str) -> Int[np.ndarray, "mixes mixes mixes"]:
    """The pathway for each mix of effects on x, on y and on z."""
    names, numbers = stressable(motif), np.zeros((_MIXES,) * 3, int)
    for mixes in itertools.product(range(_MIXES), repeat=3):
        effects = dict(zip("xyz", map(Effect, mixes)))
        stressed = [own_rate(motif, species) for species in "xyz" if Effect.MORTALITY in effects[species]]
        for prey, consumer in LINKS[motif]:
            on_either = effects[prey] | effects[consumer]
            if Effect.BEHAVIOUR in on_either:
                stressed.append(f"attack_{prey}{consumer}")
            if Effect.PHYSIOLOGY in on_either:
                stressed.append(f"conversion_{prey}{consumer}")
        numbers[mixes] = sum(1 << names.index(name) for name in stressed)
    return numbers


def species_scores(
    web: Webs,
    stressors: pd.DataFrame,
    *,
    active: Sequence[str] | None = None,
    parameters: Mapping[str, ParameterSets] | None = None,
    rule: str = "symmetric",
    min_share: float = 0.001,
    seed: int = 0,
) -> pd.DataFrame:
    """How exposed each species is to the stressors, through all its motifs.

    Args:
        web: one web.
        stressors: a column of species, and one for each stressor that holds m (mortality), b (behaviour), p
            (physiology) or nothing.
        active: the stressors that act on this web; by default all.
        parameters: as in `pathways`; motifs that are left out get `baseline_parameters` from `seed`.
        rule: where two species share a role, "symmetric" averages over both ways to place them. "authors" places them
            in the web's order and scores one of them 0, as the paper's code does.
        min_share: in a web with weights, a link counts only if it is more than this share of the diet.
        seed: for the random draws.

    Returns:
        A row for each species: its `sensitivity` and `amplification`, summed over its motifs.

    >>> import fwjax as fw
    >>> import pandas as pd
    >>> chain = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [0, 1, 0]], names=["alga", "snail", "fish"])
    >>> stressors = pd.DataFrame({"species": ["alga", "snail", "fish"], "fishing": ["", "", "m"]})
    >>> parameters = {"chain": fw.motifs.baseline_parameters("chain", sets=2)}
    >>> len(fw.motifs.species_scores(chain, stressors, parameters=parameters))
    3
    """
    [names] = check_webs(web, "web", single=True).names
    as_the_authors = choice("rule", rule, ("symmetric", "authors")) == "authors"
    effects = effects_by_species(stressors, names, active)
    related = relations(counted_links(web, min_share)[0], web.mask[0])
    sensitivity, amplification = np.zeros(len(names)), np.zeros(len(names))
    for motif, impacts in impacts_by_motif(parameters, SHAPES, seed).items():
        pathway_numbers, weight_of_place = _pathway_numbers(motif), np.ones(3)
        if twins(motif):
            weight_of_place = np.array([1, 0, 1]) if as_the_authors else np.full(3, 0.5)
        for members in triples(*(related[name] for name in SHAPES[motif])):
            if twins(motif) and as_the_authors:
                first, second = members[twins(motif)]
                members = members[:, first < second]
            pathway = pathway_numbers[*effects[members]]
            for score, impact in ((sensitivity, impacts.sensitivity), (amplification, impacts.amplification)):
                np.add.at(score, members.T, np.nan_to_num(impact[pathway]) * weight_of_place)
    return pd.DataFrame({"species": names, "sensitivity": sensitivity, "amplification": amplification})
