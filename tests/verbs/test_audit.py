"""The sample of inferred verdicts, and the shares that are reported."""

import types

import numpy as np

from fwjax import Fate
from fwjax.verbs._audit import NOT_FOLLOWED, Account, _affordable, _work_to_the_horizon
from fwjax.verbs._tabular import tallies


def test_a_run_that_failed_or_was_not_followed_neither_holds_nor_is_overturned():
    later = np.array([NOT_FOLLOWED, Fate.FAILED, Fate.FLUCTUATING, Fate.EXTINCTION, Fate.EQUILIBRIUM, NOT_FOLLOWED])
    account = Account.of(np.arange(6) < 5, later)
    assert account == (5, 3, 2) and "Of 3 followed to the horizon, 2 ended otherwise" in account.text()
    assert "None was followed" in Account(5, 0, 0).text() and Account.together([account] * 2) == (10, 6, 4)


def test_the_sample_costs_a_twentieth_of_the_work_but_has_1_to_16_webs():
    runs = np.full(40, 3e5)
    assert [_affordable(runs, work) for work in (0, 5e7, 1e9)] == [3, 8, 16] and _affordable(100 * runs, 0) == 1
    space = types.SimpleNamespace
    problem = space(start=space(time=np.array([100.0])), webs=space(species=np.array([3])))
    end = space(
        steps=np.array([50]), horizon=np.array([1100.0]), inferred=np.array([True]), end=space(time=np.array([300.0]))
    )
    assert _work_to_the_horizon(problem, end) == 3 * 50 * 5


def test_what_each_share_is_a_share_of():
    found = tallies(np.array([1, 2, 4, 8, 16]))
    assert {name: each[:2] for name, each in found.items()} == {
        "extinction": (1, 15),
        "equilibrium": (2, 6),
        "fluctuating": (4, 6),
    }
