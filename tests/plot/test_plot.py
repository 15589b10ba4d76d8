import matplotlib.pyplot as plt
import numpy as np
import pytest

import fwjax as fw

CHAIN = fw.Webs.from_adjacency(np.eye(3, k=-1), names=["$algae", "_snail", "perch"])


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close(figure)


def test_a_web_stands_at_its_trophic_levels(ax):
    assert fw.plot.web(CHAIN, ax=ax) is ax
    assert [label.xy[1] for label in ax.texts] == [1, 2, 3]


def test_the_matrix_has_consumers_in_columns(ax):
    np.testing.assert_array_equal(fw.plot.matrix(CHAIN, ax=ax).images[0].get_array().filled(0), np.eye(3, k=1))


def test_extinctions_are_marked_where_they_happen(ax):
    run = fw.simulate(fw.LotkaVolterra([0, -1, 0], np.zeros((3, 3))), CHAIN, np.arange(20), np.ones(3))
    (cross,) = [line for line in fw.plot.time_series(run, ax=ax).lines if line.get_marker() == "x"]
    np.testing.assert_allclose(cross.get_xydata(), [[np.log(1e6), 1e-6]])
    assert len(ax.get_legend().texts) == 3


def test_eigenvalues_and_responses(ax):
    decaying, growing = fw.plot.eigenvalues(np.array([-1 + 2j, 0.5, np.nan]), ax=ax).collections
    assert (decaying.get_offsets().tolist(), growing.get_offsets().tolist()) == ([[-1, 2]], [[0.5, 0]])
    assert fw.plot.responses(fw.Holling(1, 1), upper=3, ax=ax).lines[-1].get_ydata()[-1] == pytest.approx(0.75)
