"""The bioenergetic model."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._checks import choice
from ._base import Pairs, Species, Web, shares
from ._parameters import NOT_NEGATIVE, POSITIVE, SHARE, rule
from ._trophic import Flows, Trophic

_BOLTZMANN = 8.617333262e-5  # eV / K


class _Prepared(NamedTuple):
    diet: Pairs
    growth: Species
    crowding: Species
    producer: Species
    upkeep: Species
    max_intake: Species
    saturation: Species
    efficiency: Species


def _number(value: Any) -> Any:
    return float(value) if isinstance(value, bool) else value


class Bioenergetic(Trophic):
    """Yodzis & Innes (1992), with the constants of Brose et al. (2006).

        dB_i/dt = r_i B_i (1 - (B_i + c Σ_{p≠i} B_p) / K_i) - (x_i + d_i) B_i + Σ_j I_ij B_i - Σ_k I_ki B_k / ε_i
        I_ij = x_i y_i f_ij B_j^h / (B0^h (1 + w B_i) + Σ_l f_il B_l^h)

    r is for producers and x for consumers; each is 0 for the others. Every number may be `per_web` or
    `per_species`; a value by species is that of the consumer, except for the efficiencies.

    Attributes:
        growth: r is growth * M^growth_exponent.
        capacity: the total K, shared evenly among producers. With `per_species`, each producer's own K.
        competition: c, between producers, relative to that within one.
        metabolism: x is metabolism * M^exponent, for invertebrates.
        max_ingestion: y, for invertebrates.
        vertebrate: 1 for species that take `vertebrate_metabolism` and `vertebrate_max_ingestion`.
        half_saturation: B0.
        hill: h; 1 is a type II response and 2 a type III.
        interference: w, among the consumers of one species.
        preferences: f. "even", the web's "weights", or a matrix `[i, j]`; each diet is scaled to sum to 1.
        plant_efficiency: ε where the prey is a producer, and `animal_efficiency` elsewhere.
        mortality: d, extra deaths or harvest per unit of biomass.
        temperature: in kelvin. r, x and the product x y are each multiplied by
            exp(E (1 / reference_temperature - 1 / temperature) / k), with E in eV from `growth_energy`,
            `metabolism_energy` and `feeding_energy`.
    """

    _: dataclasses.KW_ONLY
    growth: Any = eqx.field(default=1.0, metadata=NOT_NEGATIVE)
    growth_exponent: Any = eqx.field(default=0.0, metadata=rule())
    capacity: Any = eqx.field(default=5.0, metadata=POSITIVE)
    competition: Any = eqx.field(default=0.0, metadata=NOT_NEGATIVE)
    metabolism: Any = eqx.field(default=0.314, metadata=NOT_NEGATIVE)
    exponent: Any = eqx.field(default=-0.25, metadata=rule())
    max_ingestion: Any = eqx.field(default=8.0, metadata=NOT_NEGATIVE)
    vertebrate: Any = eqx.field(default=0.0, metadata=rule(0, 1), converter=_number)
    vertebrate_metabolism: Any = eqx.field(default=0.88, metadata=NOT_NEGATIVE)
    vertebrate_max_ingestion: Any = eqx.field(default=4.0, metadata=NOT_NEGATIVE)
    half_saturation: Any = eqx.field(default=0.5, metadata=POSITIVE)
    hill: Any = eqx.field(default=2.0, metadata=rule(1, by_species=False))
    interference: Any = eqx.field(default=0.0, metadata=NOT_NEGATIVE)
    preferences: Any = eqx.field(default="even", metadata=rule(0, axes=2))
    plant_efficiency: Any = eqx.field(default=0.45, metadata=SHARE)
    animal_efficiency: Any = eqx.field(default=0.85, metadata=SHARE)
    mortality: Any = eqx.field(default=0.0, metadata=NOT_NEGATIVE)
    temperature: Any = eqx.field(default=293.15, metadata=rule(200, 400))
    reference_temperature: Any = eqx.field(default=293.15, metadata=rule(200, 400))
    growth_energy: Any = eqx.field(default=0.65, metadata=rule())
    metabolism_energy: Any = eqx.field(default=0.65, metadata=rule())
    feeding_energy: Any = eqx.field(default=0.65, metadata=rule())

    def __check_init__(self) -> None:
        if isinstance(self.preferences, str):
            choice("preferences", self.preferences, ("even", "weights"))

    def check(self, webs: Any) -> None:
        if isinstance(self.preferences, str) and self.preferences == "weights" and webs.weights is None:
            raise ValueError('preferences="weights" needs webs with link weights, and these have none. Use "even".')

    def assimilated(self, web: Web) -> Species:
        return jnp.where(web.producer, self.plant_efficiency, self.animal_efficiency)

    def prepare(self, web: Web) -> _Prepared:
        def warmed(energy: Any) -> Any:
            return jnp.exp(energy * (1 / self.reference_temperature - 1 / self.temperature) / _BOLTZMANN)

        def by_kind(invertebrate: Any, vertebrate: Any) -> Any:
            return invertebrate + self.vertebrate * (vertebrate - invertebrate)

        if isinstance(self.preferences, str):
            diet = web.diet if self.preferences == "even" else shares(web.weights)
        else:
            diet = shares(jnp.where(web.adjacency, self.preferences, 0))
        producer = web.producer.astype(web.body_mass.dtype)
        x = (1 - producer) * by_kind(self.metabolism, self.vertebrate_metabolism) * web.body_mass**self.exponent
        return _Prepared(
            diet=diet,
            growth=producer * self.growth * web.body_mass**self.growth_exponent * warmed(self.growth_energy),
            crowding=producer * (1 if jnp.ndim(self.capacity) else producer.sum()) / self.capacity,
            producer=producer,
            upkeep=x * warmed(self.metabolism_energy) + self.mortality,
            max_intake=x * by_kind(self.max_ingestion, self.vertebrate_max_ingestion) * warmed(self.feeding_energy),
            saturation=self.half_saturation**self.hill * jnp.ones_like(x),
            efficiency=self.assimilated(web),
        )

    def timescale(self, web: Web) -> Array:
        prepared = self.prepare(web)
        pace = prepared.growth + prepared.upkeep
        return jnp.max(jnp.where(web.mask & (pace > 0), 1 / pace, 1))

    def flows(self, biomass: Species, web: _Prepared) -> Flows:
        exposure = jnp.exp((self.hill - 1) * jnp.log(biomass))  # B^(h - 1); the engine has log B at hand
        food = web.diet @ (exposure * biomass)
        effort = web.max_intake / (web.saturation * (1 + self.interference * biomass) + food)
        rivals = biomass + self.competition * (jnp.sum(web.producer * biomass) - biomass)
        return Flows(
            gain=web.growth * (1 - rivals * web.crowding) + effort * food,
            loss=web.upkeep + exposure / web.efficiency * ((effort * biomass) @ web.diet),
            carried=lambda concentration: effort * (web.diet @ (exposure * biomass * concentration)),
        )
