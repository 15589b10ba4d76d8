"""From counts to a rehearsal of the scheduler, and from that to estimated times. Nothing here is timed on a GPU."""

import os
from functools import partial
from typing import NamedTuple
from unittest import mock

import fwjax as fw
from fwjax.engine.pool._run import Stage
from fwjax.engine.pool._worker import Counters

from ..common import MODELS, timed
from .cards import Card
from .counts import LANES, Counts
from .hlo import Cost
from .rehearsal import Paces, Timetable, stand_in

WEBS, CORES = 100_000, 2
# Assumed, in seconds:
_KERNEL, _WAIT = 3e-6, 20e-6
_STEP_OF_CORE = {Stage.EXPLICIT: 1e-6, Stage.STIFF: 7e-6}
_START_AND_TAIL = 0.5
_BYTES_TO_THE_HOST = 10e9  # a second
_NEWTON_ROUNDS = 10  # the counts hold one


def seconds(cost: Cost, card: Card) -> float:
    return max(cost.kernels * _KERNEL, cost.bytes / card.bytes_per_second) + cost.waits * _WAIT


class Rehearsal(NamedTuple):
    webs: int
    counters: Counters
    same_fates: float  # as the CPU's default
    pool_seconds: float  # modelled, for all that the pool's thread does for one web of the batch, host included
    host_seconds: float  # measured: the host's part of that
    core_seconds: float  # measured: one web on one core

    @property
    def useful_share(self) -> float:
        return self.counters["pool steps"] / self.counters["lane steps"]

    @property
    def pool_share(self) -> float:
        return self.counters["pool steps"] / (self.counters["pool steps"] + self.counters["core steps"])

    def on_cores(self, webs: int) -> float:
        return webs * self.core_seconds / CORES

    def together(self, webs: int) -> float:
        rate = CORES / self.core_seconds + self.pool_share / self.pool_seconds
        return min(self.on_cores(webs), _START_AND_TAIL + webs / rate)


def rehearse(card: Card, counts: Counts, shrink: int) -> Rehearsal:
    """With webs and lanes `shrink` times fewer, and cores as many times slower, so that the proportions hold."""
    webs = fw.niche_webs(WEBS // shrink)
    classify = partial(fw.classify, MODELS["Holling"], progress=False)
    with mock.patch.dict(os.environ, FWJAX_CORES="1"):
        classify(webs[:2])
        core_seconds, on_cpu = timed(partial(classify, webs))
    timetable = Timetable(
        Paces(
            slice_of_pool=lambda stage, lanes: seconds(counts.loops[stage, lanes * shrink].slice, card),
            step_of_core={stage: each * shrink for stage, each in _STEP_OF_CORE.items()},
        )
    )
    with stand_in() as devices, timetable.in_force():
        shared = classify(webs, dtype=card.dtype, devices=devices, lanes=LANES // shrink)
    counters = timetable.counters
    # A call of the other functions is charged as one of the dearest, with all its rounds of Newton's method.
    other_calls = counters["round trips"] * _NEWTON_ROUNDS * seconds(counts.others["examine"], card) / shrink
    copies = (counters["bytes to the host"] + counters["bytes to the device"]) / _BYTES_TO_THE_HOST
    return Rehearsal(
        webs=len(webs),
        counters=counters,
        same_fates=float((shared.fate == on_cpu.fate).mean()),
        pool_seconds=(timetable.pool_seconds / shrink + other_calls + copies + timetable.host_seconds) / len(webs),
        host_seconds=timetable.host_seconds / len(webs),
        core_seconds=core_seconds / len(webs),
    )
