"""Reading a trace: which arguments it needs, and whether it divides by one."""

from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import PyTree

# Each entry of the result goes to zero with one entry of an operand.
_REARRANGING = (
    "broadcast_in_dim concatenate convert_element_type copy dynamic_slice gather pad reshape rev select_n slice "
    "split squeeze stack transpose unstack"
)
_VANISHING = {*_REARRANGING.split(), "abs", "mul", "neg", "sqrt", "square"}


def needed_arguments(jaxpr: Jaxpr, results: Sequence[bool]) -> list[bool]:
    """Those that are left once all that does not reach the flagged results is cut away."""
    return dce_jaxpr(jaxpr, list(results))[1]


def reads_first_argument(function: Callable[..., PyTree], *args: PyTree) -> bool:
    jaxpr = jax.make_jaxpr(function)(*args).jaxpr
    return needed_arguments(jaxpr, [True] * len(jaxpr.outvars))[0]


def inner_traces(value: object) -> Iterator[Jaxpr | ClosedJaxpr]:
    """Among an operation's parameters."""
    if isinstance(value, Jaxpr | ClosedJaxpr):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from inner_traces(item)


def _inner_jaxprs(equation: JaxprEqn) -> list[Jaxpr]:
    inners = inner_traces(tuple(equation.params.values()))
    return [inner.jaxpr if isinstance(inner, ClosedJaxpr) else inner for inner in inners]


def seeds_with_a_float(jaxpr: Jaxpr) -> bool:
    """JAX would say so only when it compiles."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "random_seed" and equation.invars[0].aval.dtype.kind == "f":  # type: ignore[attr-defined]
            return True
        if any(map(seeds_with_a_float, _inner_jaxprs(equation))):
            return True
    return False


def divides_by(jaxpr: Jaxpr, argument: int, results: Sequence[bool]) -> bool:
    """Whether the flagged results hold a division by single entries of that argument, or by multiples of them."""
    needed, _ = dce_jaxpr(jaxpr, list(results), instantiate=True)
    return _follow(needed, [place == argument for place in range(len(needed.invars))])[0]


def _exponent(equation: JaxprEqn) -> float:
    """The power of the first operand; 0 if the operation is no power, or none that is known."""
    if equation.primitive.name == "pow" and isinstance(equation.invars[1], Literal):
        return float(np.min(equation.invars[1].val))
    return equation.params["y"] if equation.primitive.name == "integer_pow" else 0


def _follow(jaxpr: Jaxpr, vanishing: Sequence[bool]) -> tuple[bool, list[bool]]:
    """Whether it divides by what vanishes with the flagged arguments, and which of its results vanish with them."""
    marked = {variable for variable, flag in zip(jaxpr.invars[::-1], vanishing[::-1]) if flag}

    def flags(atoms: Sequence[object]) -> list[bool]:
        return [not isinstance(atom, Literal) and atom in marked for atom in atoms]

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, flags(equation.invars)
        if not any(operands):
            continue
        if (name == "div" and operands[1]) or (operands[0] and _exponent(equation) < 0):
            return True, []
        results = [name in _VANISHING or name == "div" or _exponent(equation) > 0] * len(equation.outvars)
        for inner in _inner_jaxprs(equation):
            divides, inner_results = _follow(inner, operands)
            if divides:
                return True, []
            results = inner_results if len(inner_results) == len(results) else results
        marked |= {variable for variable, flag in zip(equation.outvars, results) if flag}
    return False, flags(jaxpr.outvars)
