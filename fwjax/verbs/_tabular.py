"""What the results of the verbs have in common: the shares of the fates, tables, and words on failures."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._checks import SolverWarning, listing, warn
from .._pandas import pd
from .._stats import Interval, wilson
from ..engine._codes import Fate, Status, is_drifting
from ..webs._container import Webs


class Tally(NamedTuple):
    hits: Int[np.ndarray, "*cells"]
    trials: Int[np.ndarray, "*cells"]
    among: str  # what the trials are, in a word

    @property
    def share(self) -> Interval:
        return wilson(self.hits, self.trials)


def count_fates(fate: Int[np.ndarray, " webs"]) -> Int[np.ndarray, " fates"]:
    return np.bincount(fate, minlength=len(Fate))


def tallies(counts: Int[np.ndarray, "fates ..."]) -> dict[str, Tally]:
    """Extinction is a share of all that the solver finished: an undecided web is alive at the horizon.

    Equilibrium and fluctuating are shares of the webs that do one or the other.
    """
    finished = counts.sum(0) - counts[Fate.FAILED]
    persistent = counts[Fate.EQUILIBRIUM] + counts[Fate.FLUCTUATING]
    return {
        "extinction": Tally(counts[Fate.EXTINCTION], finished, "finished"),
        "equilibrium": Tally(counts[Fate.EQUILIBRIUM], persistent, "persistent"),
        "fluctuating": Tally(counts[Fate.FLUCTUATING], persistent, "persistent"),
    }


def failure_lines(status: Int[np.ndarray, " webs"]) -> list[str]:
    """A line for each way in which webs failed."""
    lines = []
    for code in Status:
        failed = np.flatnonzero(status == code)
        if code != Status.OK and len(failed):
            lines.append(
                f"{len(failed):,} of {len(status):,} failed with {code.name} (web {listing(failed)}). {code.advice}"
            )
    return lines


LONGER_HORIZON = "Try a horizon ten or a hundred times as long."


def are_most(count: Int[np.ndarray, "*cells"] | int, of: Int[np.ndarray, "*cells"] | int) -> Bool[np.ndarray, "*cells"]:
    """Whether so many undecided runs call for a word of advice."""
    return 2 * np.asarray(count) > of


def undecided_lines(fate: Int[np.ndarray, "*runs"], eigenvalue: Float[np.ndarray, "*runs"]) -> list[str]:
    """Why runs are undecided, and what to try. Those still moving get a line only if most are undecided."""
    lines, undecided = [], fate == Fate.UNDECIDED
    if on_a_line := (undecided & (eigenvalue == 0)).sum():
        lines.append(
            f"{on_a_line:,} of the undecided came to rest, but on a line of roots, of which none is stable. "
            "Twin species or a conserved total do that; Webs.lumped() merges twins."
        )
    if are_most(undecided.sum(), fate.size) and (moving := is_drifting(fate, eigenvalue).sum()):
        lines.append(
            f"{moving:,} of {fate.size:,} runs were still drifting or calming down at the horizon, as when a species "
            f"slides out slowly. {LONGER_HORIZON}"
        )
    return lines


def warn_of_failures(status: Int[np.ndarray, " webs"]) -> None:
    if lines := failure_lines(status):
        warn(" ".join(lines), SolverWarning)


def fate_columns(fate: Int[np.ndarray, " rows"]) -> "dict[str, np.ndarray | pd.Categorical]":
    """A table's columns for a fate: its number and its name."""
    return {"fate": fate, "fate_name": pd.Categorical.from_codes(fate, [member.name.lower() for member in Fate])}


def extinction_table(
    webs: Webs, web: Int[np.ndarray, " losses"], species: Int[np.ndarray, " losses"], time: Float[np.ndarray, " losses"]
) -> "pd.DataFrame":
    names = pd.array([webs._name(int(k), int(i)) for k, i in zip(web, species)], "string")
    return pd.DataFrame({"web": web, "species": names, "time": time}).sort_values(["web", "time"], ignore_index=True)
