"""Structural sensitivity in one report: the same webs and starts under responses fitted to one another."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._stats import share_text
from ..engine._codes import Fate
from ..engine._results import Tabular, labels
from ..models._allometric import Allometric
from ..models._base import Model
from ..models._fit import fit_response
from ..models._responses import Ivlev, Response, Tanh
from ..webs._container import Webs, check_webs
from ..webs._sampling import random_biomass
from ._attractors import Attractors, attractors, wide_starts

if TYPE_CHECKING:
    import pandas as pd

_ASPECTS = ("fate", "survivors", "attractors", "return_rate")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Tabular):
    """The result of `compare`: the `models` and their `attractors` by name, with the reference first."""

    models: dict[str, Model]
    attractors: dict[str, Attractors]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each response and web, from its first start: `fate`, `survivors`, `attractors`, `return_rate`.

        The `same_` columns say whether each agrees with the reference: survivors as a set, and return
        rates within a factor of 1.25. They are missing where either side has no answer.
        """
        import pandas as pd

        tables: list[pd.DataFrame] = []
        for name, found in self.attractors.items():
            alive, survivors = found.biomass[:, 0] > 0, found.fate[:, 0]
            lost = (alive != found.webs.mask).any(1) & (survivors != Fate.FAILED)
            fate = np.where(lost, Fate.EXTINCTION, survivors)
            table = pd.DataFrame(
                {"response": name, "web": np.arange(len(fate)), "fate": fate, "fate_name": labels(fate, Fate)}
            )
            table["survivors"] = pd.Series(alive.sum(1), dtype="Int64").where(survivors <= Fate.FLUCTUATING)
            table["attractors"] = pd.Series(found.count, dtype="Int64").where(found.count > 0)
            table["return_rate"] = -found.leading_eigenvalue[:, 0]
            if not tables:
                first, first_alive = table, alive
            same = {
                "fate": (fate == first["fate"]).where(np.maximum(fate, first["fate"]) <= Fate.FLUCTUATING),
                "survivors": pd.Series((alive == first_alive).all(1)).where(
                    table["survivors"].notna() & first["survivors"].notna()
                ),
                "attractors": table["attractors"] == first["attractors"],
                "return_rate": np.abs(np.log(table["return_rate"] / first["return_rate"])).astype("Float64")
                < np.log(1.25),
            }
            tables.append(table.assign(**{f"same_{key}": values.astype("boolean") for key, values in same.items()}))
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> str:
        """For each alternative, the share of webs that agree with the reference in each respect."""
        (reference, *others), table = self.models, self.to_dataframe()
        lines = [f"Webs that agree with {reference}, of those with an answer on both sides; 95% intervals"]
        for name in others:
            lines.append(name)
            for aspect in _ASPECTS:
                same = table.loc[table["response"] == name, f"same_{aspect}"].dropna()
                lines.append(f"  {aspect.replace('_', ' '):<13}{share_text(same.sum(), len(same))} of {len(same):,}")
        return "\n".join(lines)


def compare_models(models: Mapping[str, Model], webs: Webs, starts: int, seed: int, **options: Any) -> Comparison:
    start = wide_starts(webs, starts, seed)
    start[:, 0] = random_biomass(webs, seed=seed)
    return Comparison(
        models=dict(models),
        attractors={name: attractors(model, webs, start, **options) for name, model in models.items()},
    )


def compare(
    webs: Webs,
    reference: Response | Allometric,
    alternatives: Sequence[type[Response] | Response] = (Ivlev, Tanh),
    *,
    upper: float | None = None,
    weight: Any = "prey_count",
    starts: int = 16,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """How far conclusions hang on the functional response, web by web.

    Each alternative is fitted to the reference as by `fit_response`, with `upper` and `weight`. Every web
    is then run under each, from the start that `classify` would use and from `starts` - 1 wider ones.

    Args:
        reference: a response, or an `Allometric` model whose other parameters all responses share.
        options: those of `attractors`.
    """
    model = reference if isinstance(reference, Allometric) else Allometric(reference)
    models: dict[str, Model] = {}
    for response in (
        model.response,
        *(fit_response(each, model.response, upper, weight).response for each in alternatives),
    ):
        name = type(response).__name__
        models[f"{name} {len(models)}" if name in models else name] = dataclasses.replace(model, response=response)
    return compare_models(models, check_webs(webs), starts, seed, **options)
