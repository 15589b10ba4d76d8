"""`classify` against its rivals, and against itself."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import diffrax
import numpy as np

import fwjax as fw

from . import baselines
from .common import MODELS, Field, agreement, compiled, field, peak_memory, scaled, table, timed

Method: TypeAlias = Callable[[Field, str], np.ndarray]  # the fates of some webs, under the response of this name
_TURNS = 6


def _by_fwjax(webs: Field, name: str, **options: object) -> np.ndarray:
    return webs.classify(name, **options).fate


def _in_turns(method: Method, webs: Field, name: str, in_parts: bool) -> tuple[float, float, np.ndarray]:
    """Its seconds, fwjax's and its fates. The two take turns, so that both meet the same drift in the machine's speed.

    A loop over webs does a part of them in each turn. Any other method does them all, and gets its mean time.
    """
    count = len(webs.webs)
    parts = np.array_split(np.arange(count), min(_TURNS, count)) if in_parts else [np.arange(count)] * _TURNS
    _by_fwjax(webs, name), method(webs.select(parts[0][:1] if in_parts else parts[0]), name)
    turns = [
        (*timed(partial(method, webs.select(part), name)), timed(partial(_by_fwjax, webs, name))[0]) for part in parts
    ]
    theirs, fates, ours = zip(*turns)
    return sum(theirs) if in_parts else np.mean(theirs), np.mean(ours), np.concatenate(fates)[:count]


def race() -> None:
    """Against C and GSL, a SciPy loop and plain vmap, on the same webs."""
    has_c = baselines.c_library() is not None
    if not has_c:
        print(baselines.NO_GSL, end="\n\n")
    for species in (30, 60):
        webs = field(species)
        methods = {
            "fwjax, float32": (partial(_by_fwjax, dtype="float32"), webs, False),
            "C and GSL": (baselines.c_and_gsl, webs, True) if has_c else None,
            "SciPy loop": (baselines.scipy_loop, webs.head(32), True) if species == 30 else None,
            "vmap(diffeqsolve)": (baselines.plain_vmap, webs.head(32), False) if species == 30 else None,
        }
        truth = webs.truth or {name: _by_fwjax(webs, name, exhaustive=True) for name in MODELS}
        rows = []
        for label, (method, part, in_parts) in ((key, value) for key, value in methods.items() if value):
            *seconds, fates = zip(*(_in_turns(method, part, name, in_parts) for name in MODELS))
            theirs, ours = 1e3 * np.array(seconds) / len(part.webs)
            ratios = [theirs.sum() / ours.sum(), theirs[1] / ours[1]]
            right = [agreement(each, truth[name]) for name, each in zip(MODELS, fates)]
            times = [f"{their:.3g} / {our:.3g}" for their, our in zip(theirs, ours)]
            rows.append([label, len(part.webs), *times, *ratios, *right])
        against = "the reference fates" if webs.truth else "fwjax's exhaustive run"
        right = " and ".join(agreement(_by_fwjax(webs, name), truth[name]) for name in MODELS)
        print(f"{species} species. Right, of all / of persistent webs, against {against}: fwjax has {right}.\n")
        times = [f"{name}, ms/web / fwjax's" for name in MODELS]
        table(["method", "webs", *times, "ratio, both", "Ivlev alone", "Holling right", "Ivlev right"], *rows)
    print(f"Peak memory, baselines included: {peak_memory()}")


def shortcuts() -> None:
    """What the early stops gain, and how often each is wrong, against an exhaustive run."""
    webs, rows, errors = field(), [], []
    for name in MODELS:
        quick_time, quick = compiled(partial(webs.classify, name))
        full_time, full = timed(partial(webs.classify, name, exhaustive=True, tolerance=1e-3))
        truth = webs.classify(name, exhaustive=True).fate
        steps = [float(result.steps.mean()) for result in (quick, full)]
        rows.append(
            [
                name,
                1e3 * quick_time / len(truth),
                1e3 * full_time / len(truth),
                full_time / quick_time,
                *steps,
            ]
        )
        fresh = fw.niche_webs(scaled(5000), seed=1)
        quick, truth = (fw.classify(MODELS[name], fresh, exhaustive=flag, progress=False) for flag in (False, True))
        cells = []
        for fate in (fw.Fate.EXTINCTION, fw.Fate.EQUILIBRIUM, fw.Fate.FLUCTUATING):
            called = (quick.fate == fate) & (quick.time < 5e4)
            cells.append(f"{(truth.fate[called] != fate).sum()} of {called.sum()}")
        errors.append([name, *cells, agreement(quick.fate, truth.fate)])
    table(["response", "ms/web", "without early stops", "gain", "steps/web", "without"], *rows)
    table(
        [
            "fresh webs",
            "wrong extinctions",
            "wrong equilibria",
            "wrong fluctuations",
            "all / persistent right",
        ],
        *errors,
    )


def stiff() -> None:
    """Rosenbrock against Kvaerno5, and the default's choice on wide ranges of body mass."""
    webs, rows = field().head(100), []
    truth = {name: webs.classify(name, exhaustive=True).fate for name in MODELS}
    for label, solver in (
        ("default", None),
        ("Rosenbrock", fw.Rosenbrock()),
        ("Kvaerno5", diffrax.Kvaerno5()),
    ):
        for name in MODELS:
            webs.head(2).classify(name, solver=solver)
        results = [timed(partial(webs.classify, name, solver=solver)) for name in MODELS]
        right = [agreement(result.fate, truth[name]) for name, (_, result) in zip(MODELS, results)]
        rows.append([label, 1e3 * sum(seconds for seconds, _ in results) / 2 / len(webs.webs), *right])
    table(
        ["solver", "ms/web", "Holling right", "Ivlev right", "time over Rosenbrock's"],
        *([*row, row[1] / rows[1][1]] for row in rows),
    )
    rows = []
    for orders in (16, 24):
        wide = fw.niche_webs(scaled(100), mass_orders=orders)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # failures are counted in the table
            run = partial(fw.classify, MODELS["Ivlev"], max_steps=100_000, progress=False)
            solvers = {"default": None, "Tsit5": diffrax.Tsit5(), "Rosenbrock": fw.Rosenbrock()}
            truth = run(wide, solver=fw.Rosenbrock(), tolerance=1e-6).fate
            for label, solver in solvers.items():
                run(wide[:1], solver=solver, max_steps=1)
                seconds, result = timed(partial(run, wide, solver=solver))
                done = (result.fate != fw.Fate.FAILED) & (truth != fw.Fate.FAILED)
                right = f"{(result.fate == truth)[done].sum()} of {done.sum()}"
                failed = (result.fate == fw.Fate.FAILED).sum()
                rows.append([orders, label, 1e3 * seconds / len(wide), (result.stiff_steps > 0).sum(), failed, right])
    table(
        [
            "orders of mass",
            "solver",
            "ms/web",
            "webs with stiff steps",
            "unfinished at 100,000 steps",
            "agree with a tight run",
        ],
        *rows,
    )


def floor() -> None:
    """The arithmetic and memory of one evaluation, against what a step costs."""
    webs, rows = field().head(400), []
    cycling = np.flatnonzero(webs.classify("Holling").fate == fw.Fate.FLUCTUATING)[:8]
    if not len(cycling):
        return
    run = partial(
        fw.classify,
        MODELS["Holling"],
        webs.webs[cycling],
        webs.biomass[cycling],
        exhaustive=True,
        tolerance=1e-6,
    )
    links = float(webs.webs.adjacency.sum((1, 2)).mean())
    for dtype, width in (("float64", 8), ("float32", 4)):
        seconds, result = compiled(partial(run, dtype=dtype, progress=False))
        each = 1e9 * seconds / result.steps.sum() / 6
        rows.append([dtype, each, 4 * 32**2, 2 * 32**2 * width, 4 * 32**2 / each, round(4 * links)])
    table(
        [
            "dtype",
            "ns an evaluation, all in",
            "flops in products",
            "bytes read",
            "Gflop/s",
            "flops if sparse",
        ],
        *rows,
    )
