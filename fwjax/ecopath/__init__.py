"""Ecopath models: read one, balance it, fish it, and run its uncertainty."""

from ._balance import Balance
from ._ensemble import Ensemble, ensemble
from .dynamics._foraging_arena import ForagingArena
from .dynamics._scenario import Scenario
from .files._read_model import example, read

__all__ = ["Balance", "Ensemble", "ForagingArena", "Scenario", "ensemble", "example", "read"]
