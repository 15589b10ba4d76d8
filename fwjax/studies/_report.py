"""What the papers' studies share: their size, their folder and their report."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from .._stats import interval_text
from ..io._write import write_table
from ..plot._style import save


@dataclasses.dataclass
class Report:
    """Writes each table as CSV and each figure as PNG, and gathers them in report.md."""

    out: Path
    paper_size: bool = False
    scale: float = 1.0
    seed: int = 0
    client: Any = None
    _parts: list[str] = dataclasses.field(default_factory=list)

    def sized(self, quick: int, paper: int) -> int:
        return max(2, round(self.scale * (paper if self.paper_size else quick)))

    def say(self, text: str) -> None:
        self._parts.append(text)

    def table(self, name: str, caption: str, table: Any, shown: Any = None) -> None:
        """`shown` is a shorter table for the report; False shows none."""
        write_table(table, self.out / f"{name}.csv")
        self.say(f"**{caption}** ([{name}.csv]({name}.csv))")
        if shown is not False:
            self.say(markdown(table if shown is None else shown))

    def figure(self, name: str, caption: str, axes: Any) -> None:
        save(axes, self.out / f"{name}.png")
        self.say(f"**{caption}**\n\n![{caption}]({name}.png)")

    def finish(self) -> str:
        text = "\n\n".join(self._parts) + "\n"
        (self.out / "report.md").write_text(text, "utf-8")
        return text


def markdown(table: Any) -> str:
    def cell(value: Any) -> str:
        return ("-" if np.isnan(value) else f"{value:.3g}") if isinstance(value, float) else str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def intervals(table: Any, name: str, digits: int = 2) -> list[str]:
    """The columns `name`, `name_low` and `name_high` as text."""
    return [interval_text(*row, digits=digits) for row in zip(table[name], table[f"{name}_low"], table[f"{name}_high"])]


def correlation(x: Any, y: Any) -> tuple[float, float, float, float]:
    """Pearson's r, its 95% interval and its p-value over the pairs that are known; NaN if either is constant."""
    from scipy import stats

    x, y = np.asarray(x, float), np.asarray(y, float)
    x, y = (values[~np.isnan(x + y)] for values in (x, y))
    if len(x) < 4 or min(np.ptp(x), np.ptp(y)) < 1e-12:
        return np.nan, np.nan, np.nan, np.nan
    result = stats.pearsonr(x, y)
    return result.statistic, *result.confidence_interval(), result.pvalue
