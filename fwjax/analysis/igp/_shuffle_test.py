"""Whether a web's modules persist more often than they would with its interaction strengths shuffled."""

from __future__ import annotations

import dataclasses
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Shaped

from ..._checks import whole
from ..._pandas import pd
from ..._results import Tabular
from ..._stats import permutation_p
from ...webs._container import Webs
from ...webs._sampling import check_seed
from ._conditions import Budgets, Conditions, LinkList, OnLinks, prey_is_more_specialised
from ._modules import Among, Modules, diets, find_modules

Statistics: TypeAlias = dict[str, Shaped[np.ndarray, " sets"]]
Suppliers: TypeAlias = Float[np.ndarray, "modules modules"]  # 0 or 1, in float32 for a quick product

_MOST_NEIGHBOURS = 10_000  # modules; the neighbour test holds a matrix over all pairs of them
_VALUES_AT_ONCE = 2**20


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShuffleTest(Tabular):
    """The result of `shuffle_test`: each statistic's `observed` value, and its value in each shuffle (`null`)."""

    observed: dict[str, float]
    null: dict[str, Shaped[np.ndarray, " shuffles"]]
    notes: tuple[str, ...]

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each statistic. `p` is the chance of a value at least as high as the observed one."""
        rows = []
        for name, value in self.observed.items():
            null = pd.Series(self.null[name]).dropna()
            rows.append((name, value, null.mean(), null.std(), permutation_p(value, null)))
        return pd.DataFrame(rows, columns=["statistic", "observed", "null_mean", "null_sd", "p"])

    def summary(self) -> str:
        """The table as text."""
        table = self.to_dataframe().to_string(index=False, float_format="{:.5g}".format, na_rep="-")
        return "\n".join([table, *self.notes])


def _suppliers(modules: Modules, links: LinkList) -> Suppliers:
    """Whether the second module holds a link that enters the first one's outside effects."""
    from scipy import sparse

    resource, prey, predator = modules
    count, ends = len(prey), np.stack([links.eater, links.eaten])
    held = np.stack([links.number[prey, resource], links.number[predator, resource], links.number[predator, prey]], 1)
    holds_link = sparse.csr_array(
        (np.ones(held.size, np.float32), (np.repeat(np.arange(count), 3), held.ravel())), (count, len(links.eater))
    )
    supplies = np.zeros((count, count), np.float32)
    for k in range(count):
        in_guild = (ends == prey[k]) | (ends == predator[k])
        within_module = (in_guild | (ends == resource[k])).all(0)
        supplies[k] = holds_link @ (in_guild.any(0) & ~within_module) > 0
    return supplies


def _type_statistics(found: Conditions, suppliers: Suppliers | None) -> Statistics:
    types, modules = found.types(), len(found.intrinsic)
    intrinsic, extrinsic, rescued = found.intrinsic.sum(0), found.extrinsic.sum(0), types["IV"].sum(0)
    statistics = {f"type {name}": members.sum(0) for name, members in types.items()}
    statistics |= {"I + II": intrinsic, "II + IV": extrinsic}
    with np.errstate(invalid="ignore", divide="ignore"):
        # How much more often than modules at large the web helps those that cannot persist by themselves.
        statistics["compensation"] = rescued / (modules - intrinsic) / (extrinsic / modules)
        if suppliers is not None:
            persistent_suppliers = (suppliers @ found.intrinsic.astype(np.float32)).astype(float)
            # Two shares are compared as whole numbers, so that ties are exact.
            well_supplied = persistent_suppliers * modules > np.outer(suppliers.sum(1, float), intrinsic)
            statistics["type IV with persistent neighbours"] = (well_supplied & types["IV"]).sum(0) / rescued
            statistics["I + II with persistent neighbours"] = (well_supplied & found.intrinsic).sum(0) / intrinsic
    return statistics


def shuffle_test(
    web: Webs,
    among: Among | None = None,
    *,
    shuffles: int = 10_000,
    seed: int = 0,
    proxy: bool = False,
    unassimilated: float | None = None,
) -> ShuffleTest:
    """Count the types again with the interaction strengths shuffled among all the web's links.

    The neighbour statistics are the shares of modules whose suppliers (the modules that hold a link of their outside
    effects) are intrinsically persistent more often than modules at large.

    Args:
        web: one web.
        among: limits the members to some species, by name or number.
        shuffles: how many.
        seed: for the random draws.
        proxy: shuffle the diet shares, and count only the proxy of `conditions`.
        unassimilated: the share of food that is not assimilated; by default the trait of that name, or else 0.15.

    Returns:
        A `ShuffleTest`. Its table has a row for each statistic, as observed and under shuffling.

    >>> import fwjax as fw
    >>> balanced = fw.ecopath.read(fw.ecopath.example())
    >>> len(fw.igp.shuffle_test(balanced.web, shuffles=100, proxy=True).to_dataframe())
    1
    """
    shuffles, rng = whole("shuffles", shuffles, 2, 10**7), np.random.default_rng(check_seed(seed))
    modules, links = find_modules(web, among), LinkList(web)
    budgets = None if proxy else Budgets(web, modules, unassimilated, all_links=True)
    values = links.values(diets(web)) if budgets is None else budgets.strengths
    count = len(modules.prey)
    if not count:
        raise ValueError("web has no intraguild-predation module among these species, so there is nothing to test.")
    suppliers, notes = None, []
    if proxy:
        notes.append("This is a proxy from diets alone, not the paper's classification.")
    elif count > _MOST_NEIGHBOURS:
        notes.append(f"The neighbour test was left out: it takes at most {_MOST_NEIGHBOURS:,} modules.")
    else:
        suppliers = _suppliers(modules, links)

    def statistics(sets: OnLinks) -> Statistics:
        if budgets is None:
            return {"intrinsic (proxy)": prey_is_more_specialised(modules, links, sets).sum(0)}
        return _type_statistics(budgets.conditions(sets), suppliers)

    batch, parts = max(1, _VALUES_AT_ONCE // max(count, len(values))), []
    for done in range(0, shuffles, batch):
        copies = np.tile(values, (min(batch, shuffles - done), 1))
        parts.append(statistics(rng.permuted(copies, axis=1).T))
    observed = {name: float(value[0]) for name, value in statistics(values[:, None]).items()}
    return ShuffleTest(
        observed=observed,
        null={name: np.concatenate([part[name] for part in parts]) for name in observed},
        notes=tuple(notes),
    )
