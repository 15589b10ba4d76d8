"""Families of small systems whose fates are hard to tell, drawn over orders of magnitude.

Each gives its per-capita rates, in its own natural units, and draws one system at a time. A draw knows its lowest
biomass where a conserved or falling quantity gives that. Otherwise `truth` integrates it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq

from fwjax import Fate

ALIVE = frozenset({Fate.EQUILIBRIUM, Fate.FLUCTUATING, Fate.UNDECIDED})


class Draw(NamedTuple):
    values: list[float]
    start: list[float]
    threshold: float | list[float]
    duration: float
    fates: frozenset[Fate] | None = None  # those that are right, if a closed form says


class Family(NamedTuple):
    species: int
    rates: Callable  # of the time, biomass and the values
    draw: Callable[[np.random.Generator], Draw]
    forced: bool = False  # with a period of 1
    fed: bool = False  # it has an inflow


def wide(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def only(fate):
    return frozenset({fate})


def _excess(x):
    return x - 1 - np.log(x)


def _least(excess):
    """The x below 1 at which x - 1 - ln x is this much."""
    return np.exp(brentq(lambda log: np.expm1(log) - log - excess, -excess - 2, 0))


def _below(rng, lowest):
    return lowest / np.exp(wide(rng, 0.03, 10))


def _pair(t, b, p):
    """Lotka and Volterra's, with its root at (1, 1). With crowding, the quantity that is conserved can only fall."""
    rate, crowding = p[0], p[1]
    return jnp.stack([rate * (1 - b[1]) + crowding * (1 - b[0]), (b[0] - 1) / rate])


def _pair_with_lowest(rng):
    while True:
        rate, start = wide(rng, 0.15, 7), np.exp(wide(rng, 0.1, 3, 2) * rng.choice([-1, 1], 2))
        conserved = _excess(start[0]) / rate + rate * _excess(start[1])
        if (excess := conserved * max(rate, 1 / rate)) < 60:
            return rate, start, _least(excess)


def closed_orbits(rng):
    rate, start, lowest = _pair_with_lowest(rng)
    return Draw([rate, 0], start, _below(rng, lowest), wide(rng, 500, 2e5), only(Fate.FLUCTUATING))


def closed_orbits_that_cross(rng):
    rate, start, lowest = _pair_with_lowest(rng)
    return Draw([rate, 0], start, lowest * np.exp(wide(rng, 0.003, 1)), wide(rng, 500, 2e5), only(Fate.EXTINCTION))


def weakly_damped(rng):
    (rate, start, lowest), duration, decay = _pair_with_lowest(rng), wide(rng, 2e3, 1e5), wide(rng, 1e-3, 300)
    swing = np.abs(np.log(start)).max()
    fates = only(Fate.EQUILIBRIUM) if decay > 30 else only(Fate.FLUCTUATING) if decay < 0.1 < swing else ALIVE
    return Draw([rate, 2 * decay / duration], start, _below(rng, lowest), duration, fates)


def _chain(t, b, p):
    """Four levels with the root at 1. The sum of weight x (B - 1 - ln B) is conserved, or falls with crowding."""
    links, weights, crowding, gap = p[:3], p[3:7], p[7], b - 1
    return (jnp.append(0, links * gap[:-1]) - jnp.append(links * gap[1:], 0)) / weights - crowding * gap


def long_chain(rng, decay=0.0):
    links, weights, start = wide(rng, 0.5, 2, 3), wide(rng, 0.5, 2, 4), np.exp(wide(rng, 0.2, 1.5) * rng.normal(size=4))
    lowest, duration = [_least(weights @ _excess(start) / each) for each in weights], wide(rng, 500, 3e4)
    fates = ALIVE if decay else only(Fate.FLUCTUATING)
    return Draw([*links, *weights, decay / duration], start, _below(rng, np.array(lowest)), duration, fates)


def _cyclic(t, b, p):
    """May & Leonard (1975)."""
    return 1 - b - p[0] * jnp.roll(b, -1) - p[1] * jnp.roll(b, 1)


def neutral_competitors(rng):
    """With α + β = 2, a sum of 1 and the product are both conserved."""
    alpha, start = rng.uniform(0, 0.8), rng.dirichlet(np.full(3, wide(rng, 0.3, 3))) + 1e-6
    start /= start.sum()
    lowest = brentq(lambda x: x * (1 - x) ** 2 / 4 - start.prod(), 0, 1 / 3, xtol=1e-300)
    fates = only(Fate.FLUCTUATING) if lowest < 0.3 else ALIVE
    return Draw([alpha, 2 - alpha], start, _below(rng, lowest), wide(rng, 3e3, 2e5), fates)


def heteroclinic(rng):
    alpha, excess = rng.uniform(0.1, 0.9), wide(rng, 3e-4, 0.3) * rng.choice([-1, 1, 1])
    return Draw([alpha, 2 - alpha + excess], wide(rng, 0.03, 1, 3), wide(rng, 1e-14, 1e-3), wide(rng, 3e3, 5e4))


