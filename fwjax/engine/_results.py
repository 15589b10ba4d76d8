"""What the results of the verbs have in common."""

import html
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import listing
from ._codes import Status

if TYPE_CHECKING:
    import pandas as pd


class Tabular:
    """Shows a result as its summary, and in a notebook also as the head of its table."""

    def summary(self) -> str:
        raise NotImplementedError

    def to_dataframe(self) -> "pd.DataFrame":
        raise NotImplementedError

    def _preview(self) -> "pd.DataFrame":
        return self.to_dataframe()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>{self._preview().to_html(max_rows=6, index=False)}"


def failure_lines(status: np.ndarray) -> list[str]:
    """A line for each way in which webs failed."""
    return [
        f"{len(failed):,} of {len(status):,} failed with {code.name} (web {listing(failed)}). {code.advice}"
        for code in Status
        if code and len(failed := np.flatnonzero(status == code))
    ]


def warn_of_failures(status: np.ndarray) -> None:
    if lines := failure_lines(status):
        warnings.warn(" ".join(lines), RuntimeWarning, stacklevel=3)


def labels(codes: np.ndarray, kind: Any) -> "pd.Categorical":
    """Members of an enum as their lower-case names."""
    import pandas as pd

    return pd.Categorical.from_codes(codes, [member.name.lower() for member in kind])
