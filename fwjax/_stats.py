"""Confidence intervals, and the tables that show them."""

from typing import Any

import numpy as np

_Z = 1.959963984540054


def wilson(hits: Any, trials: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A share with its 95% Wilson score interval; NaN where there were no trials."""
    trials = np.where(np.asarray(trials) > 0, trials, np.nan)
    share = np.asarray(hits) / trials
    centre = share + _Z**2 / (2 * trials)
    half = _Z * np.sqrt(share * (1 - share) / trials + _Z**2 / (4 * trials**2))
    scale = 1 + _Z**2 / trials
    return share, np.clip((centre - half) / scale, 0, share), np.clip((centre + half) / scale, share, 1)


def interval_text(value: float, low: float, high: float, *, digits: int = 3) -> str:
    """`0.500 [0.400, 0.600]`, or a dash if there is no value."""
    if np.isnan(value):
        return "-"
    return f"{value:.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"


def share_text(hits: int, trials: int, digits: int = 3) -> str:
    """A share and its interval as text."""
    share, low, high = wilson(hits, trials)
    return interval_text(float(share), float(low), float(high), digits=digits)
