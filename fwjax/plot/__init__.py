"""Pictures. Each function takes `ax=`, a matplotlib Axes, and returns it."""

from ._analyses import bifurcation, igp_types, robustness, stressors
from ._dynamics import eigenvalues, fates, responses, time_series
from ._webs import matrix, web

__all__ = [
    "bifurcation",
    "eigenvalues",
    "fates",
    "igp_types",
    "matrix",
    "responses",
    "robustness",
    "stressors",
    "time_series",
    "web",
]
