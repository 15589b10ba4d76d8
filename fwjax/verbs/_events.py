"""From a user's events to the changes that the engine makes between stretches of a run."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._checks import listing, warn
from ..engine._problem import Problem
from ..engine._snapshot import Snapshot, Start
from ..engine._starts import Change
from ..models._events import Event
from ..models._rules import Rule
from ..models._spread import values_by_species


def with_events(problem: Problem, events: Sequence[Event] | Event, given: Start | None) -> tuple[Problem, list[Change]]:
    """The problem, and the changes within its run.

    A species that is `given` a start of zero waits for any event that adds it. A snapshot says itself who is waiting.
    """
    events = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in events):
        raise TypeError('events must be a list of fwjax.Event, such as [Event(100, multiply={"cod": 0.5})].')
    if not events:
        return problem, []
    webs, start, end = problem.webs, problem.start.time.max(), np.nan_to_num(problem.horizon.min(), nan=np.inf)
    if outside := [f"{event.time:g}" for event in events if not start <= event.time <= end]:
        warn(
            f"The events at t = {listing(outside)} lie outside this run, from {start:g} to {end:g}, and have no effect."
        )

    def laid_out(event: Event, name: str, neutral: float) -> Float[np.ndarray, "webs species"]:
        given = neutral if getattr(event, name) is None else getattr(event, name)
        values = values_by_species(f"{name} at t = {event.time:g}", given, webs, Rule(low=0), default=neutral)
        return np.where(webs.mask, values, 0)

    changes = [
        Change(
            each.time, laid_out(each, "multiply", 1.0), laid_out(each, "add", 0.0), problem.given_states(each.states)
        )
        for each in sorted(events, key=lambda event: event.time)
        if each.time >= start
    ]
    awaited = np.zeros(webs.mask.shape, bool)
    for change in () if isinstance(given, Snapshot) else changes:
        awaited |= change.add > 0
    return problem.starting_at(problem.start._awaiting(awaited)), [change for change in changes if change.time <= end]
