"""Compile `classify` and `simulate` for a T4 and an A100, count what they would do, and rehearse the scheduler."""

import argparse
import concurrent.futures
import itertools
import json
import multiprocessing
import os
import sys
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["FWJAX_CACHE"] = ""

import jax

from ..common import table
from .cards import CARDS, T4
from .counts import LANES, STAGES, Counts, count
from .estimates import WEBS, Rehearsal, rehearse
from .hlo import Cost

_MOST_KILOBYTES, _MOST_KERNELS, _LEAST_USEFUL, _LEAST_SAME = 36, 31, 0.8, 0.999

Case = tuple[str, str, str]  # verb, card and dtype


def _count_all() -> dict[Case, Counts]:
    cases = list(itertools.product(("classify", "simulate"), CARDS, ("float32", "float64")))
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as compilers:
        counted = compilers.map(count, *zip(*cases))
        return {(verb, card.name, dtype): counts for (verb, card, dtype), counts in zip(cases, counted)}


def _kilobytes(cost: Cost) -> float:
    return cost.bytes / LANES / 1e3


def _show_counts(counted: dict[Case, Counts]) -> None:
    print(
        f"Counts for {LANES:,} lanes of 32 species: kernels / kB a lane / waits for the host. JAX {jax.__version__}.\n"
    )

    def cell(cost: Cost) -> str:
        return f"{cost.kernels} / {_kilobytes(cost):.3g} / {cost.waits}"

    rows = [
        [*case, *(cell(cost) for stage in STAGES for cost in counts.loops[stage, LANES])]
        for case, counts in counted.items()
    ]
    table(
        ["verb", "card", "dtype", *(f"{name} {part}" for name in STAGES.values() for part in ("step", "slice"))], *rows
    )
    names = list(next(iter(counted.values())).others)
    rows = [
        [*case, *(cell(each.others[n]) if n in each.others else "" for n in names)] for case, each in counted.items()
    ]
    table(["verb", "card", "dtype", *names], *rows)


def _show_rehearsals(rehearsals: dict[str, Rehearsal], shrink: int) -> None:
    print(f"The scheduler on {WEBS:,} Holling webs with two cores, at 1/{shrink} scale on a modelled clock.\n")
    rows = []
    for card, run in rehearsals.items():
        shares = [
            f"{share:.1%}" for share in (run.useful_share, run.pool_share, run.counters["runs handed over"] / run.webs)
        ]
        sent = [run.counters[f"bytes to the {end}"] / run.webs / 1e3 for end in ("device", "host")]
        rows.append([card, *shares, *sent, f"{run.same_fates:.2%}"])
    header = ["useful lane steps", "steps in the pool", "webs handed over", "kB a web to the card", "and back"]
    table(["card", *header, "the CPU's fates"], *rows)

    print("ESTIMATES, not measurements: seconds after compiling, with two cores of this machine.\n")
    sizes = (2000, 100_000, 1_000_000)
    first = next(iter(rehearsals.values()))
    rows = [["none", 1e6 * first.core_seconds, "", "", *map(first.on_cores, sizes)]]
    for card, run in rehearsals.items():
        each = [
            1e6 * value
            for value in (run.core_seconds, run.pool_seconds / run.pool_share, run.host_seconds / run.pool_share)
        ]
        rows.append([card, *each, *map(run.together, sizes)])
    table(["card", "µs a web on a core", "in the pool", "of which on the host", *(f"{n:,} webs" for n in sizes)], *rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    parser.add_argument("--shrink", type=int, default=8, choices=(1, 2, 4, 8, 16), help="the rehearsal, so many times")
    given = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", 2)

    counted = _count_all()
    _show_counts(counted)
    rehearsals = {card.name: rehearse(card, counted["classify", card.name, card.dtype], given.shrink) for card in CARDS}
    _show_rehearsals(rehearsals, given.shrink)

    # Each figure is the worse card's.
    steps = [counted["classify", card.name, T4.dtype].explicit.step for card in CARDS]
    figures = {
        "kilobytes_per_web_step": max(map(_kilobytes, steps)),
        "kernels_per_step": max(step.kernels for step in steps),
        "waits_within_a_step": max(loop.step.waits for each in counted.values() for loop in each.loops.values()),
        "useful_share": min(run.useful_share for run in rehearsals.values()),
        "same_fates": min(run.same_fates for run in rehearsals.values()),
        "rehearsal_scale": 1 / given.shrink,
        "jax": jax.__version__,
    }
    if given.json:
        given.json.write_text(json.dumps(figures, indent=2) + "\n")
    held = {
        "kilobytes_per_web_step": figures["kilobytes_per_web_step"] <= _MOST_KILOBYTES,
        "kernels_per_step": figures["kernels_per_step"] <= _MOST_KERNELS,
        "waits_within_a_step": figures["waits_within_a_step"] == 0,
        "useful_share": figures["useful_share"] >= _LEAST_USEFUL,
        "same_fates": figures["same_fates"] >= _LEAST_SAME,
    }
    if missed := [f"{name} is {figures[name]:.4g}" for name, holds in held.items() if not holds]:
        sys.exit(f"Outside the limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
