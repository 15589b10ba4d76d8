"""Models that say where biomass comes from and goes, so that a pollutant can travel with it."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array

from ._base import Model, Species, Web


class Flows(NamedTuple):
    """Per-capita flows of biomass."""

    gain: Species  # production and assimilated food
    loss: Species  # metabolism, mortality and being eaten
    carried: Callable[[Species], Species]  # what the food brings in of a substance, given its concentrations


class Trophic(Model):
    @abc.abstractmethod
    def flows(self, biomass: Species, web: Any) -> Flows: ...

    @abc.abstractmethod
    def assimilated(self, web: Web) -> Species:
        """The share of each species that its consumers assimilate."""

    def rates(self, t: Array, biomass: Species, web: Any) -> Species:
        gain, loss, _ = self.flows(biomass, web)
        return gain - loss
