"""A fate does not depend on the card."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw
from fwjax import Fate
from fwjax.engine import _settle
from fwjax.engine.fates._float32 import _corners

pytestmark = pytest.mark.filterwarnings("error")

ONE = fw.Webs.from_adjacency([[0]])


@pytest.fixture
def passes(monkeypatch):
    """On a card with weak float64: the precision of each pass, and its number of webs."""
    noted, run_all = [], _settle.run_all

    def noting(problem, options, *rest):
        noted.append((options.dtype.name, len(problem.webs)))
        return run_all(problem, options, *rest)

    monkeypatch.setattr(_settle, "has_weak_float64", lambda devices: True)
    monkeypatch.setattr(_settle, "run_all", noting)
    return noted


class Fragile(fw.Model):
    """Logistic growth to 100, written so that float32 can lose it in three ways."""

    scale: float  # its fourth power may overflow, in part of the run only
    offset: float  # it swallows digits
    gross: float  # and so does a death that is nearly as large
    death: float

    def rates(self, t, biomass, web):
        power = (self.scale * biomass) ** 4
        whole = jnp.where(jnp.isfinite(power), 1, -100 * biomass)
        return ((self.offset + biomass / 100) - self.offset) * -1 + whole * (self.gross - self.death)


def test_overflow_and_lost_digits_fall_back_on_float64_and_nothing_else_does(passes):
    rows = np.array(
        [[1, 0, 2, 1], [1, 0, 1, 2], [1e8, 0, 2, 1], [1, 1e5, 2, 1], [1, 0, 1e9 + 1, 1e9], [1, 0, 1e7 + 1, 1e7 - 0.4]]
    )
    model = Fragile(*map(fw.per_web, rows.T))
    result = fw.classify(model, ONE.repeat(len(rows)), [1.0], solver=diffrax.Tsit5(), max_steps=20_000)
    assert passes == [("float32", 6), ("float64", 4)]
    assert result.fate.tolist() == [Fate.EQUILIBRIUM, Fate.EXTINCTION, *[Fate.EQUILIBRIUM] * 4]
    np.testing.assert_allclose(result.equilibrium[:, 0], [100, np.nan, 100, 100, 100, 140], rtol=1e-6)


class Spoilt(fw.Model):
    """Logistic growth that turns to death if a state overflows, as it rises or once a loss has set it."""

    final: float
    after_loss: float
    growth: jax.Array

    def states(self, web):
        return {"rising": fw.State(1.0, positive=True), "set": fw.State(0.0, held=True)}

    def dynamics(self, t, biomass, states, web):
        is_finite = jnp.isfinite((states["rising"] + states["set"]) ** 8)
        change = states["rising"] * jnp.log(self.final / states["rising"])
        return jnp.where(is_finite, self.growth, -1) - biomass / 100, {"rising": change}

    def after_extinction(self, t, biomass, states, web, lost, key):
        return {"set": self.after_loss}


@pytest.mark.slow
def test_the_guard_sees_states_in_a_mixed_batch_on_a_shifted_clock(passes):
    webs = fw.Webs.from_adjacency([np.zeros((size, size)) for size in (2, 3, 3)])
    model = Spoilt(fw.per_web([1, 1e6, 1]), fw.per_web([0, 0, 1e6]), fw.per_species([1.0, -1, 1]))
    start = fw.simulate(model, webs, [1e6, 1e6 + 0.1], solver=diffrax.Tsit5()).end
    result = fw.classify(model, webs, start, after_losses=True, solver=diffrax.Tsit5(), max_steps=20_000)
    assert passes == [("float32", 3), ("float64", 2)]
    np.testing.assert_allclose(result.equilibrium, [[100, 0, 0], [100, 0, 100], [100, 0, 100]], rtol=1e-6)


def test_a_model_that_cannot_be_traced_in_float32_gets_float64(passes):
    class Branching(fw.Model):
        def rates(self, t, biomass, web):
            return 1 - jax.lax.cond(biomass.sum() > 0.1, lambda: 2 * biomass, lambda: np.zeros(len(biomass)))

    result = fw.classify(Branching(), ONE, solver=diffrax.Tsit5())
    assert passes == [("float64", 1)] and result.equilibrium[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize("size", [1, 2, 3, 16, 17])
def test_every_two_variables_meet_at_all_four_corners(size):
    corners = _corners(size).astype(int)
    for first in range(size):
        assert set(corners[:, first]) == {0, 1}
        assert all(len(set(2 * corners[:, first] + corners[:, second])) == 4 for second in range(first))
