"""Check values count species from 1 where they are published, and from 0 here."""

import dataclasses

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.integrate import solve_ivp

import fwjax as fw
from benchmarks.atnr import KINDS, atnr_case
from fwjax._jax import enable_x64
from fwjax.models._base import make_web
from fwjax.models.consumer_resource._powers import Powers, powered_sum
from fwjax.models.parameters._spread import spread

CHAIN = fw.Webs.from_adjacency(np.eye(3, k=-1), [1, 10, 100])


def change(model, web, biomass, **states):
    """dB/dt and the states' derivatives, for a batch of one without padding."""
    with enable_x64(True):
        model = jax.tree.map(lambda x: x[0] if hasattr(x, "shape") else x, spread(model, web))
        one = make_web(web.adjacency[0], None, web.body_mass[0], web.mask[0], 1.0, None, web.mass_unit[0])
        biomass = np.asarray(biomass, float)
        rates, changes = jax.jit(lambda states: model.dynamics(0.0, biomass, states, model.prepare(one)))(states)
        return np.asarray(rates) * biomass, jax.tree.map(np.asarray, changes)


def layer(size, *links):
    matrix = np.zeros((size, size))
    matrix[*np.transpose(links)] = 1
    return matrix


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_atnrs_right_hand_sides_and_defaults(reference, kind):
    data = dict(np.load(reference / f"atnr/{kind}.npz"))
    for k, size in enumerate(data["species"]):
        model, web, [start] = atnr_case(data, [k])
        count = data["nutrients"][k] if kind == "nutrients" else 0
        states = {"nutrient": data["nutrient_start"][k, :count]} if count else {}
        models = [model]
        if data["default"][k] and kind == "scaled":
            models.append(fw.ConsumerResource.atnr_scaled())
        if data["default"][k] and kind == "unscaled":  # ATNr's handling time lengthens with warming
            models.append(fw.ConsumerResource.binzer(data["temperature"][k], **{"handling.energy": 0.26}))
        for each, tolerance in zip(models, (1e-10, 1e-5)):  # its Boltzmann constant has fewer digits
            found, changes = change(each, web, start, **states)
            np.testing.assert_allclose(found, data["rhs"][k, :size], rtol=tolerance)
        if count:
            np.testing.assert_allclose(changes["nutrient"], data["nutrient_rhs"][k, :count], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_atnrs_runs(reference, kind):
    data = dict(np.load(reference / f"atnr/{kind}.npz"))
    model, webs, start = atnr_case(data, range(24))
    run = fw.simulate(model, webs, data["times"], start)
    np.testing.assert_allclose(run.biomass, data["biomass"], rtol=1e-4, atol=0)


def test_the_published_runs_of_a_chain_and_of_all_four_layers():
    layers = fw.NonTrophic(facilitation=layer(3, (2, 0)))
    run = fw.simulate(fw.ConsumerResource.end_classic(layers=layers), CHAIN, [500], [0.5] * 3)
    np.testing.assert_allclose(run.biomass[0, 0], [0.879106, 0.150778, 0.307303], atol=1e-3)

    web = fw.Webs.from_adjacency(layer(5, (0, 1), (0, 2), (3, 1), (3, 4), (4, 2))).with_mass_ratio(10)
    layers = fw.NonTrophic(
        facilitation=layer(5, (3, 1)),
        refuge=layer(5, (1, 4), (2, 1), (2, 4)),
        competition=layer(5, (1, 2), (2, 1)),
        interference=layer(5, (0, 3), (3, 0)),
    )
    run = fw.simulate(fw.ConsumerResource(layers=layers), web, [500], [0.5] * 5, threshold=1e-12)
    np.testing.assert_allclose(run.biomass[0, 0], [0.687189, 0.244971, 0.203474, 0, 0.000125], atol=1e-3)


def test_published_rates():
    web, unit = fw.Webs.from_adjacency(np.tri(3, k=-1), [1, 1, 1]), {"metabolism": 0.0, "efficiency": 1.0}
    layers = fw.NonTrophic(interference=layer(3, (1, 2), (2, 1)), intensity=0.6)
    model = fw.ConsumerResource(fw.Classic(0.5, 1.0, interference=0.5), fw.Logistic(0.0), layers=layers, **unit)
    f21, f31, f32 = 4.5 / 7.1, 2.25 / 5.95, 1 / 5.95
    np.testing.assert_allclose(change(model, web, [3, 2, 1])[0], [-2 * f21 - f31, 2 * f21 - f32, f31 + f32])

    nutrients = fw.Nutrients(1.0, supply=(4, 4), half_saturation=(0.2, 0.4), content=(1, 0.5))
    _, changes = change(fw.ConsumerResource(growth=nutrients), CHAIN, [0.5] * 3, nutrient=np.array([2.0, 2.0]))
    np.testing.assert_allclose(changes["nutrient"], [0.0833, 0.2917], atol=1e-4)

    # At 298.5 K and 1 g; the source's Boltzmann constant has four digits.
    attack, handling = 2.678153116108099e-6, 13036.720443481181
    pair = fw.Webs.from_adjacency(np.eye(2, k=-1), [1000, 1000], unit="mg")
    model = fw.ConsumerResource.binzer(298.5, interference=0.0, **unit)
    assert change(model, pair, [1, 1])[0][1] == pytest.approx(attack / (1 + attack * handling), rel=1e-4)


def test_scaled_is_bioenergetic_where_all_efficiencies_are_one_number():
    web, start = fw.niche_webs(1, 12), np.linspace(0.1, 1, 12)
    ours = fw.ConsumerResource(fw.Scaled(hill=1.2, interference=0.8), fw.Logistic(capacity=2.0), efficiency=0.6)
    theirs = fw.Bioenergetic(
        plant_efficiency=0.6, animal_efficiency=0.6, max_ingestion=4.8, interference=0.8 / 0.5**1.2, hill=1.2,
        growth_exponent=-0.25, capacity=fw.per_species([2.0] * 12),
    )  # fmt: skip
    np.testing.assert_allclose(change(ours, web, start)[0], change(theirs, web, start)[0], rtol=1e-12)


def test_any_response_saturates_the_feeding():
    pair = fw.Webs.from_adjacency(np.eye(2, k=-1), [1, 1])
    model = fw.ConsumerResource(fw.Classic(3.0, 0.5, hill=1.5, interference=2.0), metabolism=0.0, efficiency=1.0)
    load = 3 * 0.5 * 0.7**1.5 / (1 + 2 * 0.4)
    for response, intake in ((None, load / (1 + load)), (fw.Ivlev(1, 1), -np.expm1(-load))):
        found = change(dataclasses.replace(model, response=response), pair, [0.7, 0.4])[0][1]
        assert found == pytest.approx(0.4 * intake / 0.5, rel=1e-12)


def test_hill_exponents_by_species_in_float32_down_to_tiny_biomass():
    webs = fw.niche_webs(6, 12, mass_orders=None)
    model = fw.ConsumerResource.atnr_scaled(hill=fw.per_species(np.linspace(1, 3, 12)))
    start = fw.random_biomass(webs) * np.where(np.arange(12) % 3, 1, 1e-14)
    single, double = (
        fw.simulate(model, webs, [30], start, 1e-16, dtype=kind, tolerance=1e-5) for kind in ("float32", "float64")
    )
    assert not single.status.any()
    np.testing.assert_allclose(single.biomass, double.biomass, rtol=2e-3)


@pytest.mark.slow
def test_derivatives_through_hill_exponents_by_species():
    web, start = fw.niche_webs(1, 6, 0.25, mass_orders=None), np.linspace(0.2, 1, 6)
    model = fw.ConsumerResource(fw.Classic(hill=fw.per_species(np.linspace(1, 2, 6))))
    steps = 1e-6 * np.eye(6)
    expected = [(change(model, web, start + step)[0] - change(model, web, start - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(fw.jacobian(model, web, start)[0], np.transpose(expected), atol=1e-7)
    with enable_x64(True):
        for axis in (0, 1):

            def total(weights, biomass, hill, vector, axis=axis):
                return powered_sum(axis, weights, Powers.of(biomass, hill), vector)

            values = np.random.default_rng(0).random((6, 6)), start, 1 + start, start[::-1]
            check_grads(jax.jit(total), jax.tree.map(jax.numpy.asarray, values), order=2)


def test_drawn_layers_keep_to_the_allowed_links_whatever_the_batch():
    webs = fw.niche_webs(5, 20)
    layers = fw.NonTrophic.draw(webs, competition=1.0, facilitation=6, interference=0.25, refuge=0.5, seed=1)
    producers = webs.producers.sum(1)
    np.testing.assert_array_equal(layers.competition.sum((1, 2)), producers * (producers - 1))
    assert (layers.facilitation.sum((1, 2)) == 6).all() and (layers.interference == layers.interference.mT).all()
    np.testing.assert_array_equal(fw.NonTrophic.draw(webs[3], refuge=0.5, seed=1).refuge[0], layers.refuge[3])
    fw.ConsumerResource(layers=layers).check(webs)


def test_schneiders_webs_and_draws():
    webs = fw.schneider_webs(200)
    assert webs.adjacency.sum((1, 2)).mean() == pytest.approx(329, rel=0.03) and (webs.producers.sum(1) == 30).all()
    hill, one = (
        fw.ConsumerResource.schneider(each).feeding.hill.values for each in (webs, fw.schneider_webs(1, first=7))
    )
    assert hill.min() >= 1 and hill.max() <= 2 and hill.std() == pytest.approx(0.19, abs=0.03) and one == hill[7]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (fw.ConsumerResource.binzer, "no known unit"),
        (lambda: fw.ConsumerResource.binzer(25), "kelvin"),
        (lambda: fw.ConsumerResource(fw.Classic(hill=fw.per_species([0, 0, 2]))), "one of the consumers"),
        (lambda: fw.ConsumerResource(layers=fw.NonTrophic(facilitation=layer(3, (0, 2)))), "Rows act on columns"),
        (lambda: fw.ConsumerResource(growth=fw.Nutrients(supply=(1, 2), content=(1, 2, 3))), "numbers of nutrients"),
        (lambda: fw.ConsumerResource(fw.Logistic()), "feeding must be"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fw.simulate(make(), CHAIN, [1])


@pytest.mark.parametrize(
    ("kind", "diets"), [("adbm", {4: [0, 1, 2]}), ("adbm-power", {1: [0, 1, 2, 4], 4: [0, 1, 2, 4]})]
)
def test_diets_after_a_loss_by_the_diet_breadth_model(kind, diets):
    """The published power case also keeps the extinct species in both diets, which is an error."""
    web = fw.Webs.from_adjacency(layer(5, (1, 0), (3, 1), (3, 2), (4, 3)), [1, 1, 1, 10, 10 ** (5 / 3)])
    run = fw.simulate(fw.ConsumerResource(rewiring=kind), web, [0.01], [1, 1, 1, 1e-9, 1])
    np.testing.assert_allclose(
        run.diet[0, 0], sum(layer(5, *[(i, j) for j in diet]) / len(diet) for i, diet in diets.items())
    )


def test_an_orphan_adopts_a_prey_of_its_likest_rival():
    webs = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [1, 1, 1]]).repeat(40)
    run = fw.simulate(fw.ConsumerResource(rewiring="gilljam"), webs, [0.01], [1e-9, 1, 1])
    assert {tuple(diet) for diet in run.diet[:, 0, 1]} == {(0, 1, 0), (0, 0, 1)}


def test_a_freed_prey_gains_a_predator_by_topology():
    web = fw.Webs.from_adjacency(layer(7, (3, 0), (4, 0), (4, 1), (5, 1), (5, 2), (6, 3), (6, 4), (6, 5)))
    assert fw.robustness(web, [3, 1, 2]).lost_at[0, 5] == 3
    assert fw.robustness(web, [3, 1, 2], rewiring=True).lost_at[0, 5] == -1


def test_adaptive_foraging_against_scipy():
    web = fw.cascade_webs(1, 8, 0.3)
    model, start = fw.AdaptiveForaging.kondoh(web, adaptive=0.6), np.linspace(0.02, 0.1, 8)
    [r], [f], [g] = model.growth.values, model.attack.values, model.adaptation.values

    def equations(_, y):
        b, u = y[:8], y[8:].reshape(8, 8)
        gain = (0.15 * f * u) @ b
        return np.append(b * (r - b + gain - b @ (f * u)), g[:, None] * u * (0.15 * f * b - gain[:, None]))

    even = web.adjacency[0] / np.maximum(web.adjacency[0].sum(1, keepdims=True), 1)
    exact = solve_ivp(equations, (0, 3000), np.append(start, even), "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]
    run = fw.simulate(model, web, [3000], start, threshold=0)
    np.testing.assert_allclose(run.biomass[0, 0], exact[:8], rtol=1e-4)
    np.testing.assert_allclose(run.effort[0, 0].ravel(), exact[8:], atol=1e-5)
    assert np.abs(run.effort[0, 0] - even).max() > 0.2
