"""Checks on plain arguments, and the words and warnings that every layer shares."""

import datetime
import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_NOT_THE_USER = ("fwjax", "equinox", "jax", "contextlib", "dataclasses", "functools")


def whole(name: str, value: object, lowest: int = 1, highest: int | None = None) -> int:
    """`value` as an int within its limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    count = int(value)  # type: ignore[call-overload]
    if count < lowest:
        raise ValueError(f"{name} must be at least {lowest}, not {count}.")
    if highest is not None and count > highest:
        raise ValueError(f"{name} is {count:,}, above the limit of {highest:,}.")
    return count


def are_dates(value: object) -> bool:
    """Whether these are dates or durations, of NumPy, pandas or Python."""
    if getattr(getattr(value, "dtype", None), "kind", "O") != "O":
        return value.dtype.kind in "mM"  # type: ignore[attr-defined]
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        return are_dates(next(iter(value), None))  # type: ignore[call-overload]
    return isinstance(value, datetime.date | datetime.timedelta)


def refuse_dates(name: str, value: object) -> None:
    if are_dates(value):
        raise ValueError(
            f"{name} holds dates, but must be numbers in the model's unit of time. "
            'For days since the first date, pass (dates - dates[0]) / numpy.timedelta64(1, "D").'
        )


def number(name: str, value: object, lowest: float = 0, highest: float = math.inf, closed: bool = False) -> float:
    """`value` as a finite float above `lowest` (or at it, if `closed`) and at most `highest`."""
    refuse_dates(name, value)
    array = np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be one number, not {value!r}.")
    real = float(array)
    high_enough = real >= lowest if closed else real > lowest
    if not (math.isfinite(real) and high_enough and real <= highest):
        limits = f"{'at least' if closed else 'above'} {lowest:g}"
        if math.isfinite(highest):
            limits += f" and at most {highest:g}"
        raise ValueError(f"{name} must be a finite number {limits}, not {real:g}.")
    return real


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """`value` if it is one of `options`; the error suggests the nearest."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f' Did you mean "{near[0]}"?' if near else ""
    raise ValueError(f"{name}: {value!r} is unknown.{hint} Choose from {listing(options, 40)}.")


def floats(name: str, value: object) -> NDArray[np.float64]:
    """`value` as a float64 array."""
    refuse_dates(name, value)
    try:
        if np.asarray(value).dtype.kind == "c":
            raise TypeError
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, in rows of equal length.") from None


class FwjaxWarning(Warning):
    """The base of all that fwjax warns of: `warnings.filterwarnings("ignore", category=fwjax.FwjaxWarning)`."""


class InputWarning(FwjaxWarning, UserWarning):
    """Some input or setting is doubtful, or has no effect."""


class IncompleteWarning(FwjaxWarning, UserWarning):
    """A result lacks something: a fit did not converge, most runs are undecided, or a sweep is unfinished."""


class SolverWarning(FwjaxWarning, RuntimeWarning):
    """The solver could not finish some webs, which have no result."""


class VerdictWarning(FwjaxWarning, RuntimeWarning):
    """Some verdicts that were inferred from irregular swings did not hold up to the horizon."""


class DeviceWarning(FwjaxWarning, RuntimeWarning, UserWarning):
    """A GPU could not be used, so the CPU does its work."""


def warn(message: str, category: type[FwjaxWarning] = InputWarning) -> None:
    """A warning that points at the user's own line, however deep within fwjax it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """A count with its noun, for a message: "1 web", "1,200 webs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")
