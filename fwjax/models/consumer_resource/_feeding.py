"""The two kinds of feeding. Both have the form

F_ij = pace_i encounter_ij B_j^q / (floor_i + c_i B_i + Σ_l load_il B_l^q)
"""

import abc
import dataclasses
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from ..._arguments import ByPair
from ..._arrays import PerPair, PerSpecies, Scalar
from ...webs._container import Webs
from ...webs._padding import depth
from .._base import Web
from ..parameters._parameters import check_parameters
from ..parameters._rules import Rule, rule
from ..parameters._unused import refuse_blanks, warn_if_set_for_others
from ..parameters._varying import Parameter, Varying
from ..terms._preferences import check_preferences, diet_of
from ..terms._responses import Response, exposure_of
from ..terms._scaling import Bodies, Rate, Scaling, check_rates_of_species, of_links, of_species, rate_field
from ._powers import OVER_CONSUMERS, OVER_PREY, Powers, powered_sum

_OF_CONSUMERS, _OF_LINKS = Rule(0, by_link=False), Rule(0)
# Below 0.5, the tiny biomass that stands for a dead prey would still be food.
_HILL = {"rule": Rule(0.5, by_link=False, zero_is_blank=True)}


class FeedingTerms(NamedTuple):
    pace: PerSpecies
    floor: PerSpecies
    interference: PerSpecies
    hill: Scalar | PerSpecies
    encounter: PerPair
    load: PerPair | None  # None where it is the same as `encounter`

    def on(self, diet: PerPair) -> "FeedingTerms":
        """From matrices for every pair, those for a diet."""
        return self._replace(encounter=self.encounter * diet, load=None if self.load is None else self.load * diet)


class _Prey(NamedTuple):
    """Sums of matrix_ij B_j^(q - 1) / (1 + shelter_j) times a vector."""

    biomass: PerSpecies
    powers: Powers | PerSpecies  # B^(q - 1); only an exponent for each consumer needs one for each pair
    shelter: PerSpecies | float

    def summed_over_prey(self, matrix: PerPair, vector: PerSpecies) -> PerSpecies:
        vector = vector / (1 + self.shelter)
        if isinstance(self.powers, Powers):
            return powered_sum(OVER_PREY, matrix, self.powers, vector)
        return matrix @ (self.powers * vector)

    def summed_over_consumers(self, matrix: PerPair, vector: PerSpecies) -> PerSpecies:
        if isinstance(self.powers, Powers):
            return powered_sum(OVER_CONSUMERS, matrix, self.powers, vector) / (1 + self.shelter)
        return self.powers / (1 + self.shelter) * (vector @ matrix)


class Consumption(NamedTuple):
    """What is eaten at one moment."""

    effort: PerSpecies  # F_ij over encounter_ij B_j^q
    encounter: PerPair
    prey: _Prey

    def intake(self, worth: PerSpecies) -> PerSpecies:
        """Σ_j F_ij worth_j."""
        return self.effort * self.prey.summed_over_prey(self.encounter, self.prey.biomass * worth)

    def losses(self) -> PerSpecies:
        """Σ_k B_k F_ki / B_i."""
        return self.prey.summed_over_consumers(self.encounter, self.effort * self.prey.biomass)


def consumption_of(
    terms: FeedingTerms,
    biomass: PerSpecies,
    response: Response | None,
    hindrance: PerSpecies | float = 0.0,
    shelter: PerSpecies | float = 0.0,
) -> Consumption:
    """`hindrance` adds to a consumer's interference, and a prey is met 1 + `shelter` times less often."""
    hill = terms.hill
    prey = _Prey(biomass, Powers.of(biomass, hill) if jnp.ndim(hill) else exposure_of(biomass, hill), shelter)
    unfed = terms.floor + terms.interference * biomass + hindrance
    busy = prey.summed_over_prey(terms.encounter if terms.load is None else terms.load, biomass)
    share = 1 / (unfed + busy) if response is None else response.clearance(busy / unfed) / unfed
    return Consumption(terms.pace * share, terms.encounter, prey)


class _TakesPreferences(type(eqx.Module)):  # type: ignore[misc]
    """Every model takes `preferences`. Here the field is `preference`, by which released files and tables know it."""

    def __call__(cls, *args: object, **keywords: object) -> object:
        if "preferences" in keywords and "preferences" not in cls.__dataclass_fields__:
            keywords["preference"] = keywords.pop("preferences")
        return super().__call__(*args, **keywords)


