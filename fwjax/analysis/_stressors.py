"""Multiple stressors on motifs, and species' scores in a whole web (Beauchesne et al. 2021)."""

import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import choice, listing, number
from ..webs._container import Webs, check_webs
from . import _triads
from ._motif_models import (
    LINKS,
    MOTIF_CODES,
    baseline_parameters,
    check_motif,
    check_sets,
    kind_of,
    model,
    own_rate,
    stressable,
)

if TYPE_CHECKING:
    import pandas as pd

_ROLES = _triads.ROLES | {"partial": ("resource", "consumer", "bystander"), "disconnected": ("resource",) * 3}
_MIRRORS = ("exy", "apy", "diy", "diz")
_EFFECTS = {"m": 1, "mortality": 1, "b": 2, "behaviour": 2, "behavior": 2, "p": 4, "physiology": 4}
_METRICS = ["sensitivity", "amplification", "variance"]


class _Responses(NamedTuple):
    """By pathway, whose number's bits are the parameters in it."""

    metrics: np.ndarray  # (3 metrics, pathways, 3 species), means over the sets
    leading: np.ndarray  # (pathways, sets)


def _responses(motif: str, sets: Any, strength: float) -> _Responses:
    names, values = stressable(motif), check_sets(motif, sets)
    member = np.arange(2 ** len(names))[:, None] >> np.arange(len(names)) & 1
    change = {
        name: member[:, k] * (strength if kind_of(name) == "mortality" else -strength) for k, name in enumerate(names)
    }
    stressed = {
        name: np.outer(1 + change.get(name, 0 * member[:, 0]), column).ravel() for name, column in values.items()
    }
    webs, equations = model(motif, stressed)
    solution = equations.solve(webs)
    biomass = solution.biomass.reshape(len(member), -1, 3)
    if not (biomass[0] > 0).all():
        raise ValueError(
            f"Set {np.argmin((biomass[0] > 0).all(1))} of the {motif} motif has no positive equilibrium. Remove it."
        )
    sensitivity, size = (biomass - biomass[0]) / biomass[0], member.sum(1)
    alone = sensitivity[1 << np.arange(len(names))]
    amplification = sensitivity - np.tensordot(member, alone, 1)
    even = sensitivity / np.maximum(size, 1)[:, None, None]
    variance = sum(inside[:, None, None] * (even - single) ** 2 for inside, single in zip(member.T, alone))
    metrics = np.stack([sensitivity, amplification, variance]).mean(2)
    metrics[1:, size <= 1] = np.nan
    return _Responses(metrics, solution.leading_eigenvalue.reshape(len(member), -1))


def _all_responses(
    parameters: Mapping[str, Any] | None, motifs: Any, seed: int, strength: float
) -> dict[str, _Responses]:
    given = {check_motif(motif): sets for motif, sets in (parameters or {}).items()}
    strength = number("strength", strength, 0, 0.99)
    return {m: _responses(m, given[m] if m in given else baseline_parameters(m, seed=seed), strength) for m in motifs}


def pathways(parameters: Mapping[str, Any] | None = None, *, seed: int = 0, strength: float = 0.01) -> "pd.DataFrame":
    """A row for each position and pathway of effect: means over the parameter sets.

    A pathway is a set of parameters, each changed for the worse by `strength`. `sensitivity` is the
    relative change in equilibrium, `amplification` what it adds to the sum of its parameters' own, and
    `variance` their spread. `leading_eigenvalue` is the mean largest real part under the stress, and
    `stable` the share of sets in which it is negative.

    Args:
        parameters: a table of sets for each motif wanted; by default `baseline_parameters` for all six.
    """
    import pandas as pd

    tables = []
    for motif, found in _all_responses(
        parameters, [check_motif(m) for m in parameters or LINKS], seed, strength
    ).items():
        names = stressable(motif)
        parts = [sorted(name for k, name in enumerate(names) if bits >> k & 1) for bits in range(1, 2 ** len(names))]
        for k, (species, role) in enumerate(zip("xyz", _ROLES[motif])):
            columns = {"motif": motif, "position": f"{motif}_{role}", "code": MOTIF_CODES[motif] + species}
            paths = {"pathway": ["-".join(part) for part in parts], "size": list(map(len, parts))}
            stability = {
                "leading_eigenvalue": found.leading[1:].mean(1),
                "stable": (found.leading[1:] < 0).mean(1),
            }
            tables.append(pd.DataFrame(columns | paths | dict(zip(_METRICS, found.metrics[:, 1:, k])) | stability))
    return pd.concat(tables, ignore_index=True)


