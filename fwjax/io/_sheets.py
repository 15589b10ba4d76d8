"""From bytes to a grid of trimmed text cells. Every table that fwjax reads comes through here."""

import codecs
import csv
import dataclasses
import io
import re
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

MAX_BYTES = 200 * 2**20
_MAX_CELLS = 30_000_000
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_FORMULA = re.compile(r"'*[=+\-@]")


class ReadError(ValueError):
    """A file that cannot be read as it is. The message names the place and the cure."""


class NotAWeb(ReadError):
    """A table with no sign of being a web, which a workbook or a folder may hold beside one."""


@dataclasses.dataclass
class Sheet:
    """A rectangular table without empty rows or columns.

    `lines` has each row's number in the file, `short` the lines that ended early, and `guessed` whether
    the text's code page had to be assumed.
    """

    source: str
    title: str
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ""
    short: frozenset[int] = frozenset()
    guessed: bool = False


def protect(text: str) -> str:
    """Text that a spreadsheet will not take for a formula. Reading undoes it."""
    return f"'{text}" if _FORMULA.match(text) else text


def clean(text: str) -> str:
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE | _FULL_WIDTH))
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):  # how spreadsheets keep leading zeros
        return text[2:-1]
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such file. Check the path.")
    if path.stat().st_size > MAX_BYTES:
        raise ReadError(f"{path.name} is above the limit of {MAX_BYTES >> 20} MiB. Split it, one web to a file.")
    return path.read_bytes()


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), encoding)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except LookupError:
        raise ReadError(f'encoding: "{encoding}" is unknown. Try "utf-8", "cp1252" or "mac_roman".') from None
    except UnicodeError as error:
        if encoding:
            raise ReadError(f"{source} is not valid {encoding} ({error}). Save it again as UTF-8.") from None
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.rstrip("\0")
    if "\0" in text:
        raise ReadError(f"{source} is not a text file or a workbook. Save it as CSV or xlsx.")
    return re.sub(r"\r+\n?", "\n", text), guessed


def _split(text: str, delimiter: str, strict: bool = True) -> Any:
    if delimiter == " ":
        text = re.sub(r"[ \t]+$", "", text.replace("\t", " "), flags=re.MULTILINE)
    elif '"' in text:
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    sample = "\n".join([line for line in text[:2_000_000].split("\n")[:200] if line.strip()][:60])

    def cuts(delimiter: str) -> tuple[float, float, int]:
        """The share of lines that are cut, the share cut into the commonest number of cells, and that number."""
        try:
            widths = [len(row) for row in _split(sample, delimiter, strict=False) if row]
        except csv.Error:
            return 0, 0, 0
        split = [width for width in widths if width > 1]
        if not split:
            return 0, 0, 0
        width, lines = Counter(split).most_common(1)[0]
        return len(split) / len(widths), lines / len(widths), width

    scores = {delimiter: cuts(delimiter) for delimiter in "\t;|,"}
    best = max("\t;|", key=lambda delimiter: sum(scores[delimiter][:2]))
    # Commas also occur in decimals and names, so they must do clearly better, unless they are too many for that.
    handicap = 0.3 if scores[","][2] <= 2 * scores[best][2] else -0.1
    if sum(scores[","][:2]) - handicap > sum(scores[best][:2]):
        best = ","
    return " " if scores[best][0] < 0.5 and cuts(" ")[1] > max(0.5, scores[best][1]) else best


def text_sheet(text: str, source: str, title: str, guessed: bool = False) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared and declared[1] not in '"\n' else _delimiter(text)
    reader, rows, line = _split(text, delimiter), [], 1
    try:
        for row in reader:
            rows.append((line, row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ReadError(f"{source}, line {line}: {error}. Check the quotation marks there.") from None
    return dataclasses.replace(tidy(rows, source, title), delimiter=delimiter, guessed=guessed)


def tidy(numbered: list[tuple[int, list[str]]], source: str, title: str) -> Sheet:
    width = max((len(row) for _, row in numbered), default=0)
    if width * len(numbered) > _MAX_CELLS:
        raise ReadError(f"{source} is above the limit of {_MAX_CELLS:,} cells. Save the web as a list of links.")
    cleaned = {cell: clean(cell) for cell in {cell for _, row in numbered for cell in row}}
    kept = [(line, cells) for line, row in numbered if any(cells := [cleaned[cell] for cell in row])]
    kept = [(line, row) for line, row in kept if not row[0].startswith("```")]
    usual = Counter(len(row) for _, row in kept).most_common(1)[0][0] if kept else 0
    short = frozenset(line for line, row in kept if len(row) < usual)
    rows = [row + [""] * (width - len(row)) for _, row in kept]
    used = [column for column in range(width) if any(row[column] for row in rows)]
    if len(used) < width:
        rows = [[row[column] for column in used] for row in rows]
    return Sheet(source, title, rows, [line for line, _ in kept], short=short)


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return "" if value is None else str(value)


def _workbook(data: bytes, source: str) -> dict[str, list[Any]]:
    if data.startswith(b"PK"):
        import openpyxl

        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_BYTES:
            raise ReadError(f"{source} unpacks to more than {4 * MAX_BYTES >> 20} MiB. Save the web's sheet as CSV.")
        pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        for page in pages:
            page.reset_dimensions()  # the stated ones may be wrong, or reach to the last row that Excel has
        return {page.title: list(page.iter_rows(values_only=True)) for page in pages}
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return {page.name: [page.row_values(row) for row in range(page.nrows)] for page in book.sheets()}


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets_of(data: bytes, path: Path, encoding: str | None = None) -> list[Sheet]:
    """The tables in a text file or a workbook."""
    if not is_workbook(data):
        text, guessed = decode(data, path.name, encoding)
        return [text_sheet(text, path.name, path.stem, guessed)]
    try:
        pages = _workbook(data, path.name)
    except ReadError:
        raise
    except Exception as error:  # the libraries raise all manner of things on a damaged file
        raise ReadError(f"{path.name} is damaged or not an Excel workbook ({error!r}). Save it again.") from None
    return [
        tidy(
            [(line, [cell_text(cell) for cell in row]) for line, row in enumerate(rows, 1)],
            f'{path.name}, sheet "{name}"',
            name if len(pages) > 1 else path.stem,
        )
        for name, rows in pages.items()
    ]


def frame_sheet(frame: Any, source: str = "the DataFrame") -> Sheet:
    """A DataFrame as if it had been saved, with its index unless that only counts the rows."""
    import pandas as pd

    table = frame.astype(object).where(frame.notna(), None)
    rows = [list(table.columns), *table.to_numpy().tolist()]
    counts = isinstance(frame.index, pd.RangeIndex) and not frame.index.equals(frame.columns)
    if not counts:
        rows = [[label, *row] for label, row in zip([frame.index.name, *frame.index], rows)]
    return tidy(
        [(line, [protect(c) if isinstance(c, str) else cell_text(c) for c in row]) for line, row in enumerate(rows, 1)],
        source,
        "",
    )


def table_sheets(table: Any, encoding: str | None = None) -> list[Sheet]:
    """The tables in a file or a DataFrame."""
    if hasattr(table, "columns"):
        return [frame_sheet(table)]
    return sheets_of(read_bytes(Path(table)), Path(table), encoding)
