"""Choosing between the explicit and the stiff solver, web by web.

A run starts explicit. Once stability has cut enough of its steps short, the stiff solver gets a try,
and keeps the run while it covers more time for its cost. A try that never paid doubles the wait for
the next. Costs are reckoned from the living species, never from a clock or the padded size, so the
choice is the same on every device and in every batch.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ._run import Run, Settings, Stage, Switch, where

_PATIENCE = 3.0  # in stiff steps' worth of work
_ALLOWANCE = 2.0  # likewise: the loss at which the stiff solver is dropped
_SAVINGS = 12.0  # likewise: the most credit that is kept


def _cost(variables: Array) -> Array:
    """A stiff step in explicit steps, roughly as measured on a CPU."""
    return 3 + variables / 7


def start(settings: Settings) -> Switch:
    zero = jnp.zeros(())
    return Switch(settings.starts_stiff, zero, zero + _PATIENCE, zero + 1, zero)


def stepping(switch: Switch) -> Array:
    """The stage of a run that is to be stepped."""
    return jnp.where(switch.stiff, Stage.STIFF, Stage.EXPLICIT).astype(jnp.int32)


def reconsider(stage: int, settings: Settings, variables: Array, before: Run, run: Run) -> Run:
    """After a slice of steps that led from `before` to `run`."""
    old, cost = run.switch, _cost(variables)
    if stage == Stage.EXPLICIT:
        # A long run gets a try in any case, lest some kind of stiffness escape the measure of strain.
        strain = jnp.maximum(old.strain, (run.steps - run.stiff_steps).astype(float) / 100)
        change = settings.switching & (strain >= old.patience * cost)
        tried = Switch(~old.stiff, 0 * old.strain, 2 * old.patience, run.dt, 0 * old.credit)
        run = run._replace(switch=where(change, tried, old), dt=jnp.where(change, 4 * run.dt, run.dt))
    else:
        steps = run.steps - before.steps
        credit = old.credit + (run.t - before.t) / old.explicit_dt - cost * steps.astype(float)
        change = settings.switching & (credit < -_ALLOWANCE * cost)
        new = old._replace(
            stiff=old.stiff & ~change,
            credit=jnp.minimum(credit, _SAVINGS * cost),
            patience=jnp.where(credit >= _SAVINGS * cost, _PATIENCE, old.patience),
        )
        dt = jnp.where(change, jnp.minimum(old.explicit_dt, run.dt), run.dt)
        run = run._replace(switch=new, dt=dt, stiff_steps=run.stiff_steps + steps)
    return run._replace(stage=stepping(run.switch))
