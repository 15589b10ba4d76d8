"""What changes a web is certain or warned of, and the advice works when it is followed."""

import ast
import csv
import gzip
import re
import warnings

import numpy as np
import openpyxl
import pytest

import fwjax as fw
from fwjax.cli._flags import as_flags
from fwjax.io._errors import ReadError
from fwjax.io.formats import _compressed

TEXT = r'"(?:[^"\\]|\\.)*"'
ADVICE = re.compile(rf"\b([a-z_]+)=({TEXT}|\[(?:{TEXT}(?:, )?)*\]|\{{(?:{TEXT}: {TEXT}(?:, )?)*\}}|\d+)")


def outcome(path, **options):
    """The web or None, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return fw.read_web(path, **options), [str(each.message) for each in caught]
        except ReadError as error:
            return None, [str(error)]


def links(web):
    return {f"{web.names[0][i]}>{web.names[0][j]}" for i, j in np.argwhere(web.adjacency[0])}


def saved(folder, content):
    if isinstance(content, dict):
        for name, text in content.items():
            (folder / name).write_text(text, "utf-8")
        return folder
    (folder / "web.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "web.txt"


CHAIN = {"Snail>Algae", "Perch>Snail"}
CERTAIN = {
    "detritivory as commensalism": (
        "consumer,resource,type\nWorm,Detritus,commensalism\nPerch,Worm,predation\n",
        {"Worm>Detritus", "Perch>Worm"},
    ),
    "verbs both ways": ("source,interaction,target\nA,preysOn,B\nC,eatenBy,B\n", {"A>B", "B>C"}),
    "a passive verb": ("source,interaction,target\nB,preyedUponBy,A\nC,eatenBy,B\n", {"A>B", "B>C"}),
    "imports and respiration": ("from,to\nInput,A\nA,B\nB,Respiration\nB,Export\n", {"B>A"}),
    "a header in a comment": ("# from the field\n# predator prey\nSnail Algae\n# checked\nPerch Snail\n", CHAIN),
    "a column of addresses": ("prey,predator,link\nAlgae,Snail,see the notes\nSnail,Perch,ditto\n", CHAIN),
    "a column of text in a matrix": (",Snail,Perch,habitat\nAlgae,1,0,rock\nSnail,0,1,mud\n", CHAIN),
    "names in the last column": ("Snail,Perch,prey \\ predator\n1,0,Algae\n0,1,Snail\n0,0,Perch\n", CHAIN),
    "names among the entries": ("Snail,prey \\ predator,Perch\n1,Algae,0\n0,Snail,1\n0,Perch,0\n", CHAIN),
    "names last, few of which are consumers": (
        "Snail,Perch,prey \\ predator\n1,0,Algae\n0,1,Snail\n0,1,Worm\n",
        {"Snail>Algae", "Perch>Snail", "Perch>Worm"},
    ),
    "blank rows under the header": (
        "Group,Perch,Snail,Algae\nPerch,,,\nGull,,,\nSnail,1,,\nAlgae,,1,\n",
        CHAIN,
    ),
    "larger consumers": (
        "source,target\nA,B\nB,C\nA,C\n",
        {"B>A", "C>B", "C>A"},
        "species,mass\nA,1\nB,10\nC,100\n",
    ),
}


@pytest.mark.parametrize("case", CERTAIN)
def test_what_is_certain_is_read_without_a_word(tmp_path, case):
    text, expected, *traits = CERTAIN[case]
    web, said = outcome(saved(tmp_path, {"links.csv": text, "nodes.csv": traits[0]} if traits else text))
    assert (links(web), said) == (expected, [])


# The content, the links as read or None for a refusal, and words of the one message.
DOUBTFUL = {
    "other types": (
        "consumer,resource,LinkType\nSnail,Algae,herbivory\nPerch,Snail,predation\nBee,Algae,pollination\n",
        CHAIN,
        "not feeding",
    ),
    "coded types": ("consumer,resource,LinkTypeID\nSnail,Algae,1\nPerch,Snail,14\n", CHAIN, "taken as feeding"),
    "merged sites": ("site,consumer,resource\nUp,Snail,Algae\nDown,Perch,Snail\n", CHAIN, "were merged"),
    "sites in columns": ("PresentAtUp,PresentAtDown,consumer,resource\n1,1,B,A\n0,1,C,B\n", None, "holds 2 webs"),
    "columns of labels": (
        "code,common,latin,SN,PE\nAL,Algae,Alga ficta,1,0\nSN,Snail,Limus unus,0,1\nPE,Perch,Perca prima,0,0\n",
        CHAIN,
        "named from",
    ),
    "minus one": (",Snail,Perch\nAlgae,1,-2\nSnail,0,-1\n", CHAIN, "ECOWeB"),
    "signed effects": (",Algae,Snail,Perch\nAlgae,0,1,0\nSnail,-1,0,1\nPerch,0,-1,0\n", CHAIN, "losses"),
    "other negatives": (",Snail,Perch\nAlgae,1,-0.5\nSnail,0,1\n", None, "is negative"),
    "predators first": ("3 1\n3 2\n4 3\nNA NA\n", {"3>1", "3>2", "4>3"}, "2 producers"),
    "smaller consumers": (
        {"links.csv": "source,target\nB,A\nC,B\nC,A\n", "nodes.csv": "species,mass\nA,1\nB,10\nC,100\n"},
        {"B>A", "C>B", "C>A"},
        "the larger",
    ),
    "diets": ("3 1 2\n4 3\n5 3 4\n", {"3>1", "3>2", "4>3", "5>3", "5>4"}, "Nothing shows"),
    "an unknown header": ("one,two,value,place\nSnail,Algae,1,x\nPerch,Snail,2,x\n", None, "which column"),
    "a header over numbers": ("i,j,values\n1,2,0.5\n2,3,1.5\n1,3,2\n", None, "which column"),
    "case": ("consumer,resource\nSnail,Algae\nPerch,snail\n", CHAIN, "only in case"),
    "a slip": ("consumer,resource\nDaphnia,Algae\nPerch,Daphnea\n", {"Daphnia>Algae", "Perch>Daphnea"}, "kept apart"),
    "a slip in a matrix": (",Algae,Daphnea\nAlgae,0,1\nDaphnia,0,0\n", None, "has no column"),
    "a repeated row": (",Algae,Snail\nAlgae,0,1\nSnail,0,0\nSnail,0,0\n", None, "appears in rows"),
    "a repeated vertex": ('*vertices 3\n1 "Algae"\n2 "A"\n3 "A"\n*arcs\n1 2\n1 3\n', {"A>Algae", "A (2)>Algae"}, "Sev"),
    "NA as prey": ("consumer,resource\nAlgae,NA\nSnail,Algae\n", {"Algae>NA", "Snail>Algae"}, '"NA" was taken'),
    "only imports": ("consumer,resource\nSnail,Algae\nGull,Import\nFox,Gull\n", {"Snail>Algae", "Fox>Gull"}, "imports"),
    "fed detritus": (
        "consumer,resource\nDetritus,Algae\nWorm,Detritus\n",
        {"Detritus>Algae", "Worm>Detritus"},
        "sounds non-living",
    ),
    "a stage that does not feed": (
        {
            "links.csv": "ConsumerNodeID,ResourceNodeID\n2,1\n2,3\n4,2\n",
            "nodes.csv": "NodeID,WorkingName,Stage,Feeding\n1,Algae,adult,autotroph\n2,Snail,adult,feeding\n"
            "3,Fluke,egg,non-feeding\n4,Fluke,adult,feeding\n",
        },
        {"Snail>Algae", "Snail>Fluke (egg)", "Fluke (adult)>Snail"},
        "non-feeding",
    ),
    "a code page": ("consumer,resource\nÉcrevisse,Algae\n".encode("cp1252"), {"Écrevisse>Algae"}, "Windows-1252"),
    "thousands": ("consumer\tprey\tweight\nSnail\tAlgae\t1,234\n", None, "decimals or thousands"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_what_is_doubtful_is_said_and_each_piece_of_advice_works(tmp_path, case):
    content, expected, words = DOUBTFUL[case]
    path = saved(tmp_path, content)
    web, [message] = outcome(path)
    assert words in message and (web and links(web)) == expected
    assert ADVICE.findall(message) and not ADVICE.findall(as_flags(message))
    for option, value in ADVICE.findall(message):
        web, said = outcome(path, **{option: ast.literal_eval(value)})
        assert web is not None and not any(words in each for each in said), (option, value, said)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sites_and_lists_side_by_side(tmp_path):
    path = saved(tmp_path, DOUBTFUL["sites in columns"][0])
    assert [links(web) for web in fw.read_webs(path)] == [{"B>A"}, {"B>A", "C>B"}]
    assert links(fw.read_web(saved(tmp_path, DOUBTFUL["merged sites"][0]), web="down")) == {"Perch>Snail"}
    path = saved(tmp_path, "Spring,,,Autumn,\nprey,predator,,prey,predator\nA,B,,A,B\n,,,B,C\n")
    assert fw.read_webs(path).titles == ["Spring", "Autumn"] and fw.read_webs(path).species.tolist() == [2, 3]


def test_one_bad_sheet_or_file_blocks_no_other(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "sources": [["Ref", "Citation", "Pages", "Year"], [1, "Doe", "2/3", 2001], [2, "Roe", 1, 2005]],
        "good": [["consumer", "resource"], ["Snail", "Algae"], ["Perch", "Snail"]],
        "faulty": [["", "Algae", "Snail"], ["Algae", 0, 1], ["Snail", 0, 0], ["Snail", 0, 1]],
    }
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(tmp_path / "pond.xlsx")
    assert links(fw.read_web(tmp_path / "pond.xlsx", web="good")) == CHAIN
    assert "appears in rows" in outcome(tmp_path / "pond.xlsx", web="faulty")[1][0]
    (tmp_path / "broken.json").write_text('{"a": ')
    with pytest.warns(UserWarning, match="A web was left out"):
        assert fw.read_webs(tmp_path).titles == ["good"]


def test_an_ecopath_table_says_what_it_is_and_serves_as_traits(tmp_path):
    (tmp_path / "model.csv").write_text("Group,Type,Biomass,PB,QB,EE\nWorm,0,2,1,5,NA\nOoze,2,9,NA,NA,NA\n")
    assert "Ecopath table" in outcome(tmp_path / "model.csv")[1][0]
    web = fw.read_web(saved(tmp_path, "consumer,resource\nWorm,Ooze\n"), traits=tmp_path / "model.csv")
    assert web.non_living.tolist() == [[False, True]] and web.traits["biomass"].tolist() == [[2, 9]]


def test_missing_masses_follow_their_neighbours(tmp_path):
    def read(masses):
        text = "consumer,resource\nHare,Grass\nVole,Grass\nDeer,Grass\nFox,Hare\n"
        return outcome(saved(tmp_path, {"links.csv": text, "nodes.csv": f"species,mass (g)\n{masses}"}))

    web, said = read("Hare,NA\nGrass,1\nVole,20\nDeer,80\nFox,5000\n")
    assert web.body_mass[0, 0] == pytest.approx(40) and web.mass_unit == [1] and not said
    assert "may be far off" in read("Hare,NA\nGrass,1\nVole,2\nDeer,80000\nFox,5000\n")[1][0]
    web, [message] = read("Hare,30\nGrass,3\nVole,30\nDeer,30\nFox,NA\n")
    assert web.body_mass[0, -1] == pytest.approx(300) and "no known mass on its level" in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (b"\0\1\0\0Standard Jet DB", "Access database"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1", "LFS"),
        (b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><EwEModel>&b;</EwEModel>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml>&b;</graphml>'.encode("utf-16"), "entities"),
        (b"*vertices 999999999\n", "above the limit"),
        (b"[" * 100_000, "not valid JSON"),
        (gzip.compress(b"0" * 2**21), "unpacks to more"),
    ],
    ids=range(9),
)
def test_what_is_not_read_is_named(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(_compressed, "MAX_BYTES", 2**20)
    assert words in outcome(saved(tmp_path, content))[1][0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_reference_cases(reference):
    folder = reference.parent / "cases/mended-files"
    if not folder.is_dir():
        pytest.skip("The reference data has no cases/mended-files beside it")
    options = {"20": {"consumers": "sp_taxon_1"}, "27": {"consumers": "f.columns"}}
    for case in csv.DictReader((folder / "EXPECTED.csv").read_text().splitlines()):
        if not case["right links"]:
            assert outcome(folder / case["file"])[0] is None
            continue
        webs = fw.read_webs(folder / case["file"], **options.get(case["file"][:2], {}))
        for counts, column in ((webs.species, "right species"), (webs.adjacency.sum((1, 2)), "right links")):
            assert counts.tolist() == list(map(int, re.findall(r"\d+", case[column])))[: len(webs)], case["file"]
