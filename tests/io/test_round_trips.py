import json
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwjax as fw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AWKWARD = [
    "NA",
    "Perch, young",
    "Ödön's fly",
    "=SUM(A1)",
    "-minus",
    "007",
    "水蚤",
    "a;b",
    "sp. 1",
    "sp. 2",
    "Gammarus",
]


def random_web(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(4, 11)
    links = np.tri(size, k=-1) * (rng.random((size, size)) < 0.5) + np.eye(size, k=-1) > 0
    weights = links * rng.integers(2, 99, links.shape) / 8
    return fw.Webs.from_adjacency(weights, 10 ** rng.uniform(-9, 9, size), rng.permutation(AWKWARD)[:size].tolist())


def table(web):
    return pd.DataFrame(web.weights[0].T, web.names[0], web.names[0])


def scor(web, path):
    flows = [f"{j + 1} {i + 1} {web.weights[0, i, j]}" for i, j in np.argwhere(web.adjacency[0])]
    lines = ["A web", f"{web.species[0]} {web.species[0]}", *web.names[0], *["-1"] * 4, *flows, "-1"]
    path.write_text("\n".join(lines), "utf-8")


def workbook(web, path):
    with pd.ExcelWriter(path) as writer:
        table(web).to_excel(writer)
        for row in writer.book.active.iter_rows():
            for cell in row:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type


WRITERS = {
    "links.csv": fw.write_web,
    "web.graphml": fw.write_web,
    "matrix.csv": lambda web, path: table(web).to_csv(path),
    "matrix.txt": lambda web, path: table(web).to_csv(path, sep=";", decimal=","),
    "matrix.xlsx": workbook,
    "web.gml": lambda web, path: nx.write_gml(fw.to_networkx(web), path),
    "web.net": lambda web, path: nx.write_pajek(fw.to_networkx(web), path),
    "web.scor": scor,
}


def assert_same(read, web):
    order = [read.names[0].index(name) for name in web.names[0]]
    assert read.species[0] == web.species[0]
    np.testing.assert_allclose(read.weights[0][np.ix_(order, order)], web.weights[0])
    if read.mass_given.any():
        np.testing.assert_allclose(read.body_mass[0, order], web.body_mass[0])


@pytest.mark.parametrize("name", WRITERS)
@given(seed=st.integers(0, 10**6))
def test_random_webs_come_back(name, seed):
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[name](random_web(seed), Path(folder) / name)
        read = fw.read_web(Path(folder) / name)
    assert_same(read, random_web(seed))
    assert read.mass_given.all() == (name in ("links.csv", "web.graphml", "web.gml"))


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=120)
@given(seed=st.integers(0, 10**6))
def test_damage_gives_a_web_or_a_clear_error(name, seed):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        WRITERS[name](random_web(seed), path)
        data = path.read_bytes()
        for _ in range(rng.integers(1, 4)):
            at, junk = (
                rng.integers(len(data) + 1),
                rng.choice(list(b'\n\n,,;"-01e. \0\xff<'), rng.integers(3)),
            )
            data = data[:at] + bytes(junk.tolist()) + data[at + rng.choice([0, 1, 9, 60, 10**6]) :]
        path.write_bytes(data)
        try:
            assert fw.read_web(path).adjacency.any()
        except ValueError as error:
            assert name in str(error)


def test_pandas_and_networkx():
    web = random_web(1)
    assert_same(fw.from_pandas(fw.to_pandas(web)), web)
    assert_same(fw.from_pandas(table(web), "columns"), web)
    assert_same(fw.from_networkx(fw.to_networkx(web)), web)


def test_several_webs_lone_species_and_formulas_in_csv(tmp_path):
    webs = fw.Webs.from_adjacency([np.diag([1, 0], -1), np.eye(2, k=-1)], names=[["=a", "@b", "c"], ["x", "y"]])
    fw.write_web(webs, tmp_path / "all.csv")
    assert "'@b,'=a" in (tmp_path / "all.csv").read_text()
    assert [sorted(names) for names in fw.read_webs(tmp_path / "all.csv").names] == [
        ["=a", "@b", "c"],
        ["x", "y"],
    ]


def test_a_saved_batch_comes_back_whole(tmp_path):
    fw.write_web(random_web(2), tmp_path / "one.csv")
    traits = pd.DataFrame({"species": random_web(2).names[0], "biomass": 2.5})
    webs = fw.Webs.concatenate([fw.read_web(tmp_path / "one.csv", traits=traits), fw.niche_webs(3, first=7)])
    fw.save_webs(webs, tmp_path / "batch")
    loaded = fw.load_webs(tmp_path / "batch")
    for name in (
        "adjacency",
        "mask",
        "body_mass",
        "reference_mass",
        "mass_given",
        "ids",
        "weights",
        "traits",
        "names",
        "report",
    ):
        np.testing.assert_equal(getattr(loaded, name), getattr(webs, name))


def test_format_version_1_opens_and_others_are_refused(tmp_path):
    def write(version):
        header = {"format": "fwjax webs", "version": version, "shape": [1, 2], "traits": [], "labels": None}
        np.savez(
            tmp_path / "w.npz",
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            ids=[4],
            reference_mass=[2.0],
            adjacency=[np.eye(2, k=-1, dtype=bool)],
            mask=[[True, True]],
            mass_given=[[True, True]],
            body_mass=[[2.0, 8.0]],
        )
        return tmp_path / "w.npz"

    assert fw.load_webs(write(1)).body_mass.tolist() == [[2, 8]]
    with pytest.raises(ValueError, match="Upgrade fwjax"):
        fw.load_webs(write(2))
    (tmp_path / "w.npz").write_bytes(write(1).read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        fw.load_webs(tmp_path / "w.npz")
