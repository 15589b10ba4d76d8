import numpy as np
import pytest

import fwjax as fw
from tests import oracles


def test_the_survivors_and_their_fate_against_closed_forms():
    """Beside a species that dies away: a logistic one, a closed orbit, and others that die too."""
    growth = [[1, -0.5, -2], [1, -0.5, -2], [-1, -0.5, -2]]
    interactions = np.zeros((3, 3, 3))
    interactions[0, 0, 0], interactions[1, 0, 1], interactions[1, 1, 0] = -0.25, -1, 1
    webs, model = fw.Webs.from_adjacency(np.zeros((3, 3, 3))), fw.LotkaVolterra(growth, interactions)
    result = fw.classify(model, webs, [1, 1, 1], horizon=2000, after_losses=True)
    assert result.fate.tolist() == [fw.Fate.EQUILIBRIUM, fw.Fate.FLUCTUATING, fw.Fate.EXTINCTION]
    assert result.alive.tolist() == [[True, False, False], [True, True, False], [False] * 3]
    np.testing.assert_allclose(result.equilibrium[0], [4, 0, 0], rtol=1e-6)
    np.testing.assert_allclose(result.species_extinction_time[2], np.log(1e6) / np.array([1, 0.5, 2]), rtol=1e-3)
    assert len(result.extinctions()) == 6 and "survivors" in result.summary()
    with pytest.warns(UserWarning, match="no survivors"):
        assert result.survivors().species.tolist() == [1, 2]
    with pytest.raises(ValueError, match="after_losses=True"):
        fw.classify(model, webs, [1, 1, 1]).survivors()


def test_it_agrees_with_a_plain_run_and_with_stopping_at_the_first_loss():
    webs, model = fw.niche_webs(40, 12, 0.15), fw.Allometric(fw.Ivlev(3, 0.36))
    result, plain = fw.classify(model, webs, after_losses=True), fw.classify(model, webs)
    np.testing.assert_array_equal(result._until_first_loss().fate, plain.fate)
    np.testing.assert_array_equal(result.first_extinct, plain.first_extinct)
    np.testing.assert_array_equal(result.alive, fw.simulate(model, webs, [5e4]).biomass[:, -1] > 0)


def test_a_pool_alone_is_no_survivor():
    web = fw.Webs.from_adjacency([[0, 0], [1, 0]], [1, 1], non_living=[0])
    result = fw.classify(fw.Allometric(fw.Ivlev(1e-3, 0.36)), web, after_losses=True)
    assert result.fate[0] == fw.Fate.EXTINCTION and result.alive.tolist() == [[True, False]]


def test_deletions_that_cost_nothing_have_no_rank_and_an_order_names_its_filled_masses():
    assert fw.single_deletions(fw.Webs.from_adjacency([[0, 0, 0], [0, 0, 0], [1, 1, 0]]))["rank"].isna().all()
    assert "rests on body masses" in fw.robustness(fw.Webs.from_adjacency([[0, 0], [1, 0]]), "largest_body").summary()


@pytest.mark.slow
def test_a_large_web_with_slow_species_takes_to_the_stiff_solver():
    """Its stiff steps are dear and start short, so that a brief try of them never pays."""
    webs = fw.niche_webs(4, 120, 0.1, mass_orders=20)[[1, 3]]
    result = fw.classify(fw.Allometric(fw.Ivlev(3.17, 0.36)), webs, after_losses=True, max_steps=10_000)
    assert (result.fate == fw.Fate.EQUILIBRIUM).all() and (result.time > 1e5).all()
    for k, start in enumerate(fw.random_biomass(webs)):
        rates = oracles.allometric(webs.adjacency[k], webs.body_mass[k], oracles.ivlev)
        _, died = oracles.clean(rates, start, [result.time[k]], tolerance=1e-7)
        np.testing.assert_array_equal(result.alive[k], ~np.isfinite(died))
