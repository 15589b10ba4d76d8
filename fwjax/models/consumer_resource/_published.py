"""Published sets of parameters, as the keywords of `ConsumerResource`."""

import math
from typing import TypeAlias, cast

import numpy as np
from jaxtyping import Float, PyTree
from scipy.special import ndtr, ndtri

from ...webs._container import Webs
from ...webs._generators import BEST_RATIO
from ...webs._sampling import Stream, uniform
from ..parameters._varying import Parameter, per_web
from ..terms._scaling import Scaling
from ._feeding import Classic, Scaled
from ._growth import Logistic, Nutrients

Keywords: TypeAlias = dict[str, PyTree]

_ATNR_EFFICIENCY = Scaling(0.906, producers=0.545)
_SCHNEIDER_NUTRIENTS, _SCHNEIDER_DRAWS = 2, 10


def atnr_scaled() -> Keywords:
    return {
        "feeding": Scaled(8.0, 0.5, hill=1.2, interference=0.8),
        "growth": Logistic(capacity=10.0),
        "metabolism": Scaling(0.314, -0.25),
        "efficiency": _ATNR_EFFICIENCY,
        "masses": "lightest producer",
    }


def binzer(capacity: Parameter) -> Keywords:
    return {
        "feeding": Classic(
            attack=Scaling(math.exp(-13.1), -0.8, 0.25, energy=0.38),
            handling=Scaling(math.exp(9.66), 0.47, -0.45, energy=-0.26),
            preference=1.0,
            hill=1.2,
            interference=Scaling(0.8, energy=0.65),
        ),
        "growth": Logistic(Scaling(math.exp(-15.68), -0.25, energy=0.84), Scaling(capacity, 0.28, energy=-0.71)),
        "metabolism": Scaling(math.exp(-16.54), -0.31, energy=0.69),
        "efficiency": _ATNR_EFFICIENCY,
        "masses": "grams",
    }


def _normal(draws: Float[np.ndarray, "webs ..."], mean: float, sd: float, within: float = 3) -> PyTree:
    """From uniform draws, normal ones `within` so many standard deviations."""
    return mean + sd * ndtri(ndtr(-within) + draws * (1 - 2 * ndtr(-within)))


def schneider(webs: Webs, seed: int) -> Keywords:
    n, size = webs.mask.shape
    draws = uniform(webs, seed, Stream.PARAMETERS, _SCHNEIDER_DRAWS + _SCHNEIDER_NUTRIENTS * size)
    attack, prey_attack, handling, prey_handling, hill, interference = draws.T[:6]
    supply = _normal(draws[:, 6:8], 10, 2, within=5)
    return {
        "feeding": Classic(
            attack=Scaling(
                50.0,
                per_web(_normal(attack, 0.47, 0.04)),
                per_web(_normal(prey_attack, 0.15, 0.03)),
                producers=1000.0,
                best_ratio=BEST_RATIO,
            ),
            handling=Scaling(
                0.4, per_web(_normal(handling, -0.48, 0.03)), per_web(_normal(prey_handling, -0.66, 0.02))
            ),
            hill=per_web(_normal(hill, 1.5, 0.2, within=2.5)),
            interference=per_web(_normal(interference, 0.8, 0.2)),
        ),
        "growth": Nutrients(
            supply=supply,
            half_saturation=0.1 + 0.1 * draws[:, _SCHNEIDER_DRAWS:].reshape(n, size, _SCHNEIDER_NUTRIENTS),
            content=cast(Parameter, (1.0, 0.5)),
            start=supply * (1 + draws[:, 8:_SCHNEIDER_DRAWS]) / 2,
        ),
    }
