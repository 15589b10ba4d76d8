import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fwjax as fw
from fwjax.sweep import _folder, _identity

STUDY = {"seed": 3, "webs": 90, "shard": 20, "species": [10, 12], "connectance": 0.15, "attack": [4, 6]}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    fw.run_sweep(STUDY, folder)
    return folder


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def shards(folder):
    return sorted((folder / "shards").glob("*.parquet"))


def assert_same(folder, unbroken):
    pd.testing.assert_frame_equal(fw.load_sweep(folder), fw.load_sweep(unbroken), check_exact=True)


def test_rows_are_those_of_classify_and_can_be_rebuilt(unbroken):
    table = fw.load_sweep(unbroken)
    assert len(table) == 360 and set(table["response"]) == {"holling"}
    model, webs = fw.Allometric(fw.Holling(4, 0.35)), fw.niche_webs(90, 12, 0.15, seed=3)
    bare, cell = fw.classify(model, webs, seed=3), (table["species"] == 12) & (table["attack"] == 4)
    np.testing.assert_array_equal(table["fate"][cell], bare.fate)
    assert fw.summarize_sweep(unbroken)["extinction"][2] == bare.shares()["share"]["extinction"]
    row = table[cell & (table["fate"] == fw.Fate.EQUILIBRIUM)].iloc[-1]
    assert fw.classify(*fw.rebuild(unbroken, row)).leading_eigenvalue[0] == row["leading_eigenvalue"]
    lists, k = fw.load_sweep(unbroken, ["biomass", "elasticity"]).loc[row.name], row["web"]
    np.testing.assert_array_equal(lists["biomass"], bare.equilibrium[k])
    with np.errstate(invalid="ignore"):
        prey = webs.adjacency[k] @ bare.equilibrium[k] / webs.adjacency[k].sum(1)
    np.testing.assert_allclose(lists["elasticity"], 1 / (1 + 4 * 0.35 * prey))


def test_a_cell_ends_at_its_count_of_equilibria_whatever_the_shards(unbroken, tmp_path):
    everything = fw.load_sweep(unbroken)
    settled = everything["fate"] == fw.Fate.EQUILIBRIUM
    before = settled.groupby([everything["species"], everything["attack"]]).cumsum() - settled
    fw.run_sweep(STUDY | {"equilibria": 9, "shard": 7}, tmp_path)
    assert 36 < (before < 9).sum() < 360
    pd.testing.assert_frame_equal(fw.load_sweep(tmp_path), everything[before < 9].reset_index(drop=True))


def test_damage_is_noticed_and_mended(copy, unbroken):
    gone, flipped, cut, kept = shards(copy)[3:7]
    gone.unlink()
    with pytest.warns(UserWarning, match="1 of 4 cells"):
        fw.load_sweep(copy)
    flipped.write_bytes(flipped.read_bytes()[:99] + b"\xa5" + flipped.read_bytes()[100:])
    cut.write_bytes(cut.read_bytes()[:200])
    with pytest.raises(ValueError, match="damaged. Run the same sweep again"):
        fw.load_sweep(copy)
    (copy / "manifest.json").write_text('{"format": "fwj')
    stamp = kept.stat().st_mtime_ns
    with pytest.warns(UserWarning, match="2 damaged shards"):
        fw.run_sweep(STUDY, copy)
    assert_same(copy, unbroken)
    assert kept.stat().st_mtime_ns == stamp


