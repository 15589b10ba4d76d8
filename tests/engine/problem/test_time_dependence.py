"""A model's dependence on time is never overlooked."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw
from fwjax import Fate
from fwjax.engine.problem._problem import Problem

ONE = fw.Webs.from_adjacency([[0]], [1])
pytestmark = pytest.mark.filterwarnings("error")


class LateHarvest(fw.Model):
    def rates(self, t, biomass, web):
        return 1 - biomass - jnp.where(t > 365, 2.0, 0)


class YearlyHarvest(fw.Model):
    """Logistic growth, with ten days of harvest each year."""

    harvest: float = 1.0

    def rates(self, t, biomass, web):
        return 1 - biomass - jnp.where((t % 365 > 300) & (t % 365 < 310), self.harvest, 0)

    def forcing(self):
        return fw.Forcing(np.inf, 5.0)


def test_an_undeclared_dependence_is_named_and_gets_no_early_stop():
    with pytest.warns(UserWarning, match="LateHarvest depends on t but declares no forcing") as said:
        result = fw.classify(LateHarvest(), ONE.repeat(5))
    assert said[0].filename == __file__
    # From 1, dB/dt = -B - B² reaches 1e-6 after ln(1e6 / 2).
    np.testing.assert_allclose(result.extinction_time, 365 + np.log(5e5), rtol=1e-4)


def checked(model):
    """The check that every verb makes."""
    return Problem.checked(model, ONE, None).undeclared_time


def test_the_equations_decide_and_not_the_source_text():
    class Careless(fw.Model):
        def rates(self, t, biomass, web):
            jnp.sin(t)
            return 1 - biomass

    assert not checked(Careless()) and not checked(fw.Stressed(Careless(), amount=3.0))
    with pytest.warns(UserWarning, match="LateHarvest depends on t"):
        assert checked(fw.Stressed(LateHarvest(), amount=3.0))
    with pytest.warns(UserWarning, match="still depends on t after"):
        assert checked(fw.Stressed(Careless(), amount=1, input=jnp.sin, until=10.0))
    assert not checked(fw.Stressed(Careless(), amount=1, input=jnp.sin, until=np.inf, max_step=0.5))
    with pytest.raises(ValueError, match="needs max_step"):
        fw.Stressed(Careless(), amount=1, input=jnp.sin, until=np.inf)


def test_seasons_that_never_end():
    """A harvest h takes the biomass from 1 to 1 / (1 + 10) if h = 1, and below the threshold if h = 3."""
    fates = [Fate.EQUILIBRIUM, Fate.FLUCTUATING, Fate.EXTINCTION]
    assert fw.classify(YearlyHarvest(fw.per_web([0, 1, 3])), ONE.repeat(3)).fate.tolist() == fates
    found = fw.attractors(YearlyHarvest(), ONE, 4, horizon=7300)
    assert found.count[0] == 1 and (found.fate == Fate.FLUCTUATING).all()
    scan = fw.scan(YearlyHarvest(), ONE, "harvest", [0, 1], horizon=7300)
    assert scan.fate[0].tolist() == [fates[:2]] * 2 and not scan.hysteresis.any()
    np.testing.assert_allclose(scan.low[0, :, 1, 0], 1 / 11, rtol=0.01)
    for refuses in (fw.equilibrium, fw.sensitivity, fw.recovery):
        with pytest.raises(ValueError, match="never ends, so it has no equilibrium"):
            refuses(YearlyHarvest(), ONE)


def test_trajectories_miss_no_season():
    series = fw.trajectories(YearlyHarvest(), ONE, 310 + 365 * np.arange(10), [0.5], solver=diffrax.Tsit5())
    np.testing.assert_allclose(np.ravel(series), 1 / 11, rtol=1e-4)


def test_the_check_asks_nothing_new_of_a_model_under_a_transformation():
    class Exact(fw.Model):
        """It runs only without padding, as `trajectories` leaves it."""

        rate: float

        def rates(self, t, biomass, web):
            (only,) = biomass
            return jnp.stack([self.rate + 0 * only])

    def final(rate):
        model = fw.Stressed(Exact(rate), amount=1, input=lambda t: jnp.where(t < 1, 0.5, 0), until=1.0)
        return fw.trajectories(model, ONE, [2.0], [1.0], solver=diffrax.Tsit5())[0, 0, 0]

    np.testing.assert_allclose(jax.jit(final)(1.0), np.exp(2 - 0.5), rtol=1e-3)
