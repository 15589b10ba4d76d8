"""Textbook systems that are hard to classify, drawn at random."""

from typing import NamedTuple

import numpy as np

import fwjax as fw

PAIR = np.eye(2, k=-1)


class Draw(NamedTuple):
    model: fw.Model
    webs: fw.Webs
    biomass: np.ndarray


def closed_orbits(n, rng):
    """Lotka and Volterra's predator and prey. No orbit from these starts goes below 0.01."""
    growth, death = rng.uniform(0.3, 3, (2, n))
    interactions = np.zeros((n, 2, 2))
    interactions[:, 0, 1], interactions[:, 1, 0] = -growth, death
    start = np.exp(rng.uniform(0.15, 0.6, (n, 2)) * rng.choice([-1, 1], (n, 2)))
    return Draw(fw.LotkaVolterra(np.c_[growth, -death], interactions), fw.Webs.from_adjacency(PAIR).repeat(n), start)


def transient_chaos(n, rng, capacity=(1.0, 1.01)):
    """The chain of McCann & Yodzis (1994), whose chaotic attractor is destroyed just below a capacity of 1."""
    model = fw.Bioenergetic(
        capacity=fw.per_web(rng.uniform(*capacity, n)),
        hill=1,
        metabolism=fw.per_species([0, 0.4, 0.08]),
        max_ingestion=fw.per_species([0, 2.009, 2.876]),
        half_saturation=fw.per_species([1, 0.16129, 0.5]),
        plant_efficiency=1,
        animal_efficiency=1,
    )
    start = np.array([0.55, 0.35, 0.8]) * rng.lognormal(0, 0.03, (n, 3))
    return Draw(model, fw.Webs.from_adjacency(np.eye(3, k=-1), [1, 1, 1]).repeat(n), start)


def heteroclinic(n, rng, excess=(-3.5, -1.5)):
    """May & Leonard's (1975) three competitors, with α + β above 2 by a power of ten in `excess`."""
    alpha = rng.uniform(0.2, 0.9, n)
    beta = 2 - alpha + 10 ** rng.uniform(*excess, n)
    interactions = -np.array([[[1, a, b], [b, 1, a], [a, b, 1]] for a, b in zip(alpha, beta)])
    webs = fw.Webs.from_adjacency(np.zeros((3, 3))).repeat(n)
    return Draw(fw.LotkaVolterra(np.ones(3), interactions), webs, rng.uniform(0.05, 1, (n, 3)))


def near_hopf(n, rng, side=-1, gap=(-3.5, -1.5)):
    """Rosenzweig & MacArthur's pair, a power of ten in `gap` below its Hopf point, or above it with `side=1`."""
    prey = 0.5 / 7
    capacity, mass = (0.5 + 2 * prey) * (1 + side * 10 ** rng.uniform(*gap, n)), 10 ** rng.uniform(0, 3, n)
    root = np.c_[np.full(n, prey), 0.45 * (1 - prey / capacity) * prey / (0.314 * mass**-0.25)]
    start = root * np.exp(10 ** rng.uniform(-2, 0, (n, 1)) * rng.uniform(-1, 1, (n, 2)))
    webs = fw.Webs.from_adjacency(np.tile(PAIR, (n, 1, 1)), np.c_[np.ones(n), mass])
    return Draw(fw.Bioenergetic(hill=1, capacity=fw.per_web(capacity)), webs, start)


def twins(n, rng):
    """Two identical consumers of one prey, on the stable side of the Hopf point: their roots form a line."""
    model = fw.Bioenergetic(hill=1, capacity=fw.per_web(rng.uniform(0.3, 0.64, n)))
    webs = fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [1, 0, 0]], [1, 1, 1]).repeat(n)
    return Draw(model, webs, rng.uniform(0.03, 0.15, (n, 3)))
