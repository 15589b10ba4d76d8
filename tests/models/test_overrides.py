"""Whatever a subclass overrides takes effect, by itself and under every wrapper."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw
from fwjax.sweep._shipping import Shipped

PAIR = fw.Webs.from_adjacency([[0, 0], [1, 0]], [1, 16], ["algae", "snail"])
BIOMASS = np.array([0.5, 0.25])
NUTRIENTS = {"feeding": fw.Scaled(), "growth": fw.Nutrients()}


def rates_of(model):
    """By the way that the engine takes, but without compiling."""
    with jax.enable_x64(True):
        links, yes = jnp.asarray(PAIR.adjacency[0]), jnp.ones(2, bool)
        web = fw.Web(links, 1.0 * links.astype(float), links.astype(float), jnp.array([1.0, 16]), ~links.any(1), yes)
        states = {name: jnp.asarray(state.start, float) for name, state in model.states(web).items()}
        rates, changes = model.dynamics(jnp.zeros(()), jnp.asarray(BIOMASS), states, model.prepare(web))
    assert changes.keys() == states.keys()
    return np.asarray(rates)


class OwnDynamics(fw.Model):
    def states(self, web):
        return {"food": fw.State(3.0)}

    def dynamics(self, t, biomass, states, web):
        return states["food"] - biomass, {"food": -biomass.sum()}


BASES = {
    fw.Bioenergetic: {},
    fw.Allometric: {"response": fw.Holling(6, 0.35)},
    fw.ConsumerResource: NUTRIENTS,
    fw.AdaptiveForaging: {},
    OwnDynamics: {},
    fw.Wrapper: {"model": fw.ConsumerResource(**NUTRIENTS)},
    fw.Stressed: {"model": fw.ConsumerResource(**NUTRIENTS), "amount": 50.0},
    fw.Polluted: {"model": fw.ConsumerResource(**NUTRIENTS)},
}


def overriding(base, method, change):
    """A subclass in which `change` acts on the rates that `method` gives."""

    def on_flows(flows):
        return flows._replace(gain=change(flows.gain - flows.loss) + flows.loss)

    def override(self, *args):
        result = getattr(super(kind, self), method)(*args)
        on_first = on_flows if "flows" in method else change
        return (on_first(result[0]), result[1]) if "dynamic" in method else on_first(result)

    kind = type(f"With_{method}", (base,), {method: override})
    return kind


def methods_of(base):
    has_flows = issubclass(base, fw.Trophic)
    return ["rates", "dynamics", *(["flows", "dynamic_flows"] if has_flows else [])]


@pytest.mark.parametrize("base", BASES)
def test_any_two_overrides_both_take_effect(base):
    plain = rates_of(base(**BASES[base]))
    for first in methods_of(base):
        parent = overriding(base, first, lambda rates: rates - 0.5)
        np.testing.assert_allclose(rates_of(parent(**BASES[base])), plain - 0.5, err_msg=first)
        for second in methods_of(base):
            model = overriding(parent, second, lambda rates: rates + 2)(**BASES[base])
            wrapped = [model, fw.Wrapper(model), fw.Stressed(model, amount=0)]
            if issubclass(base, fw.Trophic):
                wrapped += [fw.Polluted(model), fw.Polluted(fw.Stressed(model, amount=0))]
            for each in wrapped:
                np.testing.assert_allclose(rates_of(each), plain + 1.5, err_msg=f"{first}, {second}, {type(each)}")


def test_rates_that_dynamics_calls_count_once_and_a_mixin_counts_too():
    class Template(fw.Model):
        def dynamics(self, t, biomass, states, web):
            return self.rates(t, biomass, web) + 1, {}

    class Filled(Template):
        def rates(self, t, biomass, web):
            return -biomass

    class Doubling:
        def rates(self, t, biomass, web):
            return 2 * super().rates(t, biomass, web)

    class Mixed(Doubling, OwnDynamics):
        pass

    np.testing.assert_allclose(rates_of(Filled()), 1 - BIOMASS)
    np.testing.assert_allclose(rates_of(Mixed()), 2 * (3 - BIOMASS))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(Shipped(lambda: rates_of(Mixed()))))(), 2 * (3 - BIOMASS))


def test_an_override_that_could_not_take_effect_is_refused():
    class Both(fw.Model):
        def states(self, web):
            return {"water": fw.State(1.0)}

        def dynamics(self, t, biomass, states, web):
            return states["water"] - biomass, {"water": -states["water"]}

        def rates(self, t, biomass, web):
            return -biomass

    with pytest.raises(TypeError, match="Override dynamics"):
        rates_of(overriding(Both, "rates", lambda rates: rates - 1)())
    with pytest.raises(ValueError, match="Use fwjax.equilibrium"):
        overriding(fw.LotkaVolterra, "rates", lambda rates: rates - 1)([1, 1], -np.eye(2)).solve(PAIR)


def test_a_subclass_with_a_record_and_jitted_rates_of_its_own():
    class Own(fw.Bioenergetic):
        def prepare(self, web):
            return super().prepare(web), web.body_mass

        @eqx.filter_jit
        def rates(self, t, biomass, web):
            return super().rates(t, biomass, web[0]) - web[1]

    np.testing.assert_allclose(rates_of(Own()), rates_of(fw.Bioenergetic()) - [1, 16])


def test_fields_helpers_and_states_may_have_the_names_of_newer_methods():
    class Older(fw.Model):
        biomass_inflow: float
        rate: float

        def after_arrival(self, count):
            return count

        def states(self, web):
            return {"end": fw.State(7.0)}

        def dynamics(self, t, biomass, states, web):
            return self.after_arrival(self.biomass_inflow * self.rate) + 0 * biomass, {"end": 0.0}

    run = fw.simulate(fw.Wrapper(Older(2.0, 3.0)), PAIR, [0], BIOMASS)
    assert run.end.tolist() == [[7]]
    np.testing.assert_allclose(fw.jacobian(fw.Wrapper(Older(2.0, 3.0)), PAIR, BIOMASS)[0], 6 * np.eye(2))


@pytest.mark.parametrize(
    "make",
    [lambda: fw.Bioenergetic(preferences="weights"), lambda: fw.ConsumerResource(fw.Scaled(preference="weights"))],
)
def test_a_link_of_no_weight_does_not_change_how_a_pollutant_is_shed(make):
    webs = fw.Webs.from_adjacency([[[0, 0, 0], [0.5, 0, 0], [1, each, 0]] for each in (1e-12, 0, 1)], [1, 100, 1e4])
    shedding = fw.jacobian(fw.Polluted(make(), kow=1e6), webs, [1, 1, 1], states=True)[:, 5, 5]
    assert shedding[0] == pytest.approx(shedding[1], rel=1e-6) and shedding[2] != pytest.approx(shedding[1], rel=1e-2)
