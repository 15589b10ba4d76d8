"""Intraguild-predation modules in a whole web (Kondoh 2008)."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import choice, listing, number, whole
from ..engine._results import Tabular
from ..webs._container import Webs, check_webs
from ..webs._sampling import check_seed
from ._triads import diet_shares, triples

if TYPE_CHECKING:
    import pandas as pd

TYPES = ("I", "II", "III", "IV")
_MOST_NEIGHBOURS = 10_000  # modules; the neighbour test holds a matrix over all pairs of them


def _members(web: Webs, among: Sequence[str | int] | None) -> np.ndarray:
    """(3, modules): resource, prey and predator."""
    names = check_webs(web, "web", single=True).names[0]
    chosen = web.mask[0].copy()
    if among is not None:
        picks = np.flatnonzero(among) if np.asarray(among).dtype == bool else among
        chosen[:] = False
        for pick in picks:
            chosen[
                names.index(choice("among", pick, names))
                if isinstance(pick, str)
                else whole("among", pick, 0, len(names) - 1)
            ] = True
    links = web.adjacency[0] & chosen & chosen[:, None] & ~np.eye(len(chosen), dtype=bool)
    return np.hstack(list(triples(links, links, links)))


def _table(web: Webs, members: np.ndarray, **columns: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(dict(zip(("resource", "prey", "predator"), np.array(web.names[0], object)[members])) | columns)


def modules(web: Webs, among: Sequence[str | int] | None = None) -> "pd.DataFrame":
    """A row for each module: three distinct species of which `prey` eats `resource`, and `predator` eats both.

    Other links among the three do not matter, so where two eat each other each way to fill the roles
    counts. `among` limits the members to some species, by name or number.
    """
    return _table(web, _members(web, among))


def _trait(web: Webs, name: str, needed: np.ndarray) -> np.ndarray:
    """A trait, with 1 for species whose value cancels out or is never used."""
    unknown = np.full(web.mask.shape, np.nan)
    values = web.traits.get(name, unknown)[0]
    if name == "respiration":
        balance = web.traits.get("consumption", unknown)[0] - web.traits.get("mortality", unknown)[0]
        values = np.where(np.isnan(values), balance, values)
    if len(missing := np.flatnonzero(needed & ~(values > 0))):
        other = ", or its natural mortality" * (name == "respiration")
        raise ValueError(
            f"A positive {name} is missing for {listing(web.names[0][k] for k in missing)}. Give each its "
            f"{name}{other} "
            "in the web's traits, leave it out with among=, or ask for the proxy, which needs diets alone."
        )
    return np.where(values > 0, values, 1.0)


def _diets(web: Webs) -> np.ndarray:
    if web.weights is None:
        raise ValueError(
            "web has no diet shares, only links. Read it from a diet matrix or a list of links with weights."
        )
    return diet_shares(web)[0]


def _strengths(web: Webs, eaters: np.ndarray, weighed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    diets, biomass = _diets(web), _trait(web, "biomass", weighed)
    return _trait(web, "consumption", eaters)[:, None] * diets / biomass, biomass


def interaction_strengths(web: Webs) -> np.ndarray:
    """(S, S): `[i, j]` is α_ji = (Q/B)_i DC_ji / B_j, from the traits `consumption` (Q/B) and `biomass`."""
    links = check_webs(web, "web", single=True).adjacency[0]
    return _strengths(web, links.any(1), links.any(0))[0]


class _Judge:
    """The conditions of every module, for any values on the web's links."""

    def __init__(self, web: Webs, members: np.ndarray, proxy: bool, unassimilated: float, everywhere: bool) -> None:
        links, self.members, self.proxy = web.adjacency[0], members, proxy
        self.ends, self.kept = (
            np.nonzero(links),
            1 - number("unassimilated", unassimilated, 0, 1, closed=True),
        )
        self.link = np.full(links.shape, -1)  # the values get a last entry of 0 for absent links
        self.link[self.ends] = np.arange(links.sum())
        if proxy:
            self.values = _diets(web)[self.ends]
            return
        guild = np.isin(np.arange(len(links)), members[1:])
        eaters = links.any(1) if everywhere else guild | links[:, guild].any(1)
        strengths, self.biomass = _strengths(web, eaters, eaters | (everywhere & links.any(0)))
        self.values, self.respiration = strengths[self.ends], _trait(web, "respiration", guild)

    def __call__(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """For (links, replicates) values, (modules, replicates) flags."""
        from scipy import sparse

        alpha, (resource, prey, predator) = np.vstack([values, 0 * values[:1]]), self.members
        on_resource = [alpha[self.link[species, resource]] for species in (prey, predator)]
        if self.proxy:
            return {"intrinsic": on_resource[0] > on_resource[1]}
        (eater, eaten), index, b = self.ends, np.arange(len(values)), self.biomass
        gains = sparse.csr_array((self.kept * b[eaten], (eater, index)), (len(b), len(index))) @ values
        losses = sparse.csr_array((b[eater], (eaten, index)), (len(b), len(index))) @ values
        need, help_ = [], []
        for species, strength in zip((prey, predator), on_resource):
            inside = sum(
                (self.kept * alpha[self.link[species, k]] - alpha[self.link[k, species]]) * b[k, None]
                for k in self.members
            )
            outside = (gains - losses)[species] - inside
            outside[np.abs(outside) < 1e-12 * (gains + losses)[species]] = (
                0  # so that no outside links are exactly none
            )
            need.append(self.respiration[species, None] / strength)
            help_.append(outside / strength)

        def exceeds(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return a - b > 1e-12 * (np.abs(a) + np.abs(b))

        return {
            "intrinsic": exceeds(need[1], need[0]),
            "extrinsic": exceeds(help_[0], help_[1]),
            "can_persist": exceeds(need[1] - help_[1], need[0] - help_[0]),
        }

    def suppliers(self) -> np.ndarray:
        """(modules, modules): whether the second holds a link that enters the first's outside effects."""
        from scipy import sparse

        resource, prey, predator = self.members
        count, ends = len(prey), np.array(self.ends)
        held = np.stack([self.link[prey, resource], self.link[predator, resource], self.link[predator, prey]], 1)
        holds = sparse.csr_array(
            (np.ones(3 * count, np.float32), (np.repeat(np.arange(count), 3), held.ravel())),
            (count, ends.shape[1]),
        )
        out = np.zeros((count, count), np.float32)
        for k, members in enumerate(self.members.T):
            in_guild, inside = (ends == members[1]) | (ends == members[2]), ends == members[0]
            out[k] = holds @ (in_guild.any(0) & ~(in_guild | inside).all(0)) > 0
        return out


def _type_numbers(flags: dict[str, np.ndarray]) -> np.ndarray:
    return 2 * ~flags["intrinsic"] + flags["extrinsic"]


def conditions(
    web: Webs, among: Sequence[str | int] | None = None, *, proxy: bool = False, unassimilated: float = 0.15
) -> "pd.DataFrame":
    """`modules`, with whether each is `intrinsic`ally and `extrinsic`ally persistent, and its `type`, I to IV.

    `can_persist` is the paper's inequality 1, which is necessary and not sufficient. The web needs diet
    shares and the traits `biomass`, `consumption` (Q/B), and `respiration` or natural `mortality`.

    With `proxy`, diets alone give `intrinsic_proxy`: the resource is a larger share of the prey's diet than
    of the predator's. That is the intrinsic condition only if respiration over Q/B is the same for both.
    """
    judge = _Judge(web, _members(web, among), proxy, unassimilated, everywhere=False)
    flags = {name: values[:, 0] for name, values in judge(judge.values[:, None]).items()}
    if proxy:
        return _table(web, judge.members, intrinsic_proxy=flags["intrinsic"])
    return _table(web, judge.members, **flags, type=np.array(TYPES)[_type_numbers(flags)])


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShuffleTest(Tabular):
    """The result of `shuffle_test`: each statistic's `observed` value, and its value in each shuffle (`null`)."""

    observed: dict[str, float]
    null: dict[str, np.ndarray]
    notes: tuple[str, ...]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each statistic. `p` is the share of shuffles above the observed value."""
        import pandas as pd

        rows = []
        for name, value in self.observed.items():
            null = pd.Series(self.null[name]).dropna()
            rows.append((name, value, null.mean(), null.std(), np.nan if np.isnan(value) else (null > value).mean()))
        return pd.DataFrame(rows, columns=["statistic", "observed", "null_mean", "null_sd", "p"])

    def summary(self) -> str:
        """The table as text."""
        return "\n".join(
            [
                self.to_dataframe().to_string(index=False, float_format="{:.5g}".format, na_rep="-"),
                *self.notes,
            ]
        )


def _statistics(flags: dict[str, np.ndarray], suppliers: np.ndarray | None) -> dict[str, np.ndarray]:
    intrinsic = flags["intrinsic"]
    if "extrinsic" not in flags:
        return {"intrinsic (proxy)": intrinsic.sum(0)}
    kinds = _type_numbers(flags)
    one, two, three, four = counts = [(kinds == k).sum(0) for k in range(4)]
    with np.errstate(invalid="ignore", divide="ignore"):
        found = {f"type {name}": count for name, count in zip(TYPES, counts)} | {
            "I + II": one + two,
            "II + IV": two + four,
        }
        found["compensation"] = four / (three + four) / ((two + four) / len(kinds))
        if suppliers is not None:
            supplied = (suppliers @ intrinsic.astype(np.float32)).astype(float) * len(kinds) > np.outer(
                suppliers.sum(1, float), one + two
            )
            found["type IV with persistent neighbours"] = (supplied & (kinds == 3)).sum(0) / four
            found["I + II with persistent neighbours"] = (supplied & intrinsic).sum(0) / (one + two)
    return found


def shuffle_test(
    web: Webs,
    among: Sequence[str | int] | None = None,
    *,
    shuffles: int = 10_000,
    seed: int = 0,
    proxy: bool = False,
    unassimilated: float = 0.15,
) -> ShuffleTest:
    """Count the types again with the interaction strengths shuffled among all the web's links.

    The neighbour statistics are the shares of modules whose suppliers (the modules that hold a link of
    their outside effects) are intrinsically persistent more often than modules at large. With `proxy`,
    diet shares are shuffled, and only the proxy of `conditions` is counted.
    """
    shuffles, rng = whole("shuffles", shuffles, 2, 10**7), np.random.default_rng(check_seed(seed))
    judge = _Judge(web, _members(web, among), proxy, unassimilated, everywhere=True)
    count = judge.members.shape[1]
    if not count:
        raise ValueError("web has no intraguild-predation module among these species, so there is nothing to test.")
    suppliers = None if proxy or count > _MOST_NEIGHBOURS else judge.suppliers()
    batch, parts = max(1, 2**20 // max(count, len(judge.values))), []
    for done in range(0, shuffles, batch):
        values = rng.permuted(np.tile(judge.values, (min(batch, shuffles - done), 1)), axis=1)
        parts.append(_statistics(judge(values.T), suppliers))
    observed = {name: float(values[0]) for name, values in _statistics(judge(judge.values[:, None]), suppliers).items()}
    notes = ["This is a proxy from diets alone, not the paper's classification."] * proxy
    notes += [f"The neighbour test was left out: it takes at most {_MOST_NEIGHBOURS:,} modules."] * (
        suppliers is None and not proxy
    )
    return ShuffleTest(
        observed=observed,
        null={name: np.concatenate([part[name] for part in parts]) for name in observed},
        notes=tuple(notes),
    )
