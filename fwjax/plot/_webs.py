"""Pictures of who eats whom."""

from typing import Any

import numpy as np

from ..webs._container import Webs, check_webs
from ..webs._structure import levels
from ._style import BLUE, GREEN, GREY, axes, short


def trophic_level(web: Webs) -> np.ndarray:
    """Of one web's real species; those cut off from the producers are drawn at 2."""
    return np.nan_to_num(levels(web.adjacency, web.producers)["prey_averaged_level"][0, web.mask[0]], nan=2.0)


def _unpadded(web: Webs) -> np.ndarray:
    count = check_webs(web, "web", single=True).species[0]
    return web.adjacency[0, :count, :count]


def _across(links: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Species of like level are spaced evenly, each ordered by where its neighbours are."""
    near, band = links | links.T | np.eye(len(links), dtype=bool), np.round(1.4 * level)
    x = np.arange(len(links)) * 0.618 % 1
    for _ in range(8):
        pull = near @ x / near.sum(1)
        for value in np.unique(band):
            members = np.flatnonzero(band == value)
            shift = 0.35 + 0.3 * (value * 0.618 % 1)  # so that lone species do not stack up
            x[members[np.argsort(pull[members])]] = (np.arange(len(members)) + shift) / len(members)
    return x


def web(web: Webs, ax: Any = None, *, labels: bool | None = None, present: Any = None) -> Any:
    """One web, laid out by prey-averaged trophic level. Producers are squares, and cannibals have a ring.

    Names are shown for up to 40 species unless `labels` says otherwise. Species that are false in
    `present` are drawn hollow, without their links.
    """
    from matplotlib.collections import LineCollection

    links, level = _unpadded(web), trophic_level(web)
    count, ax = len(links), axes(ax, (9, 6))
    here = np.ones(count, bool) if present is None else np.asarray(present, bool).ravel()[:count]
    points = np.stack([_across(links, level), level], 1)
    pairs = np.argwhere(links & here & here[:, None])
    opacity = float(np.clip(6 / np.sqrt(len(pairs) + 1), 0.06, 0.7))
    ax.add_collection(
        LineCollection(list(points[pairs]), colors=GREY, linewidths=0.3 + opacity, alpha=opacity, zorder=1)
    )
    size, basal = float(np.clip(2500 / count, 14, 130)), ~links.any(1)
    for chosen, marker, colour in ((basal, "s", GREEN), (~basal, "o", BLUE)):
        ax.scatter(
            *points[chosen & here].T,
            size,
            colour,
            marker=marker,
            edgecolors="white",
            linewidths=0.5,
            zorder=3,
        )
        ax.scatter(*points[chosen & ~here].T, size, "white", marker=marker, edgecolors=GREY, linewidths=0.6, zorder=2)
    ax.scatter(*points[np.diag(links) & here].T, 2.4 * size, "none", edgecolors=BLUE, linewidths=0.7, zorder=2)
    if count <= 40 if labels is None else labels:
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
        for rank, k in enumerate(np.lexsort((points[:, 0], np.round(1.4 * level)))):
            offset = (0, 9 if rank % 2 else -15)
            font = 9 if count <= 15 else 7
            ax.annotate(
                short(web.names[0][k]),
                points[k],
                offset,
                textcoords="offset points",
                ha="center",
                size=font,
                bbox=box,
            )
    ax.set(
        xlim=(-0.06, 1.06),
        ylim=(0.75, level.max() + 0.25),
        xticks=[],
        ylabel="Trophic level",
        title=short(web.titles[0], 70),
    )
    ax.spines["bottom"].set_visible(False)
    return ax


def matrix(web: Webs, ax: Any = None) -> Any:
    """One web's links with consumers in columns, sorted by trophic level; shaded by diet share if it has weights."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    links, order = _unpadded(web), np.argsort(trophic_level(web), kind="stable")
    count, ax = len(links), axes(ax, (7.5, 7))
    values = links * 1.0
    if web.weights is not None:
        values = web.weights[0, :count, :count] / np.maximum(web.weights[0, :count].sum(1, keepdims=True), 1e-300)
    shown = np.where(links, values, np.nan)[np.ix_(order, order)].T
    shades = ListedColormap(colormaps["viridis"](np.linspace(0.75, 0, 64)))  # no yellow, which is lost on white
    image = ax.imshow(shown, cmap=shades, vmin=0, vmax=1, interpolation="nearest")
    if web.weights is not None:
        ax.figure.colorbar(image, ax=ax, label="Share of the diet", shrink=0.6)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.5)
    if count <= 60:
        names, font = [short(web.names[0][k]) for k in order], float(np.clip(300 / count, 5, 10))
        ax.set_xticks(range(count), names, rotation=90, size=font)
        ax.set_yticks(range(count), names, size=font)
    ax.set(xlabel="Consumer, by trophic level", ylabel="Prey, by trophic level", title=short(web.titles[0], 70))
    return ax
