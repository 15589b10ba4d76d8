"""What a user's model may hold, and what must not hang."""

import os
import subprocess
import sys
import textwrap

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw
from fwjax._jax import enable_x64
from fwjax.engine.compiling import _kernels
from fwjax.engine.compiling._programs import build

WEBS = fw.niche_webs(6, 10)


@jax.custom_jvp
def numpy_tanh(x):
    return jax.pure_callback(np.tanh, jax.ShapeDtypeStruct(x.shape, x.dtype), x, vmap_method="expand_dims")


numpy_tanh.defjvps(lambda change, value, x: change * (1 - value**2))


class CallsNumpy(fw.Model):
    supply: float = 0.5

    def rates(self, t, biomass, web):
        return self.supply - numpy_tanh(biomass)


@pytest.mark.slow
def test_a_callback_gets_float64_in_every_verb():
    root = np.arctanh(0.5)
    np.testing.assert_allclose(fw.classify(CallsNumpy(), WEBS).equilibrium, root, rtol=1e-12)
    np.testing.assert_allclose(fw.equilibrium(CallsNumpy(), WEBS, np.full(10, 0.5)).biomass, root, rtol=1e-12)
    np.testing.assert_allclose(fw.trajectories(CallsNumpy(), WEBS[:1], [100.0]), root, rtol=1e-9)


class Lucky(fw.Model):
    def prepare(self, web):
        return jax.random.key(7)

    def rates(self, t, biomass, key):
        return 1 + jax.random.uniform(key, (), biomass.dtype) - biomass


@pytest.mark.parametrize("lanes", [None, 2])
def test_a_random_key_may_be_prepared(lanes):
    with enable_x64(True):
        root = 1 + float(jax.random.uniform(jax.random.key(7)))
    np.testing.assert_allclose(
        fw.simulate(Lucky(), WEBS, [50], solver=diffrax.Heun(), lanes=lanes).biomass, root, rtol=1e-6
    )


@pytest.mark.parametrize("solver", [diffrax.LeapfrogMidpoint(), diffrax.HalfSolver(diffrax.LeapfrogMidpoint())])
def test_a_solver_of_several_steps_is_refused(solver):
    with pytest.raises(ValueError, match="LeapfrogMidpoint.*one-step solver"):
        fw.simulate(CallsNumpy(), WEBS, [1], solver=solver)


def test_only_batched_lapack_takes_turns():
    def is_serialised(shape):
        return build(
            jax.jit(jnp.linalg.inv).lower(jax.ShapeDtypeStruct(shape, np.float32)), jax.devices()[0]
        ).is_serialised

    assert is_serialised((8, 3, 3)) and not is_serialised((3, 3))


@pytest.mark.slow
def test_wide_pools_on_every_core_do_not_deadlock():
    script = """
        import fwjax as fw
        model, webs = fw.Allometric(fw.Ivlev(0.5, 0.36)), fw.niche_webs(1100)
        print(len(fw.simulate(model, webs, [1e-3], solver=fw.Rosenbrock(), tolerance=1e-3, lanes=256).status))
    """
    cores = os.environ | {"FWJAX_CORES": str(os.cpu_count())}
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], env=cores, capture_output=True, timeout=200)
    assert done.stdout.split() == [b"1100"], done.stderr


def test_xla_still_makes_one_native_function_on_request():
    """If this fails, XLA has dropped an attribute that is not public: answers stay right, but the CPU is slower."""
    assert _kernels.fusing_works(jax.devices()[0])


def test_without_that_attribute_the_answers_are_the_same(monkeypatch):
    class Unfused(fw.Model):
        def rates(self, t, biomass, web):
            return 1 - biomass

    monkeypatch.setattr("jax.experimental.xla_metadata.set_xla_metadata", lambda result, **attributes: result)
    _kernels.fusing_works.cache_clear()
    try:
        assert not _kernels.fusing_works(jax.devices()[0])
        run = fw.simulate(Unfused(), WEBS, [3], np.full(10, 0.1), solver=diffrax.Heun())
    finally:
        _kernels.fusing_works.cache_clear()
    np.testing.assert_allclose(run.biomass, 1 / (1 + 9 * np.exp(-3)), rtol=1e-6)
