"""The reruns that test a verdict."""

import types

import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw
from fwjax import Fate
from fwjax.engine import _settle
from fwjax.engine._options import Options
from fwjax.engine.fates._confirm import is_borne_out, run_until_confirmed
from tests.hard_systems import PAIR

pytestmark = pytest.mark.filterwarnings("error")

TEXTBOOK = fw.LotkaVolterra([1.1, -0.4], [[0, -0.4], [0.1, 0]])
WEB = fw.Webs.from_adjacency(PAIR)


def test_only_the_doubtful_are_run_again_each_time_a_hundred_times_as_tightly():
    calls, needed = [], np.array([1e-3, 1e-5, 0, 1e-3, 1e-7])

    def trial(webs, chosen, options):
        calls.append((webs.tolist(), options.tolerance, options.dtype.name))
        return needed[webs] < options.tolerance

    problem = types.SimpleNamespace(webs=needed, select=lambda webs: None)
    run_until_confirmed(problem, Options.checked(1e-3, dtype="float32"), trial)
    assert calls == [
        ([0, 1, 2, 3, 4], 1e-3, "float32"),
        ([1, 2, 4], 1e-5, "float64"),
        ([2, 4], 1e-7, "float64"),
        ([2], 1e-9, "float64"),
    ]
    assert is_borne_out(np.array([1, 30, 33, 1]), np.array([10, 10, 10, 0])).tolist() == [True, True, False, False]


@pytest.fixture
def tolerances(monkeypatch):
    noted, run_all = [], _settle.run_all

    def noting(problem, options, *rest):
        noted.append(options.tolerance)
        return run_all(problem, options, *rest)

    monkeypatch.setattr(_settle, "run_all", noting)
    return noted


@pytest.mark.parametrize("after_losses", [False, True])
def test_the_textbook_pair_never_dies(after_losses):
    starts = np.random.default_rng(3).uniform(0.5, 15, (12, 2))
    result = fw.classify(TEXTBOOK, WEB.repeat(12), starts, after_losses=after_losses)
    assert (result.fate == Fate.FLUCTUATING).all() and result.alive.all()


def test_a_loss_after_swings_is_tested_and_a_plunge_is_not(tolerances):
    spiral = fw.LotkaVolterra([1, -1], [[0.02, -1], [1, 0]])  # its swings truly grow
    for origin in (0, 1e6):
        start = fw.simulate(spiral, WEB, [origin], [1.2, 1], start=origin).end
        tolerances.clear()
        assert fw.classify(spiral, WEB, start).fate[0] == Fate.EXTINCTION and sorted(set(tolerances)) == [1e-5, 1e-3]
    tolerances.clear()
    assert fw.classify(spiral, WEB, [1, 40]).fate[0] == Fate.EXTINCTION and tolerances == [1e-3]


def test_a_loss_that_a_tighter_run_only_puts_off_is_tested_again(tolerances):
    """The orbit's lowest point is 0.0204, and a tolerance of 1e-5 also drifts through a threshold this near."""
    lowest = fw.simulate(TEXTBOOK, WEB, np.linspace(0, 30, 30_000), [10, 10], tolerance=1e-10).biomass.min()
    result = fw.classify(TEXTBOOK, WEB, [10, 10], threshold=0.995 * lowest)
    assert result.fate[0] == Fate.FLUCTUATING and tolerances[:3] == [1e-3, 1e-5, 1e-7]


def test_a_loss_that_could_not_be_tested_is_no_verdict():
    with pytest.warns(RuntimeWarning, match="MAX_STEPS"):
        result = fw.classify(TEXTBOOK, WEB, [10, 10], threshold=0.019, max_steps=2000)
    assert result.fate[0] == Fate.FAILED and result.first_extinct[0] == -1


def damped(decay):
    """Its swings shrink at this rate."""
    return fw.LotkaVolterra([1 + 2 * decay, -1], [[-2 * decay, -1], [1, 0]])


def test_a_weakly_damped_swing_is_believed_only_at_the_confirming_tolerance(tolerances):
    assert fw.classify(damped(1e-4), WEB, [1.4, 1], horizon=2e4).fate[0] == Fate.UNDECIDED
    assert tolerances == [1e-3, 1e-5, 1e-7]


def test_a_large_swing_that_is_dying_at_the_horizon_is_no_fluctuation():
    for horizon in np.linspace(300, 306, 7):  # wherever on its orbit the run ends
        assert fw.classify(damped(4e-3), WEB, [9, 1], horizon=horizon, exhaustive=True).fate[0] == Fate.UNDECIDED


class Bystander(fw.Model):
    """A third species that declines steadily beside a closed orbit, or once that orbit has grown or shrunk."""

    decline: float
    sensitivity: float

    def rates(self, t, biomass, web):
        prey, predator, _ = biomass
        change = prey - jnp.log(prey) + predator - jnp.log(predator) - (4 - np.log(3))
        return jnp.stack([1 - predator, prey - 1, -self.decline - self.sensitivity * change**2])


def test_a_long_decline_needs_only_a_part_of_a_tighter_run_unless_it_is_the_solvers_doing(tolerances):
    web, start = fw.Webs.from_adjacency(np.zeros((3, 3))), [3, 1, 1]
    steady = fw.classify(Bystander(0.005, 0), web, start, horizon=5e3)
    assert steady.extinction_time[0] == pytest.approx(np.log(1e6) / 0.005) and tolerances == [1e-3, 1e-5]
    whole = fw.classify(Bystander(0.005, 0), web, start, horizon=5e3, after_losses=True)
    assert steady.steps[0] < whole.steps[0] / 2
    for decline in (0, 0.001):
        assert fw.classify(Bystander(decline, 30), web, start, horizon=5e3).fate[0] == Fate.FLUCTUATING


@pytest.fixture
def times_reached(monkeypatch):
    """By the runs of one web."""
    noted, run_all = [], _settle.run_all

    def noting(problem, options, watcher, deliver):
        run_all(problem, options, watcher, lambda done: (noted.append(done.outcome.position.t[0]), deliver(done)))

    monkeypatch.setattr(_settle, "run_all", noting)
    return noted


def test_the_tighter_run_stops_once_it_shows_the_decline(times_reached):
    fw.classify(Bystander(0.005, 0), fw.Webs.from_adjacency(np.zeros((3, 3))), [3, 1, 1], horizon=5e3)
    loose, tight = times_reached
    assert loose / 8 < tight < loose / 4


def test_a_run_that_failed_after_a_doubtful_loss_is_not_repeated(tolerances):
    web, keywords = fw.Webs.from_adjacency(np.zeros((3, 3))), {"after_losses": True, "max_steps": 250}
    with pytest.warns(fw.SolverWarning):
        result = fw.classify(Bystander(0.1, 0), web, [3, 1, 1], horizon=5e3, **keywords)
    assert result.first_extinct[0] == 2 and tolerances == [1e-3]


def test_fates_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("fwjax._memory.free_memory", lambda: 2**27)
    webs = types.SimpleNamespace(mask=np.broadcast_to(True, (10**6, 30)))
    with pytest.raises(ValueError, match="The fates of 1,000,000 webs"):
        _settle.Settled.blank(types.SimpleNamespace(webs=webs), first_loss_ends=True)
