"""Reading a matrix: finding its labels and entries among titles, totals and footnotes."""

import re
from typing import NamedTuple

import numpy as np

from .._checks import listing
from . import _words
from ._draft import Clue, Draft, ReadOptions, Sides, quoted
from ._labels import loose, pair_labels
from ._sheets import NotAWeb, ReadError, Sheet
from ._traits import read_trait
from ._values import Numbers, is_code, is_number, is_unknown, is_value

_SIDES = Sides(("columns", "rows"), ("consumers in columns", "consumers in rows"))
_NOTE = re.compile(
    r"[*#†(]|(notes?|nb|n\.b|sources?|data|key|legend|exported|generated)\b|.*[:=]|(\S+ ){6}", re.IGNORECASE
)


class _Grid(NamedTuple):
    """A matrix with its frame cut off. `keys` match the header, and `names` are for people."""

    corner: str
    header: list[str]
    keys: list[str]
    names: list[str]
    cells: list[list[str]]
    lines: list[int]
    skipped: list[int]


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _all_values(row: list[str]) -> bool:
    return all(map(is_value, set(row)))


def _unlabelled(sheet: Sheet) -> _Grid | None:
    """A square block of entries, perhaps with labels on one side only."""
    for skip in (0, 1):
        body = [k for k, row in enumerate(sheet.rows) if any(row[skip:]) and _all_values(row[skip:])]
        if not body or body[-1] - body[0] + 1 != len(body):
            continue
        width = max(max(c for c, cell in enumerate(sheet.rows[k]) if cell) for k in body) + 1
        first, size = sheet.rows[body[0]][skip:width], width - skip
        numbered = size > 2 and len(set(first)) == size and set(first) <= set(map(str, range(size + 1)))
        if numbered and len(body) == size + 1 and not skip:
            body = body[1:]
        elif numbered or (not skip and not first[0]):
            continue
        above = sheet.rows[body[0] - 1][:width] if body[0] else []
        headed = _filled(above) >= max(size - 1, 2)
        if len(body) != size or (headed and (skip or _filled(above) < size)):
            continue
        names = [sheet.rows[k][0] for k in body] if skip else above if headed else [str(k + 1) for k in range(size)]
        skipped = [line for k, line in enumerate(sheet.lines) if not body[0] - headed <= k <= body[-1]]
        cells = [sheet.rows[k][skip:width] for k in body]
        return _Grid("", names, names, names, cells, [sheet.lines[k] for k in body], skipped)
    return None


def _labelled(sheet: Sheet) -> _Grid:
    rows = sheet.rows
    columns = [{loose(row[c]) for row in rows if row[c]} for c in range(min(3, len(rows[0]) - 1))]
    widest = max(map(_filled, rows[:30]))

    def fitness(k: int) -> tuple[bool, int]:
        labels = {loose(cell) for cell in rows[k][1:] if cell}
        return len(labels) >= 0.6 * (widest - 3), max(len(labels & column) for column in columns)

    top = max(
        range(min(30, len(rows) - 1)),
        key=lambda k: (*fitness(k), _filled(rows[k]) > 1 and len(set(rows[k])) > widest - 2, -k),
    )
    header, body, lines = rows[top], rows[top + 1 :], sheet.lines[top + 1 :]
    if sheet.lines[top] in sheet.short and header[0] and not header[-1]:  # R writes no corner
        header = ["", *header[:-1]]
    labels = {loose(cell) for cell in header[1:] if cell}

    def is_text(c: int) -> bool:
        cells = [row[c] for row in body if row[c] and _filled(row) > 1]
        return sum(not is_value(cell) for cell in cells) > len(cells) / 2

    start = 1
    while start < min(4, len(header) - 1) and (is_text(start) or _holds_ids(header, body, start)):
        start += 1
    key = max(range(start), key=lambda c: (len(labels & {loose(row[c]) for row in body}), is_text(c)))

    def is_note(row: list[str]) -> bool:
        if loose(row[key]) in labels:
            return False
        if any(row[start:]):
            return not any(is_value(cell) for cell in row[start:] if cell) or (
                bool(_NOTE.match(row[0])) and not _all_values(row[start:])
            )
        return explicit_zeros or bool(_NOTE.match(" ".join(filter(None, row))))

    explicit_zeros = sum(row.count("0") for row in body) > sum(row.count("") for row in body if _filled(row) > 1)
    kept = [k for k, row in enumerate(body) if not is_note(row)]
    entries = {cell for k in kept for cell in body[k][start:] if cell}
    if not entries or sum(map(is_value, entries)) < len(entries) / 2:
        raise NotAWeb(_no_web(sheet))
    # A last row of words is a footnote, but one among the species is a mistake, to be reported by its cell.
    kept = sorted({*kept, *(k for k in range(kept[-1]) if any(body[k][start:]))})
    whole = [c for c in range(start) if len({body[k][c] for k in kept} - {""}) >= len(kept) - 3 * (c != key)]
    shown = max([c for c in whole if is_text(c)] or [key], key=lambda c: sum(len(body[k][c]) for k in kept))
    return _Grid(
        " ".join(filter(None, header[:start])),
        header[start:],
        [body[k][key] or body[k][shown] for k in kept],
        [body[k][shown] or body[k][key] for k in kept],
        [body[k][start:] for k in kept],
        [lines[k] for k in kept],
        sheet.lines[:top] + [line for k, line in enumerate(lines) if k not in set(kept)],
    )