def _game(t, b, p):
    """Rock, paper and scissors: the sum of B, and that of p ln B, are conserved."""
    return jnp.stack([p[2] * b[1] - p[1] * b[2], p[0] * b[2] - p[2] * b[0], p[1] * b[0] - p[0] * b[1]])


def rock_paper_scissors(rng):
    root = wide(rng, 0.3, 3, 3)
    start = root * np.exp(wide(rng, 0.3, 2) * rng.permutation([-1, 1, rng.uniform(-1, 1)]))
    start *= root.sum() / start.sum()
    lowest = root * np.array([_least(root @ _excess(start / root) / each) for each in root])
    return Draw(root, start, _below(rng, lowest), wide(rng, 500, 5e4), only(Fate.FLUCTUATING))


def _bystander(t, b, p):
    """A slow third species that suffers from the size of the pair's swings, which the equations keep as it is."""
    conserved = (b[0] - 1 - jnp.log(b[0])) / p[0] + p[0] * (b[1] - 1 - jnp.log(b[1]))
    return jnp.append(_pair(t, b, p), p[3] * (1 - conserved / p[2] - b[2]))


def bystander(rng):
    (rate, start, lowest), duration, margin = _pair_with_lowest(rng), wide(rng, 3e3, 1e5), wide(rng, 0.02, 0.5)
    conserved = _excess(start[0]) / rate + rate * _excess(start[1])
    values, threshold = [rate, 0, conserved / (1 - margin), wide(rng, 0.01, 1)], [1e-30 * lowest] * 2 + [1e-3 * margin]
    return Draw(values, [*start, margin], threshold, duration, only(Fate.FLUCTUATING))


def _enriched(t, b, p):
    """Rosenzweig & MacArthur (1963), with the prey's root at `rest`, and the Hopf point at a capacity of 1 + 2 rest."""
    capacity, rest, pace = p[:3]
    return jnp.stack([1 - b[0] / capacity - b[1] / (1 + b[0]), pace * (b[0] / (1 + b[0]) - rest / (1 + rest))])


def _around_the_root(rng, capacity, rest, spread):
    return np.array([rest, (1 + rest) * (1 - rest / capacity)]) * np.exp(spread * rng.uniform(-1, 1, 2))


def near_hopf(rng):
    rest = wide(rng, 0.1, 3)
    capacity = (1 + 2 * rest) * (1 + wide(rng, 3e-4, 0.1) * rng.choice([-1, 1]))
    start = _around_the_root(rng, capacity, rest, wide(rng, 0.003, 1))
    return Draw([capacity, rest, wide(rng, 0.1, 3)], start, wide(rng, 1e-12, 1e-4), wide(rng, 5e3, 5e4))


def enrichment(rng, pace=(0.1, 3), richness=(0.7, 6)):
    rest = wide(rng, 0.2, 3)
    capacity = (1 + 2 * rest) * wide(rng, *richness)
    start = _around_the_root(rng, capacity, rest, wide(rng, 0.01, 2))
    return Draw([capacity, rest, wide(rng, *pace)], start, wide(rng, 1e-30, 1e-2), wide(rng, 3e3, 3e4))


def _budworm(t, b, p):
    """Fast insects with a sigmoid predator, on slow foliage (Ludwig, Jones & Holling 1978)."""
    growth, capacity, pace, damage = p[:4]
    insects, foliage = b
    eaten = insects * foliage / (foliage**2 + insects**2) / (foliage + 1e-9)
    return jnp.stack(
        [growth * (1 - insects / (capacity * (foliage + 1e-9))) - eaten, pace * (1 - foliage - damage * insects)]
    )


def relaxation(rng):
    values = [rng.uniform(0.5, 1.5), wide(rng, 10, 100), wide(rng, 1e-3, 0.1), wide(rng, 0.1, 2)]
    return Draw(values, wide(rng, 0.05, 1, 2), wide(rng, 1e-8, 0.03), wide(rng, 300, 1000) / values[2] ** 0.7)


def _seasonal(t, b, p):
    season = 1 + p[4] * jnp.sin(2 * jnp.pi * t)
    return p[3] * (_enriched(t, b, p) + jnp.stack([season - 1, 0 * season]))


def seasonal(rng):
    rest = wide(rng, 0.2, 2)
    capacity = (1 + 2 * rest) * wide(rng, 0.7, 1.5)
    values = [capacity, rest, wide(rng, 0.3, 3), wide(rng, 1, 20), wide(rng, 0.02, 1)]
    return Draw(values, _around_the_root(rng, capacity, rest, 1), wide(rng, 1e-20, 1e-2), wide(rng, 200, 1500))


def _three_levels(t, b, p):
    """Hastings & Powell (1991), and McCann & Yodzis (1994)."""
    capacity, attack, saturation, death, gain = p[0], p[1:3], p[3:5], p[5:7], p[7]
    per_prey = attack / (1 + saturation * b[:2])
    intake = per_prey * b[:2]
    return jnp.append(1 - b[0] / capacity, gain * intake - death) - jnp.append(per_prey * b[1:], 0)


