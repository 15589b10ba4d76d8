import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwjax as fw
from benchmarks.ecosense import _loop
from tests.ecopath.support import read, tables

BALANCED = fw.ecopath.read(fw.ecopath.example())
HAKE, SPRAT = BALANCED.groups.index("hake"), BALANCED.groups.index("sprat")


@pytest.fixture(scope="module")
def ensemble():
    return fw.ecopath.ensemble(BALANCED, 120)


def test_draws_have_the_distributions_of_the_method():
    model, webs, biomass = BALANCED.draw(3000, seed=1)
    intake = model.consumption[:, HAKE].sum(1)
    qb, base_mortality = intake / biomass[:, HAKE], BALANCED.dynamics()[0].mortality[HAKE]
    pb = model.efficiency[:, HAKE] * qb
    uniform = [
        (biomass[:, HAKE] / 1.6 - 1) / 0.2,
        (qb / 3 - 1) / 0.3,
        (pb / 0.55 - 1) / 0.2,
        (model.mortality[:, HAKE] / base_mortality / (pb / 0.55) - 1) / 0.2,
        np.log(model.vulnerability.values[:, HAKE, SPRAT] - 1) / 4.5,
        np.log(model.outside_vulnerability.values[:, BALANCED.groups.index("diatoms")] - 1) / 4.5,
    ]
    assert min(stats.kstest(each, "uniform", (-1, 2)).pvalue for each in uniform) > 1e-3
    assert np.abs(np.corrcoef(uniform) - np.eye(6)).max() < 0.06
    assert stats.kstest(model.consumption[:, HAKE, SPRAT] / intake, "beta", (0.59 / 0.04, 0.41 / 0.04)).pvalue > 1e-3
    assert ((model.consumption > 0) == webs.adjacency).all()
    np.testing.assert_allclose(model.landing[:, HAKE, 0] * biomass[:, HAKE], 0.4)


def test_a_draw_depends_only_on_its_seed_and_number():
    (many, webs, _), (one, web, _) = BALANCED.draw(6, seed=3), BALANCED.draw(1, seed=3, first=4)
    np.testing.assert_array_equal(many.consumption[4], one.consumption[0])
    assert webs.ids[4] == web.ids[0] and (BALANCED.draw(1, seed=4, first=4)[0].consumption != one.consumption).any()


def test_without_uncertainty_a_draw_is_the_balance():
    certain = read(*tables(), pedigree=0)
    (drawn, _, biomass), (model, _, start) = certain.draw(1, spread=0, vulnerability={"hake": 7}), certain.dynamics()
    np.testing.assert_allclose(drawn.consumption[0], model.consumption, rtol=1e-14)
    assert (biomass == start).all() and drawn.vulnerability.values[0, HAKE, SPRAT] == 7


def test_a_missing_or_impossible_pedigree_is_named():
    with pytest.warns(UserWarning, match="no pedigree for this model"):
        read(*tables()).draw(1)
    levels = pd.read_csv(fw.ecopath.example() / "pedigree.csv").assign(B=3)
    with pytest.raises(ValueError, match=r"pedigree of B is outside 0 to 1 for gannets \(3\)"):
        read(*tables(), pedigree=levels).draw(1)


def test_verdicts_against_scipy(ensemble):
    np.testing.assert_array_equal(ensemble.kept, _loop(BALANCED, 120, 1e-8))
    assert 10 < ensemble.kept.sum() < 110 and ensemble.share[1] < ensemble.kept.mean() < ensemble.share[2]
    assert ensemble.rejections()["draws"].sum() == (~ensemble.kept).sum()


def test_who_leaves_a_narrow_band_and_when_either_way():
    narrow, times = fw.ecopath.ensemble(BALANCED, 40, years=3, factor=3), np.linspace(0, 3, 3001)
    model, webs, biomass = BALANCED.draw(40)
    logs = np.log(fw.simulate(model, webs, times, biomass, threshold=0).biomass / biomass[:, None])
    outside = np.abs(logs) > np.log(3)
    np.testing.assert_array_equal(narrow.kept, ~outside.any((1, 2)))
    gone = np.flatnonzero(~narrow.kept)
    first = outside[gone].any(2).argmax(1)
    assert outside[gone, first, narrow.first_out[gone]].mean() > 0.9
    assert {-1, 1} == set(np.sign(logs[gone, first, narrow.first_out[gone]]))
    np.testing.assert_allclose(narrow.time[gone], times[first], rtol=0.15, atol=0.01)


def test_batches_change_nothing(ensemble, monkeypatch):
    monkeypatch.setattr("fwjax.ecopath._ensemble._MOST_IN_A_BATCH", 50)
    pd.testing.assert_frame_equal(fw.ecopath.ensemble(BALANCED, 120).to_dataframe(), ensemble.to_dataframe())


def test_an_unfinished_draw_is_neither_kept_nor_rejected():
    with pytest.warns(RuntimeWarning, match="MAX_STEPS"):
        cut_short = fw.ecopath.ensemble(BALANCED, 60, max_steps=20)
    failed = cut_short.status != fw.Status.OK
    assert failed.any() and not cut_short.kept[failed].any() and (cut_short.first_out[failed] == -1).all()
    assert f"of {(~failed).sum()} draws kept" in cut_short.summary()


@pytest.mark.slow
def test_a_scenario_goes_on_from_the_burn_in_and_comes_back_from_a_file(ensemble, tmp_path):
    fw.save_result(ensemble, tmp_path / "ensemble.npz")
    scenario = fw.load_result(tmp_path / "ensemble.npz").scenario({"trawlers": 2}, years=10, most=8)
    assert list(scenario.draws) == list(np.flatnonzero(ensemble.kept)[:8])
    effort = fw.over_time([0, 49], [[1, 1], [2, 1]], kind="steps")
    model, web, biomass = BALANCED.draw(1, first=scenario.draws[3], effort=effort)
    whole = fw.simulate(model, web, np.arange(49, 60), biomass, threshold=0)
    np.testing.assert_allclose(scenario.biomass[3], whole.biomass[0], rtol=1e-3)
    np.testing.assert_allclose(scenario.ratio("catch")[:, 0, HAKE], 2)
    row = scenario.to_dataframe().query("quantity == 'biomass' and time == 10 and group == 'hake'").iloc[0]
    assert row["ratio_median"] == np.median(scenario.biomass[:, -1, HAKE] / scenario.baseline_biomass[:, -1, HAKE]) < 1
    [median] = fw.plot.bands(scenario, groups=["hake"]).lines[:1]
    assert median.get_ydata()[-1] == row["ratio_median"]


def test_a_sweep_has_the_same_draws_and_resumes(ensemble, tmp_path):
    study = {"generator": BALANCED, "webs": 120, "shard": 50, "spread": [4.5, 0.5]}
    summary = fw.run_sweep(study, tmp_path)
    rows = fw.load_sweep(tmp_path).query("spread == 4.5")
    assert list(rows["kept"]) == list(ensemble.kept)
    assert tuple(summary.loc[0, ["kept", "kept_low", "kept_high"]]) == pytest.approx(ensemble.share)
    by_path = study | {"model": "ecopath", "generator": str(fw.ecopath.example())}
    pd.testing.assert_frame_equal(fw.run_sweep(by_path, tmp_path), summary)
    _, _, biomass = fw.rebuild(tmp_path, rows.iloc[77], study=study)
    np.testing.assert_array_equal(biomass, BALANCED.draw(1, first=77)[2])
    with pytest.raises(ValueError, match="other settings"):
        fw.run_sweep(study | {"generator": read(*tables(), pedigree=0.1)}, tmp_path)
