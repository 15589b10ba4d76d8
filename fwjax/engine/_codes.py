"""What can be said of a web."""

import enum

import numpy as np
from jaxtyping import Bool, Float, Int


class Fate(enum.IntEnum):
    """What becomes of a web.

    `EXTINCTION`: a species falls below the threshold. `EQUILIBRIUM`: none does, and the web converges
    to a stable positive root. `FLUCTUATING`: none does, and it keeps oscillating. `UNDECIDED`: it is
    alive at the horizon, but still drifting, still calming down, or at rest on a root that is only
    neutral. `FAILED`: the solver could not finish; see its `Status`.
    """

    EXTINCTION = 0
    EQUILIBRIUM = 1
    FLUCTUATING = 2
    UNDECIDED = 3
    FAILED = 4


def is_decided(fate: Int[np.ndarray, "*runs"]) -> Bool[np.ndarray, "*runs"]:
    return (fate != Fate.UNDECIDED) & (fate != Fate.FAILED)


def is_drifting(fate: Int[np.ndarray, "*runs"], eigenvalue: Float[np.ndarray, "*runs"]) -> Bool[np.ndarray, "*runs"]:
    """Undecided, and not at rest on a line of roots either. Such a run may yet lose any species."""
    return (fate == Fate.UNDECIDED) & np.isnan(eigenvalue)


def is_persistent(fate: Int[np.ndarray, "*runs"]) -> Bool[np.ndarray, "*runs"]:
    return (fate == Fate.EQUILIBRIUM) | (fate == Fate.FLUCTUATING)


class Status(enum.IntEnum):
    """Whether the solver finished a web. `.advice` says why not, and what to try."""

    OK = 0
    MAX_STEPS = 1
    STALLED = 2
    UNBOUNDED = 3

    @property
    def advice(self) -> str:
        return {
            Status.OK: "The solver finished.",
            Status.MAX_STEPS: "The solver ran out of steps. Raise max_steps, shorten the run, or leave solver unset.",
            Status.STALLED: "The step shrank to nothing: rates are not finite, or blow up. "
            "Check the model's formulas and parameters; in float32, try float64.",
            Status.UNBOUNDED: "A biomass grew without bound. Give the model some self-limitation.",
        }[self]