def position_means(pathways: "pd.DataFrame") -> "pd.DataFrame":
    """From `pathways`, a row for each of the paper's positions: its means and its categories.

    An entry point has a sensitivity beyond ±0.01. A buffer has an amplification below -0.0002, and an
    amplifier one above 0.0002. The `n_` columns count the pathways in each category.
    """

    def categories(table: Any) -> dict[str, Any]:
        # Some pathways sit exactly on a threshold, so it must be passed by more than rounding.
        s, a = table["sensitivity"], table["amplification"]
        return {
            "negative_entry": s < -0.01 - 1e-9,
            "positive_entry": s > 0.01 + 1e-9,
            "buffer": a < -2e-4 - 1e-9,
            "amplifier": a > 2e-4 + 1e-9,
        }

    kept = pathways[~pathways["code"].isin(_MIRRORS)]
    flags = {f"n_{name}": values for name, values in categories(kept).items()}
    groups = kept.assign(**flags).groupby(["position", "code"], sort=False)
    table = groups.agg(dict.fromkeys(_METRICS, "mean") | dict.fromkeys(flags, "sum")).reset_index()
    return table.assign(**categories(table))


def _effects(table: Any, names: list[str], active: Sequence[str] | None) -> np.ndarray:
    """Each species' kinds of effect, as bits."""
    table = (
        table.reset_index() if set(map(str, table.index)) & set(names) and table.index.dtype.kind not in "iu" else table
    )
    folded = {name.casefold(): k for k, name in enumerate(names)}
    keys = table.astype(str).map(lambda cell: folded.get(str(cell).strip().casefold(), -1))
    key = (keys >= 0).sum().idxmax()
    if (keys[key] < 0).all():
        raise ValueError(
            f"stressors names none of the web's species, such as {listing(names, 3)}. Add a column of them."
        )
    known = [
        str(c)
        for c in table.columns
        if c != key and str(c).lower() not in ("name", "species", "group", "code", "notes", "remarks", "comments")
    ]
    effects = np.zeros(len(names), int)
    for column in known if active is None else [choice("active", name, known) for name in active]:
        for species, cell in zip(keys[key], table.rename(columns=str)[column].fillna("")):
            for word in re.findall(r"[^\s,;+/|]+", str(cell).lower()) if species >= 0 else []:
                letters = [word] if word in _EFFECTS else [] if word in ("0", "0.0", "-", "na") else list(word)
                if set(letters) - set(_EFFECTS):
                    raise ValueError(
                        f'stressors has "{cell}" for {names[species]} under "{column}". Write m '
                        "(mortality), b (behaviour), "
                        "p (physiology) or nothing, or name the stressors' columns with active=."
                    )
                effects[species] |= sum({_EFFECTS[letter] for letter in letters})
    if absent := [name for k, name in enumerate(names) if k not in set(keys[key])]:
        warnings.warn(f"stressors has no row for {listing(absent)}, so no stressor acts on them.", stacklevel=3)
    return effects


def _pathway_of(motif: str) -> np.ndarray:
    """(8, 8, 8): the pathway for each mix of effects on x, y and z."""
    names, table = stressable(motif), np.zeros((8, 8, 8), int)
    for effects in itertools.product(range(8), repeat=3):
        on = dict(zip("xyz", effects))
        hit = {own_rate(motif, s) for s in "xyz" if on[s] & 1}
        hit |= {
            f"{kind}_{a}{b}"
            for a, b in map(tuple, LINKS[motif])
            for kind, bit in (("attack", 2), ("conversion", 4))
            if (on[a] | on[b]) & bit
        }
        table[effects] = sum(1 << names.index(name) for name in hit)
    return table


def species_scores(
    web: Webs,
    stressors: "pd.DataFrame",
    *,
    active: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    rule: str = "symmetric",
    min_share: float = 0.001,
    seed: int = 0,
) -> "pd.DataFrame":
    """A row for each species: its `sensitivity` and `amplification`, summed over all its motifs.

    Args:
        stressors: a column of species, and one for each stressor that holds m (mortality), b (behaviour),
            p (physiology) or nothing.
        active: the stressors that act on this web; by default all.
        parameters: as in `pathways`; motifs that are left out get `baseline_parameters` from `seed`.
        rule: where two species share a role, "symmetric" averages over both ways to place them.
            "authors" places them in the web's order and scores one of them 0, as the paper's code does.
        min_share: in a web with weights, a link counts only if it is more than this share of the diet.
    """
    import pandas as pd

    names, authors = (
        check_webs(web, "web", single=True).names[0],
        choice("rule", rule, ("symmetric", "authors")) == "authors",
    )
    effects, scores = _effects(stressors, names, active), np.zeros((2, len(names)))
    related = _triads.relations(_triads.strong_links(web, min_share)[0], web.mask[0])
    for motif, found in _all_responses(parameters, _triads.SHAPES, seed, 0.01).items():
        values, pathway = np.nan_to_num(found.metrics[:2]), _pathway_of(motif)
        twins = [k for k, role in enumerate(_ROLES[motif]) if _ROLES[motif].count(role) == 2]
        if twins:
            values = values * ([1, 0, 1] if authors else 0.5)
        for members in _triads.triples(*(related[name] for name in _triads.SHAPES[motif])):
            if twins and authors:
                members = members[:, members[twins[0]] < members[twins[1]]]
            for score, metric in zip(scores, values):
                np.add.at(score, members.T, metric[pathway[tuple(effects[members])]])
    return pd.DataFrame({"species": names, "sensitivity": scores[0], "amplification": scores[1]})
