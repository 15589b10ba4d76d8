"""The models once more, straight from the papers, in NumPy and SciPy. Nothing here uses fwjax."""

import numpy as np
from scipy.integrate import solve_ivp


def even_diet(links):
    return links / np.maximum(links.sum(1, keepdims=True), 1)


def allometric(links, mass, intake):
    """Per-capita rates of Aldebert et al.'s eq. 1, link by link."""
    q, diet, basal = mass**-0.25, even_diet(links), ~links.any(1)

    def rates(t, b):
        food = np.where(basal, 500, diet @ b)
        eaten = (q * b * intake(food) / np.where(food == 0, 1, food))[:, None] * diet
        return q * (0.65 * intake(food) - 0.3 - 0.5 * b) - eaten.sum(0)

    return rates


def holling(food):
    return 6 * food / (1 + 6 * 0.35 * food)


def ivlev(food):
    return -np.expm1(-3.17 * 0.36 * food) / 0.36


class Fluctuating(Exception):
    pass


class Stuck(Exception):
    """After a restart LSODA now and then misses the stiffness, and creeps on for ever."""


def limited(slope):
    times = []

    def counted(t, y):
        times.append(t)
        if len(times) % 2000 == 0 and 0 <= t - times[-1000] < 1e-4 * t:
            raise Stuck
        return slope(t, y)

    return counted


def integrate(
    field, biomass, times, threshold, extra=(), tolerance=1e-10, scales=(), max_step=np.inf, jacobian=None, steps=np.inf
):
    """LSODA on log biomass and any further states, restarted at each extinction.

    `field(t, biomass, extra, alive)` gives all derivatives. Returns biomass, the further states and the
    times of extinction. A web that loses nothing for so many `steps` counts as fluctuating, and stops.
    """
    size, times = len(biomass), np.asarray(times, float)
    floor = np.log(np.broadcast_to(threshold, size))
    alive = np.asarray(biomass) > 0
    y, t = np.concatenate([np.log(np.where(alive, biomass, 1)), extra]), 0.0
    died, saved = np.where(alive, np.nan, 0.0), np.zeros((len(times), len(y)))

    def slope(t, y):
        change = field(t, alive * np.exp(np.minimum(y[:size], 100)), y[size:], alive)
        change[:size] *= alive
        return change

    taken = []

    def lowest(t, y):
        taken.append(t)
        if len(taken) > steps:
            raise Fluctuating(alive * np.exp(y[:size]))
        return np.min((y[:size] - floor)[alive], initial=1)

    lowest.terminal = True
    options = {"rtol": np.r_[np.full(size, 1e-13), np.full(len(extra), tolerance)], "max_step": max_step}
    options["atol"] = tolerance * np.r_[np.ones(size), scales]
    if jacobian:
        options["jac"] = lambda t, y: alive[:, None] * jacobian(alive * np.exp(np.minimum(y, 100)))
    while t < times[-1]:
        rows = np.flatnonzero(times >= t)
        taken.clear()
        try:
            run = solve_ivp(limited(slope), (t, times[-1]), y, "LSODA", times[rows], events=lowest, **options)
        except Fluctuating as stop:
            saved[rows, :size] = stop.args[0]
            break
        except Stuck:
            run = solve_ivp(
                slope,
                (t, times[-1]),
                y,
                "BDF",
                times[rows],
                events=lowest,
                **options | {"rtol": tolerance / 10},
            )
        assert run.success, run.message
        if len(run.t):
            saved[rows[: len(run.t)]] = np.hstack([alive * np.exp(run.y[:size].T), run.y[size:].T])
        if run.status == 0:
            break
        t, y = run.t_events[0][0], run.y_events[0][0]
        gap = np.where(alive, y[:size] - floor, np.inf)
        died[gap <= gap.min() + 1e-9] = t
        alive = np.isnan(died)
    return saved[:, :size], saved[:, size:], died


def clean(rates, biomass, times, threshold=1e-6, **options):
    series, _, died = integrate(lambda t, b, *_: rates(t, b), biomass, times, threshold, **options)
    return series, died


