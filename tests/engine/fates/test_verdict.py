"""The ruling, on findings that are made up: a case on either side of each of its conditions."""

import jax
import numpy as np
import pytest

import fwjax as fw
from fwjax import Fate
from fwjax._jax import on_host
from fwjax.engine._watcher import Watched
from fwjax.engine.fates._doubts import LooserRun
from fwjax.engine.fates._triggers import Memory, Triggers
from fwjax.engine.fates._verdict import Findings, Rules, Swings, examine, judge
from fwjax.engine.problem._problem import Problem
from fwjax.engine.solvers._newton import Root
from fwjax.engine.solvers._records import Bounds, Position
from fwjax.engine.system._presence import enter
from fwjax.engine.system._row import make_system

GOES_ON = None
STABLE, SADDLE, LINE = np.diag([-1.0, -2]), np.diag([0.5, -2]), np.array([[-1.0, -1], [-1, -1]])


def focus(growth):
    return np.array([[growth, -1.0], [1, growth]])


def ruling(triggers, jacobian=STABLE, **changes):
    """By default a still run beside its root, or a large and steady cycle round it."""
    rules = Rules(True, 1e-3, can_tighten=True, will_confirm=False, patience=101)
    rules = rules._replace(**{name: changes.pop(name) for name in Rules._fields if name in changes})
    swing = changes.pop("swing", 1.0 if "cycling" in triggers else 0.0)
    swings = {"last": swing, "previous": swing, "ratio": 1.0, "at_horizon": swing, "periodic": True, "from_afar": True}
    swings |= {name: changes.pop(name) for name in Swings._fields if name in changes}
    distance = max(swing, 0.01)
    findings = Findings(
        triggers=Triggers(*(name in triggers for name in Triggers._fields)),
        y=np.array([1.001, 2.0]),
        live=np.array([True, True]),
        duration=5e4,
        elapsed=1e3,
        steps=100,
        implicit_step=0.0,
        forced=False,
        has_ended_in_loss=False,
        root=Root(np.array([1.0, 2.0]), jacobian, changes.pop("found", True)),
        feasible=True,
        offset=distance,
        spread=distance,
        previous_spread=distance,
        swings=Swings(**swings),
    )._replace(**changes)
    batch = jax.tree.map(lambda each: np.asarray(each)[None], findings)
    return jax.tree.map(lambda each: each[0], judge(batch, jax.tree.map(np.asarray, rules)))


