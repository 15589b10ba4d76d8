"""Rates that follow from body mass and temperature."""

import dataclasses
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from ..._arrays import PerPair, PerSpecies, Scalar, SpeciesFlags
from ...webs._generators import capture_success
from ..parameters._parameters import check_parameters
from ..parameters._rules import FINITE, NOT_NEGATIVE, POSITIVE, Rule, rule
from ..parameters._varying import Parameter

ROOM_TEMPERATURE = 293.15
IN_KELVIN = rule(200, 400)
_BOLTZMANN = 8.617333262e-5  # eV / K


def warming(energy: Parameter, temperature: Parameter, reference: Parameter) -> Parameter:
    """Arrhenius' factor for an activation energy in eV."""
    return jnp.exp(energy * (1 / reference - 1 / temperature) / _BOLTZMANN)


class Bodies(NamedTuple):
    """What rates may follow from."""

    mass: PerSpecies
    producer: SpeciesFlags
    temperature: Scalar | PerSpecies


class Scaling(eqx.Module):
    r"""A rate of `ConsumerResource` that follows from body mass M and temperature T:

    $$\text{constant} \cdot M_i^\text{exponent} M_j^\text{prey exponent}
    \exp\left(\frac{\text{energy}}{k} \left(\frac{1}{293.15} - \frac{1}{T}\right)\right)$$

    Attributes:
        prey_exponent: for a rate that belongs to a link, on which i eats j.
        energy: in eV; positive if the rate rises with warming.
        producers: another constant for producers. On a link it is for prey that are producers, whose mass then
            has no exponent.
        best_ratio: on a link, a further factor (z exp(1 - z))², with z = M_i / (best_ratio M_j).
    """

    constant: Parameter = eqx.field(metadata=NOT_NEGATIVE)
    exponent: Parameter = eqx.field(default=0.0, metadata=FINITE)
    prey_exponent: Parameter | None = eqx.field(default=None, metadata=FINITE)
    _: dataclasses.KW_ONLY
    energy: Parameter = eqx.field(default=0.0, metadata=FINITE)
    producers: Parameter | None = eqx.field(default=None, metadata=NOT_NEGATIVE)
    best_ratio: Parameter | None = eqx.field(default=None, metadata=POSITIVE)

    def __check_init__(self) -> None:
        check_parameters(self)

    def _of_own_body(self, bodies: Bodies) -> PerSpecies:
        return bodies.mass**self.exponent * warming(self.energy, bodies.temperature, ROOM_TEMPERATURE)


Rate: TypeAlias = Parameter | Scaling
"""A number, `per_web`, `per_species`, `over_time` or a `Scaling`; for a rate of a link also `per_link`."""


def rate_field(default: PyTree, limits: Rule) -> PyTree:
    return eqx.field(default=default, metadata={"rule": dataclasses.replace(limits, takes_modules=True)})


def of_species(rate: Rate, bodies: Bodies) -> PerSpecies:
    if not isinstance(rate, Scaling):
        return rate * jnp.ones_like(bodies.mass)
    constant = rate.constant if rate.producers is None else jnp.where(bodies.producer, rate.producers, rate.constant)
    return constant * rate._of_own_body(bodies)


def as_column(values: Parameter) -> PerPair:
    """A consumer's value, for all its links."""
    return jnp.asarray(values)[:, None] if jnp.ndim(values) == 1 else jnp.asarray(values)


def of_links(rate: Rate, bodies: Bodies) -> PerPair:
    """For every pair, as a diet may change. It may only broadcast to a matrix."""
    if not isinstance(rate, Scaling):
        return as_column(rate)
    values = as_column(rate.constant)
    if rate.prey_exponent is not None:
        values = values * bodies.mass ** as_column(rate.prey_exponent)
    if rate.producers is not None:
        values = jnp.where(bodies.producer, as_column(rate.producers), values)
    if rate.best_ratio is not None:
        values = values * capture_success(bodies.mass[:, None] / (as_column(rate.best_ratio) * bodies.mass))
    return values * rate._of_own_body(bodies)[:, None]


def check_rates_of_species(module: eqx.Module, *names: str) -> None:
    for name in names:
        rate = getattr(module, name)
        if isinstance(rate, Scaling) and (rate.prey_exponent is not None or rate.best_ratio is not None):
            raise ValueError(f"{name} belongs to a species and not to a link. Leave prey_exponent and best_ratio out.")
