"""Present, waiting or extinct: losses, arrivals and inflows, against closed forms."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import poisson

import fwjax as fw

pytestmark = pytest.mark.filterwarnings("error")

ONE_SOLVER = {"solver": diffrax.Tsit5(), "tolerance": 1e-8}
ONE = fw.Webs.from_adjacency([[0]], [1])


def unlinked(count):
    return fw.Webs.from_adjacency(np.zeros((count, count)), np.ones(count))


class Line(fw.Model):
    """Biomass moves one way along all patches but the last, which nothing reaches."""

    growth: float = 0.0
    leaving: float = 0.5

    def rates(self, t, biomass, web):
        return jnp.full_like(biomass, self.growth - self.leaving)

    def biomass_inflow(self, t, biomass, states, web):
        return self.leaving * jnp.concatenate([jnp.zeros(1), biomass[:-2], jnp.zeros(1)])


@pytest.mark.parametrize("lanes", [None, 2])
def test_an_inflow_spreads_along_a_line_in_any_unit_and_at_any_time(lanes):
    for unit, origin, growth in [(1, 0, 0), (1e-20, 1e4, 0), (1e15, 1e8, 3)]:
        start, times = unit * np.eye(9)[0], origin + np.array([0, 4.0])
        run = fw.simulate(Line(growth), unlinked(9), times, start, 1e-6 * unit, start=origin, lanes=lanes, **ONE_SOLVER)
        np.testing.assert_allclose(run.biomass[0, 0], start, rtol=1e-13)
        assert run.biomass[0, 1, 8] == 0
        np.testing.assert_allclose(run.biomass[0, 1, :8], unit * np.exp(4 * growth) * poisson.pmf(range(8), 2), 1e-5)
        assert run.end.extinct.tolist() == [[False] * 8 + [True]]


@pytest.mark.slow
def test_trajectories_fill_from_zero_too():
    def fourth(leaving):
        return fw.trajectories(Line(0.0, leaving), unlinked(6), [0, 4.0], np.eye(6)[0], solver=diffrax.Tsit5())[0]

    with jax.enable_x64(True):
        series, back = jax.vjp(fourth, 0.5)
        (slope,) = back(jnp.zeros_like(series).at[1, 3].set(1))
    np.testing.assert_allclose(series, [np.eye(6)[0], [*poisson.pmf(range(5), 2), 0]], rtol=1e-6)
    assert slope == pytest.approx(4 * (poisson.pmf(2, 2) - poisson.pmf(3, 2)), rel=1e-5)


class Exchange(fw.Model):
    """Two patches, with the inflow written into the rates."""

    growth: float

    def rates(self, t, biomass, web):
        return self.growth - biomass + 0.1 * (biomass[::-1] - biomass) / biomass


def test_patches_refill_each_other_and_die_together():
    emptied = [fw.Event(10, multiply={1: 0})]
    run = fw.simulate(Exchange(1.0), unlinked(2), [10, 60], [1, 1], events=emptied, **ONE_SOLVER)
    np.testing.assert_allclose(run.biomass[0], [[1, 0], [1, 1]], atol=1e-7)
    assert not len(run.extinctions())
    # Their sum falls as exp(-t), and the difference as exp(-1.2 t).
    run = fw.simulate(Exchange(-1.0), unlinked(2), [60], [1e-9, 0], threshold=1e-15, **ONE_SOLVER)
    [first, second] = run.extinction_time[0]
    assert first == pytest.approx(second)
    assert 0.5e-9 * (np.exp(-first) + np.exp(-1.2 * first)) == pytest.approx(1e-15, rel=1e-4)


def test_no_state_with_an_inflow_is_a_root_and_empty_patches_have_the_jacobian_in_biomass():
    np.testing.assert_allclose(fw.equilibrium(Exchange(1.0), unlinked(2), [0.9, 0]).biomass, [[1, 1]])
    matrices = fw.jacobian(Exchange(1.0), unlinked(2).repeat(2), [[0, 0], [0.9, 0]])
    np.testing.assert_allclose(matrices, [[[0.9, 0.1], [0.1, 0.9]], [[-0.9, 0.1], [0.1, 0.9]]], rtol=1e-6)


class LateSupply(fw.Model):
    onset: float = 300.0

    def rates(self, t, biomass, web):
        return jnp.full_like(biomass, -0.2)

    def biomass_inflow(self, t, biomass, states, web):
        return jnp.where(t > self.onset, 1.0, 0) * jnp.ones_like(biomass)

    def forcing(self):
        return fw.Forcing(self.onset + 1, self.onset / 10)


@pytest.mark.parametrize("written", ["as a series", "in the equations"])
@pytest.mark.slow
def test_an_inflow_that_begins_late(written):
    for onset, start, threshold in [(300, 1, 0), (300, 1, 1e-6), (300, 0, 1e-6), (1e6, 0, 0)]:
        series = fw.LotkaVolterra([-0.2], [[0]], supply=fw.over_time([0, onset], [[0], [1]], kind="steps"))
        model = series if written == "as a series" else LateSupply(onset)
        run = fw.simulate(model, ONE, [onset - 1, onset + 1], [start], threshold)
        before = np.exp(-0.2 * (onset - 1)) if start and not threshold else 0
        np.testing.assert_allclose(run.biomass.ravel(), [before, 5 * (1 - np.exp(-0.2))], rtol=1e-4)
    assert fw.simulate(model, ONE, [5], [0]).end.waiting.all()
    assert fw.classify(model, ONE, [0]).equilibrium.item() == pytest.approx(5)


def test_a_population_lives_on_its_inflow_and_dies_when_that_ends():
    supply = fw.over_time([0, 100], [[1e-8, 0], [0, 0]], kind="steps")
    run = fw.simulate(fw.LotkaVolterra([-1, -1], np.zeros((2, 2)), supply=supply), unlinked(2), [99, 200], [1, 1])
    np.testing.assert_allclose(run.biomass[0], [[1e-8, 0], [0, 0]], rtol=1e-4)
    np.testing.assert_allclose(run.extinction_time, [[100, np.log(1e6)]], rtol=1e-4)


def test_a_dwindling_seed_bank_does_not_keep_a_species_for_ever():
    class Seeds(fw.Model):
        def states(self, web):
            return {"seeds": fw.State(1.0, positive=True)}

        def dynamics(self, t, biomass, states, web):
            return -jnp.ones_like(biomass), {"seeds": -0.1 * states["seeds"]}

        def biomass_inflow(self, t, biomass, states, web):
            return 0.1 * states["seeds"] * jnp.ones_like(biomass)

    fates = fw.classify(Seeds(), ONE, [0])
    assert fates.fate[0] == fw.Fate.EXTINCTION and fates.extinction_time[0] > 10 * np.log(1e6 / 9)


@pytest.mark.parametrize("model", [fw.Bioenergetic(mortality=0.25), fw.Polluted(fw.Bioenergetic(), amount=0)])
def test_an_emptied_pool_fills_again(model):
    web = fw.Webs.from_adjacency(np.zeros((2, 2)), [1, 1], ["algae", "mud"], non_living=["mud"])
    run = fw.simulate(model, web, [4, 10, 14], [1, 0], events=[fw.Event(10, multiply={"mud": 0})])
    np.testing.assert_allclose(run.biomass[0, :, 1], [4 * (1 - np.exp(-1)), 0, 4 * (1 - np.exp(-1))], rtol=1e-4)
    assert not len(run.extinctions()) and len(run.notes) == 1


class Witness(fw.Model):
    """Each species ages, and counts the losses and arrivals that it has heard of."""

    def states(self, web):
        zero = jnp.zeros(len(web.mask))
        return {"age": fw.State(zero), "losses": fw.State(zero, held=True), "arrivals": fw.State(0.0, held=True)}

    def dynamics(self, t, biomass, states, web):
        return jnp.zeros_like(biomass), {"age": jnp.ones_like(biomass)}

    def after_extinction(self, t, biomass, states, web, lost, key):
        return {"losses": states["losses"] + lost.astype(float).sum()}

    def after_arrival(self, t, biomass, states, web, arrived, key):
        return {"arrivals": states["arrivals"] + arrived.astype(float).sum()}


def test_the_model_hears_of_each_loss_once_and_an_arrival_has_fresh_states():
    """Species 1 starts at zero, 2 below the threshold, 3 goes and returns, and 4 waits."""
    events = [fw.Event(2, multiply={3: 0}), fw.Event(5, add={3: 1, 4: 1}), fw.Event(6, states={"age": {0: 100}})]
    start = [1, 0, 1e-9, 1, 0]
    end = fw.simulate(Witness(), unlinked(5), [9], start, events=events, **ONE_SOLVER).end
    np.testing.assert_allclose(end.states["age"][0, [0, 3, 4]], [103, 4, 4])
    assert end.states["losses"][0, [0, 3, 4]].tolist() == [3, 0, 0] and end.states["arrivals"].item() == 2
    for again in ({"biomass": end}, {"biomass": end.biomass, "start": 9, "states": end.states}):
        assert fw.simulate(Witness(), unlinked(5), [10], **again, **ONE_SOLVER).losses[0, 0, 0] == 3


def test_rewiring_spares_a_waiting_species_and_takes_back_one_that_returns():
    names = ["algae", "moss", "weed", "snail"]
    web = fw.Webs.from_adjacency([[0] * 4] * 3 + [[1, 1, 0, 0]], [1, 1, 1, 10], names)
    model = fw.ConsumerResource(fw.Scaled(interference=1.0), rewiring="gilljam")

    def diet(*events, **zero):
        return fw.simulate(model, web, [9], dict.fromkeys(names, 1) | zero, events=events).diet[0, 0, 3].tolist()

    weeded = fw.Event(1, multiply={"weed": 0})
    assert diet(weeded, fw.Event(2, add={"snail": 0.1}), snail=0) == [0.5, 0.5, 0, 0]
    assert diet(weeded, fw.Event(2, add={"moss": 0.1}), moss=0) == [0.5, 0.5, 0, 0]
    assert diet(moss=0) == diet(fw.Event(1, multiply={"moss": 0})) == [1, 0, 0, 0]
    assert diet(fw.Event(1, multiply={"moss": 0}), fw.Event(2, add={"moss": 0.1})) == [0.5, 0.5, 0, 0]


def test_classify_counts_a_removal_as_a_loss_even_if_the_species_returns():
    model, webs = fw.LotkaVolterra([1, 1], -np.eye(2)), unlinked(2)
    events = [fw.Event(3, multiply={1: 0}), fw.Event(4, add={1: 0.1})]
    first, after = (fw.classify(model, webs, events=events, after_losses=each) for each in (False, True))
    assert (first.fate[0], first.first_extinct[0], first.extinction_time[0]) == (fw.Fate.EXTINCTION, 1, 3)
    assert after.fate[0] == fw.Fate.EQUILIBRIUM and after.alive.all() and after.extinction_time[0] == 3
    assert fw.classify(model, webs, [1, 0], events=events[1:]).fate[0] == fw.Fate.EQUILIBRIUM