class Feeding(eqx.Module, metaclass=_TakesPreferences):
    """What `Classic` and `Scaled` share."""

    _: dataclasses.KW_ONLY
    preference: Literal["even", "weights"] | float | ByPair = eqx.field(default="even", metadata=rule(0, axes=2))
    hill: Parameter = eqx.field(default=2.0, metadata=_HILL)
    interference: Rate = rate_field(0.0, _OF_CONSUMERS)

    def __check_init__(self) -> None:
        check_parameters(self)
        check_rates_of_species(self, "interference")

    @property
    def preferences(self) -> Literal["even", "weights"] | float | ByPair:
        return self.preference

    def _check(self, webs: Webs) -> None:
        given = self.preference
        if isinstance(given, str) or depth(given.values if isinstance(given, Varying) else given) >= 2:
            check_preferences(given, webs)
        refuse_blanks(self, "hill", webs, webs.mask & ~webs.producers, "consumers")
        warn_if_set_for_others(self, ["interference"], webs, ~webs.producers, "consumers")

    def _diet(self, web: Web) -> PerPair:
        if isinstance(self.preference, str):
            return diet_of(self.preference, web)
        return jnp.where(web.adjacency, jnp.asarray(self.preference), 0)

    @property
    def _hill(self) -> PyTree:
        return jnp.where(self.hill == 0, 1, self.hill)

    @abc.abstractmethod
    def _appetites(self, bodies: Bodies, metabolism: PerSpecies, diet: PerPair | None) -> FeedingTerms:
        """Without a diet, for every pair."""


class Classic(Feeding):
    r"""Feeding by attack rates and handling times, with the defaults of Miele et al. (2019).

    $$F_{ij} = \frac{w_{ij} a_{ij} B_j^q}{M_i (1 + c B_i + \sum_l w_{il} a_{il} h_{il} B_l^q)}$$

    Attributes:
        attack, handling: a and h. A value by species is the consumer's.
        preferences: w. "even" or the web's "weights", each scaled to sum to 1; or a number or `per_link`, as given.
        hill: q, the consumer's; 1 gives a type II response and 2 a type III.
        interference: c, among the consumers of one species.
    """

    attack: Rate = rate_field(Scaling(50.0, 0.45, 0.15, producers=50.0), _OF_LINKS)
    handling: Rate = rate_field(Scaling(0.3, -0.48, -0.66), _OF_LINKS)

    def _appetites(self, bodies: Bodies, metabolism: PerSpecies, diet: PerPair | None) -> FeedingTerms:
        attack = of_links(self.attack, bodies)
        terms = FeedingTerms(
            pace=1 / bodies.mass,
            floor=jnp.ones_like(bodies.mass),
            interference=of_species(self.interference, bodies),
            hill=self._hill,
            encounter=attack,
            load=attack * of_links(self.handling, bodies),
        )
        return terms if diet is None else terms.on(diet)


class Scaled(Feeding):
    r"""Feeding as a multiple of the metabolic rate x (Yodzis & Innes 1992).

    $$F_{ij} = \frac{x_i y w_{ij} B_j^q}{H^q + c B_i + \sum_l w_{il} B_l^q}$$

    Attributes:
        max_ingestion, half_saturation: y and H.
        preferences, hill, interference: w, q and c, as in `Classic`.
    """

    max_ingestion: Rate = rate_field(8.0, _OF_CONSUMERS)
    half_saturation: Rate = rate_field(0.5, Rule(0, closed=False, by_link=False, zero_is_blank=True))

    def __check_init__(self) -> None:
        check_rates_of_species(self, "max_ingestion", "half_saturation")

    def _check(self, webs: Webs) -> None:
        super()._check(webs)
        refuse_blanks(self, "half_saturation", webs, webs.mask & ~webs.producers, "consumers")
        warn_if_set_for_others(self, ["max_ingestion", "half_saturation"], webs, ~webs.producers, "consumers")

    def _appetites(self, bodies: Bodies, metabolism: PerSpecies, diet: PerPair | None) -> FeedingTerms:
        return FeedingTerms(
            pace=metabolism * of_species(self.max_ingestion, bodies),
            floor=jnp.where(bodies.producer, 1, of_species(self.half_saturation, bodies)) ** self._hill,
            interference=of_species(self.interference, bodies),
            hill=self._hill,
            encounter=jnp.ones(()) if diet is None else diet,  # unchanged, so that the engine can store it compactly
            load=None,
        )
