"""Ecosim's foraging arenas (Walters et al. 1997), in the form of Rpath (Lucey et al. 2020)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, PyTree

from ..._arrays import PerPair, PerSpecies, Scalar
from ...models._base import Model, States, Web
from ...models.parameters._rules import parameter
from ...models.parameters._varying import Parameter
from ...webs._container import Webs

Sums = tuple[PerSpecies, PerSpecies]  # what each group eats, and what is eaten of it

VULNERABILITY, HANDLING, SWITCHING = 2.0, 1000.0, 1.0


def saturating(y: Float[Array, "..."], limit: Parameter) -> Float[Array, "..."]:
    """It is 1 at y = 1, and rises towards `limit`."""
    return y * limit / (limit - 1 + y)


def _demand(y: PerSpecies, consumption: PerPair, vulnerability: Parameter) -> PerPair:
    """The flows if all prey stood at their reference."""
    return consumption * saturating(y[:, None], vulnerability)


def _sums(y: PerSpecies, food: PerSpecies, consumption: PerPair, vulnerability: Parameter) -> Sums:
    demand = _demand(y, consumption, vulnerability)
    return demand @ food, food * (jnp.ones_like(y) @ demand)


_quick_sums = jax.custom_jvp(_sums)


def _quick_slopes(values: tuple[Array, ...], changes: tuple[PyTree, ...]) -> tuple[Sums, Sums]:
    """The same derivative, ordered so that each column of a Jacobian costs two products and no new matrix."""
    (y, food, *parameters), (y_change, food_change, *parameter_changes) = values, map(_filled, changes)
    if not all(isinstance(change, SymbolicZero) for change in changes[2:]):
        return jax.jvp(_sums, values, (y_change, food_change, *parameter_changes))
    # A row of the demand depends on its own eater alone, so one pass gives the slopes of all.
    demand, slope = jax.jvp(lambda y: _demand(y, *parameters), (y,), (jnp.ones_like(y),))
    pressure = jnp.ones_like(y) @ demand
    intake_change = y_change * (slope @ food) + demand @ food_change
    return (demand @ food, food * pressure), (intake_change, food_change * pressure + food * (y_change @ slope))


def _filled(change: PyTree) -> Array:
    return jnp.zeros(change.shape, change.dtype) if isinstance(change, SymbolicZero) else change


_quick_sums.defjvp(_quick_slopes, symbolic_zeros=True)


def summed_flows(y: PerSpecies, food: Float[Array, "*species"], consumption: PerPair, vulnerability: Parameter) -> Sums:
    """`food` is the prey's factor in each flow: by prey, or by link if handling or switching differ between eaters."""
    if food.ndim == 1:
        return _quick_sums(y, food, consumption, vulnerability)
    flows = _demand(y, consumption, vulnerability) * food
    return flows.sum(1), flows.sum(0)


class _Arenas(NamedTuple):
    """The parameters of the links as columns or matrices, with harmless values where there is no link."""

    vulnerability: Float[Array, "#species #species"]
    handling: Float[Array, "#species #species"]
    switching: Float[Array, "#species #species"]
    outside_vulnerability: Parameter
    reference: PerSpecies
    pools: Float[Array, "species pools"]  # 1 where the species is that pool


