"""Every verb and command once, against a closed form where there is one.

`make test-versions` runs this file beside Colab's libraries, the newest ones and the oldest that are allowed.
"""

import subprocess
import sys
from pathlib import Path

import diffrax
import jax
import numpy as np
import pandas as pd
import pytest

import fwjax as fw
from fwjax._jax import enable_x64
from fwjax.engine.compiling._internals import PLACES, internal
from fwjax.engine.compiling._kernels import fusing_works

# A warning about a deprecated name is fwjax's own if the line that uses the name is.
pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning:fwjax", "error::FutureWarning:fwjax")

POND = Path(__file__).parents[1] / "examples" / "pond.csv"
PAIR = fw.Webs.from_adjacency([[0, 0], [1, 0]])
ROOT = [0.5, 0.5]
HOLLING = fw.Holling(6.0, 0.35)


def pair(death=0.5):
    return fw.LotkaVolterra([1, -death], [[-1, -1], [1, 0]])


def test_the_main_job(tmp_path):
    ivlev = fw.fit_response(fw.Ivlev, HOLLING, upper=500.0).response
    assert (ivlev.attack, ivlev.handling) == pytest.approx((3.17, 0.36), abs=0.01)
    result = fw.classify(fw.Allometric(HOLLING), fw.niche_webs(60, 12))
    assert (result.fate != fw.Fate.FAILED).all() and len(result.to_dataframe()) == 60 and "Fates" in result.summary()
    fw.plot.fates({"Holling": result}).figure.savefig(tmp_path / "fates.png")
    assert len(fw.elasticity(fw.Allometric(HOLLING), result.webs, fw.random_biomass(result.webs))) > 0
    assert "Ivlev" in fw.compare(HOLLING, result.webs[:2], alternatives=[fw.Ivlev], starts=2).summary()


def test_the_cpus_loop_is_one_function_and_no_internal_of_jax_has_gone():
    assert [name for name in PLACES if not internal(name)] == []
    assert fusing_works(jax.devices()[0])


@pytest.mark.parametrize("lanes", [None, 2])
def test_fates_and_series(lanes):
    np.testing.assert_allclose(fw.classify(pair(), PAIR, lanes=lanes).equilibrium[0], ROOT)
    run = fw.simulate(pair(), PAIR, times=np.linspace(0, 200, 51), lanes=lanes)
    np.testing.assert_allclose(run.biomass[0, -1], ROOT, rtol=1e-5)
    assert len(run.to_dataframe()) == 102 and len(run.measures()) == 1


def test_an_implicit_solver_of_diffrax():
    np.testing.assert_allclose(
        fw.simulate(pair(), PAIR, times=[200], solver=diffrax.Kvaerno3()).biomass[0, 0], ROOT, rtol=1e-5
    )


def test_roots_and_derivatives():
    np.testing.assert_allclose(fw.equilibrium(pair(), PAIR, [0.4, 0.6]).biomass[0], ROOT)
    np.testing.assert_allclose(fw.jacobian(pair(), PAIR, ROOT)[0], [[-0.5, -0.5], [0.5, 0]], atol=1e-12)
    assert len(fw.sensitivity(pair(), PAIR)) > 0
    with enable_x64(True):
        late = jax.grad(lambda death: fw.trajectories(pair(death), PAIR, times=[100.0])[0, 0, 0])(0.5)
        at_root = jax.grad(lambda death: fw.equilibrium_biomass(pair(death), PAIR, ROOT)[0, 0])(0.5)
        assert (float(late), float(at_root)) == pytest.approx((1, 1), rel=1e-4)


def test_fit_dynamics():
    series = fw.simulate(pair(), PAIR, [1, 0.2], times=np.linspace(0, 10, 51)).to_dataframe()
    fit = fw.fit_dynamics(pair(0.6), PAIR, [1, 0.2], observations=series, parameters=["growth"], starts=1)
    np.testing.assert_allclose(fit.estimates["value"], [1, -0.5], rtol=1e-4)


def test_resilience():
    assert fw.attractors(pair(), PAIR, starts=4).count[0] == 1
    assert fw.lyapunov(pair(), PAIR, transient=100, duration=1000).exponent[0] == pytest.approx(-0.25, rel=0.02)
    assert len(fw.scan(fw.Allometric(HOLLING), PAIR, parameter="attack", values=[1, 2]).to_dataframe()) > 0
    assert len(fw.recovery(pair(), PAIR, ROOT, pulse=[0.5, 1])) > 0


def test_cascades_and_modules():
    pond = fw.read_web(POND)
    assert len(fw.robustness(None, pond).to_dataframe()) > 0
    assert len(fw.single_deletions(None, pond)) == pond.species[0]
    assert len(fw.motifs.census(pond)) > 0 and len(fw.igp.modules(pond)) > 0
    assert len(fw.structure(pond)) == 1 and len(fw.motifs.baseline_parameters("chain", 2)) == 2
    assert fw.assemble(1, 8, 0)[0].species.tolist() == [8]


def test_an_ecopath_model():
    sound = fw.ecopath.read(fw.ecopath.example())
    np.testing.assert_allclose(fw.equilibrium(*sound.dynamics()).biomass[0], sound.to_dataframe()["B"], rtol=1e-8)
    assert 0.5 < fw.ecopath.ensemble(sound, 40).share[0] < 1


def test_files_and_sweeps(tmp_path):
    pond = fw.read_web(POND)
    for name in ("pond.csv", "pond.graphml"):
        fw.write_web(pond, tmp_path / name)
    fw.to_pandas(pond).to_excel(tmp_path / "pond.xlsx", index=False)
    for name in ("pond.csv", "pond.graphml", "pond.xlsx"):
        assert fw.read_web(tmp_path / name).adjacency.sum() == pond.adjacency.sum()
    fw.save_webs(pond, tmp_path / "pond.npz")
    assert fw.load_webs(tmp_path / "pond.npz").names == pond.names
    summary = fw.run_sweep({"webs": 30, "species": 12}, tmp_path / "sweep")
    assert isinstance(summary, pd.DataFrame) and len(fw.load_sweep(tmp_path / "sweep")) == 30


@pytest.mark.parametrize(
    "arguments", [["--help"], ["describe", str(POND)], ["compare", "--webs", "20", "--species", "12"]]
)
def test_the_command(arguments):
    done = subprocess.run([sys.executable, "-m", "fwjax", *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and done.stdout and "deprecated" not in done.stderr, done.stderr
