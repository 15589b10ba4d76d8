"""Plain tables, such as one of stressors."""

from pathlib import Path

from .._pandas import pd
from ._errors import ReadError
from .formats._opening import first_sheet
from .tables._sheets import filled


def read_table(path: Path) -> "pd.DataFrame":
    """A file's first table as a DataFrame of text, without any title above its header."""
    sheet = first_sheet(path)
    top = next((k for k, row in enumerate(sheet.rows[:-1]) if filled(row) >= max(2, len(row) - 1)), None)
    if top is None:
        raise ReadError(f"{sheet.source} needs a header that names every column, and rows below it.")
    if len(set(sheet.rows[top])) < len(sheet.rows[top]):
        raise ReadError(f"{sheet.source}, line {sheet.lines[top]}: two columns have the same name. Rename one.")
    return pd.DataFrame(sheet.rows[top + 1 :], columns=sheet.rows[top])