@pytest.mark.parametrize(
    ("triggers", "given", "fate"),
    [
        ("at_rest", {}, Fate.EQUILIBRIUM),
        ("at_rest", {"jacobian": SADDLE}, GOES_ON),
        ("at_rest", {"jacobian": focus(1e-4)}, GOES_ON),
        ("at_rest", {"jacobian": focus(0)}, GOES_ON),
        ("at_rest", {"jacobian": np.diag([-1e-9, -1])}, Fate.EQUILIBRIUM),
        ("at_rest", {"jacobian": np.diag([1e-9, -1])}, Fate.UNDECIDED),
        ("at_rest", {"jacobian": np.diag([5e-8, -1])}, GOES_ON),
        ("at_rest", {"jacobian": np.diag([1e-9, -1e-3])}, GOES_ON),
        ("at_rest", {"jacobian": np.diag([0, 1.0])}, GOES_ON),
        ("at_rest", {"jacobian": LINE}, Fate.UNDECIDED),
        ("at_rest", {"found": False}, GOES_ON),
        ("at_rest", {"feasible": False}, GOES_ON),
        ("at_rest", {"spread": 0.04, "previous_spread": 1.0}, Fate.EQUILIBRIUM),
        ("at_rest", {"spread": 0.06, "previous_spread": 1.0}, GOES_ON),
        ("at_rest", {"spread": 0.005, "previous_spread": 0.002}, GOES_ON),
        ("at_rest", {"spread": 0.003, "previous_spread": 0.002}, Fate.EQUILIBRIUM),
        ("error_is_large", {}, GOES_ON),
        ("at_horizon", {"spread": 3.0}, Fate.EQUILIBRIUM),
        ("at_horizon", {"jacobian": SADDLE}, Fate.UNDECIDED),
        ("at_horizon", {"offset": 0.06}, Fate.UNDECIDED),
        ("at_horizon", {"forced": True}, Fate.UNDECIDED),
        ("at_horizon", {"forced": True, "spread": 5e-5}, Fate.EQUILIBRIUM),
        ("at_horizon", {"swing": 0.09, "offset": 0.01}, Fate.EQUILIBRIUM),
        ("at_horizon", {"swing": 0.11, "offset": 0.01}, Fate.FLUCTUATING),
        ("at_horizon", {"swing": 0.03, "found": False}, Fate.FLUCTUATING),
        ("at_horizon", {"swing": 0.03, "previous": 0.01, "found": False}, Fate.UNDECIDED),
        ("at_horizon", {"swing": 0.01, "previous": 0.03, "found": False}, Fate.UNDECIDED),
        ("at_horizon", {"swing": 0.5, "ratio": 0.6}, Fate.UNDECIDED),
        ("at_horizon", {"swing": 0.5, "ratio": 0.8}, Fate.FLUCTUATING),
        ("at_horizon", {"swing": 0.5, "ratio": 0.6, "jacobian": focus(0.1)}, Fate.FLUCTUATING),
        ("at_horizon", {"swing": 0.5, "ratio": 0.6, "forced": True}, Fate.FLUCTUATING),
        ("cycling", {"jacobian": focus(0.1), "at_horizon": 0.0}, Fate.FLUCTUATING),
        ("cycling", {"jacobian": 1e3 * focus(1e-3), "at_horizon": 0.0}, GOES_ON),
        ("cycling", {"at_horizon": 0.8}, Fate.FLUCTUATING),
        ("cycling", {"at_horizon": 0.6}, GOES_ON),
        ("cycling", {"swing": 0.15}, GOES_ON),
        ("cycling", {"swing": 0.25}, Fate.FLUCTUATING),
        ("cycling", {"swing": 0.032, "at_horizon": 0.028, "found": False}, GOES_ON),
        ("cycling", {"swing": 0.032, "found": False}, Fate.FLUCTUATING),
        ("cycling", {"has_ended_in_loss": True}, Fate.FLUCTUATING),
        ("cycling", {"periodic": False}, Fate.FLUCTUATING),
        ("cycling", {"periodic": False, "has_ended_in_loss": True}, GOES_ON),
        ("cycling", {"periodic": False, "has_ended_in_loss": True, "patience": 99}, Fate.FLUCTUATING),
        ("cycling", {"from_afar": False}, GOES_ON),
        ("cycling", {"from_afar": False, "patience": 99}, Fate.FLUCTUATING),
        ("cycling", {"from_afar": False, "jacobian": focus(0.1)}, Fate.FLUCTUATING),
        ("stiff_loss", {}, Fate.EXTINCTION),
        ("stiff_loss at_horizon", {}, Fate.EXTINCTION),
        ("stiff_loss", {"first_loss_ends": False}, GOES_ON),
        ("stiff_loss at_horizon", {"first_loss_ends": False}, Fate.EQUILIBRIUM),
    ],
)
def test_the_fate(triggers, given, fate):
    found = ruling(triggers, **given)
    assert (found.verdict.fate if found.over else GOES_ON) == fate


def test_what_a_verdict_tells():
    at_rest, on_a_line = ruling("at_rest").verdict, ruling("at_rest", LINE).verdict
    assert at_rest.eigenvalue == -1 and at_rest.y.tolist() == [1, 2] and not (at_rest.neutral or at_rest.irregular)
    assert on_a_line.eigenvalue == 0 and on_a_line.neutral
    cycle, chaos = ruling("cycling").verdict, ruling("cycling", periodic=False).verdict
    assert np.isnan(cycle.eigenvalue) and cycle.y.tolist() == [1.001, 2] and chaos.irregular and not cycle.irregular
    assert not ruling("at_rest", periodic=False).verdict.irregular and ruling("cycling", focus(0)).verdict.neutral


