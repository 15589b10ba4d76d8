"""Where runs are: the one record that every verb and analysis starts from and ends with."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from ..._arguments import BySpecies
from ..._checks import counted, listing, warn
from ..._pandas import pd
from ..._results import Tabular
from ...webs._container import Webs
from ...webs._padding import of_webs, real_along
from ...webs._structure import species_table

ByWebAndState: TypeAlias = dict[str, Float[np.ndarray, "webs ..."]]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Snapshot(Tabular):
    """Where each of n runs stands. It is the `end` of a result, and any verb takes it in the place of `biomass`.

    The verb then goes on from its time, its states and who is present. It is indexed like `Webs`, and also serves
    a part of its own webs, copies of them or their `survivors`.

    >>> import fwjax as fw
    >>> model, webs = fw.ConsumerResource(growth=fw.Nutrients()), fw.niche_webs(3, species=10)
    >>> first = fw.simulate(model, webs, times=[50])
    >>> fw.simulate(model, webs[:2], first.end[:2], times=[100]).end.time
    array([100., 100.])

    Attributes:
        time: (n,).
        biomass: (n, S); exactly zero for species that are not `present`.
        states: the model's further states by name, each (n, *its shape).
        extinction_time: (n, S); NaN for species that are not `extinct`.
        waiting: (n, S) true for species that an event or an inflow is still to bring in.
        finished: (n,) false where the solver failed, or no root was found. Such a run stands where it got to.
    """

    webs: Webs
    time: Float[np.ndarray, " webs"]
    biomass: Float[np.ndarray, "webs species"]
    states: ByWebAndState
    extinction_time: Float[np.ndarray, "webs species"]
    waiting: Bool[np.ndarray, "webs species"]
    finished: Bool[np.ndarray, " webs"]
    _over_species: dict[str, tuple[bool, ...]]  # for each state, which of its axes are
    _logs: ByWebAndState  # of positive states, which may be too small for a float

    # Within the engine, a change is made by setting the biomass alone. A species at zero that is neither waiting nor
    # extinct has just been lost, and one above zero that is still `waiting` has just arrived. A state that is NaN, or
    # missing, starts as the model declares.

    @classmethod
    def _at(cls, webs: Webs, time: float, biomass: Float[np.ndarray, "webs species"]) -> Self:
        """A first start, at which a species at zero is extinct."""
        return cls(
            webs=webs,
            time=np.full(len(webs), float(time)),
            biomass=biomass,
            states={},
            extinction_time=np.where(webs.mask & (biomass == 0), float(time), np.nan),
            waiting=np.zeros(webs.mask.shape, bool),
            finished=np.ones(len(webs), bool),
            _over_species={},
            _logs={},
        )

    @property
    def present(self) -> Bool[np.ndarray, "webs species"]:
        """(n, S) true for species that have biomass."""
        return self.biomass > 0

    @property
    def extinct(self) -> Bool[np.ndarray, "webs species"]:
        """(n, S) true for species that have been lost, or that started at zero with nothing to bring them in."""
        return ~np.isnan(self.extinction_time)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: int | slice | ArrayLike) -> Snapshot:
        rows = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        return self._rows(rows, self.webs[rows])

    def _rows(self, rows: Int[np.ndarray, " chosen"], webs: Webs) -> Snapshot:
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        states, logs = ({name: of_webs(each[name], rows) for name in each} for each in (self.states, self._logs))
        return dataclasses.replace(self, webs=webs, states=states, _logs=logs, **arrays)

    def _put(self, rows: Int[np.ndarray, " chosen"], other: Snapshot) -> None:
        """In place, from a snapshot of those rows with the same states."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                value[rows] = getattr(other, name)
        for mine, theirs in ((self.states, other.states), (self._logs, other._logs)):
            for name in mine:
                mine[name][rows] = theirs[name]

    def _with_biomass(self, biomass: Float[np.ndarray, "webs species"]) -> Snapshot:
        """Zero removes a species. One that was extinct comes back with fresh states."""
        returning = self.extinct & (biomass > 0)
        states = dict(self.states)
        for name, axes in self._over_species.items():
            if any(axes) and returning.any():
                owner = [axis == axes.index(True) for axis in range(len(axes))]
                states[name] = np.where(real_along(returning, owner), np.nan, states[name])
        return dataclasses.replace(
            self,
            biomass=biomass,
            states=states,
            extinction_time=np.where(returning, np.nan, self.extinction_time),
            waiting=self.waiting | returning,
        )

    def _awaiting(self, species: Bool[np.ndarray, "webs species"]) -> Snapshot:
        """For a first start: those of these species that are at zero are waiting, and not extinct."""
        waits = species & self.extinct
        extinction_time = np.where(waits, np.nan, self.extinction_time)
        return dataclasses.replace(self, waiting=self.waiting | waits, extinction_time=extinction_time)

    def _at_time(self, time: float | Float[np.ndarray, " webs"]) -> Snapshot:
        """With the clock set anew. No extinction then lies in the future."""
        times = np.broadcast_to(np.asarray(time, float), len(self)).copy()
        return dataclasses.replace(self, time=times, extinction_time=np.minimum(self.extinction_time, times[:, None]))

    def _with_states(self, states: ByWebAndState, over_species: Mapping[str, tuple[bool, ...]]) -> Snapshot:
        return dataclasses.replace(
            self, states=self.states | states, _over_species={**self._over_species, **over_species}
        )

    def _log_of(self, name: str, rows: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "chosen ..."]:
        values = self.states[name][rows]
        with np.errstate(divide="ignore"):
            logs = np.log(values)
        known = self._logs[name][rows] if name in self._logs else logs
        return np.where(np.exp(known) == values, known, logs)

    def _for(self, webs: Webs) -> Snapshot:
        """For webs that are its own, or were made from them."""
        if webs is self.webs:
            return self
        rows = self._rows_for(webs)
        ours = self._rows(rows, self.webs[rows])
        if ours.webs.mask.shape == webs.mask.shape and ours.webs._name_rows() == webs._name_rows():
            return dataclasses.replace(ours, webs=webs)
        return ours._by_name(webs)

    def _rows_for(self, webs: Webs) -> Int[np.ndarray, " webs"]:
        mine, theirs = self.webs._ids_and_copies, webs._ids_and_copies
        rows, own_rows = webs._ancestry.get(len(self)), self.webs._ancestry.get(len(self))
        # An index that takes a web twice numbers the copies anew, and those numbers may be ours by chance.
        renumbered = rows is not None and len(np.unique(rows)) < len(rows) and own_rows is None
        if len(self) == len(webs) and not renumbered:
            my_order, their_order = np.lexsort(mine.T), np.lexsort(theirs.T)
            if np.array_equal(mine[my_order], theirs[their_order]):
                return my_order[np.argsort(their_order)]
        if len(self) == 1:
            return np.zeros(len(webs), int)
        if rows is not None and np.array_equal(self.webs.ids[rows], webs.ids):
            return rows
        if len(self) != len(webs):
            raise ValueError(
                f"The snapshot has {counted(len(self), 'run')} for {counted(len(webs), 'web')}. "
                "Index it as you did the webs, as in result.end[mask]."
            )
        return np.arange(len(webs))

    def _by_name(self, webs: Webs) -> Snapshot:
        places, left_out = np.zeros(webs.mask.shape, int), self.present.copy()
        for k, (mine, theirs) in enumerate(zip(self.webs._name_rows(), webs._name_rows())):
            place_of = {name: place for place, name in enumerate(mine)}
            if missing := [name for name in theirs if name not in place_of]:
                raise ValueError(f"The snapshot has no {listing(missing)} in web {k}. Pass the webs that it came from.")
            places[k, : len(theirs)] = [place_of[name] for name in theirs]
            left_out[k, places[k, : len(theirs)]] = False
        if left_out.any():
            names = listing(f"{self.webs._name(web, species)} in web {web}" for web, species in np.argwhere(left_out))
            warn(f"The snapshot has species that these webs lack, which are left out: {names}.")

        def moved(values: Shaped[np.ndarray, "webs ..."], axes: tuple[bool, ...], fill: float) -> np.ndarray:
            for axis in np.flatnonzero(axes):
                others = tuple(1 + other for other in range(len(axes)) if other != axis)
                values = np.take_along_axis(values, np.expand_dims(places, others), 1 + int(axis))
            return np.where(real_along(webs.mask, axes), values, fill)

        return dataclasses.replace(
            self,
            webs=webs,
            biomass=moved(self.biomass, (True,), 0),
            extinction_time=moved(self.extinction_time, (True,), np.nan),
            waiting=moved(self.waiting, (True,), False),
            states={name: moved(values, self._over_species[name], 0) for name, values in self.states.items()},
            _logs={name: moved(values, self._over_species[name], -np.inf) for name, values in self._logs.items()},
        )

    def summary(self) -> str:
        """The times, and how many of the living species are present, waiting and extinct."""
        first, last, living = self.time.min(), self.time.max(), self.webs.living
        counts = ", ".join(
            f"{(getattr(self, kind) & living).sum():,} {kind}" for kind in ("present", "waiting", "extinct")
        )
        when = f"{first:g}" if first == last else f"{first:g} to {last:g}"
        states = f"; states: {listing(self.states)}" if self.states else ""
        return f"Snapshot of {counted(len(self), 'run')} at t = {when}: {counts}{states}"

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each species of each web."""
        table = species_table(
            self.webs, biomass=self.biomass, waiting=self.waiting, extinction_time=self.extinction_time
        )
        return table.assign(time=self.time[table["web"]])


Start: TypeAlias = BySpecies | Snapshot
"""Where runs begin: biomass by species, or the `end` of an earlier result."""


def end_of(result: object) -> Snapshot:
    """For the `end` of a result."""
    if (end := vars(result).get("_end")) is None:
        raise AttributeError("This result has no end: it was saved by an earlier fwjax, or put together by hand.")
    return end
