"""The inspection of runs that look settled, look cyclic, or have reached the horizon.

The device looks for a root nearby (`examine`), and the host rules by its eigenvalues (`judge`).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from ..._arrays import Count, Flag, Scalar, VariableFlags, Variables
from ..._stability import is_stable, spectra
from .._codes import Fate
from .._watcher import Decision, Watched
from ..solvers._newton import Root, newton
from ..system._inflow import can_rest
from ..system._system import System
from . import _trends
from ._triggers import NEAR, SWING, Triggers
from ._windows import ClosedWindow

_REACH_FROM_REST = 10 * NEAR  # of Newton's method; a root further off than this is of no interest
_REACH_FROM_CYCLE = 30.0
_NUDGE = 2e-3
_STEP_NEAR_UNSTABLE_ROOT = 0.7  # over the leading eigenvalue's modulus
_UNFORCED_SPREAD = 1e-4  # a forced run that moves less than this is not feeling its forcing
_ZERO_EIGENVALUE, _NEGLIGIBLE_CHANGE = 1e-7, 1e-3  # of the largest eigenvalue; in log biomass, by the horizon
_WEAK = 2e-3  # growth or decay per radian that the solver's error could outweigh, at the loosest tolerance
_SMALL_SWING, _LARGE_SWING = 100, 500  # in tolerances: any mode can be fed up to the one, a weak one beyond the other
_SUSTAINED = 0.9  # the swing's ratio over the kept windows, above which something is keeping it up
_DECAYING = 0.7  # and that below which it is on its way to a stable root
_FROM_AFAR = 0.25  # of the swing: how much wider a run must once have ranged, to have come to its cycle from outside


class Rules(NamedTuple):
    """What the verdicts of one call go by."""

    first_loss_ends: Flag  # or else a run goes on with the survivors
    tolerance: Scalar
    can_tighten: Flag  # whether a run can be repeated at a tighter tolerance
    will_confirm: Flag  # and whether it will be, if its swings are in doubt
    patience: Count  # the steps for which a run is followed when only the horizon can confirm it


class Swings(NamedTuple):
    """The largest over the species, in log biomass."""

    last: Scalar
    previous: Scalar
    ratio: Scalar  # of the last to the oldest that is kept
    at_horizon: Scalar  # if that trend goes on
    periodic: Flag
    from_afar: Flag


class Findings(NamedTuple):
    """What the device reports on a run. Distances are the largest over its variables, in relative terms."""

    triggers: Triggers
    y: Variables
    live: VariableFlags
    duration: Scalar  # from the start to the horizon
    elapsed: Scalar
    steps: Count
    implicit_step: Scalar  # the longest since the last explicit one
    forced: Flag
    has_ended_in_loss: Flag  # in a looser run
    root: Root  # where none is found, its Jacobian is that near the run
    feasible: Flag  # whether no species would leave or arrive at the root
    offset: Scalar  # from the root to the present state
    spread: Scalar  # from the root to the far side of the last window
    previous_spread: Scalar
    swings: Swings


class Verdict(NamedTuple):
    fate: Int[np.ndarray, " runs"]
    eigenvalue: Float[np.ndarray, " runs"]  # the leading real part; 0 on a line of roots, and NaN unless at rest
    y: Float[np.ndarray, "runs variables"]  # the root at an equilibrium, and otherwise the last state
    irregular: Bool[np.ndarray, " runs"]  # it fluctuates, and has not come back to one orbit
    neutral: Bool[np.ndarray, " runs"]  # its root neither attracts nor repels in some direction
    doubtful: Bool[np.ndarray, " runs"]  # the solver's own error may have made it what it is
    resolving_step: Float[np.ndarray, " runs"]  # for a mode that should have grown; infinite if there is none


class Restart(NamedTuple):
    """How runs that go on are changed."""

    longest_step: Float[np.ndarray, " runs"]
    nudge: Float[np.ndarray, "runs variables"]


def examine(system: System, run: Watched) -> Findings:
    position, bounds, memory = run
    system = system.holding(position.held)
    alive, live, past = position.alive, system.free(position.y, position.alive), memory.past
    swing = past.newest.largest_swing(alive)
    swinging = (
        memory.triggers.cycling | memory.triggers.error_is_large | (memory.triggers.at_horizon & (swing > 2 * NEAR))
    )
    guess = jnp.where(swinging & live, past.newest.mean, position.y)
    reach = jnp.where(swinging, _REACH_FROM_CYCLE, _REACH_FROM_REST)
    reach = jnp.where(memory.triggers.stiff_loss & ~memory.triggers.at_horizon, 0, reach)
    root = newton(system, position.t, guess, live, reach, wanted=memory.triggers.any)
    unit = jnp.asarray(system.unit_of_distance(position.y), float)

    narrowing = (memory.doubts.high - memory.doubts.low) - (past.newest.high - past.newest.low)

    def from_root(y: Variables) -> Scalar:
        return jnp.max(jnp.where(live, jnp.abs(y.astype(float) - root.y) / unit, 0))

    def spread(window: ClosedWindow) -> Scalar:
        return jnp.maximum(from_root(window.low), from_root(window.high))

    return Findings(
        triggers=memory.triggers,
        y=position.y,
        live=live,
        duration=bounds.horizon - bounds.start,
        elapsed=position.t - bounds.start,
        steps=position.steps,
        implicit_step=memory.implicit_step,
        forced=position.t < bounds.forced_until,
        has_ended_in_loss=memory.looser.ended_in_loss,
        root=root,
        feasible=can_rest(system, position.t, root.y, alive, bounds.log_threshold),
        offset=from_root(position.y),
        spread=spread(past.newest),
        previous_spread=spread(past.ago(1)),
        swings=Swings(
            last=swing,
            previous=past.ago(1).largest_swing(alive),
            ratio=_trends.swing_ratio(past, alive),
            at_horizon=_trends.least_swing_at_horizon(past, alive, bounds.horizon),
            periodic=_trends.is_periodic(past, alive),
            from_afar=jnp.max(jnp.where(alive, narrowing[: len(alive)], 0)).astype(float) > _FROM_AFAR * swing,
        ),
    )


class _Modes(NamedTuple):
    """What the eigenvalues of each run's root say. All is false where there is none."""

    leading: Complex[np.ndarray, " runs"]
    attracting: Bool[np.ndarray, " runs"]  # the root, or a line of roots through it
    on_a_line: Bool[np.ndarray, " runs"]
    repelling: Bool[np.ndarray, " runs"]  # too strongly for the solver's error to matter
    weak: Bool[np.ndarray, " runs"]  # some oscillation hardly grows or decays
    neutral: Bool[np.ndarray, " runs"]


