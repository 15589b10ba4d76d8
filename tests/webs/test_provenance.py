"""Starts, parameters and labels stay with their webs and species."""

from pathlib import Path

import numpy as np
import pytest

import fwjax as fw
from fwjax.models.parameters._spread import spread
from fwjax.webs._remaining import remaining

pytestmark = pytest.mark.filterwarnings("error")

FOUR = fw.Webs.from_adjacency(np.zeros((4, 4)))
NAMED = fw.Webs.from_adjacency(np.zeros((4, 4)), names=list("abcd"))


def mortality(value, webs):
    return [
        row[:count].tolist()
        for row, count in zip(spread(fw.Bioenergetic(mortality=value), webs).mortality, webs.species)
    ]


@pytest.mark.parametrize("webs", [fw.niche_webs(2, 8).repeat(3), fw.Webs.concatenate([FOUR, NAMED, FOUR.repeat(4)])])
def test_a_start_stays_with_its_copy(webs, tmp_path):
    starts = fw.random_biomass(webs)
    assert len(np.unique(starts, axis=0)) == len(webs)
    for index in (slice(2, None), [5, 0, 3], np.arange(6) % 2 == 1):
        fw.save_webs(webs[index], tmp_path / "webs")
        for part in (webs[index], fw.load_webs(tmp_path / "webs"), fw.Webs.concatenate(list(webs[index]))):
            np.testing.assert_array_equal(fw.random_biomass(part), starts[index])


def test_a_web_that_is_picked_twice_gets_two_starts():
    np.testing.assert_array_equal(fw.random_biomass(FOUR[[0, 0, 0]]), fw.random_biomass(FOUR.repeat(3)))


def test_values_for_each_web_serve_any_part_of_the_batch():
    webs, rows = FOUR.repeat(6), np.arange(24.0).reshape(6, 4)
    assert mortality(fw.per_species(rows), webs[1:][[4, 0]]) == rows[[5, 1]].tolist()
    assert spread(fw.Bioenergetic(mortality=fw.per_web(range(6))), webs[4:].repeat(2)).mortality.tolist() == [
        4,
        4,
        5,
        5,
    ]
    with pytest.raises(ValueError, match="3 values for 2 webs"):
        spread(fw.Bioenergetic(mortality=fw.per_web([1, 2, 3])), webs[4:])


@pytest.mark.parametrize("whole", [FOUR, NAMED])
def test_survivors_keep_their_starts_and_values(whole):
    webs, alive = whole.repeat(2), np.array([[1, 0, 1, 1], [0, 1, 0, 1]], bool)
    left, names = remaining(webs, alive), whole.names[0]
    np.testing.assert_array_equal(fw.random_biomass(left)[left.mask], fw.random_biomass(webs)[alive])
    assert mortality(fw.per_species([1, 2, 3, 4]), left) == [[1, 3, 4], [2, 4]]
    assert mortality(fw.per_species([[1, 2, 3, 4], [5, 6, 7, 8]]), left) == [[1, 3, 4], [6, 8]]
    assert mortality(fw.per_species([[1, 2, 3], [5, 6, 0]]), left) == [[1, 2, 3], [5, 6]]
    assert mortality(fw.per_species({names[1]: 2, names[2]: 3}, default=0), left[0]) == [[0, 3, 0]]
    matrix = spread(fw.LotkaVolterra(np.ones(4), np.arange(16).reshape(4, 4)), left).interactions
    assert matrix[1, :2, :2].tolist() == [[5, 7], [13, 15]]


def test_numbers_stand_for_the_species_before_any_loss():
    by_number, alive = fw.per_species({1: 2, 2: 3}, default=0), np.array([[1, 0, 1, 1]], bool)
    assert mortality(by_number, remaining(FOUR, alive)) == [[0, 3, 0]]
    with pytest.warns(UserWarning, match="before any was lost"):
        assert mortality(by_number, remaining(NAMED, alive)) == [[0, 3, 0]]


def test_padded_values_that_could_be_for_either_get_a_warning():
    left = remaining(FOUR.repeat(2), np.array([[1, 1, 1, 1], [0, 1, 1, 1]], bool))
    with pytest.warns(UserWarning, match="give them by name"):
        mortality(fw.per_species([[1, 2, 3, 4]] * 2), left)
    assert mortality(fw.per_species([1, 2, 3, 4]), left) == [[1, 2, 3, 4], [2, 3, 4]]


def test_format_version_3_opens():
    left = fw.load_webs(Path(__file__).parents[1] / "io/webs-format-3.npz")
    assert left.names == [["a", "c", "d"]] and mortality(fw.per_species([[0] * 4, [1, 2, 3, 4]]), left) == [[1, 3, 4]]
    np.testing.assert_array_equal(fw.random_biomass(left), fw.random_biomass(NAMED.repeat(2))[1:, [0, 2, 3]])
