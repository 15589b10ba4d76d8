"""Do the tests notice a wrong operator? `python -m tools.mutate 60 --seed 0` tries 60 at random, in a copy.

It covers the verdicts, the solvers and the statistics. Numbers are left alone, as most are limits that may vary.
"""

import argparse
import ast
import concurrent.futures
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]

_VERDICTS = "engine/fates/test_confirm.py engine/fates/test_hard_systems.py"
_CLASSIFY = "engine/fates/test_float32.py verbs/test_after_losses.py verbs/test_classify.py differential"
# The tests that should notice, the quickest first.
_TESTS = {
    "engine/fates/_confirm.py": _VERDICTS,
    "engine/fates/_float32.py": "engine/fates/test_float32.py",
    "engine/fates/_*.py": f"engine/fates/test_verdict.py engine/fates/test_watching.py {_VERDICTS} {_CLASSIFY}",
    "engine/_settle.py": f"{_VERDICTS} {_CLASSIFY}",
    "engine/solvers/_switching.py": "engine/solvers verbs/test_gradients.py",
    "engine/solvers/_*.py": f"engine/solvers verbs/test_simulate.py {_VERDICTS} engine/system/test_presence.py",
    "_stability.py": "engine/fates/test_verdict.py test_stability.py",
    "_stats.py": "test_stats.py",
    "verbs/_audit.py": "verbs/test_audit.py analysis/test_conclusions.py engine/fates/test_hard_systems.py",
}
_OPPOSITES = [
    (ast.Add, ast.Sub),
    (ast.Mult, ast.Div),
    (ast.BitAnd, ast.BitOr),
    (ast.Lt, ast.GtE),
    (ast.Gt, ast.LtE),
    (ast.Eq, ast.NotEq),
    ("minimum", "maximum"),
    ("min", "max"),
    ("any", "all"),
]
_OPPOSITE = {one: other for pair in _OPPOSITES for one, other in (pair, pair[::-1])}
_LONGEST_RUN = 420  # seconds; a mutant that hangs the tests is noticed too


class Mutant(NamedTuple):
    path: Path
    node: ast.expr
    text: str  # that takes its place
    tests: str

    def __str__(self) -> str:
        return f"{self.path.name}:{self.node.lineno}: {ast.unparse(self.node)}  ->  {self.text}"

    def source(self) -> bytes:
        lines, node = self.path.read_bytes().splitlines(keepends=True), self.node
        before, after = lines[node.lineno - 1][: node.col_offset], lines[node.end_lineno - 1][node.end_col_offset :]
        return b"".join(
            [*lines[: node.lineno - 1], before, f"({self.text})".encode(), after, *lines[node.end_lineno :]]
        )


def _changes(node: ast.AST) -> Iterator[ast.expr]:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPPOSITE:
            yield ast.BinOp(left, _OPPOSITE[type(op)](), right)
            if isinstance(op, ast.BitAnd | ast.BitOr):
                yield from (left, right)
        case ast.Compare(left, [op], others) if type(op) in _OPPOSITE:
            yield ast.Compare(left, [_OPPOSITE[type(op)]()], others)
        case ast.UnaryOp(_, operand) if not isinstance(operand, ast.Constant):
            yield operand
        case ast.Attribute(value, name) if name in _OPPOSITE:
            yield ast.Attribute(value, _OPPOSITE[name])


def _running_code(node: ast.AST) -> Iterator[ast.AST]:
    """Without the type annotations."""
    if isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias":
        return
    yield node
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and name not in ("annotation", "returns"):
                yield from _running_code(child)


def mutants() -> Iterator[Mutant]:
    files = {path: tests for pattern, tests in reversed(_TESTS.items()) for path in (ROOT / "fwjax").glob(pattern)}
    for path, tests in sorted(files.items()):
        for node in _running_code(ast.parse(path.read_text())):
            yield from (Mutant(path, node, ast.unparse(change), tests) for change in _changes(node))


def first_failure(mutant: Mutant, cache: str) -> str | None:
    """The test that notices. JAX's own cache goes by what is compiled, so it serves all that a mutant leaves alone."""
    environment = {name: value for name, value in os.environ.items() if name != "FWJAX_REFERENCE_DATA"}
    environment |= {
        "FWJAX_CACHE": "",
        "JAX_COMPILATION_CACHE_DIR": cache,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
    }
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-x",
        "-m",
        "not slow",
        *(f"tests/{each}" for each in mutant.tests.split()),
    ]
    with tempfile.TemporaryDirectory() as copy:
        for part in ("fwjax", "tests"):
            shutil.copytree(ROOT / part, Path(copy, part), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        Path(copy, mutant.path.relative_to(ROOT)).write_bytes(mutant.source())
        try:
            run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, timeout=_LONGEST_RUN)
        except subprocess.TimeoutExpired:
            return "the time limit"
    failure = re.search(r"^(?:FAILED|ERROR) (\S+)", run.stdout.decode(), re.MULTILINE)
    return None if run.returncode == 0 else failure[1] if failure else "a crash"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.mutate", description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    sample, caught = random.Random(given.seed).sample(list(mutants()), given.count), 0
    with tempfile.TemporaryDirectory() as cache, concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool:
        for mutant, failure in zip(sample, pool.map(lambda each: first_failure(each, cache), sample)):
            print(f"{mutant}\n    {f'caught by {failure}' if failure else 'SURVIVED'}", flush=True)
            caught += failure is not None
    print(f"{caught} of {len(sample)} caught")


if __name__ == "__main__":
    main()
