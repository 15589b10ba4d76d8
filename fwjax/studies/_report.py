"""What the papers' studies share: their size, their folder and their report."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._pandas import pd
from .._stats import interval_text
from ..io._write import write_table
from ..plot._style import Panels, save
from ..sweep._executors import Cluster

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass
class Report:
    """Writes each table as CSV and each figure as PNG, and gathers them in report.md."""

    out: Path
    paper_size: bool = False
    scale: float = 1.0
    seed: int = 0
    client: Cluster | None = None
    data: tuple[Path, ...] = ()  # the files and folders of the authors' data
    _parts: list[str] = dataclasses.field(default_factory=list)

    def sized(self, quick: int, paper: int) -> int:
        return max(2, round(self.scale * (paper if self.paper_size else quick)))

    def find(self, where: str, *names: str) -> Path:
        """The file of the data that has one of these names. `where` says how to get it."""
        for folder in self.data:
            for name in names:
                if found := sorted(folder.rglob(name)):
                    return found[0]
        raise ValueError(f"--data holds no file {names[0]}. {where}")

    def say(self, text: str) -> None:
        self._parts.append(text)

    def attach(self, name: str, caption: str, table: pd.DataFrame) -> None:
        """A table that is too long to show: the report only links to it."""
        write_table(table, self.out / f"{name}.csv")
        self.say(f"**{caption}** ([{name}.csv]({name}.csv))")

    def table(self, name: str, caption: str, table: pd.DataFrame, shown: pd.DataFrame | None = None) -> None:
        """`shown` is a shorter table to stand in the report."""
        self.attach(name, caption, table)
        self.say(markdown(table if shown is None else shown))

    def figure(self, name: str, caption: str, axes: Axes | Panels) -> None:
        save(axes, self.out / f"{name}.png")
        self.say(f"**{caption}**\n\n![{caption}]({name}.png)")

    def finish(self) -> str:
        text = "\n\n".join(self._parts) + "\n"
        (self.out / "report.md").write_text(text, "utf-8")
        return text


def markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "-" if np.isnan(value) else f"{value:.3g}"

    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def intervals(table: pd.DataFrame, name: str, digits: int = 2) -> list[str]:
    """The columns `name`, `name_low` and `name_high` as text."""
    return [interval_text(*row, digits=digits) for row in zip(table[name], table[f"{name}_low"], table[f"{name}_high"])]


def error_bars(table: pd.DataFrame, name: str) -> list[pd.Series]:
    """The same columns as matplotlib wants them: the distances down and up."""
    return [table[name] - table[f"{name}_low"], table[f"{name}_high"] - table[name]]
