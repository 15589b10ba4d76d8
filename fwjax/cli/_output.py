"""What the commands print and write."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .._pandas import pd
from ..io._write import write_table
from ..plot._style import save

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def prepare_folder(out: Path | None) -> None:
    """Before the work, so that a folder that cannot be written costs no time."""
    if out is not None:
        if out.exists() and not out.is_dir():
            raise ValueError(f"--out must be a folder, but {out} is a file.")
        out.mkdir(parents=True, exist_ok=True)


def show(table: "pd.DataFrame", digits: int = 3) -> None:
    print(table.to_string(index=False, float_format=lambda value: f"{value:.{digits}g}", na_rep="-"))


def write_results(out: Path, tables: Mapping[str, "pd.DataFrame"], figures: Mapping[str, "Axes"] | None = None) -> None:
    """Write each under its file name, and say so."""
    for name, table in tables.items():
        write_table(table, out / name)
    for name, ax in (figures or {}).items():
        save(ax, out / name)
    print(f"\nWrote {', '.join([*tables, *(figures or {})])} to {out}")
