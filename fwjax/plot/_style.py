"""Colours, axes and lettering. Colours are Okabe and Ito's, or viridis, and never the only cue."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeAlias, TypedDict

import numpy as np

from .._checks import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels: TypeAlias = np.ndarray  # a row or a grid of Axes
Inches: TypeAlias = tuple[float, float]

BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#777777",
)  # fmt: skip
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv"

Arguments = ParamSpec("Arguments")


class LineStyle(TypedDict):
    color: str
    linestyle: str


def line(k: int) -> LineStyle:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}


def axes(ax: Axes | None, size: Inches = (6.4, 4.2)) -> Axes:
    """The user's axes, or new ones that pyplot will show."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(
    rows: int, columns: int, size: Inches = (4.6, 3.6), sharex: bool | Literal["col"] = False, sharey: bool = False
) -> Panels:
    """Axes on a figure that is only ever saved, so needs no screen. `size` is that of a panel."""
    from matplotlib.figure import Figure

    width, height = size
    figure = Figure((width * columns, height * rows), layout="constrained")
    return np.atleast_1d(figure.subplots(rows, columns, sharex=sharex, sharey=sharey))


def panel(size: Inches = (4.6, 3.6)) -> Axes:
    [ax] = panels(1, 1, size)
    return ax


def save(ax: Axes | Panels, path: Path) -> None:
    """The whole figure to which these axes belong."""
    np.array(ax, object).flat[0].figure.savefig(path, dpi=110)


def legend(ax: Axes, title: str | None = None) -> None:
    """Beside the axes, where it can cover no data."""
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8, title=title)


def legend_above(ax: Axes) -> None:
    """For two or three entries."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize=8, ncols=3, columnspacing=1)


@functools.cache
def _letters_of(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _usual_font_has(letter: str) -> bool:
    from matplotlib import font_manager

    return letter.isascii() or ord(letter) in _letters_of(font_manager.findfont(font_manager.FontProperties()))


@functools.cache
def _family_with(letter: str) -> str | None:
    """Among the installed fonts. The Last Resort font has only a box for each script."""
    from matplotlib import font_manager

    upright_first = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.style != "normal", font.name))
    real = (font for font in upright_first if "lastresort" not in font.name.lower().replace(" ", ""))
    return next((font.name for font in real if ord(letter) in _letters_of(font.fname)), None)


def short(name: str, most: int = 24) -> str:
    """A name that fits and can be drawn, and that matplotlib will not take for mathematics or for a hidden label."""
    name = name if len(name) <= most else name[: most - 1] + "…"
    if missing := {letter for letter in name if not _usual_font_has(letter) and _family_with(letter) is None}:
        warn(
            "No installed font has the letters of some names, so their Unicode numbers are drawn instead. Install "
            "one that has, such as Noto Sans CJK, and delete the font list in matplotlib.get_cachedir()."
        )
        name = "".join(f"<{ord(letter):X}>" if letter in missing else letter for letter in name)
    name = name.replace("$", r"\$")
    return f" {name}" if name.startswith("_") else name


def lettered(draw: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """Let the texts of a picture fall back on other fonts for the letters that the usual one lacks."""

    @functools.wraps(draw)
    def with_fonts(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Axes:
        from matplotlib.text import Text

        ax = draw(*arguments, **keywords)
        for text in ax.findobj(Text):
            families = {_family_with(letter) for letter in text.get_text() if not _usual_font_has(letter)}
            if fallbacks := sorted(filter(None, families)):
                text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
        return ax

    return with_fonts
