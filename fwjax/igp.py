"""Intraguild predation: modules in a whole web, and whether they persist by themselves or through it."""

from .analysis._igp import conditions, interaction_strengths, modules, shuffle_test

__all__ = ["conditions", "interaction_strengths", "modules", "shuffle_test"]
