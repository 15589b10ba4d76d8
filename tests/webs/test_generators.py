import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

import fwjax as fw


@pytest.mark.parametrize("make", [fw.niche_webs, fw.cascade_webs, fw.modular_webs])
def test_webs_meet_the_rules_and_keep_their_place(make):
    webs = make(70, 20, 0.15, 3)
    assert np.abs(webs.adjacency.mean((1, 2)) - 0.15).max() <= 0.01 + 1e-12
    for links in webs.adjacency:
        graph = nx.DiGraph(links.T)
        assert nx.is_weakly_connected(graph)
        basal = np.flatnonzero(~links.any(1))
        assert len(set(basal).union(*(nx.descendants(graph, k) for k in basal))) == 20
    np.testing.assert_array_equal(make(3, 20, 0.15, 3).adjacency, webs.adjacency[:3])
    np.testing.assert_array_equal(make(9, 20, 0.15, 3, first=60).body_mass, webs.body_mass[60:69])
    assert (make(3, 20, 0.15, 4).adjacency != webs.adjacency[:3]).any()


def test_niche_webs_are_distributed_like_the_reference(reference):
    data = np.load(reference / "fates/niche-webs.npz")
    theirs = fw.Webs.from_adjacency(data["adjacency"][:1200, :30, :30], data["body_mass"][:1200, :30])
    ours, theirs = (fw.structure(webs, ["counts", "levels"]) for webs in (fw.niche_webs(3000), theirs))
    for name in ("basal", "top", "cannibals", "generality_sd", "level_mean", "omnivory"):
        assert stats.ttest_ind(ours[name], theirs[name]).pvalue > 0.002, name


def test_niche_webs_are_distributed_like_a_plain_draw_of_the_model():
    """Williams & Martinez (2000), with the rules by which a web is kept."""
    rng, theirs = np.random.default_rng(0), []
    while len(theirs) < 600:
        niche = np.sort(rng.random(20))
        width = niche * rng.beta(1, 1 / (2 * 0.15) - 1, 20) * (np.arange(20) > 0)
        links = np.abs(niche - rng.uniform(width / 2, niche)[:, None]) < width[:, None] / 2
        is_fed = (np.linalg.matrix_power(links + np.eye(20), 20) @ ~links.any(1)).all()
        if abs(links.mean() - 0.15) <= 0.01 and is_fed and connected_components(links)[0] == 1:
            theirs.append(links)
    ours, theirs = (
        fw.structure(webs, ["counts", "levels"]) for webs in (fw.niche_webs(2000, 20), fw.Webs.from_adjacency(theirs))
    )
    for name in ("basal", "top", "cannibals", "generality_sd", "level_mean", "omnivory"):
        assert stats.ttest_ind(ours[name], theirs[name]).pvalue > 0.002, name


def gaps(webs):
    return (np.abs(np.diff(np.pad(webs.adjacency, ((0, 0), (0, 0), (1, 1))).astype(int))).sum(2) > 2).mean()


def test_contiguity_opens_gaps_in_diets():
    shares = [gaps(fw.niche_webs(100, contiguity=c)) for c in (1, 0.8, 0.2)]
    assert shares[0] == 0 < shares[1] < shares[2]


def test_variants():
    assert (fw.niche_webs(20, producers=5).producers.sum(1) == 5).all()
    plain, changed = fw.niche_webs(50), fw.niche_webs(50, producer_mass=1, cannibalism=False)
    assert np.diagonal(plain.adjacency, axis1=1, axis2=2).any()
    np.testing.assert_array_equal(changed.adjacency, plain.adjacency & ~np.eye(30, dtype=bool))
    np.testing.assert_array_equal(changed.body_mass, np.where(plain.producers, 1, plain.body_mass))
    assert not np.triu(fw.cascade_webs(20).adjacency).any()
    module = np.arange(30) % 3
    modular = fw.modular_webs(100, modules=3, within=0.6).adjacency
    assert modular[:, module[:, None] == module].sum() / modular.sum() == pytest.approx(0.6, abs=0.02)
    assert stats.kstest(np.log10(fw.random_masses(plain).body_mass).ravel() / 6, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ((5, 30, 0.6), "below 0.5"),
        ((5, 30, 0.01), "connected web needs 29"),
        ((5, 4, 0.22), "No whole number of links"),
        ((0, 30, 0.15), "n must be at least 1"),
        ((10**9, 30, 0.15), "above the limit"),
        ((1, 10**5, 0.15), "above the limit"),
        ((5, 30, float("nan")), "connectance must be"),
        ((1, 100, 0.002), "none of .* draws"),
    ],
)
def test_impossible_requests_are_refused(request_, message):
    with pytest.raises(ValueError, match=message):
        fw.niche_webs(*request_)
