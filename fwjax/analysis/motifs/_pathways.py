"""What multiple stressors do to a motif's species.

A pathway of effect is a set of parameters that stressors change. Pathways are numbered so that bit k of
the number says whether parameter k of `stressable` is in the set; pathway 0 is the unstressed motif.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._checks import number
from ..._pandas import pd
from ..._stability import is_stable
from ._annealing import baseline_parameters
from ._equations import LINKS, MOTIF_CODES, ParameterSets, check_motif, check_sets, kind_of, model, stressable
from ._triads import ROLES

STRENGTH = 0.01
_MIRRORED_POSITIONS = ("exy", "apy", "diy", "diz")  # the paper shows only their twins
# Some pathways sit exactly on a threshold, so it must be passed by more than rounding.
_ENTRY_POINT = 0.01 + 1e-9
_AMPLIFIER = 2e-4 + 1e-9


class Impacts(NamedTuple):
    """The first three are means over the parameter sets."""

    sensitivity: Float[np.ndarray, "pathways 3"]
    amplification: Float[np.ndarray, "pathways 3"]
    variance: Float[np.ndarray, "pathways 3"]
    leading_eigenvalue: Float[np.ndarray, "pathways sets"]


def _membership(motif: str) -> Bool[np.ndarray, "pathways parameters"]:
    bits = 1 << np.arange(len(stressable(motif)))
    return (np.arange(2 * bits[-1])[:, None] & bits) > 0


def _impacts(motif: str, sets: ParameterSets, strength: float) -> Impacts:
    values, member = check_sets(motif, sets), _membership(motif)
    factors = dict.fromkeys(values, np.ones(len(member)))
    for name, stressed in zip(stressable(motif), member.T):
        factors[name] = np.where(stressed, 1 + strength if kind_of(name) == "mortality" else 1 - strength, 1)
    webs, equations = model(motif, {name: np.outer(factors[name], values[name]).ravel() for name in values})
    solution = equations.solve(webs)
    biomass = solution.biomass.reshape(len(member), -1, 3)  # by pathway, set and species
    unstressed = biomass[0]
    if not (unstressed > 0).all():
        raise ValueError(
            f"Set {np.argmin((unstressed > 0).all(1))} of the {motif} motif has no positive equilibrium. Remove it."
        )

    sensitivity, size = (biomass - unstressed) / unstressed, member.sum(1)
    of_each_alone = sensitivity[size == 1]
    amplification = sensitivity - np.tensordot(member, of_each_alone, 1)
    even_share = sensitivity / np.maximum(size, 1)[:, None, None]
    variance = np.zeros_like(sensitivity)
    for stressed, alone in zip(member.T, of_each_alone):
        variance[stressed] += (even_share[stressed] - alone) ** 2
    amplification[size <= 1] = variance[size <= 1] = np.nan
    leading = solution.leading_eigenvalue.reshape(len(member), -1)
    return Impacts(sensitivity.mean(1), amplification.mean(1), variance.mean(1), leading)


def impacts_by_motif(
    parameters: Mapping[str, ParameterSets] | None, motifs: Iterable[str], seed: int, strength: float = STRENGTH
) -> dict[str, Impacts]:
    given = {check_motif(motif): sets for motif, sets in (parameters or {}).items()}
    strength = number("strength", strength, 0, 0.99)
    return {
        motif: _impacts(motif, given[motif] if motif in given else baseline_parameters(motif, seed=seed), strength)
        for motif in motifs
    }


def pathways(
    parameters: Mapping[str, ParameterSets] | None = None, *, seed: int = 0, strength: float = STRENGTH
) -> pd.DataFrame:
    """The effect of each pathway on each position in a motif.

    A pathway is a set of parameters, each changed for the worse.

    Args:
        parameters: a table of sets for each motif wanted; by default `baseline_parameters` for all six.
        seed: for the random draws.
        strength: the share by which each is changed.

    Returns:
        A row for each position and pathway, with means over the parameter sets. `sensitivity` is the relative change in
        equilibrium, `amplification` what it adds to the sum of its parameters' own, and `variance` their spread.
        `leading_eigenvalue` is the mean largest real part under the stress, and `stable` the share of sets in which it
        is negative.

    >>> import fwjax as fw
    >>> len(fw.motifs.pathways({"chain": fw.motifs.baseline_parameters("chain", sets=2)}))
    381
    """
    tables = []
    for motif, impacts in impacts_by_motif(parameters, map(check_motif, parameters or LINKS), seed, strength).items():
        member = _membership(motif)
        for place, (species, role) in enumerate(zip("xyz", ROLES[motif])):
            columns = {
                "motif": motif,
                "position": f"{motif}_{role}",
                "code": MOTIF_CODES[motif] + species,
                "pathway": ["-".join(sorted(np.array(stressable(motif))[row])) for row in member],
                "size": member.sum(1),
                "sensitivity": impacts.sensitivity[:, place],
                "amplification": impacts.amplification[:, place],
                "variance": impacts.variance[:, place],
                "leading_eigenvalue": impacts.leading_eigenvalue.mean(1),
                "stable": is_stable(impacts.leading_eigenvalue).mean(1),
            }
            tables.append(pd.DataFrame(columns).query("size > 0"))
    return pd.concat(tables, ignore_index=True)


def _categories(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "negative_entry": table["sensitivity"] < -_ENTRY_POINT,
        "positive_entry": table["sensitivity"] > _ENTRY_POINT,
        "buffer": table["amplification"] < -_AMPLIFIER,
        "amplifier": table["amplification"] > _AMPLIFIER,
    }


def position_means(pathways: pd.DataFrame) -> pd.DataFrame:
    """Sum the pathways up by position.

    An entry point has a sensitivity beyond ±0.01. A buffer has an amplification below -0.0002, and an amplifier one
    above 0.0002.

    Args:
        pathways: the table of `pathways`.

    Returns:
        A row for each of the paper's positions: its means and its categories. The `n_` columns count the pathways in
        each category.

    >>> import fwjax as fw
    >>> pathways = fw.motifs.pathways({"chain": fw.motifs.baseline_parameters("chain", sets=2)})
    >>> len(fw.motifs.position_means(pathways))
    3
    """
    kept = pathways[~pathways["code"].isin(_MIRRORED_POSITIONS)]
    flags = {f"n_{name}": values for name, values in _categories(kept).items()}
    summaries = dict.fromkeys(["sensitivity", "amplification", "variance"], "mean") | dict.fromkeys(flags, "sum")
    table = kept.assign(**flags).groupby(["position", "code"], sort=False).agg(summaries).reset_index()
    return table.assign(**_categories(table))