class ForagingArena(Model):
    r"""The dynamics of an Ecopath model. `Balance.dynamics` and `Balance.draw` fill one in.

    With $y = B / B^0$, group $i$ eats group $j$ at the rate

    $$Q_{ij} = Q^0_{ij} \frac{V y_i}{V - 1 + y_i} \frac{D y_j^\theta}{D - 1 + y_j^\theta}$$

    Light and imported food are a prey whose $y$ stays 1. Then

    $$\frac{dB_j}{dt} = g_j \sum_k Q_{jk} - \sum_i Q_{ij} - \left(M_j + e_j + \sum_f E_f q_{jf}\right) B_j
    + \text{inflow}_j$$

    A pool's inflow is its share of the dead, $M B$, of unassimilated food, and of discards. Time is in years.
    A simulation also gives each group's `catch` and `landings`, and each fleet's `fleet_catch`, all per year.

    Attributes:
        reference: $B^0$, the biomass at which the flows were measured.
        consumption: $Q^0$, the flow on each link at that biomass.
        light: the flow from light at that biomass.
        imported: the flow of food from outside the system at that biomass.
        efficiency: $g$, the share of intake that becomes growth.
        unassimilated: the share of intake that goes to the pools.
        mortality: $M$, from other causes than predation and fishing. For a pool it is the outflow.
        emigration: $e$, a rate.
        supply: a constant inflow, such as immigration or imported detritus.
        fates: the share of each group's waste that reaches each pool, in the order of the web's pools.
        landing: each fleet's landings of each group, per biomass and effort.
        discarding: its discards that die, likewise. The two add up to $q$.
        discard_fates: the share of each fleet's discards that reaches each pool.
        effort: $E$, by fleet.
        vulnerability: $V$, the most that more predators can multiply a flow by. Values by species are the predator's.
        handling: $D$, the most that more prey can multiply it by.
        switching: $\theta$; above 1, rare prey are spared.
        production: a factor on the flow from light.
        outside_vulnerability: $V$ for light and imports. By default it is `vulnerability`, or 2 if that is by link.
    """

    reference: Parameter = parameter(at_least=0, axes="species")
    consumption: PerPair = parameter(at_least=0, axes=("species", "species"))
    light: Parameter = parameter(at_least=0, axes="species")
    imported: Parameter = parameter(at_least=0, axes="species")
    efficiency: Parameter = parameter(at_least=0, axes="species")
    unassimilated: Parameter = parameter(at_least=0, axes="species")
    mortality: Parameter = parameter(axes="species")
    emigration: Parameter = parameter(axes="species")
    supply: Parameter = parameter(at_least=0, axes="species")
    fates: Float[Array, "species pools"] = parameter(at_least=0, axes=("species", "pools"))
    landing: Float[Array, "species fleets"] = parameter(at_least=0, axes=("species", "fleets"))
    discarding: Float[Array, "species fleets"] = parameter(at_least=0, axes=("species", "fleets"))
    discard_fates: Float[Array, "fleets pools"] = parameter(at_least=0, axes=("fleets", "pools"))
    effort: Parameter = parameter(1.0, at_least=0, axes="fleets")
    vulnerability: Parameter = parameter(VULNERABILITY, above=1)
    handling: Parameter = parameter(HANDLING, above=1)
    switching: Parameter = parameter(SWITCHING, above=0)
    production: Parameter = parameter(1.0, at_least=0)
    outside_vulnerability: Parameter | None = parameter(None, above=1)

    @property
    def uses_body_mass(self) -> bool:
        return False

    @property
    def supplies_non_living(self) -> bool:
        return True

    def timescale(self, web: Web) -> Scalar:
        """The longest time in which a group replaces its biomass."""
        growth = self.efficiency * (self.consumption.sum(1) + self.light + self.imported)
        grows = web.living & (growth > 0)
        return jnp.max(jnp.where(grows, self.reference / jnp.where(grows, growth, 1), 0))

    def check(self, webs: Webs) -> None:
        if not webs.non_living.any(1).all():
            raise ValueError("ForagingArena needs a web with a detritus pool. Use the one that came with the model.")

    def prepare(self, web: Web) -> _Arenas:
        def by_link(value: Parameter, off_links: float) -> Float[Array, "#species #species"]:
            value = jnp.asarray(value)
            if value.ndim == 2:
                return jnp.where(web.adjacency, value, off_links)
            return jnp.where(web.mask, value, off_links)[:, None] if value.ndim else value

        outside = self.outside_vulnerability
        if outside is None:
            outside = VULNERABILITY if jnp.ndim(self.vulnerability) == 2 else self.vulnerability
        is_pool = web.mask & ~web.living
        pool_number = jnp.where(is_pool, jnp.cumsum(is_pool, dtype=jnp.int32) - 1, -1)
        pools = pool_number[:, None] == jnp.arange(self.fates.shape[1], dtype=jnp.int32)
        return _Arenas(
            vulnerability=by_link(self.vulnerability, VULNERABILITY),
            handling=by_link(self.handling, HANDLING),
            switching=by_link(self.switching, SWITCHING),
            outside_vulnerability=jnp.where(web.mask, outside, VULNERABILITY),
            reference=jnp.where(self.reference > 0, self.reference, 1),  # an empty pool has none
            pools=pools.astype(web.body_mass.dtype),
        )

    def _fishing(self, biomass: PerSpecies) -> tuple[Float[Array, "species fleets"], Float[Array, "species fleets"]]:
        """The landings and the discards."""
        pressure = biomass[:, None] * self.effort
        return self.landing * pressure, self.discarding * pressure

    def rates(self, t: Scalar, biomass: PerSpecies, web: _Arenas) -> PerSpecies:
        y = biomass / web.reference
        food = saturating(jnp.exp(web.switching * jnp.log(y)), web.handling)
        from_prey, eaten = summed_flows(y, food, self.consumption, web.vulnerability)
        from_outside = (self.production * self.light + self.imported) * saturating(y, web.outside_vulnerability)
        intake = from_prey + from_outside
        landings, discards = self._fishing(biomass)
        waste = self.mortality * biomass + self.unassimilated * intake
        inflow = web.pools @ (waste @ self.fates + discards.sum(0) @ self.discard_fates) + self.supply
        change = self.efficiency * intake + inflow - eaten - (landings + discards).sum(1)
        return change / biomass - self.mortality - self.emigration

    def derived_series(self, t: Scalar, biomass: PerSpecies, states: States, web: _Arenas) -> States:
        landings, discards = self._fishing(biomass)
        catch = landings + discards
        return {"catch": catch.sum(1), "landings": landings.sum(1), "fleet_catch": catch.sum(0)}
