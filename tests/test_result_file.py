import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fwjax as fw

SAMPLE = Path(__file__).with_name("result-format-1.npz")
PAIR = fw.Webs.from_adjacency([[0, 0], [0.5, 0]], [1, 30], ["algae", "daphnia é"], traits={"depth": [1, np.nan]})
MODEL = fw.LotkaVolterra([1, -0.5], [[-1, -1], [1, 0]])


class Mine(fw.Model):
    harvest: float = 0.0

    def rates(self, t, biomass, web):
        return -self.harvest * biomass


def assert_same(a, b):
    assert type(a) is type(b) or np.isscalar(a)
    if isinstance(a, pd.DataFrame | pd.Series):
        assert a.equals(b)
    elif dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(a, b, strict=isinstance(a, np.ndarray))


RESULTS = {
    "classify": lambda: fw.classify(MODEL, PAIR.repeat(2)),
    "simulate": lambda: fw.simulate(MODEL, PAIR, [0, 2], threshold={"algae": 1e-3}, events=[fw.Event(1, multiply=0)]),
    "equilibrium": lambda: fw.equilibrium(MODEL, PAIR),
    "attractors": lambda: fw.attractors(MODEL, PAIR, 3),
    "scan": lambda: fw.scan(lambda x: fw.LotkaVolterra([x, -0.5], MODEL.interactions), PAIR, "growth", [1, 2]),
    "robustness": lambda: fw.robustness(PAIR),
    "lyapunov": lambda: fw.lyapunov(MODEL, PAIR, transient=10, duration=10),
    "solve": lambda: MODEL.solve(PAIR),
    "fit_response": lambda: fw.fit_response(fw.Ivlev, fw.Holling(6, 0.35)),
    "compare": lambda: fw.compare(PAIR, fw.Holling(6, 0.35), [fw.Ivlev], starts=2),
}


@pytest.mark.parametrize("verb", RESULTS)
def test_every_result_shows_and_comes_back_whole(verb, tmp_path):
    result = RESULTS[verb]()
    fw.save_result(result, tmp_path / "result")
    again = fw.load_result(tmp_path / "result")
    assert_same(result, again)
    assert repr(again) == result.summary() and again.to_dataframe().equals(result.to_dataframe())
    assert "<table" in again._repr_html_()


def test_tables_and_models_of_ones_own(tmp_path):
    harvest = fw.over_time([0, 1], [0, fw.per_species(pd.Series({"algae": np.inf}), default=0)], period=2)
    kept = {"table": fw.classify(MODEL, PAIR).to_dataframe(), 3: (Mine(harvest), fw.Stressed(MODEL, amount=1))}
    fw.save_result(kept, tmp_path / "result")
    assert_same(kept, fw.load_result(tmp_path / "result"))
    with pytest.raises(TypeError, match=r"result.input is a function"):
        fw.save_result(fw.Stressed(MODEL, amount=1, input=lambda t: t, until=1), tmp_path / "result")
    assert_same(kept, fw.load_result(tmp_path / "result"))


def test_format_1_still_opens():
    kept = fw.load_result(SAMPLE)
    assert kept["fates"].webs.names == [["algae", "daphnia é"]] and kept["fates"].fate.tolist() == [fw.Fate.EQUILIBRIUM]
    assert kept["run"].extinctions().values.tolist() == [[0, "algae", 1.0], [0, "daphnia é", 1.0]]
    assert (
        kept["fit"].response.attack == pytest.approx(3.17, abs=0.01) and kept["table"]["fate_name"][0] == "equilibrium"
    )


def test_a_run_of_format_1_can_be_continued():
    kept = fw.load_result(SAMPLE)
    assert kept["run"].end.time.tolist() == [2] and kept["run"].end.extinct.all() and not hasattr(kept["fates"], "end")


def test_format_2_still_opens():
    kept = fw.load_result(SAMPLE.with_name("result-format-2.npz"))
    end = kept["run"].end
    assert (
        end.time.tolist() == [3] and end.states["effort"][0, 1, 0] == pytest.approx(1) and end.webs is kept["run"].webs
    )
    assert kept["fates"].end.present.all() and kept["roots"].reactivity.shape == (1,)
    np.testing.assert_array_equal(fw.random_biomass(end.webs), fw.random_biomass(PAIR.repeat(2))[1:])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"version": 3}, "Upgrade fwjax"),
        ({"format": "fwjax webs"}, "use load_webs"),
        ({"result": ["users", "Popen", {}]}, "Define or import that class"),
        ({"result": ["ours", "Path", {}]}, "damaged"),
        (None, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, edit, message):
    path = tmp_path / "result.npz"
    if edit is None:
        path.write_bytes(SAMPLE.read_bytes()[:500])
    else:
        header = json.loads(np.load(SAMPLE)["header"].tobytes()) | edit
        np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    with pytest.raises(ValueError, match=message):
        fw.load_result(path)
