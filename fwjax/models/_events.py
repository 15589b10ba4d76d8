"""Changes that a user makes to a web in the course of a run."""

import dataclasses
import math
from collections.abc import Mapping

from numpy.typing import ArrayLike

from .._arguments import BySpecies
from .._checks import number


@dataclasses.dataclass(frozen=True)
class Event:
    """At `time`, biomass is multiplied and then added to: a cull, a removal or an invasion.

    >>> import fwjax as fw
    >>> cull, invasion = fw.Event(100, multiply={"cod": 0.5}), fw.Event(200, add={"perch": 0.01})

    Attributes:
        multiply: one number, or values by species. A dict leaves the others as they are, and 0 removes a species.
        add: likewise. It brings in a species of the web that is absent or extinct.
        states: new values for some of the model's states, by name, as `simulate` takes them. Values by species may
            leave some out, with `per_species({"cod": 0}, default=float("nan"))`: NaN leaves an entry as it is.
    """

    time: float
    multiply: float | BySpecies | None = None
    add: float | BySpecies | None = None
    states: Mapping[str, ArrayLike] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", number("An event's time", self.time, -math.inf))
        if self.multiply is None and self.add is None and not self.states:
            raise ValueError(
                'This event does nothing. Give it multiply=, add= or states=, such as multiply={"cod": 0.5}.'
            )
