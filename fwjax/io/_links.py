"""Reading a list of links, such as a GATEWAy table, which may hold several webs."""

import dataclasses
import re
from collections import defaultdict

import numpy as np

from .._checks import listing
from . import _words
from ._draft import Clue, Draft, ReadOptions, Sides, quoted
from ._labels import near_twins
from ._sheets import ReadError, Sheet
from ._traits import read_mass
from ._values import Numbers, is_number, is_value

_NOT_FEEDING = re.compile(r"compet|mutual|facilit|pollinat|commensal|symbio|non.?trophic", re.IGNORECASE)


@dataclasses.dataclass
class Columns:
    """Where a list of links keeps what. `top` is the header's row, or -1 if there is none."""

    top: int
    consumer: int
    prey: int
    stated: bool = False


def find_columns(sheet: Sheet, options: ReadOptions) -> Columns | None:
    """The columns of consumers and of prey, or None if this is no list of links."""
    for top, header in enumerate(sheet.rows[:30]):
        folded = [cell.casefold() for cell in header]
        roles = [(c, *found) for c, cell in enumerate(header) if (found := _words.role(cell))]
        best = {side: (c, sure) for c, side, sure in sorted(roles, key=lambda r: (r[2], -r[0]))}
        asked = [
            folded.index(x.casefold()) if x and x.casefold() in folded else None
            for x in (options.consumers, options.prey)
        ]
        if asked[0] is not None and asked[1] is not None:
            return Columns(top, asked[0], asked[1])
        if len(best) == 2 and not _is_matrix(sheet, top):
            return Columns(top, best["consumer"][0], best["prey"][0], best["consumer"][1] > 0)
        if asked[0] is not None and len(header) == 2:
            return Columns(top, asked[0], 1 - asked[0])
    rows = [row for row in sheet.rows if len(row) > 1 and row[0] and row[1]]
    if len(rows) < 2 or len(rows[0]) > 3 or not all(is_value(row[2]) for row in rows[1:] if len(row) == 3):
        return None
    second = [row[1] for row in rows[1:]]
    numbered = all(cell.isdigit() for row in rows[1:] for cell in row[:2]) and len(rows) > len(rows[0])
    if not numbered and sum(map(is_value, second)) > len(second) / 2:
        return None
    names = {cell for row in rows[1:] for cell in row[:2]}
    if names & set(rows[0][:2]) or all(map(is_number, rows[0][:2])):
        return Columns(-1, 1, 0)
    if options.consumers in ("first", "second"):
        return Columns(-1, 1, 0)
    raise ReadError(
        f"{sheet.source} looks like a list of links, but {quoted(rows[0][:2])} does not say which column eats which. "
        "If that line is a header, pass a column's name as consumers= (and prey=); "
        'if not, consumers="first" or "second".'
    )


def _is_matrix(sheet: Sheet, top: int) -> bool:
    """Whether the header's words are species, as in a matrix of "Resource", "Prey" and "Predator"."""
    labels = {row[0] for row in sheet.rows[top + 1 :]}
    return sum(cell in labels for cell in sheet.rows[top][1:]) >= 2


def read_links(sheet: Sheet, at: Columns, options: ReadOptions) -> list[Draft]:
    header = sheet.rows[at.top] if at.top >= 0 else [""] * len(sheet.rows[0])
    body = [(line, row) for line, row in zip(sheet.lines[at.top + 1 :], sheet.rows[at.top + 1 :]) if row != header]
    web = next((c for c, cell in enumerate(header) if _words.is_web_name(cell)), None)
    for line, row in body:
        if at.top >= 0 and sheet.lines[at.top] in sheet.short and row[-1] and not header[-1]:  # R writes no corner
            header = ["", *header[:-1]]
            shifted = dataclasses.replace(
                sheet, rows=[*sheet.rows[: at.top], header, *sheet.rows[at.top + 1 :]], short=frozenset()
            )
            return read_links(shifted, dataclasses.replace(at, consumer=at.consumer + 1, prey=at.prey + 1), options)
        if at.top >= 0 and row[-1] and not header[-1] and not _is_note(row, at):
            raise ReadError(
                f"{sheet.source}, line {line} has more cells than the header. Name the last column, or put quotes "
                "round a name that holds the separator."
            )
    groups: dict[str, list] = defaultdict(list)
    notes = [line for line, row in body if _is_note(row, at)]
    for line, row in body:
        if not _is_note(row, at):
            groups[sheet.title if web is None else row[web]].append((line, row))
    drafts = [_one_web(sheet, header, at, title, rows, options) for title, rows in groups.items()]
    if not drafts:
        raise ReadError(f"{sheet.source} has a header but no links.")
    if skipped := sheet.lines[: max(at.top, 0)] + notes:
        for draft in drafts:
            draft.notes.append(f"Skipped as titles, totals or notes: line {listing(skipped)}.")
    return drafts


def _is_note(row: list[str], at: Columns) -> bool:
    """A row that names no link. A name alone in the prey's column, beside other cells, is a species."""
    ends = [row[at.consumer], row[at.prey]]
    if row[0].startswith("#") and not all(ends):
        return True
    if all(ends):
        return _words.is_total(row[0]) and is_number(ends[ends[0] == row[0]])
    alone = len(row) - row.count("") == 1 and bool(row[0])
    return (
        not any(ends)
        or _words.is_total("".join(ends))
        or (alone and bool(re.search(r"[:=*]|(\S+ ){3}|^(end|note)\b", row[0], re.I)))
    )


