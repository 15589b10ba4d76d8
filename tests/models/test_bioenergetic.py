import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import erf

import fwjax as fw
from fwjax.models._base import make_web
from tests import oracles

LINKS = np.eye(3, k=-1, dtype=bool)
CHAIN, START = fw.Webs.from_adjacency(LINKS), [0.5] * 3


def test_clean_check_values():
    light = fw.simulate(fw.Bioenergetic(capacity=1), CHAIN.with_body_mass([1, 10, 100]), [500], START)
    np.testing.assert_allclose(light.biomass[0, 0], [0.4165243, 0.1889822, 0.6505383], rtol=1e-5)
    heavy = fw.simulate(fw.Bioenergetic(), CHAIN, [3000], START)
    np.testing.assert_allclose(heavy.biomass[0, 0], [4.6450169, 0.1889822, 3.5092581], rtol=1e-5)
    assert "trophic level" in heavy.summary()


@pytest.mark.slow
def test_slow_exclusion_is_not_cut_short():
    web = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [1, 0, 0]], [1, 1, 1])
    model = fw.Bioenergetic(capacity=1, max_ingestion=fw.per_species([8, 7.992, 8]))
    run = fw.simulate(model, web, [31_000, 32_000, 1e5], START, threshold=1e-5)
    assert run.extinction_time[0, 1] == pytest.approx(31_840.7, rel=1e-5)
    assert (run.biomass[0, :, 1] > 0).tolist() == [True, False, False]
    fates = fw.classify(model, web, START, threshold=1e-5)
    assert (fates.fate[0], fates.first_extinct[0]) == (fw.Fate.EXTINCTION, 1)


@pytest.mark.filterwarnings("ignore:.* applies only to")
def test_every_setting_against_the_written_equation():
    weights = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 3, 0, 0], [2, 0, 2, 1]])
    mass, b = np.array([1, 2, 30, 900.0]), np.array([0.7, 0.4, 0.3, 0.2])
    model = fw.Bioenergetic(
        growth_exponent=-0.25, capacity=fw.per_species([1, 2, 9, 9]), competition=0.3, hill=1.4, interference=0.6,
        vertebrate=fw.per_species([0, 0, 0, 1]), preferences="weights", half_saturation=0.8, temperature=298.15,
        mortality=fw.per_species([0, 0.01, 0.02, 0.03]), growth_energy=0.3, feeding_energy=0.5, animal_efficiency=0.8,
    )  # fmt: skip
    warm = [np.exp(energy * (1 / 293.15 - 1 / 298.15) / 8.617333262e-5) for energy in (0.3, 0.65, 0.5)]
    x, y = np.array([0, 0, 0.314, 0.88]) * mass**-0.25, np.array([0, 0, 8, 4])
    f = weights / np.maximum(weights.sum(1, keepdims=True), 1)

    def rates(t, b):
        intake = (warm[2] * x * y / (0.8**1.4 * (1 + 0.6 * b) + f @ b**1.4))[:, None] * f * b**1.4
        growth = np.r_[warm[0] * mass[:2] ** -0.25 * (1 - (b[:2] + 0.3 * b[1::-1]) / [1, 2]), 0, 0]
        return growth - warm[1] * x - [0, 0.01, 0.02, 0.03] + intake.sum(1) - b @ intake / [0.45, 0.45, 0.8, 0.8] / b

    run = fw.simulate(model, fw.Webs.from_adjacency(weights, mass), [1, 20], b)
    np.testing.assert_allclose(run.biomass[0], oracles.clean(rates, b, [1, 20])[0], rtol=1e-6)


def test_hendriks_rates():
    with jax.enable_x64(True):
        web = make_web(jnp.asarray(LINKS), None, jnp.array([1, 100, 1e4]), jnp.ones(3, bool))
        prepared = fw.Polluted(fw.Bioenergetic()).prepare(web)
    np.testing.assert_allclose(prepared.uptake, [130514.27, 41278.92, 13053.54], rtol=1e-6)
    np.testing.assert_allclose(prepared.depuration, [0.0006543, 0.0377398, 0.0076976], rtol=1e-4)


