import re

import networkx as nx
import numpy as np
import pytest

import fwjax as fw
from fwjax.webs import _chains

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = {
    "S": "species", "L/S": "links_per_species", "C": "connectance", "Top": "top", "Intermediate": "intermediate",
    "Basal": "basal", "GenSD": "generality_sd", "VulSD": "vulnerability_sd", "MaxSim": "max_similarity",
    "Omnivory": "omnivory", "TL mean": "level_mean", "TL max": "level_max", "Path": "path_length",
}  # fmt: skip


def assert_rounds_to(value, printed, what):
    assert abs(value - float(printed)) <= 0.5001 * 10.0 ** -len(printed.partition(".")[2]), (
        what,
        value,
        printed,
    )


def test_table_a1(reference):
    section = (reference / "webs/EXPECTED.md").read_text().split("## 2.")[1].split("## 3.")[0]
    files = re.findall(r"`([^`]+)`", section.split("column order:")[1].split("\n")[0])
    table = fw.structure(fw.Webs.concatenate([fw.read_web(reference / "webs" / name).lumped() for name in files]))
    checked = 0
    for label, *cells in (
        [cell.strip() for cell in line.split("|")[1:-2]] for line in section.split("\n") if "ok" in line and "|" in line
    ):
        for k, cell in enumerate(cells):
            if cell.endswith(" ok"):
                assert_rounds_to(table[ROWS[label]][k], cell[:-3], (label, files[k]))
                checked += 1
    assert checked > 80


@pytest.mark.parametrize(
    ("name", "lump", "expected"),
    [
        ("exported/coachella_valley_unlabelled.csv", True, {"species": "29", "links": "262"}),
        ("st_martin_island.csv", True, {"species": "42", "links": "205"}),
        ("st_martin_island.csv", False, {"basal": "0.136", "top": "0.182"}),
        ("exported/little_rock_lake_links.csv", False, {"basal": "0.348", "cannibals": f"{17 / 181:.5f}"}),
        ("exported/coachella_valley_unlabelled.csv", False, {"basal": "0.100", "cannibals": f"{20 / 30:.5f}"}),
        ("exported/caribbean_reef_small_unlabelled.tsv", False, {"basal": "0.060", "cannibals": f"{21 / 50:.5f}"}),
        ("bridge_brook_lake_links.csv", False, {"basal": "0.520", "cannibals": f"{5 / 75:.5f}"}),
        ("skipwith_pond_coded.csv", False, {"basal": "0.029", "cannibals": f"{11 / 35:.5f}"}),
        ("st_marks_diet.csv", False, {"basal": "0.125", "top": "0.1875"}),
        ("exported/el_verde.graphml", False, {"basal": "0.179", "top": "0.135", "cannibals": f"{2 / 156:.5f}"}),
        ("exported/tuesday_lake_1984", True, {"species": "22"}),
        ("exported/tuesday_lake_1984", False, {
            "connectance": "0.085778", "two_link_paths": "1044", "maximal_chains": "5988",
            "maximal_chain_mean": "4.835",
            "isolated": f"{6 / 56:.5f}", "top_but_for_cannibalism": f"{1 / 56:.5f}", "cannibals": f"{5 / 56:.5f}",
            "max_similarity": "0.8476", "omnivory_by_level": "0.1429", "prey_averaged_mean": "1.6184",
            "prey_averaged_max": "3.802678",
        }),
        ("exported/ythan_estuary", False, {"maximal_chains": "7621", "maximal_chain_mean": "5.083"}),
        ("exported/broadstone_stream", False, {"maximal_chains": "5398", "maximal_chain_mean": "5.639"}),
        ("exported/gateway_three_webs.csv", False, {"maximal_chains": "1597", "maximal_chain_mean": "4.845"}),
        ("exported/chesapeake_bay", False, {
            "top": "0.364", "intermediate": "0.485", "generality_sd": "0.739", "vulnerability_sd": "1.195",
            "maximal_chain_mean": "3.157", "longest_chain": "6", "omnivory_by_level": f"{16 / 33:.5f}",
        }),
    ],
)  # fmt: skip
def test_published_values(reference, name, lump, expected):
    web = fw.read_web(reference / "webs" / name, web=0)
    row = fw.structure(web.lumped() if lump else web).iloc[0]
    for metric, printed in expected.items():
        assert_rounds_to(row[metric], printed, metric)


