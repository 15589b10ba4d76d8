"""A pollutant that travels through the web, and a generic stress (Garay-Narváez et al. 2014)."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from ._base import Forcing, Model, Species, State, Web, check_model
from ._parameters import NOT_NEGATIVE, POSITIVE, rule
from ._trophic import Trophic

_BY_WEB = rule(0, by_species=False)


class _Pulsed(Model):
    """A model under an input over time: by default a Gaussian pulse whose integral is `amount`."""

    model: Any
    _: dataclasses.KW_ONLY
    amount: Any = eqx.field(metadata=NOT_NEGATIVE)
    peak: Any = eqx.field(default=500.0, metadata=rule(by_species=False))
    width: Any = eqx.field(default=1e5, metadata=rule(0, closed=False, by_species=False))
    input: Callable | None = None
    until: Any = eqx.field(default=None, metadata=_BY_WEB)
    max_step: Any = eqx.field(default=None, metadata=rule(0, closed=False, by_species=False))

    def __check_init__(self) -> None:
        check_model(self.model)
        if (self.input is None) != (self.until is None) or not (self.input is None or callable(self.input)):
            raise ValueError("input and until go together: a function of time, and the time from which it is constant.")

    @property
    def uses_body_mass(self) -> bool:
        return self.model.uses_body_mass

    def check(self, webs: Any) -> None:
        self.model.check(webs)

    def timescale(self, web: Web) -> Array:
        return self.model.timescale(web)

    def forcing(self) -> Forcing:
        if self.input is None:
            until, step = self.peak + 6 * self.width**0.5, self.width**0.5 / 4
        else:
            until, step = self.until, self.until / 200
        inner = self.model.forcing() or Forcing(0, jnp.inf)
        step = step if self.max_step is None else self.max_step
        return Forcing(jnp.maximum(until, inner.until), jnp.minimum(step, inner.max_step))

    def _input(self, t: Array) -> Array:
        if self.input is not None:
            return self.input(t)
        t = jnp.minimum(t, self.peak + 40 * self.width**0.5)  # by then it is exactly 0, and the square cannot overflow
        return self.amount / jnp.sqrt(jnp.pi * self.width) * jnp.exp(-((t - self.peak) ** 2) / self.width)


class Stressed(_Pulsed):
    """Any model with a pulse of extra mortality, amount / √(σπ) exp(-(t - peak)² / σ), on every species.

    Attributes:
        amount: the pulse's integral: what it takes from log biomass, were nothing to regrow.
        peak, width: the pulse's centre, and σ.
        input: your own mortality in its place, a JAX function of time that is constant from `until` on.
        max_step: the longest step while the input lasts; for your own, by default until / 200.
    """

    def prepare(self, web: Web) -> Any:
        return self.model.prepare(web)

    def states(self, web: Web) -> dict[str, State]:
        return self.model.states(web)

    def outputs(self, biomass: Any, states: dict[str, Any]) -> dict[str, Any]:
        return self.model.outputs(biomass, states)

    def rates(self, t: Array, biomass: Species, web: Any) -> Species:
        return self.model.rates(t, biomass, web) - self._input(t)

    def dynamics(self, t: Array, biomass: Species, states: dict[str, Array], web: Any) -> tuple[Species, dict]:
        rates, changes = self.model.dynamics(t, biomass, states, web)
        return rates - self._input(t), changes


class _Prepared(NamedTuple):
    inner: Any
    uptake: Species
    depuration: Species


class Polluted(_Pulsed):
    """A pollutant that enters the water, is taken up from water and food, and brakes growth.

        dA_i/dt = ω_i C B_i + Σ_j I_ij B_i A_j / B_j - Φ_i A_i - (i's per-capita losses) A_i
        dC/dt   = input + Σ Φ_i A_i - C Σ ω_i B_i - decay C
        κ_i     = 1 - A_i / (A_i + γ B_i + 1), which multiplies i's production and assimilated food

    A simulation gives A as `burden` and C as `water`; both start at 0. A species that goes extinct takes
    its burden out of the system, as all other dead biomass does.

    Attributes:
        model: `Bioenergetic` or `Allometric`.
        tolerance: γ; the lower, the greater the stress.
        amount, peak, width: the input is amount / √(σπ) exp(-(t - peak)² / σ), with σ the width.
        input: your own in its place, a JAX function of time that is constant from `until` on.
        max_step: the longest step while the input lasts; for your own, by default until / 200.
        kow: the chemical's octanol-water ratio, from which ω and Φ follow (Hendriks et al. 2001).
        unit_mass: a body mass of 1 in kilograms.
        decay: of the pollutant in the water.
        uptake, depuration: your own ω and Φ in place of Hendriks'.
    """

    _: dataclasses.KW_ONLY
    tolerance: Any = eqx.field(default=50.0, metadata=POSITIVE)
    amount: Any = eqx.field(default=2e6, metadata=_BY_WEB)
    kow: Any = eqx.field(default=1e10, metadata=rule(1, by_species=False))
    unit_mass: Any = eqx.field(default=3.7e-5, metadata=rule(0, closed=False, by_species=False))
    decay: Any = eqx.field(default=1e-4, metadata=_BY_WEB)
    uptake: Any = eqx.field(default=None, metadata=NOT_NEGATIVE)
    depuration: Any = eqx.field(default=None, metadata=NOT_NEGATIVE)

    def __check_init__(self) -> None:
        if not isinstance(self.model, Trophic):
            raise TypeError(
                f"model must be Bioenergetic or Allometric, not {type(self.model).__name__}: a pollutant follows flows."
            )

    def prepare(self, web: Web) -> _Prepared:
        pace = 365.5 * web.body_mass**-0.25  # c w^(-1/4), in which the unit of mass cancels
        lipid = 0.03 * (self.unit_mass * web.body_mass) ** 0.04
        affinity = lipid * (self.kow - 1) + 1
        resistance = jnp.where(web.producer, 4600.0, 68.0) / self.kow
        uptake = pace / (2.8e-3 + resistance)
        through_gut = 0.005 * self.kow * (web.diet @ (lipid * (1 - self.model.assimilated(web))))
        egestion = pace / affinity * through_gut / (1 + through_gut * (1.1e-5 + resistance))
        return _Prepared(
            self.model.prepare(web),
            jnp.where(web.mask, uptake if self.uptake is None else self.uptake, 0),
            jnp.where(web.mask, uptake / affinity + egestion if self.depuration is None else self.depuration, 0),
        )

    def states(self, web: Web) -> dict[str, State]:
        # The burden is carried as A / B, which stays of modest size while B falls by many orders.
        return {"concentration": State(jnp.zeros_like(web.body_mass), 1e-2), "water": State(0.0, 1e-7)}

    def outputs(self, biomass: Any, states: dict[str, Any]) -> dict[str, Any]:
        return {"burden": states["concentration"].clip(0) * biomass, "water": states["water"].clip(0)}

    def rates(self, t: Array, biomass: Species, web: _Prepared) -> Species:
        """Those of the clean web."""
        return self.model.rates(t, biomass, web.inner)

    def dynamics(self, t: Array, biomass: Species, states: dict[str, Array], web: _Prepared) -> tuple[Species, dict]:
        concentration, water = states["concentration"], states["water"]
        gain, loss, carried = self.model.flows(biomass, web.inner)
        burden = concentration * biomass
        growth = gain * (1 - burden / (burden + self.tolerance * biomass + 1))
        absorbed = web.uptake * water - web.depuration * concentration
        return growth - loss, {
            "concentration": absorbed + carried(concentration) - growth * concentration,
            "water": self._input(t) - jnp.sum(absorbed * biomass) - self.decay * water,
        }
