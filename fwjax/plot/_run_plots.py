"""Pictures of responses, runs and their fates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._jax import on_host
from ..models.terms._responses import Response
from ..verbs._classify import Classification
from ..verbs._equilibrium import Equilibrium
from ..verbs._time_series import Simulation
from ._style import BLUE, COLOURS, GREY, VERMILION, axes, legend, legend_above, lettered, line, short
from ._web_plots import trophic_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_A_LEGEND = 14
_HATCHES = ("", "//", "..", "xx")


@lettered
def time_series(simulation: Simulation, web: int = 0, ax: Axes | None = None) -> Axes:
    """One web's biomass on a log scale. A cross marks each extinction.

    Up to 14 species are named in a legend; more are coloured by trophic level.

    Args:
        simulation: the result of `simulate`.
        web: its number in the batch.
        ax: the Axes to draw on; by default those of a new figure.

    Returns:
        The Axes.

    >>> import fwjax as fw
    >>> model, web = fw.LotkaVolterra([1, -0.5], [[-1, -1], [1, 0]]), fw.Webs.from_adjacency([[0, 0], [1, 0]])
    >>> ax = fw.plot.time_series(fw.simulate(model, web, times=range(30)))
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    one, ax = simulation.webs[web], axes(ax, (8, 4.5))
    known = simulation.times <= simulation.reached[web]
    times, biomass, count = simulation.times[known], simulation.biomass[web, known], int(one.species[0])
    level = trophic_level(one)
    shades = ScalarMappable(Normalize(1, max(2, level.max())), "viridis")
    for k, name in enumerate(one.names[0]):
        alive = biomass[:, k] > 0
        died = simulation.extinction_time[web, k]
        shown = ~(times >= died)
        x, y = times[shown], np.where(alive, biomass[:, k], np.nan)[shown]  # with a gap while it is absent
        if not np.isnan(died):
            threshold = np.broadcast_to(simulation.threshold, simulation.extinction_time.shape)[web, k]
            x, y = np.append(x, died), np.append(y, threshold or np.nan)
            ax.plot(x[-1], y[-1], "x", color="black", markersize=5, zorder=3)
        if count <= _MOST_IN_A_LEGEND:
            ax.plot(x, y, label=short(name), **line(k))
        else:
            ax.plot(x, y, label=short(name), color=shades.to_rgba(level[k]), linewidth=max(0.5, 1.3 - count / 200))
    if count <= _MOST_IN_A_LEGEND:
        legend(ax)
    else:
        ax.figure.colorbar(shades, ax=ax, label="Trophic level")
    failed = f"The solver failed at t = {simulation.reached[web]:.4g}" if simulation.status[web] else ""
    ax.set(xlabel="Time", ylabel="Biomass", yscale="log", title=failed or short(one.titles[0], 70))
    return ax


def eigenvalues(equilibrium: Equilibrium | ArrayLike, ax: Axes | None = None) -> Axes:
    """Eigenvalues in the complex plane. Growing modes are triangles.

    Args:
        equilibrium: the result of `equilibrium`, or an array of eigenvalues.
        ax: the Axes to draw on; by default those of a new figure.

    Returns:
        The Axes.

    >>> import fwjax as fw
    >>> ax = fw.plot.eigenvalues([-1, 0.1 + 1j, 0.1 - 1j])
    """
    values = np.ravel(equilibrium.eigenvalues if isinstance(equilibrium, Equilibrium) else equilibrium)
    values, ax = values[~np.isnan(values)], axes(ax)
    if not len(values):
        raise ValueError("There are no eigenvalues to draw: no equilibrium was found.")
    size = float(np.clip(3000 / len(values), 4, 36))
    for chosen, marker, colour, label in (
        (values.real < 0, "o", BLUE, "decaying"),
        (values.real >= 0, "^", VERMILION, "growing"),
    ):
        ax.scatter(
            values[chosen].real,
            values[chosen].imag,
            size,
            colour,
            marker=marker,
            alpha=0.7,
            linewidths=0,
            label=label,
        )
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axhline(0, color=GREY, linewidth=0.4)
    legend_above(ax)
    ax.set(xlabel="Real part", ylabel="Imaginary part")
    return ax


def responses(*responses: Response, upper: float = 10.0, ax: Axes | None = None) -> Axes:
    """Intake against prey for each response, overlaid.

    Args:
        *responses: such as `Holling(6, 0.35)`.
        upper: the most prey shown.
        ax: the Axes to draw on; by default those of a new figure.

    Returns:
        The Axes.

    >>> import fwjax as fw
    >>> ax = fw.plot.responses(fw.Holling(6, 0.35), fw.Ivlev(3.17, 0.36))
    """
    ax, prey = axes(ax), np.linspace(0, upper, 400)
    for k, response in enumerate(responses):
        with on_host():
            intake = np.asarray(response.intake(jax.numpy.asarray(prey)))
        label = f"{type(response).__name__}: a = {response.attack:.3g}, h = {response.handling:.3g}"
        ax.plot(prey, intake, label=label, **line(k))
    legend_above(ax)
    ax.set(xlabel="Prey available", ylabel="Intake", xlim=(0, upper), ylim=(0, None))
    return ax


@lettered
def fates(results: Mapping[str, Classification], ax: Axes | None = None) -> Axes:
    """The shares of the fates side by side, with 95% intervals.

    Args:
        results: results of `classify`, by label.
        ax: the Axes to draw on; by default those of a new figure.

    Returns:
        The Axes.

    >>> import fwjax as fw
    >>> result = fw.classify(fw.Allometric(fw.Holling(6, 0.35)), fw.niche_webs(20, species=10))
    >>> ax = fw.plot.fates({"Holling": result})
    """
    ax, width = axes(ax), 0.8 / len(results)
    for k, (label, result) in enumerate(results.items()):
        shares = result.shares()
        errors = [shares["share"] - shares["low"], shares["high"] - shares["share"]]
        ax.bar(
            np.arange(3) - 0.4 + (k + 0.5) * width,
            shares["share"],
            width,
            yerr=errors,
            capsize=3,
            label=label,
            color=COLOURS[k % len(COLOURS)],
            hatch=_HATCHES[k % len(_HATCHES)],
            edgecolor="white",
        )
    ax.set_xticks(range(3), ["lose a species\n(of all)", "settle\n(of persistent)", "fluctuate\n(of persistent)"])
    legend_above(ax)
    ax.set(ylabel="Share of webs", ylim=(0, 1.02))
    return ax
