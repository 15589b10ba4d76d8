"""`classify` against the truth, on draws from the families."""

import functools
import warnings
import zlib
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import fwjax as fw
from fwjax import Fate
from fwjax._jax import enable_x64

from .families import ALIVE, only, wide

_VALUES = 24
_MARGIN = 1.1  # a fate is not sure if this factor on the threshold or the horizon changes it
_SWING = 0.02
_LATE = np.sort(np.random.default_rng(0).uniform(0.6, 1, 2000))  # shares of the horizon


class Mixture(fw.Model):
    """Each web follows one of several equations, in units of its own. So one compilation serves many families."""

    equations: tuple = eqx.field(static=True)
    which: float
    values: jax.Array = fw.parameter(axes="values")
    unit: float = fw.parameter()
    speed: float = fw.parameter()
    forced: float = fw.parameter()

    def forcing(self):
        if any(family.forced for family in self.equations):
            return fw.Forcing(jnp.where(self.forced > 0, jnp.inf, 0), 0.05 / self.speed)

    def rates(self, t, biomass, web):
        def padded(family):
            own = jnp.concatenate([biomass, jnp.ones(family.species, biomass.dtype)])[: family.species]
            rates = family.rates(self.speed * t, own / self.unit, self.values).astype(biomass.dtype)
            return jnp.concatenate([rates, jnp.zeros_like(biomass)])[: len(biomass)]

        branches = [functools.partial(padded, family) for family in self.equations]
        return self.speed * jax.lax.switch(self.which.astype(int), branches)


@functools.partial(jax.jit, static_argnums=0)
def _integrate(rates, values, start, threshold, duration, tolerance):
    """Whether it crosses the threshold, whether it finished, and log biomass late in the run."""
    run = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: rates(t, jnp.exp(y), values)),
        diffrax.Dopri8(),
        0.0,
        duration,
        1e-3,
        jnp.log(start),
        saveat=diffrax.SaveAt(ts=_LATE * duration),
        stepsize_controller=diffrax.PIDController(rtol=0, atol=tolerance, dtmax=duration / 2000),
        event=diffrax.Event(lambda t, y, args, **_: (y < jnp.log(threshold)).any()),
        max_steps=5_000_000,
        throw=False,
    )
    return run.event_mask, run.result == diffrax.RESULTS.successful, run.ys


def right_fates(family, draw):
    """From diffrax's own Dopri8, which shares no code with `classify`. All fates are right if none is sure."""
    if draw.fates is not None:
        return draw.fates

    def run(threshold, duration, tolerance):
        with enable_x64(True):
            arrays = (np.asarray(each, float) for each in (draw.values, draw.start, threshold, duration, tolerance))
            return jax.device_get(_integrate(family.rates, *arrays))

    near, finished, late = run(_MARGIN * np.asarray(draw.threshold), _MARGIN * draw.duration, 1e-10)
    if near and run(np.asarray(draw.threshold) / _MARGIN, draw.duration / _MARGIN, 1e-11)[0]:
        return only(Fate.EXTINCTION)
    if not finished:
        return frozenset(Fate)
    earlier, last = (
        np.minimum((part - np.minimum.accumulate(part)).max(0), (np.maximum.accumulate(part) - part).max(0)).max()
        for part in np.split(late, 2)
    )
    if last > 2 * _SWING:
        return only(Fate.FLUCTUATING) if last > 0.95 * earlier else ALIVE
    if np.ptp(late, axis=0).max() < _SWING / 100 and not family.forced:
        return only(Fate.EQUILIBRIUM)
    return ALIVE - {Fate.FLUCTUATING} if earlier < _SWING / 2 else ALIVE


class Batch(NamedTuple):
    model: Mixture
    webs: fw.Webs
    start: list[np.ndarray]
    threshold: list[np.ndarray]
    horizon: float
    table: pd.DataFrame  # each draw's `family`, and the fates that are `right`


def batch_of(families, draws, seed):
    """These `draws`, by number, of each of these families, by name."""
    equations = tuple(dict.fromkeys(family._replace(draw=None) for family in families.values()))
    horizon, rows = wide(np.random.default_rng(seed), 1, 1e8), []
    for name, family in families.items():
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        drawn = [(family.draw(rng), wide(rng, 1e-9, 1e9)) for _ in range(max(draws) + 1)]
        for draw, unit in (drawn[k] for k in draws):
            row = {
                "which": equations.index(family._replace(draw=None)),
                "unit": unit,
                "speed": draw.duration / horizon,
                "forced": float(family.forced),
                "values": np.pad(draw.values, (0, _VALUES - len(draw.values))),
                "start": unit * np.asarray(draw.start),
                "threshold": unit * np.broadcast_to(draw.threshold, family.species),
            }
            rows.append({"family": name, "right": right_fates(family, draw), **row})
    table = pd.DataFrame(rows)
    by_web = {name: fw.per_web(table[name].to_numpy(float)) for name in ("which", "unit", "speed", "forced")}
    return Batch(
        model=Mixture(equations, values=np.stack(table["values"]), **by_web),
        webs=fw.Webs.from_adjacency([np.zeros((len(each),) * 2) for each in table["start"]]),
        start=list(table["start"]),
        threshold=list(table["threshold"]),
        horizon=horizon,
        table=table[["family", "right"]],
    )


def judged(batch, **options):
    """A row for each draw. A verdict counts as `warned` of if it is marked as inferred, and the call gave a warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        options = {"threshold": batch.threshold, "horizon": batch.horizon, "progress": False, **options}
        result = fw.classify(batch.model, batch.webs, batch.start, **options)
    right = batch.table["right"]
    missed, has_verdict = (
        np.array([fate not in each for fate, each in zip(result.fate, right)]),
        result.fate < Fate.UNDECIDED,
    )
    return batch.table.assign(
        fate=result.fate,
        sure=[len(each) < len(Fate) for each in right],
        safe=[Fate.EXTINCTION not in each for each in right],
        wrong=missed & has_verdict,
        withheld=missed & ~has_verdict,
        warned=result.inferred & any("ended otherwise" in str(each.message) for each in said),
        inferred=result.inferred,
        steps=result.steps,
    )
