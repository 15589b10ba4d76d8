"""Pictures. Each function takes `ax=`, a matplotlib Axes, and returns it."""

from ._dynamics import eigenvalues, fates, responses, time_series
from ._webs import matrix, web

__all__ = ["eigenvalues", "fates", "matrix", "responses", "time_series", "web"]
