"""Models under an input over time, and the generic stress of Garay-Narváez et al. (2014)."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._arrays import PerSpecies, Scalar, SpeciesFlags
from ..webs._container import Webs
from ._base import UNFORCED, Forcing, Web
from ._wrapper import Wrapper
from .parameters._rules import NOT_NEGATIVE, rule
from .parameters._unused import warn_if_set
from .parameters._varying import Parameter

NOT_NEGATIVE_BY_WEB = rule(0, by_species=False)
POSITIVE_BY_WEB = rule(0, closed=False, by_species=False)

# In units of √width, from the peak:
_PULSE_OVER = 6
_PULSE_UNDERFLOWS = 40
_STEP_IN_PULSE = 1 / 4
_STEPS_IN_OWN_INPUT = 200


class Pulsed(Wrapper):
    """A model under an input over time: by default a Gaussian pulse whose integral is `amount`."""

    _: dataclasses.KW_ONLY
    amount: Parameter = eqx.field(metadata=NOT_NEGATIVE)
    peak: Parameter = eqx.field(default=500.0, metadata=rule(by_species=False))
    width: Parameter = eqx.field(default=1e5, metadata=POSITIVE_BY_WEB)
    input: Callable[[Scalar], Scalar | PerSpecies] | None = None
    until: Parameter | None = eqx.field(default=None, metadata=rule(0, by_species=False, ends=False))
    max_step: Parameter | None = eqx.field(default=None, metadata=POSITIVE_BY_WEB)

    def __check_init__(self) -> None:
        if (self.input is None) != (self.until is None) or not (self.input is None or callable(self.input)):
            raise ValueError("input and until go together: a function of time, and the time from which it is constant.")
        if isinstance(self.until, float) and self.until == np.inf and self.max_step is None:
            raise ValueError("An input that never ends needs max_step: the longest step that misses nothing in it.")

    def check(self, webs: Webs) -> None:
        super().check(webs)
        if self.input is not None:
            warn_if_set(self, ("peak", "width"), unless="input is left out")
            stands_in = np.isscalar(self.amount) and self.amount in (0, 1)  # `Stressed` asks for one in any case
            warn_if_set(self, () if stands_in else ("amount",), unless="input is left out")

    def forcing(self) -> Forcing:
        if self.until is None:
            until, step = self.peak + _PULSE_OVER * self.width**0.5, _STEP_IN_PULSE * self.width**0.5
        else:
            until, step = self.until, self.until / _STEPS_IN_OWN_INPUT
        inner = self.model.forcing() or UNFORCED
        step = step if self.max_step is None else self.max_step
        return Forcing(jnp.maximum(until, inner.until), jnp.minimum(step, inner.max_step))

    def _input(self, t: Scalar) -> Scalar | PerSpecies:
        if self.input is not None:
            return self.input(t)
        t = jnp.minimum(t, self.peak + _PULSE_UNDERFLOWS * self.width**0.5)  # so that the square cannot overflow
        return self.amount / jnp.sqrt(jnp.pi * self.width) * jnp.exp(-((t - self.peak) ** 2) / self.width)


class _WithPools(NamedTuple):
    inner: PyTree
    living: SpeciesFlags


class Stressed(Pulsed):
    r"""Any model with a pulse of extra mortality on every living species.

    $$d(t) = \frac{\text{amount}}{\sqrt{\sigma \pi}} \exp\left(-\frac{(t - \text{peak})^2}{\sigma}\right)$$

    Attributes:
        amount: the pulse's integral: what it takes from log biomass, were nothing to regrow.
        peak, width: the pulse's centre, and σ.
        input: your own mortality in its place, a JAX function of time that is constant from `until` on.
        max_step: the longest step while the input lasts; for your own, by default until / 200.
    """

    def prepare(self, web: Web) -> PyTree:
        inner = self.model.prepare(web)
        return inner if web.non_living is None else _WithPools(inner, web.living)

    def unwrap(self, web: PyTree) -> PyTree:
        return web.inner if isinstance(web, _WithPools) else web

    def rates(self, t: Scalar, biomass: PerSpecies, web: PyTree) -> PerSpecies:
        mortality = jnp.where(web.living, self._input(t), 0) if isinstance(web, _WithPools) else self._input(t)
        return super().rates(t, biomass, web) - mortality
