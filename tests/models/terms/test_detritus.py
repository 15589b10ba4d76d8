import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fwjax as fw

# Silt is eaten by a worm, and algae by a snail.
WEB = fw.Webs.from_adjacency(
    [[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]],
    [5, 1, 16, 16],
    ["Silt", "Algae", "Worm", "Snail"],
    non_living=["Silt"],
)
HOLLING = fw.Allometric(fw.Holling(6, 0.35))


def test_a_pool_is_supplied_and_eaten_down():
    def change(_, y):
        silt, worm = y
        eaten = 0.5 * worm * 6 * silt / (1 + 2.1 * silt)
        return [1 - 0.25 * silt - eaten, 0.65 * eaten - 0.5 * worm * (0.3 + 0.5 * worm)]

    times = np.linspace(0, 30, 7)
    exact = solve_ivp(change, (0, 30), [0.5, 0.5], t_eval=times, rtol=1e-10, atol=1e-12).y.T
    mixed = fw.Webs.concatenate([WEB, fw.niche_webs(1, 8, 0.2)])
    run = fw.simulate(HOLLING, mixed, times, np.full((2, 8), 0.5))
    np.testing.assert_allclose(run.biomass[0][:, [0, 2]], exact, rtol=1e-4)
    alone = fw.simulate(HOLLING, mixed[1], times, np.full(8, 0.5))
    np.testing.assert_allclose(run.biomass[1], alone.biomass[0], rtol=1e-8)


@pytest.mark.parametrize("model", [HOLLING, fw.Stressed(fw.Bioenergetic(), amount=1e4)], ids=["plain", "stressed"])
def test_a_pool_never_goes_extinct(model):
    run = fw.simulate(model, WEB, [3000], {"Silt": 1e-9, "Algae": 1, "Worm": 0, "Snail": 0}, threshold=1e-3)
    assert run.biomass[0, -1, 0] == pytest.approx(4, rel=1e-4)
    assert "never extinct: Silt" in run.summary()


def test_lotka_volterra_solves_for_a_supplied_pool():
    model = fw.LotkaVolterra.from_body_mass(WEB)
    exact = model.solve(WEB)
    [biomass], [growth], [matrix], [supply] = exact.biomass, model.growth, model.interactions, model.supply
    np.testing.assert_allclose(growth + matrix @ biomass, -supply / biomass, atol=1e-14)
    jacobian = biomass[:, None] * matrix - np.diag(supply / biomass)
    assert supply[0] > 0 and exact.leading_eigenvalue[0] == pytest.approx(np.linalg.eigvals(jacobian).real.max())
    assert "like any other" in fw.simulate(fw.LotkaVolterra(growth, matrix), WEB, [1]).summary()


def test_a_pool_has_no_prey():
    with pytest.raises(ValueError, match="has prey"):
        fw.Webs.from_adjacency([[0, 0], [1, 0]], non_living=[1])


def test_a_pool_is_no_producer_no_survivor_and_nothing_to_remove(tmp_path):
    def pond(mass_of_mud):
        links, names = [[0, 0, 0], [0, 0, 0], [1, 1, 0]], ["algae", "mud", "snail"]
        return fw.Webs.from_adjacency(links, [1, mass_of_mud, 100], names, non_living=["mud"])

    both = fw.Webs.concatenate([pond(1), pond(1e-6)])
    np.testing.assert_allclose(*fw.jacobian(fw.ConsumerResource.atnr_scaled(), both, [1, 1, 1]))
    assert pond(1).lumped().non_living.tolist() == [[False, True, False]]
    fw.write_web(pond(1e-6), tmp_path / "pond.csv")
    assert fw.read_web(tmp_path / "pond.csv", non_living=["mud"]).reference_mass.tolist() == [1]

    cascade = fw.robustness(pond(1), "smallest_body")
    assert (
        cascade.lost_at.tolist() == [[1, -1, 2]] and cascade.species.tolist() == [2] and cascade.r50.tolist() == [0.5]
    )
    assert fw.single_deletions(pond(1)).set_index("species")["secondary"].isna().to_dict() == {
        "algae": False,
        "snail": False,
        "mud": True,
    }
    with pytest.warns(UserWarning, match="never removed"):
        assert not fw.robustness(pond(1), ["mud"]).removed.any()
    found = fw.attractors(HOLLING, WEB, [{"Silt": 1, "Algae": 0, "Worm": 0, "Snail": 0}])
    assert found.fate.item() == fw.Fate.EXTINCTION and found.to_dataframe()["survivors"].item() == 0
