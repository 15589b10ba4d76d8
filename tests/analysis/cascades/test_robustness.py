import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwjax as fw
from fwjax.analysis.cascades._orders import ORDERS, TOPOLOGICAL_ORDERS
from fwjax.webs._sampling import uniform
from tests import oracles

CHAIN = fw.Webs.from_adjacency(np.eye(4, k=-1), names=list("abcd"))


def test_assembled_webs_are_stable_and_like_the_papers():
    webs, model = fw.assemble(100)
    for growth, interactions in zip(model.growth, model.interactions):
        biomass = np.linalg.solve(interactions, -growth)
        assert biomass.min() > 0 and np.linalg.eigvals(np.diag(biomass) @ interactions).real.max() < 0
    assert model.solve(webs).stable.all()
    np.testing.assert_array_equal(model.interactions > 0, webs.adjacency & (model.interactions > 0))
    means = fw.structure(webs, ["counts"]).mean()
    for name, (mean, sd) in {"connectance": (0.11, 0.01), "top": (0.07, 0.04), "basal": (0.21, 0.03)}.items():
        assert abs(means[name] - mean) <= 2 * sd, name
    np.testing.assert_array_equal(fw.assemble(1, first=7)[1].interactions[0], model.interactions[7])
    rebuilt = fw.LotkaVolterra.from_body_mass(webs[:2])
    np.testing.assert_allclose(rebuilt.growth, model.growth[:2])
    np.testing.assert_allclose(rebuilt.interactions * webs.adjacency[:2], (model.interactions * webs.adjacency)[:2])


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"efficiency": 0}, "had 7 of 12 species"),
        ({"min_connectance": 0.9}, "Lower min_connectance"),
        ({"atack": 1}, '"attack"'),
    ],
)
@pytest.mark.slow
def test_hopeless_assembly_ends(constants, message):
    with pytest.raises(ValueError, match=message):
        fw.assemble(1, species=12, **constants)


def test_lotka_volterra_closed_form():
    exact = fw.LotkaVolterra([1, -0.2], [[-1, -1], [0.5, 0]]).solve(fw.Webs.from_adjacency(np.eye(2, k=-1)))
    np.testing.assert_allclose(exact.biomass, [[0.4, 0.6]])
    np.testing.assert_allclose(exact.net_effects, [[[0, -2], [1, 2]]])
    assert exact.stable[0] and exact.leading_eigenvalue[0] == pytest.approx(-0.2)


def survivors(links, removed):
    graph = nx.DiGraph(links.T)
    graph.remove_nodes_from(removed)
    basal = {k for k in graph if not links[k].any()}
    return basal.union(*(nx.descendants(graph, k) for k in basal))


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans())
def test_topology_against_brute_force(seed, protect):
    rng = np.random.default_rng(seed)
    links, order = rng.random((11, 11)) < 0.2, rng.permutation(11).tolist()
    links[:2] = False
    original, removed, expected = survivors(links, []), [], np.nan
    for species in order:
        if species in survivors(links, removed) and not (protect and not links[species].any()):
            removed.append(species)
            if 2 * len(survivors(links, removed)) <= len(original):
                expected = len(removed) / len(original)
                break
    result = fw.robustness(fw.Webs.from_adjacency(links), order, protect_basal=protect)
    np.testing.assert_equal(result.r50[0], expected)
    assert result.initial_losses[0] == 11 - len(original) and bool(result.notes) == (len(original) < 11)


@pytest.mark.slow
def test_every_order_against_scipy():
    webs, model = fw.assemble(2, species=16, max_top=0.4, seed=1)
    luck, same = uniform(webs, 0, 2), []
    for order in ORDERS:
        for protect in (False, True):
            r50 = fw.robustness(webs, order, model, protect, stop_at_half=True).r50
            for k in range(2):
                choose = oracles.chooser(
                    order, webs.adjacency[k], webs.body_mass[k], model.interactions[k], luck[k], protect
                )
                same.append(
                    np.isclose(
                        r50[k],
                        oracles.dynamical_r50(model.growth[k], model.interactions[k], choose),
                        equal_nan=True,
                    )
                )
    assert len(ORDERS) == 17 and len(TOPOLOGICAL_ORDERS) == 11 and np.mean(same) >= 0.95


