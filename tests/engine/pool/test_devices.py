import _thread
import dataclasses
import re
import signal
import threading
import types

import jax
import pytest

import fwjax as fw
from fwjax.engine._options import Options
from fwjax.engine._settle import fate_watcher
from fwjax.engine._watcher import Watcher
from fwjax.engine.fates._doubts import LooserRun
from fwjax.engine.pool._dispatch import make_settings
from fwjax.engine.pool._plan import Kernels, make_plan
from fwjax.engine.pool._policy import capacity_of
from fwjax.engine.problem._problem import Problem

MODEL = fw.Allometric(fw.Holling(6.0, 0.35))


@pytest.mark.parametrize("goal", ["series", "fate"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_hot_loop_lowers_for_cuda_without_the_host(goal, dtype):
    problem, options = Problem.checked(MODEL, fw.niche_webs(2), None), Options.checked(1e-4, dtype=dtype, lanes=4096)
    if goal == "series":
        settings = make_settings(options, Watcher(), times=[1.0])
    else:
        problem = dataclasses.replace(problem, for_watcher=LooserRun.none(len(problem.webs)))
        settings = make_settings(options, fate_watcher(problem, options, True, True, False))
    with jax.enable_x64(True):
        kernels = Kernels(make_plan(problem, options, settings, 32, jax.devices()[0], 4096))
        for stage in kernels.plan.stages:
            loop = kernels.loops[stage, 4096]
            traced = jax.jit(loop.function).trace(*loop.shapes)
            text = traced.lower(lowering_platforms=("cuda",)).as_text()
            calls = set(re.findall(r"custom_call @(\w+)", text))
            assert calls <= {"cusolver_getrf_ffi", "cu_lu_pivots_to_permutation"}
            assert "callback" not in text and "stablehlo.while" in text
            products = [line for line in text.split("\n") if "dot_general" in line]
            assert products and all("HIGHEST" in line for line in products)
            assert dtype == "float64" or not any("f64" in line for line in products)


def test_lanes_follow_from_memory_and_batch():
    def gpu(gibibytes):
        return types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gibibytes * 2**30})

    assert capacity_of(gpu(12), 32, 0, 10**5).lanes == 4096
    assert capacity_of(gpu(1), 32, 0, 10**5).lanes == 1024
    assert capacity_of(gpu(12), 512, 0, 10**5).lanes == 64
    assert capacity_of(gpu(12), 32, 0, 100).lanes == 256


@pytest.fixture
def interruptible():
    """A process that a shell has started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_the_workers(interruptible):
    webs = fw.niche_webs(20_000, 12, 0.15)
    fw.classify(MODEL, webs[:2])
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        fw.classify(MODEL, webs, exhaustive=True, tolerance=1e-12)  # many minutes of work
    for worker in [thread for thread in threading.enumerate() if thread.name == "fwjax"]:
        worker.join(30)
        assert not worker.is_alive()
