"""What a model is: all that its methods compute, whatever they hold or call."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw
from fwjax.engine.problem._problem import Problem

ONE = fw.Webs.from_adjacency([[0]])
MIXED = fw.Webs.from_adjacency([np.eye(2, k=-1), np.eye(3, k=-1)])


def with_rates(rates):
    return type("Mine", (fw.Model,), {"rates": lambda self, t, biomass, web: rates(t, biomass, web)})()


def test_a_callback_that_is_redefined_or_closes_over_another_value():
    def growing_at(callback):
        @jax.custom_jvp
        def outside(biomass):
            return jax.pure_callback(callback, biomass, biomass, vmap_method="sequential")

        outside.defjvp(lambda values, changes: (outside(*values), 0 * changes[0]))
        return outside

    class Growing(fw.Model):
        def rates(self, t, biomass, web):
            return function(biomass)

    def constant(value):
        return lambda biomass: np.full_like(biomass, value)

    found = []
    for callback in (lambda b: np.full_like(b, 2), lambda b: np.full_like(b, 3), constant(4), constant(5)):
        function = growing_at(callback)
        found.append(fw.jacobian(Growing(), ONE, [1.0]).item())
    assert found == [2, 3, 4, 5]


def test_a_changed_global_under_a_transformation():
    model = with_rates(lambda t, biomass, web: capacity - biomass)
    with jax.enable_x64(True):
        for capacity in (2.0, 3.0):
            assert jax.jit(lambda: fw.equilibrium_biomass(model, ONE, [2.5]))().item() == pytest.approx(capacity)


@pytest.mark.parametrize("method", ["rates", "prepare", "derived_series", "timescale"])
def test_equations_that_change_by_themselves_are_refused(method):
    def noise(name):
        return np.random.normal() if name == method else 0.0

    class Noisy(fw.Model):
        def prepare(self, web):
            return noise("prepare")

        def rates(self, t, biomass, web):
            return web - biomass + noise("rates")

        def derived_series(self, t, biomass, states, web):
            return {"sample": biomass + noise("derived_series")}

        def timescale(self, web):
            return 9 + noise("timescale")

    for verb in (fw.simulate, fw.trajectories):
        with pytest.raises(ValueError, match="differ from one call to the next"):
            verb(Noisy(), ONE, [1])


@pytest.mark.parametrize("method", ["dynamics", "states", "derived_series", "after_extinction", None])
def test_padding_is_tried_on_every_method(method):
    def last(name, values):
        return values[-1] if name == method else values[0]

    class Fished(fw.Model):
        def states(self, web):
            return {"caught": fw.State(0.0), "gear": fw.State(last("states", web.body_mass), held=True)}

        def dynamics(self, t, biomass, states, web):
            return 1 - biomass, {"caught": states["caught"] * last("dynamics", biomass)}

        def derived_series(self, t, biomass, states, web):
            return {"top": last("derived_series", biomass)}

        def after_extinction(self, t, biomass, states, web, lost, key):
            return {"gear": last("after_extinction", biomass)}

    assert Problem.checked(Fished(), MIXED, None).unpadded == (method is not None)


@pytest.mark.parametrize(
    ("rates", "has_inflow"),
    [
        (lambda t, b, web: 2 / b, True),
        (lambda t, b, web: (3 * b) ** -1, True),
        (lambda t, b, web: jnp.stack([1 / b[0], 1 - b[1]]), True),
        (lambda t, b, web: jnp.where(web.producer, 1 / b, 0), True),
        (lambda t, b, web: b / (1 + b), False),
        (lambda t, b, web: 1 / (web.diet @ b + 1) + b / 2, False),
    ],
)
def test_only_a_model_that_divides_by_biomass_pays_for_an_inflow(rates, has_inflow):
    assert Problem.checked(with_rates(rates), MIXED[0], None).facts.has_inflow == has_inflow


def test_no_built_in_model_without_a_supply_pays_for_one():
    models = [
        fw.Allometric(fw.Ivlev(1, 1)),
        fw.Polluted(fw.Bioenergetic()),
        fw.ConsumerResource(),
        fw.AdaptiveForaging(),
    ]
    assert not any(Problem.checked(model, MIXED, None).facts.has_inflow for model in models)


def test_masses_are_mentioned_only_if_they_are_read():
    for rates, count in [(lambda t, b, web: 1 - b, 0), (lambda t, b, web: web.absolute_mass - b, 1)]:
        assert len(fw.simulate(with_rates(rates), ONE, [0], solver=diffrax.Heun()).notes) == count


class Seeded(fw.Model):
    key: jax.Array
    seed: int = 0
    power: int = 1

    def rates(self, t, biomass, web):
        draws = jax.random.uniform(self.key, (), "float32") + jax.random.uniform(
            jax.random.key(self.seed), (), "float32"
        )
        return draws.astype(biomass.dtype) + 0 * biomass


def test_keys_and_integers_as_fields(tmp_path):
    def draw(key):
        return float(jax.random.uniform(key, (), "float32"))

    keys, webs = jax.random.split(jax.random.key(1), 2), ONE.repeat(2)
    model = Seeded(fw.per_web(keys), fw.per_web([3, 4]))
    expected = [draw(key) + draw(jax.random.key(seed)) for key, seed in zip(keys, (3, 4))]
    np.testing.assert_allclose(fw.jacobian(model, webs, [1]).ravel(), expected, rtol=1e-6)
    np.testing.assert_allclose(fw.jacobian(model, webs[1], [1]).ravel(), expected[1:], rtol=1e-6)
    raw = Seeded(jax.random.PRNGKey(3), 3)
    run = fw.simulate(raw, ONE, [1], [1], solver=diffrax.Heun())
    assert np.log(run.biomass.item()) == pytest.approx(2 * draw(jax.random.key(3)), rel=1e-6)
    fw.save_result(model, tmp_path / "model")
    np.testing.assert_allclose(fw.jacobian(fw.load_result(tmp_path / "model"), webs, [1]).ravel(), expected, rtol=1e-6)


def test_a_whole_number_stays_a_float_where_that_works():
    class Power(fw.Model):
        power: int = 1

        def rates(self, t, biomass, web):
            return 2**-self.power + 0 * biomass

    assert fw.jacobian(Power(2), ONE, [1]).item() == 0.25


def test_times_keep_their_digits_in_float32():
    """A rate of -5 for 0.7 units of time, and a pulse whose integral is 2, where float32 counts in whole numbers."""
    growth = fw.over_time(1e7 + np.array([0, 0.3, 1]), [0.0, -5.0, 0.0], kind="steps")
    model = fw.Stressed(fw.LotkaVolterra(growth, [[0.0]]), amount=2, peak=1e7 + 1.4, width=0.01)
    run = fw.simulate(
        model, ONE, 1e7 + np.array([1, 1.4, 2]), [1.0], start=1e7 - 2, dtype="float32", solver=diffrax.Tsit5()
    )
    np.testing.assert_allclose(np.log(run.biomass.ravel()), [-3.5, -4.5, -5.5], rtol=1e-4)


def test_a_number_beside_values_by_species_is_refused_only_where_it_would_change_its_meaning():
    plants, mixed = fw.Webs.from_adjacency(np.zeros((2, 2))), fw.over_time([0, 9], [6.0, fw.per_species([1, 2])])
    with pytest.raises(ValueError, match="over_time of capacity mixes"):
        fw.simulate(fw.Bioenergetic(capacity=mixed), plants, [1])
    Problem.checked(fw.Bioenergetic(growth=mixed), plants, None)
