"""Five more families, as in `families`. The verdicts' rules were made without them, so they are reported apart."""

import jax.numpy as jnp
import numpy as np

from .families import Draw, Family, wide


def _omnivory(t, b, p):
    """Intraguild predation with saturating intake (Holt & Polis 1997; McCann & Hastings 1997)."""
    capacity, omnivory, pace, deaths = p[0], p[1], p[2], p[3:5]
    grazing, hunting = 1 / (1 + b[0]), 1 / (1 + omnivory * b[0] + b[1])
    return jnp.stack(
        [
            1 - b[0] / capacity - grazing * b[1] - omnivory * hunting * b[2],
            grazing * b[0] - deaths[0] - hunting * b[2],
            pace * (hunting * (omnivory * b[0] + b[1]) - deaths[1]),
        ]
    )


def omnivory(rng):
    values = [wide(rng, 0.5, 10), wide(rng, 0.003, 1), wide(rng, 0.003, 1), *rng.uniform(0.1, 0.5, 2)]
    return Draw(values, wide(rng, 0.01, 1, 3), wide(rng, 1e-18, 1e-4), wide(rng, 3e3, 3e4))


def _group_defence(t, b, p):
    """Prey that are safer in crowds (Freedman & Wolkowicz 1986). A cycle ends in a homoclinic loop."""
    capacity, rest, pace = p[:3]
    risk = 1 / (1 + b[0] ** 2)
    return jnp.stack([1 - b[0] / capacity - risk * b[1], pace * (risk * b[0] - rest / (1 + rest**2))])


def group_defence(rng):
    rest = rng.uniform(0.15, 0.9)
    values = [wide(rng, 1.1 * rest, 2 / rest), rest, wide(rng, 0.01, 10)]
    start = np.array([rest, (1 + rest**2) * (1 - rest / values[0])]) * np.exp(
        wide(rng, 0.01, 2) * rng.uniform(-1, 1, 2)
    )
    return Draw(values, start, wide(rng, 1e-20, 1e-3), wide(rng, 500, 5e3) / np.sqrt(values[2]))


def _two_lakes(t, b, p):
    """Two cycling pairs of slightly different pace, with predators that move: they lock, beat or drift."""
    capacity, rest, detuning, movement = p[:4]
    prey, predators, pace = b[:2], b[2:], jnp.stack([1 + detuning, 1 - detuning])
    grown = pace * (prey / (1 + prey) - rest / (1 + rest)) + movement * (predators[::-1] / predators - 1)
    return jnp.concatenate([pace * (1 - prey / capacity - predators / (1 + prey)), grown])


def two_lakes(rng):
    rest = wide(rng, 0.3, 2)
    values = [(1 + 2 * rest) * wide(rng, 0.8, 3), rest, wide(rng, 1e-4, 0.3), wide(rng, 1e-5, 0.1)]
    return Draw(values, wide(rng, 0.1, 2, 4), wide(rng, 1e-12, 1e-2), wide(rng, 3e3, 2e4))


def _hypercycle(t, b, p):
    """Five replicators that each help the next (Eigen & Schuster 1979): a cycle with very deep troughs."""
    fitness = p[:5] * jnp.roll(b, 1) + p[5] * b
    return fitness - fitness @ b / b.sum() + (1 - b.sum())


def hypercycle(rng):
    values = [*rng.lognormal(0, wide(rng, 0.01, 0.5), 5), wide(rng, 1e-3, 1) * rng.choice([-1, -1, 1])]
    return Draw(values, rng.dirichlet(np.full(5, wide(rng, 1, 100))), wide(rng, 1e-30, 1e-3), wide(rng, 3e3, 3e4))


def _storage(t, b, p):
    """Two rivals that are each the better in one season, on a fast resource. Exclusion is slow, or never comes."""
    strength, handicap, pace, turnover = p[:4]
    season = strength * jnp.sin(2 * jnp.pi * t)
    uptake = jnp.stack([1 + season, (1 - season) * (1 - handicap)])
    return pace * jnp.append(turnover * (1 - b[0] - uptake @ b[1:]), 3 * uptake * b[0] - 1)


def storage(rng):
    values = [rng.uniform(0.05, 0.9), wide(rng, 1e-4, 0.3), wide(rng, 0.1, 30), wide(rng, 1, 300)]
    return Draw(values, wide(rng, 0.01, 1, 3), wide(rng, 1e-14, 1e-3), wide(rng, 100, 600))


LATER_FAMILIES = {
    "omnivory": Family(3, _omnivory, omnivory),
    "group defence": Family(2, _group_defence, group_defence),
    "two lakes": Family(4, _two_lakes, two_lakes, fed=True),
    "hypercycle": Family(5, _hypercycle, hypercycle),
    "seasonal rivals": Family(3, _storage, storage, forced=True),
}
