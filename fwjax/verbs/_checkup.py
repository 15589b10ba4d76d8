"""Checking a device against the CPU, for agreement and speed."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..models._allometric import Allometric
from ..models._lotka_volterra import LotkaVolterra
from ..models.terms._responses import Holling
from ..webs._container import Webs
from ..webs._niche import niche_webs
from ._classify import Classification, classify
from ._simulate import simulate

_FIRST_BATCH, _LARGEST_BATCH = 4096, 2**17  # the first is enough for a GPU's full pool
_SHORT_HORIZON = 1e-9  # for a call that only compiles
_LEAST_AGREEMENT = 0.998  # rounding can tip a chaotic web
_LARGEST_ERROR = 1e-6


class Checkup(NamedTuple):
    name: str
    webs: int
    compiling_seconds: float
    webs_per_second: float
    same_fates: float  # the share, against the CPU
    error: float  # the largest relative one, of a series that is known exactly

    @property
    def passed(self) -> bool:
        return self.same_fates >= _LEAST_AGREEMENT and self.error <= _LARGEST_ERROR


def _logistic_error(devices: Sequence[jax.Device]) -> float:
    start, times = np.geomspace(1e-3, 10, 16)[:, None], np.linspace(0, 10, 11)
    webs = Webs.from_adjacency([[0]]).repeat(len(start))
    run = simulate(
        LotkaVolterra(np.ones(1), -np.eye(1)), webs, start, times=times, tolerance=1e-8, devices=devices, progress=False
    )
    return float(np.abs(run.biomass[..., 0] * (1 + (1 / start - 1) * np.exp(-times)) - 1).max())


def checkups(choices: dict[str, Sequence[jax.Device]], seconds: float) -> Iterator[Checkup]:
    """Each of `choices` classifies the same webs, as many as the first, the CPU, needs about `seconds` for."""
    model, webs = Allometric(Holling(6.0, 0.35)), niche_webs(_FIRST_BATCH)

    def timed(webs: Webs, devices: Sequence[jax.Device], horizon: float | None = None) -> tuple[float, Classification]:
        started = time.perf_counter()
        result = classify(model, webs, horizon=horizon, devices=devices, progress=False)
        return time.perf_counter() - started, result

    on_cpu = None
    for name, devices in choices.items():
        compiling, _ = timed(webs[:_FIRST_BATCH], devices, _SHORT_HORIZON)
        if on_cpu is None:
            trial, _ = timed(webs[:256], devices)
            webs = niche_webs(int(np.clip(256 * seconds / trial, 256, _LARGEST_BATCH)))
        took, result = timed(webs, devices)
        on_cpu = result.fate if on_cpu is None else on_cpu
        same = float((result.fate == on_cpu).mean())
        yield Checkup(name, len(webs), compiling, len(webs) / took, same, _logistic_error(devices))