def test_levels_by_species(reference):
    table = fw.species_structure(fw.read_web(reference / "webs/exported/tuesday_lake_1984")).set_index("species")
    assert table["prey_averaged_level"]["Daphnia pulex"] == pytest.approx(2.107143)


def test_the_metrics_of_a_small_web_by_hand():
    """Two plants, a grazer of both, an omnivore of the first and the grazer, and a predator of the omnivore."""
    links = np.zeros((5, 5))
    links[[2, 2, 3, 3, 4], [0, 1, 0, 2, 3]] = 1
    web = fw.Webs.from_adjacency(links)
    expected = {
        "S": 5, "L/S": 1, "C": 0.2, "Top": 0.2, "Intermediate": 0.4, "Basal": 0.4, "GenSD": 1, "VulSD": 0.5**0.5,
        "MaxSim": (1 / 2 + 1 / 2 + 1 / 4 + 1 / 5 + 0) / 5, "Omnivory": 0.2,
        "TL mean": (1 + 1 + 2 + 2.25 + 3.25) / 5, "TL max": 3.25, "Path": 16 / 10,
    }  # fmt: skip
    row = fw.structure(web).iloc[0]
    assert {label: row[name] for label, name in ROWS.items()} == pytest.approx(expected)
    assert fw.species_structure(web)["prey_averaged_level"].tolist() == pytest.approx([1, 1, 2, 2.5, 3.5])


def test_chains_against_enumeration_and_padding_changes_nothing():
    webs = fw.Webs.concatenate([fw.niche_webs(15, 10, 0.3), fw.niche_webs(1, 14, 0.2)])
    table = fw.structure(webs)
    assert table["loops"].max() > 0
    for k, links in enumerate(webs.adjacency[:15, :10, :10]):
        graph, basal = nx.DiGraph(links.T), np.flatnonzero(~links.any(1))
        lengths = [len(path) for b in basal for path in nx.all_simple_paths(graph, b, set(graph) - {b})]
        expected = [np.mean(lengths), np.std(lengths, ddof=1), np.log10(len(lengths))]
        np.testing.assert_allclose(table.loc[k, ["chain_mean", "chain_sd", "log_chains"]].astype(float), expected)
    np.testing.assert_allclose(table[:15].astype(float), fw.structure(fw.niche_webs(15, 10, 0.3)).astype(float))


def test_sampled_chains_are_close_and_marked(monkeypatch):
    web = fw.niche_webs(1, 25, 0.3, seed=2)
    exact = fw.structure(web, ["chains"]).iloc[0]
    monkeypatch.setattr(_chains, "_LARGEST_LOOP", 0)
    sampled = fw.structure(web, ["chains"]).iloc[0]
    assert exact["chains_exact"] and not sampled["chains_exact"]
    assert sampled["log_chains"] == pytest.approx(exact["log_chains"], abs=0.1)
    assert sampled["chain_mean"] == pytest.approx(exact["chain_mean"], rel=0.03)


def test_a_tangle_of_loops_does_not_hang():
    links = np.random.default_rng(0).random((60, 60)) < 0.3
    links[0] = False
    assert not fw.structure(fw.Webs.from_adjacency(links), ["chains"])["chains_exact"][0]


def test_modularity_of_two_triangles():
    triangle = np.tri(3, k=-1)
    assert fw.structure(fw.Webs.from_adjacency(np.kron(np.eye(2), triangle)))["modularity"][0] == pytest.approx(0.5)
