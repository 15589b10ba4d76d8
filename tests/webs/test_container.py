import numpy as np
import pytest

import fwjax as fw

PAIR, CHAIN = np.array([[0, 0], [1, 0]]), np.eye(3, k=-1)


def test_mixed_sizes_are_padded():
    webs = fw.Webs.from_adjacency([PAIR, CHAIN], [[1, 10], [1, 5, 50]], [["a", "b"], ["x", "y", "z"]])
    assert webs.adjacency.shape == (2, 3, 3)
    assert webs.mask.tolist() == [[True, True, False], [True] * 3]
    assert webs.species.tolist() == [2, 3]
    assert webs[-1].names == [["x", "y", "z"]]
    assert webs[[1, 0]].body_mass[0].tolist() == [1, 5, 50]
    assert [len(web) for web in webs] == [1, 1]


def test_masses_follow_trophic_level_when_missing():
    omnivory = [[0, 0, 0], [1, 0, 0], [1, 1, 0]]
    webs = fw.Webs.from_adjacency(omnivory)
    np.testing.assert_allclose(webs.body_mass, [[1, 100, 100**1.5]])
    assert not webs.mass_given.any()


def test_weights_are_kept_and_inputs_are_not_frozen():
    matrix = np.array([[0, 0], [0.25, 0]])
    assert fw.Webs.from_adjacency(matrix).weights[0, 1, 0] == 0.25
    assert matrix.flags.writeable


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "adjacency is empty"),
        ((np.zeros((0, 3, 3)),), "adjacency is empty"),
        ((np.zeros((2, 3)),), r"adjacency of web 0 has shape \(2, 3\)"),
        (([PAIR, [[0, np.nan], [1, 0]]],), "adjacency of web 1 is nan"),
        (([PAIR, -PAIR],), "adjacency of web 1 is -1"),
        (([PAIR, [[0, 1], [1, 0]]],), "adjacency of web 1 has no producer"),
        (([PAIR, PAIR], [[1, 2], [1, -2]]), "body_mass of web 1 is -2 at species 1"),
        (([PAIR, CHAIN], [[1, 2], [1, 2]]), "body_mass has shape .* web 1 has 3 species"),
        ((PAIR, [1, 2, 3]), "body_mass has shape"),
        ((PAIR, None, ["a", "a"]), 'names of web 0 has "a" 2 times'),
        ((np.broadcast_to(False, (6000, 6000)),), "limit of 5,000"),
        ((np.broadcast_to(False, (10**6, 200, 200)),), "above the limit"),
    ],
)
def test_bad_input_names_the_argument_and_the_web(arguments, message):
    with pytest.raises(ValueError, match=message):
        fw.Webs.from_adjacency(*arguments)


def test_lumping_merges_twins():
    links = [[0, 0, 0], [0, 0, 0], [0.25, 0.75, 0]]
    web = fw.Webs.from_adjacency(links, [1, 4, 9], list("abc"), traits={"biomass": [1, 2, 3]}).lumped()
    assert web.names == [["a + b", "c"]]
    assert web.weights.tolist() == [[[0, 0], [1, 0]]]
    np.testing.assert_allclose(web.body_mass, [[2, 9]])
    assert web.traits["biomass"].tolist() == [[3, 3]]


def test_a_start_stays_with_its_web_and_copies_differ():
    webs = fw.niche_webs(400, 12, 0.2)
    start = fw.random_biomass(webs, seed=5)
    np.testing.assert_array_equal(fw.random_biomass(webs[[9, 4]], seed=5), start[[9, 4]])
    assert len(np.unique(fw.random_biomass(webs[0].repeat(5))[:, 0])) == 5
    assert abs(start.mean() - 0.505) < 0.015
    assert abs(np.corrcoef(start[:-1].ravel(), start[1:].ravel())[0, 1]) < 0.05
