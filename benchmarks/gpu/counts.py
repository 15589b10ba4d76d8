"""Compiling the pool's functions for real cards, and counting what they would do there."""

import dataclasses
from typing import NamedTuple

import numpy as np

import fwjax as fw
from fwjax._jax import enable_x64
from fwjax.engine._options import Options
from fwjax.engine._settle import TOLERANCE, fate_watcher
from fwjax.engine._watcher import Watcher
from fwjax.engine.compiling._kernels import Kernel
from fwjax.engine.fates._doubts import LooserRun
from fwjax.engine.pool._dispatch import make_settings
from fwjax.engine.pool._plan import Kernels, make_plan
from fwjax.engine.pool._run import Stage
from fwjax.engine.pool._slice import STEPS_IN_A_SLICE
from fwjax.engine.problem._problem import Problem

from ..common import MODELS
from .cards import Card, device_of
from .hlo import Cost, Module

LANES, SIZE = 4096, 32
STAGES = {Stage.EXPLICIT: "explicit", Stage.STIFF: "stiff"}


class Loop(NamedTuple):
    step: Cost  # of all lanes
    slice: Cost  # its steps, the decisions after them, and the refilling of lanes


class Counts(NamedTuple):
    loops: dict[tuple[int, int], Loop]  # by stage and lanes
    others: dict[str, Cost]  # for one call

    @property
    def explicit(self) -> Loop:
        return self.loops[Stage.EXPLICIT, LANES]


def _optimised(kernel: Kernel) -> Module:
    return Module(kernel.lowered().compile().as_text())


def _loop(kernel: Kernel, stage: int) -> Loop:
    module = _optimised(kernel)
    [slices] = [loop for loop in module.loops(module.entry) if loop.trips is None]
    [steps] = [loop for loop in module.loops(slices.attribute("body")) if loop.trips == STEPS_IN_A_SLICE[stage]]
    return Loop(step=module.cost(steps.attribute("body")), slice=module.round_of(slices))


def count(verb: str, card: Card, dtype: str) -> Counts:
    """Every device function of "classify" or "simulate", for the main model."""
    problem, options = (
        Problem.checked(MODELS["Holling"], fw.niche_webs(1), None),
        Options.checked(TOLERANCE, None, dtype),
    )
    if verb == "classify":
        problem = dataclasses.replace(problem, for_watcher=LooserRun.none(1))
        settings = make_settings(options, fate_watcher(problem, options, True, True, False))
    else:
        settings = make_settings(options, Watcher(), np.linspace(0, 1000, 101))
    with enable_x64(True):
        kernels = Kernels(make_plan(problem, options, settings, SIZE, device_of(card), LANES))
        others = {name: _optimised(kernel) for name, kernel in vars(kernels).items() if isinstance(kernel, Kernel)}
        assert len(others) + len(kernels.loops) == len(kernels.all)
        return Counts(
            loops={(stage, lanes): _loop(kernel, stage) for (stage, lanes), kernel in kernels.loops.items()},
            others={name: module.cost(module.entry) for name, module in others.items()},
        )