def _one_web(sheet: Sheet, header: list[str], at: Columns, title: str, rows: list, options: ReadOptions) -> Draft:
    notes = []
    kind = next(
        (
            c
            for c, cell in enumerate(header)
            if _words.words(cell) in (["interaction", "type"], ["interaction"], ["type"])
        ),
        None,
    )
    if kind is not None and (others := {row[kind] for _, row in rows if _NOT_FEEDING.search(row[kind])}):
        rows = [(line, row) for line, row in rows if row[kind] not in others]
        notes.append(f"Dropped links that are not feeding: {quoted(sorted(others))}.")
    index: dict[str, int] = {}
    spellings: dict[str, int] = {}
    for _, row in rows:
        for c in sorted((at.consumer, at.prey)):
            if row[c] and row[c] not in spellings:
                spellings[row[c]] = index.setdefault(options.alias(row[c]).casefold(), len(index))
    names = [""] * len(index)
    for name, k in reversed(spellings.items()):
        names[k] = options.alias(name)
    if variants := [name for name, k in spellings.items() if name != names[k]]:
        notes.append(f"Taken as other spellings of a species: {quoted(variants)}.")
    pairs = np.array(
        [(spellings.get(row[at.consumer], -1), spellings.get(row[at.prey], -1)) for _, row in rows]
    ).reshape(-1, 2)
    whole = pairs.min(1) >= 0

    weight = next((c for c, cell in enumerate(header) if _words.is_weight(cell)), 2 if header == [""] * 3 else None)
    masses = {side: c for c, cell in reversed(list(enumerate(header))) if (side := _words.mass_side(cell))}
    numeric = [c for c in (weight, *masses.values()) if c is not None]
    numbers = Numbers(sheet, (row[c] for _, row in rows for c in numeric), options.decimal)
    weights = None
    if weight is not None:
        cells = [(row[weight], f"line {line}") for (line, row), linked in zip(rows, whole) if linked]
        known = np.array([numbers.link(*cell) for cell in cells])
        # A listed link with no weight is still a link; only an explicit zero or "no" denies it.
        blank = np.array([cell.lower() in ("", "na", "nan", "-999") for cell, _ in cells], bool)
        weights = np.where(blank, 1.0, known)
    order = ("second", "first") if at.consumer > at.prey else ("first", "second")
    wording = [
        f'consumers in the column "{header[c]}"' if header[c] else f"consumers in column {c + 1}"
        for c in (at.consumer, at.prey)
    ]
    draft = Draft(
        sheet.source,
        title,
        "a list of links",
        names,
        pairs[whole],
        Sides(order, (wording[0], wording[1])),
        weights,
        notes=notes,
        guessed=sheet.guessed,
    )
    if weights is not None:
        draft.keep_links(weights > 0)
        if blank.any():
            draft.weights = None
            notes.append(f"{blank.sum()} links have no weight, so no weights are kept.")
    if at.stated:
        draft.label = Clue(False, "the header")
    if options.consumers is not None:
        known_as = {
            order[0]: False,
            order[1]: True,
            header[at.consumer].casefold(): False,
            header[at.prey].casefold(): True,
        }
        if options.consumers.casefold() not in known_as:
            raise ReadError(
                f'{sheet.source} is a list of links, so consumers must be "first", "second" or a column\'s name, '
                f"not {options.consumers!r}."
            )
        draft.chosen = known_as[options.consumers.casefold()]
    if lonely := sorted({names[k] for k in pairs[~whole].max(1) if k not in pairs[whole]}):
        # A name alone at the start of a line may as well be a stray note.
        stray = any(row[0] in lonely for _, row in rows)
        (draft.doubts if stray else notes).append(
            f"Listed without a link, and kept: {quoted(lonely)}. drop= removes a species."
        )
    if "na" in index:
        notes.append('"NA" was taken as a species. If it means none, pass drop=["NA"].')
    if options.match != "name":
        draft.doubts += [
            f'"{a}" and "{b}" were kept apart. If they are one species, pass aliases={{"{b}": "{a}"}}; if '
            'two, match="name".'
            for a, b in near_twins(names)[:5]
        ]
    if masses:
        _read_masses(draft, numbers, header, masses, rows, pairs)
    return draft


def _read_masses(
    draft: Draft, numbers: Numbers, header: list[str], columns: dict[str, int], rows: list, pairs: np.ndarray
) -> None:
    units = [_words.grams(header[c]) for c in columns.values()]
    seen: dict[int, set[float]] = defaultdict(set)
    for (side, c), unit in zip(columns.items(), units):
        factor = unit / units[0] if unit and units[0] else 1.0
        cells = {(k, row[c]): line for (line, row), k in zip(rows, pairs[:, int(side == "prey")].tolist()) if k >= 0}
        for (k, cell), line in cells.items():
            if (mass := read_mass(draft, numbers, cell, line)) > 0:
                seen[k].add(mass * factor)
    mass_of = np.full(len(draft.names), np.nan)
    for k, values in seen.items():
        mass_of[k] = next(iter(values)) if len(values) == 1 else np.exp(np.mean(np.log(sorted(values))))
    draft.traits["body_mass"] = mass_of
    if varied := [draft.names[k] for k, values in seen.items() if max(values) > 1.000001 * min(values)]:
        draft.notes.append(f"Given several masses, and so their geometric mean: {quoted(varied)}.")
