"""Colours and axes. Colours are Okabe and Ito's, or viridis, and never the only cue."""

from pathlib import Path
from typing import Any

BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#777777",
)  # fmt: skip
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv"


def line(k: int) -> dict[str, str]:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.6), **sharing: Any) -> Any:
    """A grid of axes on a figure that is only ever saved, so needs no screen. `size` is that of a panel."""
    from matplotlib.figure import Figure

    return Figure((size[0] * columns, size[1] * rows), layout="constrained").subplots(rows, columns, **sharing)


def save(ax: Any, path: Path) -> None:
    (ax.flat[0] if hasattr(ax, "flat") else ax).figure.savefig(path, dpi=110)


def short(name: str, most: int = 24) -> str:
    """A name that fits, and that matplotlib will not take for mathematics or for a hidden label."""
    name = name if len(name) <= most else name[: most - 1] + "…"
    return " " * name.startswith("_") + name.replace("$", r"\$")