def _holds_ids(header: list[str], body: list[list[str]], c: int) -> bool:
    cells = [row[c] for row in body if row[c]]
    return (not header[c] or _words.is_naming(header[c])) and len(set(cells)) == len(cells) > 2


def _no_web(sheet: Sheet) -> str:
    return (
        f"{sheet.source} holds no web that can be recognised. A matrix needs species along its top and side, or "
        'must be square. A list of links needs columns such as "consumer" and "resource", or pass their names '
        "as consumers= and prey=."
    )


def _not_square(sheet: Sheet) -> str:
    if len(sheet.rows) == len(sheet.rows[0]):
        for line, row in zip(sheet.lines, sheet.rows):
            if odd := [cell for cell in row if not is_number(cell)]:
                return f'{sheet.source}, line {line}: "{odd[0]}" is not a number. Correct it.'
    return (
        f"{sheet.source} has {len(sheet.rows)} rows and {len(sheet.rows[0])} columns but no labels. "
        "Without labels a matrix must be square; add the species' names."
    )


def read_matrix(sheet: Sheet, options: ReadOptions) -> Draft:
    if len(sheet.rows) < 2 or len(sheet.rows[0]) < 2:
        raise NotAWeb(_no_web(sheet))
    grid = _unlabelled(sheet) or _labelled(sheet)
    cells = np.array(grid.cells, object)
    if cells.size < 2:
        raise NotAWeb(_no_web(sheet))
    if (
        grid.keys is not grid.header
        and all(is_number(x) for x in {*grid.header, *grid.keys} if x)
        and len(set(grid.header)) <= 2 < len(grid.header)
    ):
        raise ReadError(_not_square(sheet))

    def is_species(*labels: str) -> bool:
        return any(labels) and not any(_words.is_total(label) or _words.is_trait(label) for label in labels)

    rows = np.flatnonzero([is_species(*labels) for labels in zip(grid.keys, grid.names)])
    columns = np.flatnonzero([is_species(label) for label in grid.header])
    for k, label in enumerate(grid.keys):
        if not label:
            raise ReadError(
                f"{sheet.source}, line {grid.lines[k]} has entries but no label. Name the row or delete it."
            )
    for c, label in enumerate(grid.header):
        if not label and any(cells[:, c]):
            line = grid.lines[int(np.flatnonzero(cells[:, c])[0])]
            raise ReadError(
                f"{sheet.source}, line {line} has an entry in a column with no label. Name or delete the column, "
                "or put quotes round a name that holds the separator."
            )
    if not len(rows) or not len(columns):
        raise NotAWeb(_no_web(sheet))
    if options.consumers not in (None, *_SIDES.option):
        raise ReadError(
            f'{sheet.source} is a matrix, so consumers must be "rows" or "columns", not {options.consumers!r}.'
        )

    block = cells[np.ix_(rows, columns)]
    distinct = set(block.ravel().tolist())
    numbers = Numbers(sheet, cells.ravel().tolist(), options.decimal)
    values = _entries(numbers, block, [grid.lines[k] for k in rows], [grid.header[c] for c in columns])
    paired = pair_labels(
        sheet.source,
        [(grid.keys[k], grid.names[k], grid.lines[k]) for k in rows],
        [grid.header[c] for c in columns],
        options,
    )
    prey, consumer = np.nonzero(values)
    coded = any(map(is_code, distinct))
    draft = Draft(
        sheet.source,
        sheet.title,
        f"a {len(rows)} x {len(columns)} matrix",
        paired.names,
        np.stack([paired.columns[consumer], paired.rows[prey]], 1),
        _SIDES,
        None if coded else values[prey, consumer],
        chosen=None if options.consumers is None else options.consumers == "rows",
        sums=None if coded else _diet_sums(values),
        notes=paired.notes,
        doubts=paired.doubts,
        guessed=sheet.guessed,
    )
    if said := _words.corner_says(grid.corner):
        draft.label = Clue(said == "rows", f'the corner label "{grid.corner}"')
    _describe(draft, sheet, grid, distinct, set(rows), set(columns))
    for c, label in enumerate(grid.header):
        if _words.is_trait(label):
            read_trait(draft, numbers, label, [(i, cells[k, c], grid.lines[k]) for i, k in zip(paired.rows, rows)])
    for k, label in enumerate(grid.names):
        if _words.is_trait(label):
            read_trait(
                draft,
                numbers,
                label,
                [(i, cells[k, c], grid.lines[k]) for i, c in zip(paired.columns, columns)],
            )
    return draft


