"""Kondoh (2008): intraguild-predation modules in a Caribbean reef, and their four types in Ecopath models."""

from pathlib import Path

from .. import igp, plot
from .._pandas import pd
from ..ecopath.files._read_model import holds_a_model, read
from ..io._read import read_web
from ..plot._style import panel, panels
from ._report import Report

WHERE = (
    "The reef's diet matrix is network FW_008 at web-of-life.es. Download it as CSV with the species' names, and pass "
    "FW_008.csv as --data. Pass any Ecopath models too, for the four types: EcoBase (ecobase.ecopath.org) has the "
    "same reef, as the Virgin Islands."
)
# Fish have Latin binomials. Of the other names, those of two words end in these.
_NO_EPITHETS = {"algae", "anemones", "autotrophs", "birds", "crabs", "lobsters", "turtles", "worms"}
_SHARKS = {"Carcharhinus perezi": 1503, "Galeocerdo cuvieri": 1339, "Carcharhinus falciformis": 1197}
_TYPES = ("type I", "type II", "type III", "type IV")
_PUBLISHED = {"paper, 86 fish": (691, 78, 92, 119, 2.81), "paper, 202 fish": (2940, 351, 727, 867, 2.18)}
_USUAL_LEVEL = 0.05


def _is_fish(name: str) -> bool:
    words = name.split()
    return len(words) == 2 and words[1] not in _NO_EPITHETS


def _reef(report: Report, path: Path) -> None:
    web = read_web(path, "columns")
    if not _SHARKS.keys() <= set(web.names[0]):
        raise ValueError(f"{path.name} is neither an Ecopath model nor the reef with its species' names. {WHERE}")
    fish = list(filter(_is_fish, web.names[0]))
    modules = igp.conditions(web, fish, proxy=True)
    counts = modules[["resource", "prey", "predator"]].stack().value_counts().reindex(fish, fill_value=0)
    test = igp.shuffle_test(web, fish, shuffles=report.sized(10_000, 10_000), seed=report.seed, proxy=True)
    proxy = test.to_dataframe().iloc[0]
    rows = [
        ("fish", len(fish), 208),
        ("modules", len(modules), 4969),
        ("median modules of a fish", int(counts.median()), 28),
        ("fish in no module", (counts == 0).sum(), 2),
        *((f"modules of {name}", counts[name], published) for name, published in _SHARKS.items()),
        ("intrinsically persistent (ours by diets alone)", f"{proxy['observed'] / len(modules):.1%}", "67.4%"),
        ("the same after shuffling", f"{proxy['null_mean'] / len(modules):.1%}", "46.9%"),
        ("p", f"{proxy['p']:.2g}", "<0.0001"),
    ]
    report.table("reef", "The reef's modules", modules, pd.DataFrame(rows, columns=["quantity", "ours", "paper"]))
    report.figure("reef", "Intrinsically persistent modules, by diets alone", plot.igp_types(test, panel((5.6, 3.6))))


def _types(report: Report, paths: list[Path]) -> None:
    axes, rows, tables = panels(1, len(paths), (5.6, 3.6)), [], []
    for ax, path in zip(axes, paths):
        web = read(path).web
        test = igp.shuffle_test(web, shuffles=report.sized(10_000, 10_000), seed=report.seed)
        found = test.to_dataframe().set_index("statistic")
        count, is_common = found["observed"][list(_TYPES)].sum(), found["p"] < _USUAL_LEVEL
        shares = (f"{found['observed'][name] / count:.1%}{' +' if is_common[name] else ''}" for name in _TYPES)
        compensation = f"{found['observed']['compensation']:.2f}{' +' if is_common['compensation'] else ''}"
        rows.append((web.titles[0], int(count), *shares, compensation))
        tables.append(found.reset_index().assign(web=web.titles[0]))
        plot.igp_types(test, ax).set(title=web.titles[0])
    for name, (*counts, published) in _PUBLISHED.items():
        rows.append((name, sum(counts), *(f"{each / sum(counts):.1%}" for each in counts), f"{published:.2f}"))
    shown = pd.DataFrame(rows, columns=["web", "modules", *_TYPES, "compensation"])
    report.table("types", "The four types; + marks ours that are higher than after shuffling", pd.concat(tables), shown)
    report.figure("types", "The four types against shuffled interaction strengths", axes)


def run(report: Report) -> None:
    if not report.data:
        raise ValueError(f"This study needs data that are not ours to ship. {WHERE}")
    models = [path for path in report.data if holds_a_model(path)]
    for path in (path for path in report.data if path not in models):
        _reef(report, report.find(WHERE, "FW_008.csv") if path.is_dir() else path)
    if models:
        _types(report, models)
    else:
        report.say("The four types need biomass and rates. For those, pass an Ecopath model as a further --data.")
