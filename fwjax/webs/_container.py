"""The batch of webs."""

import dataclasses
import html
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import floats, whole
from . import _graph
from ._shapes import check_size, depth, pad, require

MASS_RATIO = 100.0


@dataclasses.dataclass(frozen=True)
class Label:
    """The words that go with one web."""

    names: tuple[str, ...] | None = None
    title: str = ""
    report: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Webs:
    """A batch of n food webs, padded to S species. A single web is a batch of one.

    Make one with `Webs.from_adjacency`, a generator or `read_web`, not by calling the class.
    Real species come first in each row. The arrays are read-only.

    Attributes:
        adjacency: (n, S, S); `[k, i, j]` is true where i eats j.
        mask: (n, S); true for real species.
        body_mass: (n, S), in the units given.
        reference_mass: (n,); models see `body_mass / reference_mass`.
        mass_given: (n, S); false where a mass was filled in from the trophic level.
        weights: (n, S, S) link weights such as diet shares, or None.
        traits: further (n, S) columns by name, NaN where unknown.
        ids: (n,) numbers that stay with a web through indexing and seed its random start.
    """

    adjacency: np.ndarray
    mask: np.ndarray
    body_mass: np.ndarray
    reference_mass: np.ndarray
    mass_given: np.ndarray
    ids: np.ndarray
    weights: np.ndarray | None = None
    traits: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    _labels: tuple[Label, ...] | None = None

    def __post_init__(self) -> None:
        for value in (*vars(self).values(), *self.traits.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @classmethod
    def from_adjacency(
        cls,
        a: Any,
        body_mass: Any = None,
        names: Any = None,
        *,
        traits: Mapping[str, Any] | None = None,
    ) -> "Webs":
        """Webs from a matrix, a stack, or a list of matrices of different sizes.

        `a[i, j]` is positive where i eats j; values other than 0 and 1 are kept as `weights`.
        `body_mass` and each of `traits` is one vector, padded (n, S), or a ragged list. Without
        masses, a species gets 100^(trophic level - 1). `names` is one list, or one for each web.
        """
        adjacency, weights, species = _stack(a)
        size = adjacency.shape[1]
        mask = np.arange(size) < species[:, None]
        barren = ~_graph.producers(adjacency, mask).any(1)
        if barren.any():
            raise ValueError(
                f"adjacency of web {barren.argmax()} has no producer: every species eats something. "
                "Rows are consumers, so transpose the matrix if yours are prey, or add a basal species."
            )
        mass = mass_from_level(adjacency, mask) if body_mass is None else _checked_mass(body_mass, species, size)
        return cls(
            adjacency=adjacency,
            mask=mask,
            body_mass=mass,
            reference_mass=np.ones(len(mask)),
            mass_given=mask & (body_mass is not None),
            ids=np.arange(len(mask)),
            weights=weights,
            traits={key: pad(key, value, species, size, fill=np.nan) for key, value in (traits or {}).items()},
            _labels=None if names is None else _name_labels(names, species),
        )

    @classmethod
    def concatenate(cls, batches: Sequence["Webs"]) -> "Webs":
        """Several batches as one, padded to the largest. Each web keeps its id."""
        if not batches:
            raise ValueError("batches is empty. Pass at least one batch of webs.")
        size = max(batch.mask.shape[1] for batch in batches)
        check_size(sum(map(len, batches)), size, "batches")

        def join(arrays: list[np.ndarray], fill: float = 0) -> np.ndarray:
            widths = [[(0, 0)] + [(0, size - length) for length in x.shape[1:]] for x in arrays]
            return np.concatenate([np.pad(x, w, constant_values=fill) for x, w in zip(arrays, widths)])

        plain = ("adjacency", "mask", "reference_mass", "mass_given", "ids")
        arrays: dict[str, Any] = {key: join([getattr(batch, key) for batch in batches]) for key in plain}
        if any(batch.weights is not None for batch in batches):
            arrays["weights"] = join([b.adjacency * 1.0 if b.weights is None else b.weights for b in batches])
        if any(batch._labels for batch in batches):
            arrays["_labels"] = tuple(batch._label(k) for batch in batches for k in range(len(batch)))
        traits = {
            key: join([b.traits.get(key, np.full(b.mask.shape, np.nan)) for b in batches], np.nan)
            for key in dict.fromkeys(key for batch in batches for key in batch.traits)
        }
        return cls(body_mass=join([batch.body_mass for batch in batches], 1), traits=traits, **arrays)

    @cached_property
    def species(self) -> np.ndarray:
        """(n,) the number of real species."""
        return self.mask.sum(1)

    @cached_property
    def producers(self) -> np.ndarray:
        """(n, S) true for the species that have no prey."""
        return _graph.producers(self.adjacency, self.mask)

    @cached_property
    def names(self) -> list[list[str]]:
        """A list of species names for each web; "0", "1", ... where none were given."""
        return [self._names_of(k) for k in range(len(self))]

    @property
    def titles(self) -> list[str]:
        """Each web's own name, such as that of its file or sheet; empty if it has none."""
        return [self._label(k).title for k in range(len(self))]

    @property
    def report(self) -> str:
        """What was understood when the webs were read from a file."""
        labels = [label for label in self._labels or () if label.report]
        return "\n".join("\n  ".join((label.title, *label.report)) for label in labels)

    def _label(self, k: int) -> Label:
        return self._labels[k] if self._labels else Label()

    def _name(self, k: int, species: int) -> str:
        names = self._label(k).names
        return names[species] if names else str(species)

    def _names_of(self, k: int) -> list[str]:
        return list(self._label(k).names or map(str, range(self.species[k])))

    def __len__(self) -> int:
        return len(self.mask)

    def __getitem__(self, index: Any) -> "Webs":
        if isinstance(index, slice):
            rows = np.arange(*index.indices(len(self)))
        else:
            rows = np.atleast_1d(np.arange(len(self))[index])
        if rows.ndim != 1 or not len(rows):
            raise ValueError("The index selects no list of webs. A batch needs at least one web.")
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return dataclasses.replace(
            self,
            traits={key: value[rows] for key, value in self.traits.items()},
            _labels=self._labels and tuple(self._labels[k] for k in rows),
            **{key: value[rows] for key, value in fields.items() if isinstance(value, np.ndarray)},
        )

    def __iter__(self) -> Iterator["Webs"]:
        return (self[k : k + 1] for k in range(len(self)))

    def repeat(self, times: int) -> "Webs":
        """Each web `times` times in a row. Every copy gets its own random start."""
        check_size(len(self) * whole("times", times), self.mask.shape[1], "times")
        return self[np.repeat(np.arange(len(self)), times)]

    def with_body_mass(self, body_mass: Any) -> "Webs":
        """The same webs with other masses, which models see as they are given."""
        mass = _checked_mass(body_mass, self.species, self.mask.shape[1])
        return dataclasses.replace(self, body_mass=mass, reference_mass=np.ones(len(self)), mass_given=self.mask)

    def lumped(self) -> "Webs":
        """Merge species that have the same prey and the same predators, in one pass.

        A group has its members' names joined by " + ", their geometric mean mass, their summed biomass,
        their mean diet and the mean of any other trait.
        """
        return Webs.concatenate([_lump(web) for web in self])

    def __repr__(self) -> str:
        def span(values: np.ndarray) -> str:
            return f"{values.min()}" if values.min() == values.max() else f"{values.min()} to {values.max()}"

        what = f"{len(self):,} webs" if len(self) > 1 else self.titles[0] or "1 web"
        links = self.adjacency.sum((1, 2))
        counts = f"{span(self.species)} species, {span(links)} links, {span(self.producers.sum(1))} basal"
        return f"Webs({what}: {counts})"

    def _repr_html_(self) -> str:
        report = f"<pre>{html.escape(self.report)}</pre>" if len(self) == 1 and self.report else ""
        return f"<b>{html.escape(repr(self))}</b>{report}"


def check_webs(webs: Any, name: str = "webs", single: bool = False) -> Webs:
    """`webs` if it is a batch, and a batch of one if `single`."""
    if not isinstance(webs, Webs):
        raise TypeError(
            f"{name} must be Webs, not {type(webs).__name__}. Use Webs.from_adjacency, niche_webs or read_web."
        )
    if single and len(webs) != 1:
        raise ValueError(f"{name} holds {len(webs)} webs, but one is needed here. Pick one, as in webs[0].")
    return webs


def mass_from_level(adjacency: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """100^(prey-averaged level - 1). A consumer cut off from all producers counts as level 2."""
    level = _graph.prey_averaged_level(adjacency, _graph.fed(adjacency, mask))
    # A loop with one thin link to the outside can have any level; the cap keeps masses finite.
    return np.where(mask, MASS_RATIO ** (np.minimum(np.nan_to_num(level, nan=2.0), 50) - 1), 1.0)


def mass_notes(webs: Webs) -> tuple[str, ...]:
    """What a result must say about masses that were not given."""
    filled = int((webs.mask & ~webs.mass_given).any(1).sum())
    if not filled:
        return ()
    return (f"Missing body masses in {filled:,} of {len(webs):,} webs were set from trophic level, "
            "as 100^(level - 1).",)  # fmt: skip


def _checked_mass(body_mass: Any, species: np.ndarray, size: int) -> np.ndarray:
    mass = pad("body_mass", body_mass, species, size, fill=1)
    require("body_mass", mass, np.isfinite(mass) & (mass > 0), "Masses must be finite and positive.")
    return mass


def _lump(web: Webs) -> Webs:
    count, label = web.species[0], web._label(0)
    links = web.adjacency[0, :count, :count]
    _, first, group = np.unique(np.hstack([links, links.T]), axis=0, return_index=True, return_inverse=True)
    members = np.argsort(first)[:, None] == group.ravel()
    first, mean = np.sort(first), members / members.sum(1, keepdims=True)

    def merged(values: np.ndarray, how: np.ndarray) -> np.ndarray:
        return np.where(members, how * values[:, :count], 0).sum(1)[None]

    given = merged(~web.mass_given, members) == 0
    names = tuple(" + ".join(np.array(web.names[0])[row]) for row in members)
    adjacency, mask = links[np.ix_(first, first)][None], np.ones((1, len(first)), bool)
    return dataclasses.replace(
        web,
        adjacency=adjacency,
        mask=mask,
        body_mass=np.exp(merged(np.log(web.body_mass), mean))
        if web.mass_given.any()
        else mass_from_level(adjacency, mask),
        mass_given=given,
        weights=None if web.weights is None else (mean @ web.weights[0, :count, :count] @ members.T)[None],
        traits={key: merged(values, members if key == "biomass" else mean) for key, values in web.traits.items()},
        _labels=(dataclasses.replace(label, names=names),),
    )


def _stack(a: Any) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    if hasattr(a, "toarray"):
        check_size(1, max(a.shape), "adjacency")
        a = a.toarray()
    nesting = depth(a)
    if nesting and not len(a):
        raise ValueError("adjacency is empty. A batch needs at least one web with at least one species.")
    if nesting not in (2, 3):
        raise ValueError(f"adjacency has {nesting} axes. Pass a square matrix, a stack or a list of matrices.")
    matrices = [a] if nesting == 2 else a
    check_size(len(matrices), max(1, len(matrices[0])), "adjacency")
    if not isinstance(matrices, list | tuple):
        matrices = np.asarray(matrices)
    species = np.array([len(matrix) if depth(matrix) else 0 for matrix in matrices])
    size = max(1, int(species.max()))
    check_size(len(species), size, "adjacency")
    adjacency = np.zeros((len(species), size, size), bool)
    weighted = {}
    for web, (matrix, count) in enumerate(zip(matrices, species)):
        name = f"adjacency of web {web}"
        values = np.asarray(matrix) if getattr(matrix, "dtype", None) == np.bool_ else floats(name, matrix)
        if values.shape != (count, count) or not count:
            raise ValueError(f"{name} has shape {values.shape}. It must be square, with at least one species.")
        if values.dtype != bool:
            bad = np.argwhere(~(np.isfinite(values) & (values >= 0)))
            if len(bad):
                i, j = bad[0]
                raise ValueError(f"{name} is {values[i, j]:g} at [{i}, {j}]. Use 0 or a positive weight.")
            if ((values != 0) & (values != 1)).any():
                weighted[web] = values
        adjacency[web, :count, :count] = values > 0
    weights = adjacency.astype(float) if weighted else None
    if weights is not None:
        for web, values in weighted.items():
            weights[web, : len(values), : len(values)] = values
    return adjacency, weights, species


def _name_labels(names: Any, species: np.ndarray) -> tuple[Label, ...]:
    if isinstance(names, str):
        raise ValueError("names must be a list with a name for each species, not one string.")
    lists = list(names)
    if depth(lists) == 1:
        lists = [lists] * len(species)
    if len(lists) != len(species):
        raise ValueError(f"names has {len(lists)} lists for {len(species)} webs. Pass one for each web.")
    labels = tuple(Label(tuple(map(str, row))) for row in lists)
    for web, (label, count) in enumerate(zip(labels, species)):
        row = label.names or ()
        if len(row) != count:
            raise ValueError(f"names of web {web} has {len(row)} entries for {count} species.")
        name, times = Counter(row).most_common(1)[0]
        if times > 1:
            raise ValueError(f'names of web {web} has "{name}" {times} times. Merge the species or rename one.')
    return labels
