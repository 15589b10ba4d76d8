"""From a draft to a web: its direction, its non-living nodes, its masses and its report."""

import dataclasses
import warnings

import numpy as np

from ..webs import _graph
from ..webs._container import Label, Webs, mass_from_level
from . import _words
from ._draft import Clue, Draft, ReadOptions, quoted
from ._sheets import ReadError


def _by_names(draft: Draft) -> tuple[Clue | None, int]:
    """Plants and detritus are eaten and do not eat. Returns the clue and its margin in species."""
    eats, eaten = (np.bincount(draft.links[:, end], minlength=len(draft.names)) > 0 for end in (0, 1))
    basal = np.array([k in draft.kinds or _words.sounds_basal(name) for k, name in enumerate(draft.names)])
    votes = [np.flatnonzero(basal & eaten & ~eats), np.flatnonzero(basal & eats & ~eaten)]
    flipped = len(votes[1]) > len(votes[0])
    if len(votes[flipped]) <= 2 * len(votes[not flipped]):
        return None, 0
    reason = f"the other way round, {quoted((draft.names[k] for k in votes[flipped]), 3)} would eat and not be eaten"
    return Clue(flipped, reason), len(votes[flipped]) - len(votes[not flipped])


def _by_producers(draft: Draft) -> Clue | None:
    """A web needs a producer. Flows into non-living pools are no evidence."""
    if "living" in draft.traits:
        return None
    none = [len(np.unique(draft.links[:, end])) == len(draft.names) for end in (0, 1)]
    return Clue(none[0], "the other way round there would be no producer") if none[0] != none[1] else None


def _orient(draft: Draft) -> None:
    named, margin = _by_names(draft)
    # From the strongest clue to the weakest: one suggestive name does not outweigh a header.
    ranked = [named if margin > 1 else None, draft.sums, draft.label, named if margin == 1 else None]
    clues = [clue for clue in ranked if clue] or list(filter(None, [_by_producers(draft)]))
    flipped = draft.chosen if draft.chosen is not None else bool(clues and clues[0].flipped)
    wording, (this, other) = draft.sides.wording[flipped], draft.sides.option[:: -1 if flipped else 1]
    agreeing = ["as asked"] * (draft.chosen is not None) + [c.reason for c in clues if c.flipped == flipped]
    against = [clue.reason for clue in clues if clue.flipped != flipped]
    draft.notes.insert(0, f"Read as {draft.form}, with {wording}: {'; '.join(agreeing) or 'by convention'}.")
    settle = f'Pass consumers="{this}" to confirm, or consumers="{other}" to reverse it.'
    if draft.chosen is None and not clues:
        draft.doubts.append(f"Nothing shows who eats whom, so it was read with {wording}. {settle}")
    elif draft.chosen is None and against:
        draft.doubts.append(f"It was read with {wording} ({agreeing[0]}), against this: {against[0]}. {settle}")
    elif against:
        draft.notes.append(f"Against that direction: {'; '.join(against)}.")
    if flipped:
        draft.links = draft.links[:, ::-1]


def _chosen(draft: Draft, option: str, names: object) -> np.ndarray:
    wanted = {str(name).casefold() for name in names}  # type: ignore[attr-defined]
    if unknown := wanted - {name.casefold() for name in draft.names}:
        raise ReadError(
            f"{option}: {draft.source} has no species {quoted(sorted(unknown))}. It has {quoted(draft.names)}."
        )
    return np.array([name.casefold() in wanted for name in draft.names])


def _settle_non_living(draft: Draft, options: ReadOptions) -> np.ndarray:
    """Cut the flows into non-living pools. Returns the nodes that stay."""
    names = np.array(draft.names, object)
    stated = draft.traits["living"] == 0 if "living" in draft.traits else np.zeros(len(names), bool)
    if options.non_living is not None:
        stated = _chosen(draft, "non_living", options.non_living)
    dropped = _chosen(draft, "drop", options.drop)
    if dropped.any():
        draft.notes.append(f"Dropped as asked: {quoted(names[dropped])}.")
    inorganic = stated & np.array([_words.sounds_inorganic(name) for name in names]) & ~dropped
    if inorganic.any():
        draft.notes.append(f"Dropped as inorganic, so that what takes it up is a producer: {quoted(names[inorganic])}.")
    kept = ~dropped & ~inorganic
    inflows = stated[draft.links[:, 0]]
    if inflows.any():
        draft.notes.append(
            f"Dropped {inflows.sum()} flows into non-living pools, as they are not feeding; non_living=[] keeps them."
        )
    draft.keep_links(~inflows & kept[draft.links].all(1))
    pools = kept & (stated | np.array([_words.sounds_non_living(name) for name in names]))
    eats = np.bincount(draft.links[:, 0], minlength=len(names)) > 0
    if (pools & ~eats).any():
        draft.notes.append(f"Non-living, and treated as producers: {quoted(names[pools & ~eats])}.")
    if (pools & eats).any() and options.non_living is None:
        draft.doubts.append(
            f"{quoted(names[pools & eats])} sounds non-living but has prey, and was treated as a consumer. "
            f"To drop the flows into it, pass non_living=[{quoted(names[pools & eats], 99)}]."
        )
    return kept


