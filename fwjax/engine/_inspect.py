"""The host's verdict on runs that look settled, look cyclic, or have reached the horizon."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from . import _switch, _watch
from ._codes import Fate
from ._newton import Root, is_stable, newton, spectra
from ._run import Run, Stage
from ._system import System, over_states

GO_ON = -1
_NUDGE = 2e-3


class Findings(NamedTuple):
    """What the device reports on a run. Distances are the largest over its variables, in relative terms."""

    root: Root
    live: Any
    offset: Any  # from the root to the present state
    spread: Any  # from the root to the far side of the last window
    swing: Any  # in the last window and in the one before
    unforced: Any
    feasible: Any


class Remedy(NamedTuple):
    """How a run that goes on is changed."""

    longest_step: Any
    nudge: Any
    wary: Any


def examine(system: System, run: Run) -> Findings:
    live, last = over_states(jnp, run.alive, system.layout), run.recent
    cycling = run.stage == Stage.CYCLING
    start = jnp.where(cycling & live, last.mean, run.y)
    root = newton(system, run.t, start, live, jnp.where(cycling, 30.0, 10 * _watch.NEAR), run.stage != Stage.EMPTY)
    y, low, high = (x.astype(float) for x in (run.y, last.low, last.high))
    unit = jnp.asarray(system.unit(run.y), float)

    def largest(values: Array) -> Array:
        return jnp.max(jnp.where(live, values / unit, 0))

    return Findings(
        root,
        live,
        offset=largest(jnp.abs(y - root.y)),
        spread=largest(jnp.maximum(high - root.y, root.y - low)),
        swing=jnp.stack([_watch.largest_swing(run, last), run.earlier_swing]),
        unforced=run.t >= run.forced_until,
        feasible=jnp.all((root.y[: system.size] > run.floor.astype(float)) | ~run.alive),
    )


def judge(stage: np.ndarray, wary: np.ndarray, y: np.ndarray, seen: Findings) -> tuple[np.ndarray, np.ndarray, Remedy]:
    """Each run's fate or `GO_ON`, its leading eigenvalue, and the remedy for those that go on."""
    cycling, ended = stage == Stage.CYCLING, stage == Stage.ENDED
    swing = seen.swing[:, 0]
    # At the horizon the last window may reach far back, so the present state speaks for it.
    close = np.where(ended, (seen.offset < _watch.NEAR) & (swing < 2 * _watch.NEAR), seen.spread < _watch.NEAR)
    close &= seen.root.found & seen.feasible & seen.unforced
    relevant = close | (cycling & ~wary & seen.root.found)
    eigenvalues = spectra(seen.root.jacobian, seen.live & relevant[:, None])
    stable, leading = is_stable(eigenvalues), eigenvalues[:, 0]

    fate = np.full(len(stage), GO_ON)
    fate[cycling & ~stable] = Fate.FLUCTUATING
    fate[ended] = np.where(seen.unforced & (seen.swing.min(1) > _watch.SWING), Fate.FLUCTUATING, Fate.UNDECIDED)[ended]
    fate[close & stable] = Fate.EQUILIBRIUM

    # Long implicit steps damp a growing oscillation, and can come to rest on an unstable root. Shorter
    # steps, and a push along the unstable direction, let the run leave it as the true trajectory does.
    remedy = Remedy(np.full(len(stage), np.inf), np.zeros(y.shape, y.dtype), wary | (cycling & stable))
    for k in np.flatnonzero(close & (fate == GO_ON) & (leading.real > 0)):
        remedy.longest_step[k] = 0.7 / abs(leading[k])
        if seen.offset[k] < _NUDGE:
            live = seen.live[k]
            remedy.nudge[k, live] = _way_out(seen.root.jacobian[k][np.ix_(live, live)], (y - seen.root.y)[k, live])
    return fate, np.where(fate == Fate.EQUILIBRIUM, leading.real, np.nan), remedy


def _way_out(jacobian: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """A small step along the leading eigenvector, to the side that the run already leans to."""
    values, vectors = np.linalg.eig(jacobian)
    leading = values.real.argmax()
    lean = np.linalg.lstsq(vectors, offset.astype(vectors.dtype))[0][leading]
    direction = (vectors[:, leading] * (lean if lean else 1)).real
    return _NUDGE * direction / np.abs(direction).max()


def resume(runs: Run, slots: Array, remedy: Remedy) -> Run:
    """Send the table's runs in `slots` back to their solver."""
    stage = jnp.where(runs.stage[slots] == Stage.EMPTY, Stage.EMPTY, _switch.stepping(runs.switch)[slots])
    return runs._replace(
        stage=runs.stage.at[slots].set(stage),
        y=runs.y.at[slots].add(remedy.nudge),
        longest_step=runs.longest_step.at[slots].min(remedy.longest_step),
        wary=runs.wary.at[slots].set(remedy.wary),
    )