def _entries(numbers: Numbers, block: np.ndarray, lines: list[int], header: list[str]) -> np.ndarray:
    import pandas as pd

    codes, distinct = pd.factorize(block.ravel())
    rows, columns = np.unravel_index(np.unique(codes, return_index=True)[1], block.shape)
    values = [
        numbers.link(cell, f'line {lines[k]}, column "{header[c]}"') for cell, k, c in zip(distinct, rows, columns)
    ]
    return np.array(values)[codes].reshape(block.shape)


def _diet_sums(values: np.ndarray) -> Clue | None:
    """Diet shares add up to 1 or to 100 along the consumers' side."""

    def whole(axis: int) -> float:
        sums = values.sum(axis)[(values > 0).sum(axis) > 1]
        return max(np.mean(np.abs(sums / total - 1) < 0.02) for total in (1, 100)) if len(sums) else 0.0

    with np.errstate(over="ignore"):
        columns, rows = whole(0), whole(1)
    if max(columns, rows) < 0.6 or min(columns, rows) > 0.4:
        return None
    return Clue(bool(rows > columns), f"diets sum to a whole along the {'rows' if rows > columns else 'columns'}")


def _describe(draft: Draft, sheet: Sheet, grid: _Grid, entries: set[str], rows: set, columns: set) -> None:
    if grid.skipped:
        draft.notes.append(f"Skipped as titles or notes: line {listing(grid.skipped)}.")
    for what, labels, kept in (("rows", grid.names, rows), ("columns", grid.header, columns)):
        if dropped := [label for k, label in enumerate(labels) if k not in kept and label]:
            draft.notes.append(f"Dropped {what} that are not species: {quoted(dropped)}.")
    if codes := sorted(filter(is_code, entries)):
        draft.notes.append(
            f"Entries such as {quoted(codes, 3)} are codes, so each counts as a link and none as a weight."
        )
    if unknown := sorted(filter(is_unknown, entries)):
        draft.doubts.append(f"Entries {quoted(unknown)} were taken as no link. Write 0 or 1 to settle them.")
    if "0" in entries and (short := sorted(sheet.short & set(grid.lines))):
        draft.doubts.append(f"Line {listing(short)} ends early; the rest was taken as no link. Is the file complete?")
