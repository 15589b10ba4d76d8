"""Parameters by link, by name, on a model's own axes and over time, each against a closed form."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fwjax as fw
from fwjax.models.parameters._spread import spread

NAMES = [["algae", "snail"], ["algae", "snail", "cod"], [*(f"plant {k}" for k in range(17)), "cod"]]
MIXED = fw.Webs.from_adjacency([np.eye(len(names), k=-1) for names in NAMES], names=NAMES)
POND = MIXED[1]
ONE_LOOP = {"solver": diffrax.Tsit5(), "tolerance": 1e-10}  # it compiles in half the time


class Linear(fw.Model):
    """Each species grows exponentially, at a rate that adds up every kind of parameter."""

    rate: float = 0.0
    gift: float = fw.parameter(1e-30, above=0)
    effort: jax.Array = fw.parameter((0.0, 0.0, 0.0), at_least=0, axes="fleets")
    catch: jax.Array = fw.parameter(0.0, axes=("fleets", "species"))

    def rates(self, t, biomass, web):
        fishing = self.effort @ (self.catch * jnp.ones((3, len(biomass))))
        return self.rate + (self.gift * web.diet).sum(1) - fishing


def logs(model, webs, times, **options):
    start = np.ones(webs.mask.shape)
    biomass = fw.simulate(model, webs, times, start, 1e-30, **(options or ONE_LOOP)).biomass
    return np.log(np.where(webs.mask[:, None], biomass, 1))


def test_every_kind_at_once_in_a_mixed_batch():
    gifts = [np.eye(len(names), k=-1) * (k + 1) for k, names in enumerate(NAMES)]
    catch = [np.outer([1, 2, 3], np.arange(len(names))) / 100 for names in NAMES]
    effort = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 1.0]])
    model = Linear(fw.per_species({"cod": -0.5}, default=0.1), fw.per_link(gifts), effort, catch)
    found = logs(model, MIXED, [1])[:, 0]
    for k, names in enumerate(NAMES):
        exact = np.where(np.array(names) == "cod", -0.5, 0.1) + gifts[k].sum(1) - effort[k] @ catch[k]
        np.testing.assert_allclose(found[k, : len(names)], exact, atol=1e-9)


def test_labels_on_links_and_on_one_of_two_axes():
    order = ["cod", "algae", "snail"]
    gift = pd.DataFrame(np.nan, order, order)
    gift.loc["cod", "snail"], gift.loc["snail", "algae"] = 5, 2
    model = spread(Linear(gift=fw.per_link(gift), catch=pd.DataFrame(np.arange(9).reshape(3, 3), columns=order)), POND)
    assert model.gift[0, :3, :3].tolist() == [[0, 0, 0], [2, 0, 0], [0, 5, 0]]
    assert model.catch[0, :, :3].tolist() == [[1, 2, 0], [4, 5, 3], [7, 8, 6]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Linear(gift=0.0), "gift is 0. It must be finite and above 0"),
        (lambda: Linear(gift=fw.per_link(np.zeros((3, 3)))), "gift of web 0 is 0 at species 1, 0"),
        (lambda: Linear(effort=[1, -1, 1]), r"effort of web 0 is -1 at \[1\]"),
        (lambda: Linear(effort=[1, 1], catch=np.ones((3, 3))), "catch has 3 fleets, but effort has 2"),
        (lambda: Linear(catch=np.ones((3, 2))), "2 species along axis 1"),
        (lambda: Linear(fw.per_species({"code": 1}, default=0)), 'Did you mean "cod"'),
        (lambda: Linear(np.eye(3)), "per_link"),
        (lambda: Linear(fw.per_species(np.eye(3))), "For a matrix over species, use per_link"),
        (lambda: fw.Bioenergetic(growth=fw.per_link(np.eye(3))), "not to a link"),
        (lambda: fw.Bioenergetic(temperature=18), "in kelvin: add 273.15"),
        (lambda: fw.Bioenergetic(temperature=fw.over_time([0, 9], [10, 20])), "in kelvin"),
        (lambda: fw.Bioenergetic(hill=fw.over_time([0], [[1, 2, 2]])), "belongs to a whole web"),
        (lambda: fw.over_time([0, 0], [1, 2]), "times that rise"),
        (lambda: fw.over_time([0, 1], [1, 2, 3]), "2 times and 3 values"),
        (lambda: fw.over_time([0, 400], [1, 2], period=365), "more than its period"),
        (lambda: fw.over_time(pd.date_range("2020", periods=2), [1, 2]), "holds dates"),
        (lambda: fw.Event(pd.Timestamp("2020"), add=1), "holds dates"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(ValueError, match=message):
        fw.simulate(make(), POND, [1])


def test_a_spike_that_no_step_would_find():
    """Constant rates let the solver take any step, so only landing on the corners finds the spike."""
    spike = fw.over_time([500, 500.001, 500.003], {"algae": [0, 1000, 0], "snail": -1e-3, "cod": [0, 0, 2e-3]})
    found = logs(Linear(spike), POND, [500.001, 1000], tolerance=1e-10)[0, :, :3]
    np.testing.assert_allclose(found, [[0.5, -0.500001, 0], [1.5, -1, 2e-3 * 499.998]], atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"lanes": 2, "solver": fw.Rosenbrock()}])
def test_a_season_in_steps(options):
    summer = fw.per_species({"cod": [0, 0.02, 0]}, default=0)
    model = Linear(fw.over_time([0, 150, 240], summer, period=365, kind="steps"))
    found = logs(model, MIXED[:2], [100, 200, 365, 565, 3650], **options)
    np.testing.assert_allclose(found[1, :, 2], 0.02 * np.array([0, 50, 90, 140, 900]), atol=1e-9)
    assert np.abs(found[0]).max() < 1e-20


def test_a_linear_season_wraps_round_and_fleets_follow_their_own():
    effort = fw.over_time([1, 2], [[1, 0, 0], [3, 0, 2]], period=4)
    found = logs(Linear(effort=effort, catch=0.1), POND, [1, 2, 9])[0, :, 0]
    # From t = 0 the total effort falls from 7/3 to 1, rises to 5, and over a whole period averages 3.
    np.testing.assert_allclose(-10 * found, [5 / 3, 5 / 3 + 3, 5 / 3 + 24], rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_what_a_built_in_model_prepares_follows_too():
    plant, warming = fw.Webs.from_adjacency([[0]]), fw.over_time([0, 2], [293.15, 303.15], kind="steps")
    model = fw.Bioenergetic(temperature=warming, capacity=fw.over_time([0, 50], [5, 2], kind="steps"))
    grown = 2 + np.exp(0.65 * (1 / 293.15 - 1 / 303.15) / 8.617333262e-5)
    assert fw.simulate(model, plant, [3], [0.1], **ONE_LOOP).biomass.item() == pytest.approx(
        5 / (1 + 49 * np.exp(-grown))
    )
    assert fw.equilibrium(model, plant, [1.0]).biomass.item() == pytest.approx(2)


@pytest.mark.slow
def test_gradients_pass_through_every_kind():
    def end(values):
        rate = fw.over_time([0, 1, 3], values["rate"], kind="steps")
        effort = fw.over_time([0, 2], [values["effort"], 2 * values["effort"]])
        model = Linear(rate, fw.per_link(values["gift"]), effort, values["catch"])
        return jnp.log(fw.trajectories(model, web, [4.0], np.ones(3)))[0, 0, 2]

    web = fw.Webs.from_adjacency(np.eye(3, k=-1))
    values = {
        "rate": np.full(3, 0.1),
        "gift": np.full((3, 3), 0.2),
        "effort": np.ones(3),
        "catch": np.full((3, 3), 0.01),
    }
    with jax.enable_x64(True):
        slopes = jax.device_get(jax.grad(end)(values))
    np.testing.assert_allclose(slopes["rate"], [1, 2, 1], rtol=1e-7)
    np.testing.assert_allclose(slopes["gift"], [[0, 0, 0], [0, 0, 0], [0, 4, 0]], atol=1e-7)
    np.testing.assert_allclose(slopes["effort"], -0.07, rtol=1e-7)
    np.testing.assert_allclose(slopes["catch"], [[0, 0, -7]] * 3, atol=1e-7)