def _spectra(findings: Findings, wanted: Bool[np.ndarray | Array, " runs"]) -> Complex[np.ndarray, "runs variables"]:
    return spectra(np.asarray(findings.root.jacobian), np.asarray(findings.live & wanted[:, None]))


def _modes(findings: Findings, tolerance: float, wanted: Bool[np.ndarray | Array, " runs"]) -> _Modes:
    # A step's error is a larger share of a small swing.
    outweighed = np.minimum(_WEAK, 2 * tolerance / np.clip(findings.swings.last, tolerance, 1))[:, None]
    values = _spectra(findings, wanted)
    # What is tiny, and has no effect by the horizon, neither holds a run nor drives it off.
    nothing = np.minimum(
        _ZERO_EIGENVALUE * np.nan_to_num(np.abs(values)).max(1), _NEGLIGIBLE_CHANGE / findings.duration
    )[:, None]
    idle, undamped, stable = np.abs(values) <= nothing, np.abs(values.real) <= nothing, is_stable(values[:, 0].real)
    others = np.where(idle, -np.inf, np.nan_to_num(values.real, nan=-np.inf))
    on_a_line = ~stable & idle.any(1) & (others < 0).all(1) & (undamped == idle).all(1)
    return _Modes(
        leading=values[:, 0],
        attracting=stable | on_a_line,
        on_a_line=on_a_line,
        repelling=(~idle & (values.real > _WEAK * np.abs(values))).any(1),
        weak=(~idle & (np.abs(values.real) <= outweighed * np.abs(values))).any(1),
        neutral=undamped[:, 0],
    )


def _is_doubtful(
    findings: Findings, modes: _Modes, tolerance: float, fluctuating: Bool[np.ndarray, " runs"]
) -> Bool[np.ndarray, " runs"]:
    """For runs that have not settled. Long explicit steps feed an oscillation, and long implicit ones damp it."""
    triggers, swing = findings.triggers, findings.swings.last
    weak = modes.weak & ~modes.repelling
    may_be_solver_artifact = (
        weak | (swing < _SMALL_SWING * tolerance) | (~modes.repelling & (swing < _LARGE_SWING * tolerance))
    )
    holds_up = triggers.cycling & (findings.swings.ratio > _SUSTAINED)
    borderline = (
        triggers.at_horizon
        & ~fluctuating
        & ((swing > SWING / 2) | (findings.root.found & (findings.offset < 2 * NEAR)))
    )
    return (
        ((fluctuating | holds_up) & may_be_solver_artifact)
        | ((triggers.error_is_large | triggers.at_horizon) & weak)
        | borderline
    )


def _resolving_step(findings: Findings, wanted: Bool[np.ndarray, " runs"]) -> Float[np.ndarray, " runs"]:
    """An implicit step damps every mode that is faster than itself, even one that ought to grow.

    No error estimate shows that, at any tolerance, as the mode is too small to matter while it is being damped.
    """
    wanted = wanted & (findings.implicit_step > 0) & np.isfinite(findings.root.jacobian).all((1, 2))
    values = _spectra(findings, wanted)
    damped = (values.real * findings.elapsed[:, None] > 1) & (np.abs(values) * findings.implicit_step[:, None] > 1)
    return np.min(_STEP_NEAR_UNSTABLE_ROOT / np.where(damped, np.abs(values), 1), 1, initial=np.inf, where=damped)