def test_the_record_the_area_and_runs_that_never_reach_half():
    bottom_up, top_down = fw.robustness(CHAIN, ["b", "a"]), fw.robustness(CHAIN, "highest_level")
    assert bottom_up.record()[["species", "removal", "cause"]].to_numpy().tolist() == [
        ["b", 1, "removed"], ["c", 1, "secondary"], ["d", 1, "secondary"], ["a", 2, "removed"],
    ]  # fmt: skip
    assert (top_down.r50[0], top_down.area[0], fw.robustness(CHAIN, "lowest_level").area[0]) == (0.5, 1, 0)
    plants = fw.Webs.from_adjacency([[0, 0, 0], [0, 0, 0], [1, 1, 0]])
    protected = fw.robustness(plants, protect_basal=True)
    assert np.isnan(protected.r50[0]) and not protected.reached_half[0] and "never lost half" in protected.summary()


def test_dynamics_find_what_topology_misses():
    """A predator that holds back the better competitor is a keystone."""
    web = fw.Webs.from_adjacency([[0, 0, 0], [0, 0, 0], [1, 0, 0]], names=["strong", "weak", "predator"])
    model = fw.LotkaVolterra([1, 1, -0.1], [[-1, -0.5, -1], [-1.5, -1, 0], [0.5, 0, -0.1]])
    by_links, by_dynamics = (fw.single_deletions(web, m).set_index("species")["lost"] for m in (None, model))
    assert (by_links["predator"], by_dynamics["predator"], by_dynamics["strong"]) == ("", "weak", "predator")
    start = model.solve(web).biomass[0] * [1, 1, 0]
    died = oracles.clean(
        lambda t, b: model.growth + model.interactions @ b, start, [100], np.maximum(1e-6 * start, 1e-9)
    )[1]
    assert fw.robustness(web, ["predator"], model).delay[0, 1] == pytest.approx(died[1], rel=0.01)


def test_a_subclass_of_lotka_volterra_keeps_its_own_parameters_in_deletion_runs():
    """Were the survivors packed to the front, as for the plain model, the harvest would fall on the wrong species."""

    class Harvested(fw.LotkaVolterra):
        harvest: float = 0.0

        def rates(self, t, biomass, web):
            return super().rates(t, biomass, web) - self.harvest

    # "Fished" grows at 0.5 by itself and is harvested at 0.8, so it lives only on what "host" gives it.
    web = fw.Webs.from_adjacency(np.zeros((3, 3)), names=["host", "fished", "other"])
    model = Harvested([1, 0.5, 1], [[-1, 0, 0], [1, -1, 0], [0, 0, -1]], fw.per_species([0, 0.8, 0]))
    lost = fw.single_deletions(web, model).set_index("species")["lost"]
    assert lost.to_dict() == {"host": "fished", "fished": "", "other": ""}
    delay = fw.robustness(web, ["host"], model).delay[0, 1]
    assert delay == pytest.approx(np.log((0.3 / 0.7e-6 + 1) / (0.3 / 0.7 + 1)) / 0.3, rel=0.01)


def test_any_unforced_model_is_settled_first():
    webs, model = fw.niche_webs(12, 16, 0.25, seed=3), fw.Allometric(fw.Ivlev(3.17, 0.36))
    result = fw.robustness(webs, "smallest_body", model)
    np.testing.assert_array_equal(result.initial_losses > 0, fw.classify(model, webs).fate == fw.Fate.EXTINCTION)
    assert "before any removal" in result.summary() and result.reached_half.all()
    with pytest.raises(ValueError, match="depends on time"):
        fw.robustness(webs, model=fw.Stressed(model, amount=1.0))


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ("largest", "largest_body"),
        ("most_biomass", "Pass model="),
        ([0, 9], "species 0 to 3"),
        (["a", "a"], "twice"),
    ],
)
def test_bad_orders(order, message):
    with pytest.raises(ValueError, match=message):
        fw.robustness(CHAIN, order)
