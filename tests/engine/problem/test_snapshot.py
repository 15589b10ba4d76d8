"""Going on from where runs ended, with states of every kind."""

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw

pytestmark = pytest.mark.filterwarnings("error")

ONE_SOLVER = {"solver": diffrax.Tsit5(), "tolerance": 1e-9}
WEBS = fw.Webs.from_adjacency(np.zeros((3, 3)), names=["a", "b", "c"]).repeat(3)


class Decaying(fw.Model):
    """A trace of each species falls at its own rate, and a spore count rises from zero."""

    death: float = 0.0
    rate: float = 1.0

    def states(self, web):
        return {"trace": fw.State(jnp.ones(len(web.mask)), positive=True), "spores": fw.State(0.0, positive=True)}

    def dynamics(self, t, biomass, states, web):
        return -self.death + 0 * biomass, {"trace": -self.rate * states["trace"], "spores": 2 - states["spores"]}


MODEL = Decaying(fw.per_species({"a": 5}, default=0), fw.per_species({"a": 1, "b": 2, "c": 200}))


@pytest.fixture(scope="module")
def run():
    return fw.simulate(MODEL, WEBS, [5], **ONE_SOLVER)


def test_a_positive_state_keeps_its_digits_however_small_it_gets(run):
    np.testing.assert_allclose(run.trace[0, 0], [0, np.exp(-10), 0], rtol=1e-8)
    np.testing.assert_allclose(run.spores, 2 * (1 - np.exp(-5)), rtol=1e-6)
    growing = Decaying(MODEL.death, fw.per_species({"a": -1, "b": -2, "c": -200}))
    np.testing.assert_allclose(fw.simulate(growing, WEBS, [10], run.end, **ONE_SOLVER).trace[:, 0, 1:], 1, rtol=1e-6)
    with pytest.raises(ValueError, match="declared positive"):
        fw.simulate(MODEL, WEBS, [5], states={"spores": -1})


def test_a_snapshot_serves_any_part_of_its_webs(run):
    def start(webs, end):
        return fw.simulate(MODEL, webs, [5], end, **ONE_SOLVER).end

    biomass = run.end.biomass
    assert (
        len(set(biomass[:, 1])) == 3 and len(run.end[1:]) == 2 and "2 present, 0 waiting, 1 extinct" in repr(run.end[0])
    )
    for webs, end, rows in [
        (WEBS[1:], run.end[1:], [1, 2]),
        (WEBS[1:], run.end, [1, 2]),
        (WEBS[::-1], run.end, [2, 1, 0]),
        (WEBS[[2, 2, 0]], run.end, [2, 2, 0]),
        (WEBS, run.end[1], [1, 1, 1]),
    ]:
        np.testing.assert_allclose(start(webs, end).biomass, biomass[rows], rtol=1e-14)
        np.testing.assert_array_equal(start(webs, end).extinction_time, run.extinction_time[rows])
    left = start(run.survivors(), run.end)
    np.testing.assert_allclose([left.biomass, left.states["trace"]], [biomass[:, 1:], run.states["trace"][:, 1:]])


def test_what_does_not_fit_is_said(run):
    with pytest.raises(ValueError, match="2 runs for 3 webs"):
        fw.simulate(MODEL, fw.Webs.concatenate([WEBS]), [6], run.end[1:])
    with pytest.raises(ValueError, match="not before start, which is 5"):
        fw.simulate(MODEL, WEBS, [4], run.end)
    with pytest.raises(TypeError, match="pass its .end"):
        fw.simulate(MODEL, WEBS, [6], run)
    with pytest.raises(ValueError, match="has no d in web 0"):
        fw.jacobian(Decaying(), fw.Webs.from_adjacency(np.zeros((2, 2)), names=["b", "d"]), run.end[0])
    with pytest.warns(UserWarning, match="has no state trace, spores"):
        fw.jacobian(fw.LotkaVolterra(np.ones(3), -np.eye(3)), WEBS, run.end)
    nowhere = fw.equilibrium(fw.LotkaVolterra(np.ones(3), np.eye(3)), WEBS, np.ones(3))
    with pytest.warns(UserWarning, match="has no root"):
        fw.jacobian(fw.LotkaVolterra(np.ones(3), np.eye(3)), WEBS, nowhere.end)


class Quota(fw.Model):
    """Droop's algae: each grows on a store, which it fills from one nutrient."""

    uptake: float

    def states(self, web):
        return {"store": fw.State(jnp.full(len(web.mask), 9.0)), "nutrient": fw.State(10.0)}

    def dynamics(self, t, biomass, states, web):
        store, taken = states["store"], self.uptake * states["nutrient"]
        growth = 1 - 1 / store
        return growth - 0.5, {"store": taken - growth * store, "nutrient": 1 - states["nutrient"] - taken @ biomass}


@pytest.mark.slow
def test_an_invader_meets_the_nutrient_that_is_left_and_fills_its_own_store():
    """The winner needs a store of 2 and so leaves 1/4, at which the loser's store is 1 + 2/4."""
    model, webs = Quota(fw.per_species([4, 2])), fw.Webs.from_adjacency(np.zeros((2, 2)))
    np.testing.assert_allclose(fw.attractors(model, webs, 2).invasion_rate, 0.5 - 1 / 1.5, rtol=1e-6)
    root = fw.equilibrium(model, webs)
    whole = np.array([[0, 0.75 / 4, 0], [0, -1, 4], [-1, 0, -1 - 4 * 0.75]])
    assert root.reactivity[0] == pytest.approx(np.linalg.eigvalsh(whole + whole.T).max() / 2)
    assert root.leading_eigenvalue[0] == pytest.approx(np.linalg.eigvals(whole).real.max())


class Switch(fw.Model):
    """A state with two attractors sets the capacity, which is also scaled by a held copy of a parameter."""

    push: float = 0.0
    size: float = 1.0

    def states(self, web):
        return {"level": fw.State(-1.0), "size": fw.State(self.size, held=True)}

    def dynamics(self, t, biomass, states, web):
        level = states["level"]
        return states["size"] * (3 + level) - biomass, {"level": self.push + level - level**3}


def test_a_scan_carries_the_states_but_an_untouched_held_one_follows_its_parameter():
    one = fw.Webs.from_adjacency([[0]])
    found = fw.scan(Switch(), one, "push", [-1, 0, 1])
    np.testing.assert_allclose(found.high[0, :, 1, 0], [2, 4])
    assert found.hysteresis.tolist() == [[False, True, False]]
    np.testing.assert_allclose(fw.scan(Switch(), one, "size", [1, 2]).high[0, :, :, 0], [[2, 4]] * 2)
    assert fw.sensitivity(Switch(), one).query("parameter == 'size'")["derivative"].item() == pytest.approx(2)