@pytest.mark.parametrize(
    ("triggers", "given", "doubtful"),
    [
        ("at_rest", {"jacobian": focus(-1e-4)}, False),
        ("at_rest", {"jacobian": focus(1e-4)}, False),
        ("at_horizon", {"jacobian": focus(-1e-4)}, False),
        ("cycling", {"jacobian": focus(0.1)}, False),
        ("cycling", {"jacobian": focus(1e-3)}, True),
        ("cycling", {"jacobian": focus(-1e-3)}, True),
        ("cycling", {"jacobian": focus(-3e-3)}, False),
        ("cycling", {"jacobian": focus(1e-3), "tolerance": 1e-5}, False),
        ("cycling", {"jacobian": focus(1.5e-5), "tolerance": 1e-5}, True),
        ("cycling", {"jacobian": focus(1e-4), "tolerance": 1e-5, "swing": 0.1}, True),
        ("cycling", {"jacobian": focus(0.1), "swing": 0.09}, True),
        ("cycling", {"jacobian": focus(0.1), "swing": 0.11}, False),
        ("cycling", {"swing": 0.4}, True),
        ("cycling", {"swing": 0.6}, False),
        ("cycling", {"swing": 0.15, "ratio": 0.95}, True),
        ("cycling", {"swing": 0.15, "ratio": 0.85}, False),
        ("error_is_large", {"jacobian": focus(0), "swing": 1.0}, True),
        ("error_is_large", {"jacobian": focus(0.1), "swing": 1.0}, False),
        ("error_is_large", {"jacobian": focus(0), "swing": 1.0, "forced": True}, False),
        ("at_horizon", {"found": False, "swing": 0.015}, True),
        ("at_horizon", {"found": False, "swing": 0.005}, False),
        ("at_horizon", {"offset": 0.09}, True),
        ("at_horizon", {"offset": 0.11}, False),
        ("at_horizon", {"jacobian": focus(0.1), "swing": 1.0}, False),
    ],
)
def test_which_swings_the_solver_may_have_fed_or_damped(triggers, given, doubtful):
    found = ruling(triggers, **given)
    assert found.verdict.doubtful == doubtful
    assert ruling(triggers, will_confirm=True, **given).over == (found.over or doubtful)


@pytest.mark.parametrize(
    ("triggers", "given", "is_damped"),
    [
        ("stiff_loss", {}, True),
        ("stiff_loss", {"implicit_step": 0.4}, False),
        ("stiff_loss", {"elapsed": 40.0}, False),
        ("stiff_loss", {"jacobian": 2 * focus(-0.01)}, False),
        ("stiff_loss", {"jacobian": focus(np.nan)}, False),
        ("at_horizon", {}, True),
        ("at_horizon", {"swing": 1.0}, False),
        ("error_is_large", {}, False),
    ],
)
def test_a_growing_mode_that_implicit_steps_have_damped(triggers, given, is_damped):
    given = {"jacobian": 2 * focus(0.01), "found": False, "implicit_step": 0.6, "elapsed": 60.0} | given
    assert ruling(triggers, **given).verdict.resolving_step == pytest.approx(0.35 if is_damped else np.inf, rel=1e-3)
    ends = [ruling(triggers, first_loss_ends=False, can_tighten=flag, **given).over for flag in (True, False)]
    assert ends == [is_damped or "horizon" in triggers, "horizon" in triggers]


@pytest.mark.parametrize("side", [1, -1])
def test_a_run_that_rests_on_an_unstable_root_is_pushed_off_it_to_its_own_side(side):
    restart = ruling("at_rest", SADDLE, offset=1e-3, y=np.array([1 + side * 1e-3, 2.0])).restart
    assert restart.longest_step == pytest.approx(0.7 / 0.5) and restart.nudge.tolist() == [side * 2e-3, 0]
    leaving = ruling("at_rest", SADDLE).restart
    assert np.isfinite(leaving.longest_step) and not leaving.nudge.any()
    for others in (
        ruling("at_rest"),
        ruling("at_rest", focus(1e-9)),
        ruling("cycling", focus(0.1)),
        ruling("at_horizon", SADDLE),
    ):
        assert np.isinf(others.restart.longest_step)


@pytest.mark.parametrize(
    ("trigger", "prey", "found"),
    [("at_rest", 1.2, True), ("at_rest", 6, False), ("error_is_large", 6, True), ("stiff_loss", 1.2, False)],
)
def test_what_the_device_finds_beside_a_root_at_one_on_a_shifted_clock(trigger, prey, found):
    """The search goes far only for a swing, and not at all for a loss."""
    problem = Problem.checked(
        fw.LotkaVolterra([1, -1], [[0, -1], [1, 0]]), fw.Webs.from_adjacency(np.zeros((2, 2))), [prey, 1.1]
    )

    @jax.jit
    def findings_on(row):
        system, y = make_system(problem.skeleton, row, float)
        position = Position.start(enter(system, y, row))._replace(t=row.start + 1100)
        memory = Memory.at(position, LooserRun(np.inf, False, 0, 0.0, np.nan), 1.0, row.start + 1e-3)
        memory = memory._replace(triggers=memory.triggers._replace(**{trigger: True}))
        return examine(system, Watched(position, Bounds(1e3, 3e3, y * 0 - 14, 0.0, np.inf, np.inf), memory))

    with on_host():
        findings = jax.device_get(findings_on(problem.first_row()))
    assert (findings.root.found, findings.elapsed, findings.duration) == (found, 100, 2e3)
    assert not found or [findings.offset, findings.spread] == pytest.approx([np.log(prey)] * 2)