def judge(findings: Findings, rules: Rules) -> Decision:
    """`findings` is a batch of `Findings`, as NumPy arrays. A run that is to be repeated ends at once."""
    tolerance, swings = float(rules.tolerance), findings.swings
    extinct = findings.triggers.stiff_loss & rules.first_loss_ends
    triggers = findings.triggers._replace(at_horizon=findings.triggers.at_horizon & ~extinct)
    # At the horizon the last window may reach far back, so the present state speaks for it.
    near_at_horizon = (findings.offset < NEAR) & (swings.last < 2 * NEAR)
    beside_root = np.where(triggers.at_horizon, near_at_horizon, triggers.at_rest & (findings.spread < NEAR))
    beside_root &= findings.root.found & findings.feasible & (~findings.forced | (findings.spread < _UNFORCED_SPREAD))
    swinging = np.where(triggers.at_horizon, np.minimum(swings.last, swings.previous) > SWING, triggers.cycling)
    modes = _modes(
        findings,
        tolerance,
        wanted=findings.root.found & (beside_root | ((swinging | triggers.error_is_large) & ~findings.forced)),
    )

    # A small unstable cycle may lie round a stable root, so the run must not be moving away from it.
    approaching = findings.spread <= np.maximum(findings.previous_spread, 4 * tolerance)
    settled = beside_root & modes.attracting & (approaching | triggers.at_horizon)
    # A swing beside a root that does not repel it may yet die down.
    has_lasted = ~(modes.attracting & (swings.ratio < _DECAYING))
    will_last = modes.repelling | (swings.at_horizon > np.maximum(_DECAYING * swings.last, 1.5 * SWING))
    will_last &= ~(modes.attracting & (swings.last < 4 * NEAR))
    # A cycle round a stable root may repel, so weakly that a run which starts on it shows no trend for long.
    unproven = (modes.attracting & ~swings.from_afar) | (~swings.periodic & findings.has_ended_in_loss)
    will_last &= ~unproven | (findings.steps >= rules.patience)
    fluctuating = ~settled & swinging & np.where(triggers.at_horizon, has_lasted, will_last)
    doubtful = ~settled & ~extinct & _is_doubtful(findings, modes, tolerance, fluctuating)
    resolving_step = _resolving_step(
        findings, wanted=triggers.stiff_loss | (triggers.at_horizon & ~settled & ~swinging)
    )

    is_repeated = (doubtful & rules.will_confirm) | (np.isfinite(resolving_step) & rules.can_tighten)
    over = extinct | settled | fluctuating | triggers.at_horizon | is_repeated
    fates = {Fate.EXTINCTION: extinct, Fate.EQUILIBRIUM: settled & ~modes.on_a_line, Fate.FLUCTUATING: fluctuating}
    verdict = Verdict(
        # On a line of roots none is stable, as a push along the line is never undone. The run is over all the same.
        fate=np.select(list(fates.values()), list(fates), Fate.UNDECIDED),
        eigenvalue=np.where(settled, np.where(modes.on_a_line, 0, modes.leading.real), np.nan),
        y=np.where(settled[:, None], findings.root.y, findings.y),
        irregular=fluctuating & ~swings.periodic,
        neutral=modes.neutral,
        doubtful=doubtful,
        resolving_step=resolving_step,
    )
    return Decision(over, verdict, _restart(findings, modes, stuck=beside_root & ~over & ~modes.attracting))


def _restart(findings: Findings, modes: _Modes, stuck: Bool[np.ndarray, " runs"]) -> Restart:
    """Long implicit steps can come to rest on an unstable root.

    Shorter steps, and a push along the unstable direction, let the run leave it as the true trajectory does.
    """
    restart = Restart(longest_step=np.full(len(stuck), np.inf), nudge=np.zeros_like(findings.y))
    for k in np.flatnonzero(stuck & (modes.leading.real > 0) & ~modes.neutral):
        restart.longest_step[k] = _STEP_NEAR_UNSTABLE_ROOT / abs(modes.leading[k])
        if findings.offset[k] < _NUDGE:
            live = findings.live[k]
            offset = (findings.y[k] - findings.root.y[k])[live]
            restart.nudge[k, live] = _unstable_direction(findings.root.jacobian[k][np.ix_(live, live)], offset)
    return restart


def _unstable_direction(
    jacobian: Float[Array, "live live"], offset: Float[Array, " live"]
) -> Float[np.ndarray, " live"]:
    """A small step along the leading eigenvector, to the side that the run already leans to."""
    values, vectors = np.linalg.eig(jacobian)
    leading = values.real.argmax()
    components, *_ = np.linalg.lstsq(vectors, offset.astype(vectors.dtype))
    direction = (vectors[:, leading] * (components[leading] or 1)).real
    return _NUDGE * direction / np.abs(direction).max()
