"""The state of one web's run, as it is kept on the device."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array


class Stage:
    """What a run waits for. Plain ints, so that they take the type of the array they meet."""

    EMPTY, EXPLICIT, STIFF, QUIET, CYCLING, ENDED, DONE = range(7)


class Goal(enum.Enum):
    SERIES = "save the state at given times"
    FATE = "find what becomes of the web"


class Settings(NamedTuple):
    """What all runs of a call share. These are traced, so a new value compiles nothing."""

    tolerance: Any
    stiff_tolerance: Any
    landing: Any  # how far below the log threshold a step may end
    strained: Any  # the squared stiffness from which an explicit step counts as cut short by it
    earliest_cycle: Any  # as a share of the horizon
    max_steps: Any
    first_loss_ends: Any
    infer: Any
    switching: Any
    starts_stiff: Any
    times: Any


class Window(NamedTuple):
    """What the state did over a stretch of time. `rise` and `fall` are the largest move each way."""

    opened: Array
    low: Array
    high: Array
    rise: Array
    fall: Array
    area: Array


class Summary(NamedTuple):
    """A closed window. `swing` is the smaller of rise and fall, so drift has none."""

    middle: Array
    low: Array
    high: Array
    mean: Array
    swing: Array


class Switch(NamedTuple):
    """The account by which a run chooses between the explicit and the stiff solver."""

    stiff: Array
    strain: Array  # explicit steps that stability cut short
    patience: Array  # the strain at which the stiff solver gets a try
    explicit_dt: Array
    credit: Array  # explicit steps that the stiff solver has saved


class Run(NamedTuple):
    """Times are float64 whatever the state is: they are a few scalars, and float32 cannot count to 5e4."""

    stage: Array
    status: Array
    y: Array
    alive: Array
    floor: Array  # log threshold
    died: Array
    t: Array
    dt: Array
    last_error: Array
    steps: Array
    stiff_steps: Array
    saved: Array
    horizon: Array
    timescale: Array
    forced_until: Array
    forced_step: Array
    longest_step: Array
    wary: Array  # a stable root lies beside the oscillation, which may yet die down
    mark: Array  # the time and the swing of the last window before the run became wary
    switch: Switch
    window: Any
    recent: Any
    earlier_swing: Any


def where(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)
