"""The biomass and consumption of a species' age ranges, from those of the leading one."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ._budget import Budget

_MOST_MONTHS = 6000
_COVERED = 0.99999  # of the oldest stanza's biomass
_NOTICEABLE = 0.01


class Stanza(NamedTuple):
    group: int
    first: int  # month of age; it lasts until the next one begins
    mortality: float  # Z, per year
    leading: bool


class StagedSpecies(NamedTuple):
    stanzas: Sequence[Stanza]  # the youngest first
    growth: float  # von Bertalanffy's K, per year
    exponent: float  # d: intake goes with weight to this power
    accumulation: float  # per biomass and year


def _weight(species: StagedSpecies, age: Float[np.ndarray, " months"]) -> Float[np.ndarray, " months"]:
    return (1 - np.exp(-species.growth * (1 - species.exponent) * age / 4)) ** (1 / (1 - species.exponent))


def _ages(species: StagedSpecies) -> Int[np.ndarray, " months"]:
    """Up to the end of the year of life after which the oldest stanza has next to no biomass."""
    oldest = species.stanzas[-1]
    age = np.arange(oldest.first, _MOST_MONTHS)
    # For this purpose alone, Rpath lets them grow four times as fast. To do the same gives its results to the digit.
    biomass = np.exp(-(oldest.mortality + species.accumulation) * (age - oldest.first) / 12) * _weight(
        species, 4.0 * age
    )
    covered = age[np.argmax(np.cumsum(biomass) > _COVERED * biomass.sum())]
    return np.arange(species.stanzas[0].first, max(12 * int(np.ceil(covered / 12)), oldest.first + 1))


def _sums(species: StagedSpecies) -> tuple[Float[np.ndarray, " stanzas"], Float[np.ndarray, " stanzas"]]:
    """Each stanza's biomass and consumption, up to a factor each."""
    age = _ages(species)
    stanza = np.searchsorted([each.first for each in species.stanzas], age, side="right") - 1
    monthly_loss = (np.array([each.mortality for each in species.stanzas])[stanza] + species.accumulation) / 12
    numbers, weight = np.exp(monthly_loss - np.cumsum(monthly_loss)), _weight(species, age.astype(float))
    return np.bincount(stanza, numbers * weight), np.bincount(stanza, numbers * weight**species.exponent)


def with_stanzas(budget: Budget, staged: Sequence[StagedSpecies]) -> Budget:
    biomass, qb, in_stanzas = budget.biomass.copy(), budget.qb.copy(), np.zeros(len(budget.names), bool)
    for species in staged:
        groups, lead = [each.group for each in species.stanzas], [each.leading for each in species.stanzas].index(True)
        leader = groups[lead]
        leading_qb = budget.pb[leader] / budget.pq[leader] if np.isnan(qb[leader]) else qb[leader]
        if not (biomass[leader] > 0 and leading_qb > 0):
            raise ValueError(f"{budget.names[leader]} is a leading stanza, so it needs its own B and QB. Give both.")
        mass, intake = _sums(species)
        if not (mass > 0).all():
            raise ValueError(f"A stanza beside {budget.names[leader]} gets no biomass. Check their First and Z.")
        biomass[groups] = biomass[leader] * mass / mass[lead]
        qb[groups] = leading_qb * (intake / mass) / (intake / mass)[lead]
        in_stanzas[groups] = True
    replaced = (np.abs(budget.biomass / biomass - 1) > _NOTICEABLE) | (np.abs(budget.qb - qb) > _NOTICEABLE * qb)
    if replaced.any():
        budget = budget.noting(
            f"B and QB of {budget.named(replaced)} follow from the leading stanza, and replace those in the table."
        )
    stanzas = tuple(name for name, staged in zip(budget.names, in_stanzas) if staged)
    return dataclasses.replace(budget, biomass=biomass, qb=qb, stanzas=stanzas)
