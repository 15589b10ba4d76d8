"""Whether a model depends on time in a way that it does not declare."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._arrays import Flag, Scalar
from ..._jax import on_host, traced
from ...models._pulses import Pulsed
from ...models._wrapper import Wrapper
from ...models.parameters._courses import at_time, changes_with_time
from ..compiling._compiled import compiled
from ..system._identity import inspect, probe
from ..system._row import Row
from ..system._system import Skeleton

# Times after the declared end of a forcing, as multiples of it. They share no period that a model is likely to have.
_LATER = 1 + np.geomspace(0.01, 30, 24) / math.e
_UNCHANGED = 1e-3  # of the largest rate


@compiled()
def _changes_after(skeleton: Skeleton, until: Scalar, row: Row) -> Flag:
    row = row._replace(biomass=jnp.where(row.biomass > 0, row.biomass, row.mask.astype(float)))
    fields = jax.vmap(lambda t: probe(skeleton, row, t))(jnp.maximum(until, 1) * _LATER)
    return jnp.ptp(fields, axis=0).max() > _UNCHANGED * jnp.abs(fields).max()


def _outlasts(skeleton: Skeleton, until: float | Scalar, row: Row) -> bool:
    """Under a JAX transformation there are no values to look at, and the declaration is believed."""
    if traced((until, row)) or np.isinf(until):
        return False
    changes = _changes_after(skeleton, jnp.asarray(until, float), row)
    return not traced(changes) and bool(changes)


def undeclared_time(skeleton: Skeleton, row: Row) -> str | None:
    """What is wrong with the model's account of its forcing on this web, if anything."""
    if not skeleton.facts.reads_time:
        return None
    with on_host():
        model = eqx.combine(row.parameters, skeleton.model)
        if changes_with_time(model):  # these parameters declare their own forcing
            parameters, rest = eqx.partition(at_time(model, row.start), eqx.is_array)
            skeleton, row = skeleton._replace(model=rest), row._replace(parameters=parameters)
        model = skeleton.filled(row.parameters)
        name, forcing = type(model).__name__, model.forcing()
        if isinstance(model, Wrapper):  # its forcing must not hide that of the model inside it
            inner, its_row = (
                skeleton._replace(model=skeleton.model.model),
                row._replace(parameters=row.parameters.model),
            )
            fault = undeclared_time(inner._replace(facts=inspect(inner, its_row).facts), its_row)
            is_our_pulse = isinstance(model, Pulsed) and model.input is None and type(model).__module__[:6] == "fwjax."
            if fault or is_our_pulse:
                return fault
        if forcing is None:
            return (
                f"{name} depends on t but declares no forcing, so the solver may step over what happens in time. "
                "Give it a forcing() method that returns fwjax.Forcing(until, max_step), "
                'with until=float("inf") if it never ends.'
            )
        if _outlasts(skeleton, forcing.until, row):
            return (
                f"{name} still depends on t after its forcing is said to end, at t = {float(forcing.until):g}. "
                'Give a later until, or until=float("inf") if it never ends.'
            )
    return None
