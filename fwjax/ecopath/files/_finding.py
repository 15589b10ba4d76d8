"""Telling by their content which of the tables in a folder, a workbook or R's data belong to a model."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ..._checks import listing
from ...io._errors import ReadError
from ...io._read_options import ReadOptions
from ...io.formats._bundle import Bundle, Part
from ...io.formats._opening import open_path
from ...io.tables._sheets import Table
from ...io.tables._values import is_number
from ._labelled_table import LabelledTable, key_of
from ._rpath_tables import FIXED_COLUMNS

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_LIKE_A_COMPANION = re.compile(r"diet|dc\b|ped|stan|st_?(gr|ind)|juv", re.IGNORECASE)
_MOST_GROUPS = 0.7  # a pedigree may leave out the pools
_LARGEST_TABLE = 5 * 10**6  # bytes


def tables_in(part: Part, decimal: str | None) -> Iterator[LabelledTable]:
    if isinstance(part, Bundle):
        for member in part.members.values():
            yield from tables_in(member, decimal)
    elif isinstance(part, Table) and len(part.sample.rows) > 1:
        with contextlib.suppress(ReadError):  # it has no rows
            yield LabelledTable.of(part.sheet(), decimal)


def tables_of_folder(
    folder: Path, options: ReadOptions, only_companions: bool
) -> tuple[list[LabelledTable], list[str]]:
    """Its tables, and why the others could not be read. Companions are those named like a diet, pedigree or stanzas."""
    tables: list[LabelledTable] = []
    faults = []
    for path in sorted(folder.iterdir()):
        is_table = path.suffix.lower() in _TABLE_SUFFIXES and path.is_file() and not path.name.startswith((".", "~$"))
        if (
            is_table
            and path.stat().st_size < _LARGEST_TABLE
            and (_LIKE_A_COMPANION.search(path.stem) or not only_companions)
        ):
            try:
                tables += tables_in(open_path(path, options), options.decimal)
            except ReadError as error:
                faults.append(str(error))
    return tables, faults


def is_model(table: LabelledTable) -> bool:
    if len(table.header) <= len(FIXED_COLUMNS):
        return False
    types = [row[1] for row in table.rows]
    named_once = len(set(table.labels)) == len(table.rows)
    return (
        "type" in table.keys[1]
        or "type" in table.keys[: len(FIXED_COLUMNS)]
        or (named_once and all(map(is_number, types)) and {"0", "1", "2"} <= set(types))
    )


def tests_for(names: Sequence[str]) -> dict[str, Callable[[LabelledTable], bool]]:
    """For each companion of the model with these groups, whether a table is one."""
    keys = set(map(key_of, names))

    def mostly_groups(labels: Sequence[str]) -> bool:
        return 2 * sum(key_of(label) in keys for label in labels) > len(labels)

    def is_diet(table: LabelledTable) -> bool:
        return mostly_groups(table.labels) and (mostly_groups(table.header[1:]) or "diet" in table.source.lower())

    def is_pedigree(table: LabelledTable) -> bool:
        covers_the_groups = len(keys & set(map(key_of, table.labels))) > _MOST_GROUPS * len(keys)
        return len(table.header) >= 5 and table.keys[4] in ("diet", "dc", "diets") and covers_the_groups

    def is_stanzas(table: LabelledTable) -> bool:
        return {"stgroupnum", "first", "group"} <= set(table.keys) and mostly_groups(table.words("Group"))

    return {
        "diet": lambda table: is_diet(table) and not is_pedigree(table) and not is_model(table),
        "pedigree": is_pedigree,
        "stanzas": is_stanzas,
        "stanza_groups": lambda table: {"stgroupnum", "vbgfksp"} <= set(table.keys),
    }


def nearest(role: str, candidates: Sequence[LabelledTable], model: LabelledTable) -> LabelledTable | None:
    """The one whose file's name begins most like the model table's."""
    likeness = [len(os.path.commonprefix([each.source.lower(), model.source.lower()])) for each in candidates]
    best = [each for each, alike in zip(candidates, likeness) if alike == max(likeness)]
    if any(each.rows != best[0].rows for each in best):
        sources = listing(each.source for each in best)
        raise ReadError(f"Several tables could be the {role} of {model.source}: {sources}. Pass one as {role}=.")
    return best[0] if best else None
