"""Intraguild predation: modules in a whole web, and whether they persist by themselves or through it."""

from .analysis.igp._conditions import conditions
from .analysis.igp._modules import interaction_strengths, modules
from .analysis.igp._shuffle_test import shuffle_test

__all__ = ["conditions", "interaction_strengths", "modules", "shuffle_test"]