def test_a_full_disk_loses_nothing(unbroken, tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(shards(tmp_path)) == 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        fw.run_sweep(STUDY, tmp_path)
    assert len(list((tmp_path / "shards").iterdir())) == 5
    fw.run_sweep(STUDY, tmp_path)
    assert_same(tmp_path, unbroken)


def wait_for(condition):
    for _ in range(60_000):
        if condition():
            return
        time.sleep(0.005)
    raise TimeoutError


@pytest.mark.slow
def test_a_killed_command_resumes(unbroken, tmp_path):
    (tmp_path / "study.toml").write_text("".join(f"{key} = {value}\n" for key, value in STUDY.items()))
    command = [sys.executable, "-m", "fwjax", "sweep", tmp_path / "study.toml", "--out", tmp_path]
    with subprocess.Popen(command, env=os.environ | {"FWJAX_CACHE": ""}) as process:
        wait_for(lambda: len(shards(tmp_path)) >= 2 or process.poll() is not None)
        process.kill()
    assert 2 <= len(shards(tmp_path)) < 20
    fw.run_sweep(tmp_path / "study.toml", tmp_path)
    assert_same(tmp_path, unbroken)


@pytest.mark.slow
def test_dask_gives_the_same_though_a_worker_is_killed(unbroken, tmp_path):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(lambda: shards(tmp_path))
            os.kill(victim, 9)
            killed_at.append(len(shards(tmp_path)))

        threading.Thread(target=kill, daemon=True).start()
        fw.run_sweep(STUDY, tmp_path, client=cluster.scheduler_address)
    assert killed_at[0] < 20
    assert_same(tmp_path, unbroken)


def test_other_settings_a_second_run_and_a_newer_format_are_refused(copy):
    with pytest.raises(ValueError, match="seed was 3 and is now 4"):
        fw.run_sweep(STUDY | {"seed": 4}, copy)
    with filelock.FileLock(copy / ".lock"), pytest.raises(ValueError, match="Another sweep is running"):
        fw.run_sweep(STUDY, copy)
    manifest = json.loads((copy / "manifest.json").read_text())
    assert (manifest["version"], manifest["settings"]["seed"]) == (2, 3) and "jax" in manifest["libraries"][0]
    (copy / "manifest.json").write_text(json.dumps(manifest | {"version": 3}))
    with pytest.raises(ValueError, match="Upgrade fwjax"):
        fw.load_sweep(copy)


def sigmoid(power, table=(1.0, 1.0)):
    class Mine(fw.Response):
        def intake(self, prey):
            rare_boost = jnp.where(prey > 1e9, jnp.asarray(table).sum(), 1)  # where no probe reaches
            return rare_boost * self.attack * prey**power / (1 + self.attack * self.handling * prey**power)

    return Mine


@pytest.mark.slow
def test_an_edited_response_is_refused_even_if_the_manifest_is_lost(tmp_path, monkeypatch):
    study = {"webs": 4, "shard": 2, "species": 12, "fit": False}
    original = sigmoid(2)
    first = fw.run_sweep(study | {"response": original}, tmp_path)
    pd.testing.assert_frame_equal(fw.run_sweep(study | {"response": sigmoid(2)}, tmp_path), first)
    with pytest.raises(ValueError, match='constants of "mine" have changed'):
        fw.rebuild(tmp_path, fw.load_sweep(tmp_path).iloc[0], [sigmoid(3)])
    for _ in range(2):
        for edited in (sigmoid(1), sigmoid(2, table=np.array([1.0, 2.0]))):
            with pytest.raises(ValueError, match='constants of "mine" have changed'):
                fw.run_sweep(study | {"response": edited}, tmp_path)
        (tmp_path / "manifest.json").unlink(missing_ok=True)
    # Another version of JAX traces the same model differently. Its values still tell.
    monkeypatch.setattr(_identity, "_tracing_code", lambda: "newer")
    with pytest.raises(ValueError, match="have changed"):
        fw.run_sweep(study | {"response": sigmoid(1)}, tmp_path)
    pd.testing.assert_frame_equal(fw.run_sweep(study | {"response": sigmoid(2, (1.0, 1.0, 0.0))}, tmp_path), first)


def test_a_sweep_keeps_the_account_of_what_was_inferred(unbroken, copy):
    summary, table = fw.summarize_sweep(unbroken), fw.load_sweep(unbroken, ["inferred", "fate_at_horizon"])
    assert summary["inferred"].sum() == table["inferred"].sum() > 0
    assert summary["followed"].sum() == (table["fate_at_horizon"] >= 0).sum() > 0 and not summary["overturned"].any()
    manifest = _folder.read_manifest(copy)
    shard = next(s for s in _folder.shards_in(copy) if pd.read_parquet(s.path, columns=["inferred"])["inferred"].any())
    rows = _folder.open_shard(shard, manifest.grid).read().to_pandas()
    shard.path.unlink()
    rows.loc[rows["inferred"], "fate_at_horizon"] = fw.Fate.EXTINCTION.value
    _folder.write_shard(copy, manifest, shard.cell, shard.number, rows)
    with pytest.warns(RuntimeWarning, match="ended otherwise. Add exhaustive = true"):
        assert fw.summarize_sweep(copy)["overturned"].sum() == rows["inferred"].sum()


def test_an_unfinished_folder_of_format_version_1_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1-unfinished"), tmp_path / "old")
    [old] = shards(folder)
    study, content = {"seed": 3, "webs": 12, "shard": 6, "species": 12}, old.read_bytes()
    fw.run_sweep(study, folder)
    fw.run_sweep(study, tmp_path / "new")
    resumed, fresh = fw.load_sweep(folder), fw.load_sweep(tmp_path / "new")
    assert old.read_bytes() == content and resumed["inferred"].isna().tolist() == [True] * 6 + [False] * 6
    pd.testing.assert_frame_equal(resumed[["web", "fate", "first_extinct"]], fresh[["web", "fate", "first_extinct"]])


@pytest.mark.parametrize("version", [1, 2])
def test_a_folder_of_each_format_version_opens_and_its_webs_are_rebuilt(version):
    folder = Path(__file__).with_name(f"format-{version}")
    table = fw.load_sweep(folder)
    assert len(table) == fw.summarize_sweep(folder)["webs"].sum() == 8
    for _, row in table.iterrows():
        again = fw.classify(*fw.rebuild(folder, row))
        assert (again.fate[0], again.first_extinct[0]) == (row["fate"], row["first_extinct"])
        np.testing.assert_allclose(again.leading_eigenvalue[0], row["leading_eigenvalue"], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"conectance": 0.1}, 'Did you mean "connectance"'),
        ({"response": ["holling", "ivelv"]}, 'Did you mean "ivlev"'),
        ({"connectance": [0.1, 0.6]}, "below 0.5"),
        ({"mortality": [0.3, -1]}, "mortality is -1"),
        ({"seed": [1, 2]}, "one value for the whole sweep"),
        ({"species": []}, "species must be"),
    ],
)
def test_mistakes_are_found_before_any_work(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        fw.run_sweep(STUDY | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_persistence_of_another_model(tmp_path):
    study = {
        "webs": 6,
        "species": 12,
        "model": "bioenergetic",
        "hill": [1, 2],
        "measure": "persistence",
        "masses": "level",
    }
    summary, webs = fw.run_sweep(study, tmp_path), fw.niche_webs(6, 12, mass_orders=None)
    alive = fw.simulate(fw.Bioenergetic(), webs, np.linspace(0, 3000, 31)).biomass[:, -1] > 0
    assert summary["persistence"][1] == pytest.approx(alive.mean()) and summary["persistence"][0] < alive.mean()