@pytest.mark.parametrize(
    ("amount", "time", "biomass", "burden", "water"),
    [
        (2e6, 100, [5.529682e-2, 8.746411e-6, 2.505475e-2], [39009.60, 1.680188, 1413.215], 0.1003234),
        (2e3, 300, [4.568091, 0.2002619, 2.911504], [30.02725, 1.449932, 20.31330], 4.08204e-6),
    ],
)
def test_polluted_check_values(amount, time, biomass, burden, water):
    run = fw.simulate(fw.Polluted(fw.Bioenergetic(), tolerance=50, amount=amount), CHAIN, [0, time], START)
    np.testing.assert_allclose(run.biomass[0, 1], biomass, rtol=1e-5)
    np.testing.assert_allclose(run.burden[0], [[0] * 3, burden], rtol=1e-5)
    np.testing.assert_allclose(run.water[0], [0, water], rtol=1e-5)
    assert run.stiff_steps[0] > run.steps[0] / 2
    by_level = run.concentration_by_level().query("time > 0")["concentration"]
    np.testing.assert_allclose(by_level, np.divide(burden, biomass), rtol=1e-4)


def test_random_polluted_webs_follow_lsoda():
    webs, times = fw.niche_webs(4, 12, 0.15, mass_orders=None), np.linspace(0, 3000, 16)
    run = fw.simulate(fw.Polluted(fw.Bioenergetic(), tolerance=100), webs, times)
    assert np.isfinite(run.extinction_time).any()
    for k, start in enumerate(fw.random_biomass(webs)):
        biomass, burden, water = oracles.polluted(webs.adjacency[k], webs.body_mass[k], start, times, gamma=100)
        np.testing.assert_allclose(run.biomass[k], biomass, rtol=1e-3)
        np.testing.assert_allclose(run.burden[k], burden, rtol=1e-3, atol=1e-7)
        np.testing.assert_allclose(run.water[k], water, rtol=1e-3, atol=1e-11)


def test_the_pollutant_balances():
    times = np.linspace(0, 1500, 6001)
    run = fw.simulate(fw.Polluted(fw.Bioenergetic(), amount=2e3), CHAIN, times, START)
    b, a, water = run.biomass[0], run.burden[0], run.water[0]
    x = np.array([0, 0.314 * 100**-0.25, 0.0314])
    ingested = x[1:] * 8 * b[:, :2] ** 2 / (0.25 + b[:, :2] ** 2) * b[:, 1:] * a[:, :2] / b[:, :2]
    lost = simpson(1e-4 * water + a @ x + ingested @ (1 / np.array([0.45, 0.85]) - 1), x=times)
    added = 1e3 * (erf(1000 / 1e5**0.5) + erf(500 / 1e5**0.5))
    assert a[-1].sum() + water[-1] + lost == pytest.approx(added, rel=1e-5)


def test_a_late_pulse_is_neither_stepped_over_nor_ignored():
    model = fw.Stressed(fw.Bioenergetic(), amount=fw.per_web([1e-3, 100]), peak=8e4, width=4.0)
    result = fw.classify(model, CHAIN.repeat(2), START)
    assert result.fate.tolist() == [fw.Fate.EQUILIBRIUM, fw.Fate.EXTINCTION]
    assert (result.time > 7.9e4).all()


def test_an_input_of_ones_own_against_the_closed_form():
    model = fw.Polluted(fw.Bioenergetic(), input=lambda t: jnp.where(t < 10, 3.0, 0.0), until=10, uptake=0, decay=0.1)
    held = 30 * (1 - np.exp(-1))
    np.testing.assert_allclose(fw.simulate(model, CHAIN, [10, 20], START).water[0], [held, held / np.e], rtol=1e-5)
    with pytest.raises(ValueError, match="input and until go together"):
        fw.Polluted(fw.Bioenergetic(), input=jnp.sin)