def hendriks(links, mass):
    basal, w, kow = ~links.any(1), 3.7e-5 * mass, 1e10
    p, rho, c = 0.03 * w**0.04, np.where(basal, 4600, 68), 365.5 / 3.7e-5**-0.25
    u = np.where(basal, 1, even_diet(links) @ (p * np.where(basal, 0.55, 0.15)))
    k_in = w**-0.25 / (2.8e-3 + rho / kow)
    k_eg = ~basal * w**-0.25 / (p * (kow - 1) + 1) / (1.1e-5 + rho / kow + 1 / (0.005 * kow * u))
    return c * k_in, c * (k_in / (p * (kow - 1) + 1) + k_eg)


def polluted(links, mass, biomass, times, gamma, amount=2e6, threshold=1e-6, tolerance=1e-10):
    """Garay-Narváez et al.'s eqs. A1-A10, with A / B as the variable. Returns biomass, burden and water."""
    size, basal, diet = len(mass), ~links.any(1), even_diet(links)
    x, efficiency = ~basal * 0.314 * mass**-0.25, np.where(basal, 0.45, 0.85)
    omega, phi = hendriks(links, mass)

    def field(t, b, extra, alive):
        level, water = extra[:-1], extra[-1]
        food = diet @ b**2
        effort = 8 * x / (0.25 + food)
        kappa = 1 - level * b / (level * b + gamma * b + 1)
        gain = kappa * (basal * (1 - b * basal.sum() / 5) + effort * food)
        exchange = omega * water - phi * level
        pulse = amount / np.sqrt(1e5 * np.pi) * np.exp(-((t - 500) ** 2) / 1e5)
        return np.concatenate([
            gain - x - b / efficiency * ((effort * b) @ diet),
            alive * (exchange + effort * (diet @ (b**2 * level)) - gain * level),
            [pulse - exchange @ b - 1e-4 * water],
        ])  # fmt: skip

    scales = np.r_[np.full(size, 1e-2), 1e-7]
    series, extra, _ = integrate(field, biomass, times, threshold, np.zeros(size + 1), tolerance, scales, 80)
    return series, series * extra[:, :-1], extra[:, -1]


def dynamical_r50(growth, interactions, choose, tolerance=1e-6):
    """Berg et al.'s deletion sequence by LSODA with the exact Jacobian. `choose(biomass)` gives a species or None."""
    biomass = np.linalg.solve(interactions, -growth)
    threshold, horizon, size = 1e-6 * biomass, 100 / np.abs(growth).min(), len(growth)
    for removal in range(1, size + 1):
        if (species := choose(biomass)) is None:
            return np.nan
        biomass[species] = 0
        left = np.flatnonzero(biomass)
        if len(left):
            r, a = growth[left], interactions[np.ix_(left, left)]
            options = {"tolerance": tolerance, "steps": 3000, "jacobian": lambda b, a=a: a * b}
            biomass[left] = clean(
                lambda t, b, r=r, a=a: r + a @ b, biomass[left], [horizon], threshold[left], **options
            )[0][0]
        if 2 * np.count_nonzero(biomass) <= size:
            return removal / size
    return np.nan


def chooser(order, links, mass, interactions, luck, protect):
    """The next species under one of the 17 orders, with ties going to the larger `luck`."""

    def choose(biomass):
        left = np.flatnonzero(biomass)
        a, basal, kind = links[np.ix_(left, left)], ~links.any(1)[left], order.partition("_")[2]
        if kind == "level":
            shortest = np.where(basal, 1.0, np.inf)
            for _ in left:
                shortest = np.minimum(shortest, 1 + np.where(a, shortest, np.inf).min(1))
            trait = (shortest + np.linalg.solve(np.eye(len(a)) - even_diet(a), np.ones(len(a)))).round(8)
        elif kind == "effect":
            effects = np.abs(np.linalg.inv(interactions[np.ix_(left, left)]))
            trait = (effects - np.diag(effects.diagonal())).sum(0)
        else:
            traits = {
                "": 0 * left,
                "body": mass[left],
                "connected": a.sum(0) + a.sum(1),
                "vulnerable": a.sum(0),
                "general": a.sum(1),
            }
            trait = (traits | {"biomass": biomass[left], "individuals": (biomass / mass)[left]})[kind]
        sign = 1 if order.startswith(("largest", "highest", "most")) else -1
        offered = [
            (sign * value, luck[k], k) for value, k, producer in zip(trait, left, basal) if not (protect and producer)
        ]
        return max(offered)[2] if offered else None

    return choose
