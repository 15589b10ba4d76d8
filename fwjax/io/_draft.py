"""A web as a reader found it, before its direction is settled, and the options that guide readers."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import choice, listing
from ..webs._shapes import MAX_SPECIES
from ._sheets import ReadError


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """See `read_web`."""

    consumers: str | None = None
    prey: str | None = None
    traits: Any = None
    duplicates: str | None = None
    match: str | None = None
    aliases: Mapping[str, str] | None = None
    drop: Collection[str] = ()
    non_living: Collection[str] | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name, known in (
            ("duplicates", ("merge", "keep")),
            ("match", ("name", "position")),
            ("decimal", ".,"),
        ):
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), known)
        for name in ("drop", "non_living"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])

    def alias(self, name: str) -> str:
        return self.aliases.get(name, name) if self.aliases else name


class Clue(NamedTuple):
    """Evidence on a web's direction."""

    flipped: bool
    reason: str


class Sides(NamedTuple):
    """The values of `consumers=`, and the words, for a draft's direction and for its reverse."""

    option: tuple[str, str]
    wording: tuple[str, str]


@dataclasses.dataclass
class Draft:
    """`links` holds (consumer, prey) pairs by the format's usual direction."""

    source: str
    title: str
    form: str
    names: list[str]
    links: np.ndarray
    sides: Sides
    weights: np.ndarray | None = None
    chosen: bool | None = None  # whether the user asked for the reverse
    label: Clue | None = None  # what a header or the format states
    sums: Clue | None = None
    traits: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    kinds: dict[int, str] = dataclasses.field(default_factory=dict)  # such as "producer", from a table of traits
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)  # notes that are also warnings
    guessed: bool = False

    def __post_init__(self) -> None:
        self.links = np.asarray(self.links, int).reshape(-1, 2)
        if len(self.names) > MAX_SPECIES:
            raise ReadError(f"{self.source} has {len(self.names):,} species, above the limit of {MAX_SPECIES:,}.")

    def keep_links(self, keep: np.ndarray) -> None:
        self.links = self.links[keep]
        self.weights = None if self.weights is None else self.weights[keep]


def quoted(names: Any, most: int = 6) -> str:
    return listing((f'"{name[:60]}"' for name in names), most)
