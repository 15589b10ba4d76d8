"""Five more families, as in `families`. The verdicts' rules were made without them, so they are reported apart."""

import jax.numpy as jnp
import numpy as np

from .families import Draw, Family, wide


def _epidemic(t, b, p):
    """Susceptible and infected hosts, with slow births: weakly damped, with very deep troughs."""
    reproduction, births = p[:2]
    return jnp.stack([births * (1 / b[0] - 1) - reproduction * b[1], reproduction * b[0] - 1 - births])


def epidemic(rng):
    reproduction, births = wide(rng, 1.5, 20), wide(rng, 1e-4, 0.03)
    start = [np.exp(wide(rng, 0.01, 0.5) * rng.choice([-1, 1])) / reproduction, births * wide(rng, 1e-3, 3)]
    return Draw([reproduction, births], start, births * wide(rng, 1e-25, 1e-4), wide(rng, 0.3, 30) / births)


def _plankton(t, b, p):
    """Three species on three resources (Huisman & Weissing 1999)."""
    half, content = (jnp.stack([jnp.roll(row, k) for k in range(3)]) for row in (p[:3], p[3:6]))
    growth = 4 * jnp.min(b[:3] / (half + b[:3]), axis=1)
    return jnp.concatenate([(p[6:9] - (growth * b[3:]) @ content) / b[:3] - 1, growth - 1])


def plankton(rng):
    content = rng.permutation([0.10, 0.15, 0.20]) * rng.lognormal(0, 0.1, 3)
    values = [1, rng.uniform(0.4, 0.95), wide(rng, 0.05, 0.3), *content, *wide(rng, 3, 30) * rng.lognormal(0, 0.03, 3)]
    return Draw(values, [*values[6:], *wide(rng, 0.01, 1, 3)], wide(rng, 1e-16, 1e-4), wide(rng, 300, 3e3))


_RIVALRY = np.array([[0, 1.09, 1.52, 0], [0, 0, 0.44, 1.36], [2.33, 0, 0, 0.47], [1.21, 0.51, 0.35, 0]])


def _four_competitors(t, b, p):
    """Vano et al. (2006). It is chaotic at a coupling near 1."""
    return jnp.asarray([1, 0.72, 1.53, 1.27], b.dtype) * (1 - b - p[0] * (jnp.asarray(_RIVALRY, b.dtype) @ b))


def four_competitors(rng):
    return Draw([rng.uniform(0.8, 1.3)], wide(rng, 0.05, 0.6, 4), wide(rng, 1e-14, 1e-6), wide(rng, 5e3, 5e4))


def _repelling_cycle(t, b, p):
    """A weakly stable root inside an unstable cycle, beyond which the swings grow for ever."""
    radius, growth, shear = p[:3]
    logs = jnp.log(b)
    beyond = jnp.tanh(logs @ logs / radius**2 - 1)
    return (1 + shear * beyond) * jnp.stack([-logs[1], logs[0]]) + growth * beyond * logs


def repelling_cycle(rng):
    radius, angle = wide(rng, 0.2, 10), rng.uniform(0, 2 * np.pi)
    start = radius * np.exp(wide(rng, 0.003, 0.5) * rng.choice([-1, -1, 1])) * np.array([np.cos(angle), np.sin(angle)])
    values = [radius, wide(rng, 1e-5, 0.03), rng.uniform(-0.5, 0.5)]
    return Draw(values, np.exp(start), np.exp(-radius * wide(rng, 1.7, 5)), wide(rng, 3e3, 3e4))


def _gleaner_and_opportunist(t, b, p):
    """Two consumers that can share one resource only while it cycles (Armstrong & McGehee 1980)."""
    capacity, rest, other_rest, pace = p[:4]
    prey, saturated = b[0], b[0] / (1 + b[0])
    consumers = [saturated - rest / (1 + rest), pace * (prey / other_rest - 1)]
    return jnp.stack([1 - prey / capacity - b[1] / (1 + prey) - b[2], *consumers])


def gleaner_and_opportunist(rng):
    rest = wide(rng, 0.3, 2)
    values = [(1 + 2 * rest) * wide(rng, 0.8, 3), rest, rest * wide(rng, 0.9, 3), wide(rng, 0.003, 0.3)]
    return Draw(values, wide(rng, 0.05, 1, 3), wide(rng, 1e-20, 1e-4), wide(rng, 3e3, 3e4))


LATER_FAMILIES = {
    "epidemic": Family(2, _epidemic, epidemic, fed=True),
    "plankton": Family(6, _plankton, plankton, fed=True),
    "four competitors": Family(4, _four_competitors, four_competitors),
    "repelling cycle": Family(2, _repelling_cycle, repelling_cycle),
    "gleaner and opportunist": Family(3, _gleaner_and_opportunist, gleaner_and_opportunist),
}