def _masses(draft: Draft, given: np.ndarray, names: np.ndarray, adjacency: np.ndarray) -> tuple[np.ndarray, float]:
    """All masses, and the reference mass. Gaps are filled in multiples of it, so the unit does not matter."""
    known, basal = ~np.isnan(given), ~adjacency.any(1)
    if known.all():
        return given, given[basal].min()
    relative = mass_from_level(adjacency[None], np.ones((1, len(given)), bool))[0]
    if not known.any():
        draft.notes.append("No body masses: each species gets 100^(trophic level - 1).")
        return relative, 1.0
    reference = given[known & basal].min() if (known & basal).any() else (given / relative)[known].min()
    base = (
        "the lightest producer's mass"
        if (known & basal).any()
        else "the least producer's mass that the known masses imply"
    )
    draft.notes.append(f"Body mass filled in, as 100^(trophic level - 1) times {base}: {quoted(names[~known])}.")
    return np.where(known, given, reference * relative), reference


def finish(draft: Draft, options: ReadOptions) -> Webs:
    if not len(draft.links):
        raise ReadError(f"{draft.source} has no links. Check that its entries are numbers or ticks.")
    if len(set(draft.names)) < len(draft.names):
        twice = next(name for name in draft.names if draft.names.count(name) > 1)
        raise ReadError(f'{draft.source}: two species are called "{twice}". Rename one.')
    _orient(draft)
    kept = _settle_non_living(draft, options)
    names, size = np.array(draft.names, object)[kept], int(kept.sum())
    consumer, prey = (np.cumsum(kept) - 1)[draft.links].T
    adjacency, mask = np.zeros((size, size), bool), np.ones((1, size), bool)
    adjacency[consumer, prey] = True
    weights = None
    if draft.weights is not None and (draft.weights != 1).any():
        weights = np.zeros((1, size, size))
        np.add.at(weights[0], (consumer, prey), draft.weights)
    if repeats := len(prey) - np.count_nonzero(adjacency):
        draft.notes.append(
            f"{repeats} links were listed more than once{'' if weights is None else '; their weights are summed'}."
        )
    if adjacency.any(1).all():
        raise ReadError(
            f"{draft.source} has no producer: every species eats something. Try consumers="
            f'"{draft.sides.option[0]}" or "{draft.sides.option[1]}", or name detritus pools with non_living=[...].'
        )
    if (unfed := ~_graph.fed(adjacency[None], mask)[0]).any():
        draft.doubts.append(f"No food chain leads from a producer to {quoted(names[unfed])}. Is a link missing?")
    if draft.guessed:
        odd = [name for name in names if not name.isascii()]
        (draft.doubts if odd else draft.notes).append(
            "The text is not UTF-8 and was read as Windows-1252."
            + f" If {quoted(odd, 2)} looks wrong, pass encoding=." * bool(odd)
        )
    traits = {name: values[kept][None] for name, values in draft.traits.items()}
    given = traits.pop("body_mass", np.full((1, size), np.nan))
    mass, reference = _masses(draft, given[0], names, adjacency)
    for doubt in draft.doubts:
        warnings.warn(f"{draft.source}: {doubt}", stacklevel=4)
    label = Label(tuple(names), draft.title, (*draft.notes, *(f"Warning: {doubt}" for doubt in draft.doubts)))
    web = Webs.from_adjacency(adjacency, mass)
    return dataclasses.replace(
        web,
        reference_mass=np.array([reference]),
        mass_given=~np.isnan(given),
        weights=weights,
        traits=traits,
        _labels=(label,),
    )
