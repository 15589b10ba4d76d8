"""How often `classify` is wrong on small systems, where a loose solver or a hasty stop would be."""

import pandas as pd

from fwjax import Fate
from tests.differential.families import FAMILIES, Family
from tests.differential.later_families import LATER_FAMILIES
from tests.differential.trial import batch_of, judged

from .common import scaled, table

_HEADER = ["family", "sure", "cannot lose a species", "called extinct", "wrong", "of them inferred", "unwarned"]


def _row(name: str, draws: pd.DataFrame) -> list[object]:
    wrong, safe = draws["wrong"], draws["safe"]
    counts = [draws["sure"], safe, safe & (draws["fate"] == Fate.EXTINCTION), wrong, wrong & draws["inferred"]]
    counts += [wrong & ~draws["warned"], draws["withheld"]]
    return [name, *(each.sum() for each in counts), round(draws["steps"].mean())]


def _report(families: dict[str, Family], first_seed: int) -> None:
    """Each family is a call of its own, with its own unit of time."""
    draws = {
        name: judged(batch_of({name: family}, range(scaled(200)), seed))
        for seed, (name, family) in enumerate(families.items(), first_seed)
    }
    rows = [_row(name, each) for name, each in (draws | {"all": pd.concat(draws.values())}).items()]
    table([*_HEADER, "withheld", "steps/web"], *rows)


def differential() -> None:
    """Wrong and withheld verdicts, against closed forms and an independent integrator."""
    _report(FAMILIES, 100)
    print("Families that were written after the rules were fixed:\n")
    _report(LATER_FAMILIES, 300)
