"""One rule for "stable", wherever it is said."""

import numpy as np
import pytest

import fwjax as fw
from fwjax._stability import eigenvalues, is_stable, spectra


def test_rounding_makes_no_centre_and_no_line_of_roots_stable_in_any_basis_or_unit():
    rng = np.random.default_rng(0)
    basis = rng.normal(size=(200, 3, 3)) * 10 ** rng.uniform(-1, 1, (200, 3, 1))
    for growth, spin in [(0, 1), (0, 0), (-1e-4, 1), (1e-4, 1)]:
        matrices = basis @ np.array([[growth, -spin, 0], [spin, growth, 0], [0, 0, -1]]) @ np.linalg.inv(basis)
        matrices *= 1 + 1e-12 * rng.normal(size=matrices.shape)  # as the root is not exact
        for unit in (1e-12, 1, 1e12):
            leading = eigenvalues(unit * matrices)[:, 0].real
            np.testing.assert_allclose(leading, unit * growth, rtol=1e-2)
            assert (is_stable(leading) == (growth < 0)).all()


def test_a_slow_species_is_no_rounding():
    matrix = np.array([[-1, -1, 0], [1e-11, -1e-11, 0], [0, 0, 5]])
    [values] = spectra(matrix[None], np.array([[True, True, False]]))
    np.testing.assert_allclose(values, [-2e-11, -1, np.nan], rtol=1e-4)


@pytest.mark.parametrize("crowding", [0, 1e-11, 0.3])
def test_every_verb_agrees(crowding):
    """Chains of four, which are neutral without crowding."""
    rng, links = np.random.default_rng(1), np.eye(4, k=-1)
    interactions = (
        links * rng.uniform(0.2, 1, (40, 4, 4)) - links.T * rng.uniform(1, 2, (40, 4, 4)) - crowding * np.eye(4)
    )
    root, webs = rng.uniform(0.5, 2, (40, 4)), fw.Webs.from_adjacency(links).repeat(40)
    model = fw.LotkaVolterra(-np.einsum("kij,kj->ki", interactions, root), interactions)
    exact, found = model.solve(webs), fw.equilibrium(model, webs, root)
    settles = fw.classify(model, webs, root, horizon=100).fate == fw.Fate.EQUILIBRIUM
    for stable in (exact.stable, found.stable, settles):
        assert (stable == (crowding > 0)).all()
    np.testing.assert_allclose(exact.leading_eigenvalue, found.leading_eigenvalue, rtol=1e-3)