def teacup(rng):
    values = [1, 5, 0.1, rng.uniform(2, 3.2), 2, 0.4, 0.01, 1]
    start = np.array([0.75, 0.15, 9]) * rng.lognormal(0, 0.1, 3)
    return Draw(values, start, wide(rng, 1e-14, 1e-7) if rng.random() < 0.7 else 0.08, wide(rng, 1e4, 5e4))


def crisis(rng):
    """Just below a capacity of 1 the chaotic attractor is destroyed."""
    capacity = rng.uniform(0.9, 0.995) if rng.random() < 0.5 else 1 + wide(rng, 1e-3, 0.05)
    values = [capacity, 0.4 * 2.009 / 0.16129, 0.08 * 2.876 / 0.5, 1 / 0.16129, 2, 0.4, 0.08, 1]
    start = np.array([0.55, 0.35, 0.8]) * rng.lognormal(0, 0.03, 3)
    return Draw(values, start, wide(rng, 1e-12, 1e-4), wide(rng, 2e4, 5e4))


def _allee(t, b, p):
    """Prey with an Allee effect. Its cycle ends in a heteroclinic loop, and then both die."""
    critical, rest, pace = p[:3]
    return jnp.stack([(1 - b[0]) * (b[0] - critical) - b[1], pace * (b[0] - rest)])


def allee(rng):
    critical = rng.uniform(0.05, 0.5)
    rest = (1 + critical) / 2 + wide(rng, 1e-4, 0.1) * rng.choice([-1, -1, 1])
    start = np.array([rest, (1 - rest) * (rest - critical)]) * np.exp(wide(rng, 0.01, 0.5) * rng.uniform(-1, 1, 2))
    return Draw([critical, rest, wide(rng, 0.1, 3)], start, wide(rng, 1e-14, 1e-4), wide(rng, 5e3, 1e5))


def _chemostat(t, b, p):
    """Two consumers of two essential resources (Tilman 1982)."""
    supply, half, content, greatest = p[:2], p[2:6].reshape(2, 2), p[6:10].reshape(2, 2), p[10:12]
    growth = greatest * jnp.min(b[:2] / (half + b[:2]), axis=1)
    return jnp.concatenate([(supply - (growth * b[2:]) @ content) / b[:2] - 1, growth - 1])


def essential_resources(rng):
    half = np.exp(wide(rng, 1e-3, 1) * np.array([1, -1, -1, 1]) * rng.uniform(0.2, 1, 4))
    content = np.exp(rng.uniform(-0.3, 1) * np.array([1, -1, -1, 1]))
    values = [*wide(rng, 3, 100) * wide(rng, 0.7, 1.4, 2), *half, *content, *[wide(rng, 1.5, 5)] * 2]
    return Draw(values, wide(rng, 0.01, 1, 4), wide(rng, 1e-14, 1e-5), wide(rng, 300, 5e3))


def _rivals(t, b, p):
    return p[:2] * (1 - b - p[2:4] * b[::-1])


def slow_exclusion(rng):
    overlap = 1 + wide(rng, 1e-5, 0.3, 2) * rng.choice([-1, 1], 2)
    return Draw([1, wide(rng, 0.01, 1), *overlap], wide(rng, 1e-3, 3, 2), wide(rng, 1e-14, 1e-4), wide(rng, 3e3, 1e5))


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


FAMILIES = {
    "closed orbits": Family(2, _pair, closed_orbits),
    "closed orbits that cross": Family(2, _pair, closed_orbits_that_cross),
    "conservative chain": Family(4, _chain, long_chain),
    "rock, paper, scissors": Family(3, _game, rock_paper_scissors),
    "neutral competitors": Family(3, _cyclic, neutral_competitors),
    "bystander": Family(3, _bystander, bystander),
    "weakly damped pair": Family(2, _pair, weakly_damped),
    "weakly damped chain": Family(4, _chain, lambda rng: long_chain(rng, decay=wide(rng, 1e-3, 100))),
    "near a Hopf point": Family(2, _enriched, near_hopf),
    "enrichment": Family(2, _enriched, enrichment),
    "relaxation": Family(2, _budworm, relaxation),
    "heteroclinic": Family(3, _cyclic, heteroclinic),
    "Allee effect": Family(2, _allee, allee),
    "seasonal": Family(2, _seasonal, seasonal, forced=True),
    "teacup chaos": Family(3, _three_levels, teacup),
    "chaos round a crisis": Family(3, _three_levels, crisis),
    "essential resources": Family(4, _chemostat, essential_resources, fed=True),
    "slow exclusion": Family(2, _rivals, slow_exclusion),
    "epidemic": Family(2, _epidemic, epidemic, fed=True),
    "plankton": Family(6, _plankton, plankton, fed=True),
    "four competitors": Family(4, _four_competitors, four_competitors),
    "repelling cycle": Family(2, _repelling_cycle, repelling_cycle),
    "gleaner and opportunist": Family(3, _gleaner_and_opportunist, gleaner_and_opportunist),
}
