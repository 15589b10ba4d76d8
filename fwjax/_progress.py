"""Telling the user what a long wait is for."""

import contextlib
import contextvars
import sys
import threading
import warnings
from collections.abc import Callable, Iterator

from ._checks import counted

with warnings.catch_warnings():  # in a notebook without widgets the bar is plain text, which does as well
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

_PATIENCE_SECONDS = 2.0
_LOOKS = 4  # at the reason within that time
COMPILING = "compiling the equations, once for each kind of model and size of web"

_IS_SILENT = contextvars.ContextVar("is_silent", default=False)
_HAS_SAID_COMPILING = threading.Event()


@contextlib.contextmanager
def silent_if(condition: bool) -> Iterator[None]:
    """Within it, no wait is explained."""
    token = _IS_SILENT.set(condition or _IS_SILENT.get())
    try:
        yield
    finally:
        _IS_SILENT.reset(token)


@contextlib.contextmanager
def waiting_for(reason: Callable[[], str | None]) -> Iterator[None]:
    """Once `reason()` has been the same for two seconds, a line on standard error says it; `COMPILING` just once."""
    over = threading.Event()

    def watch() -> None:
        last, looks = reason(), 0
        while not over.wait(_PATIENCE_SECONDS / _LOOKS):
            now = reason()
            last, looks = now, looks + 1 if now == last else 0
            if now and looks == _LOOKS and sys.stderr and not (now == COMPILING and _HAS_SAID_COMPILING.is_set()):
                tqdm.write(f"fwjax: {now} ...", file=sys.stderr)
                if now == COMPILING:
                    _HAS_SAID_COMPILING.set()

    if not _IS_SILENT.get():
        threading.Thread(target=watch, name="fwjax-notice", daemon=True).start()
    try:
        yield
    finally:
        over.set()


@contextlib.contextmanager
def progress_bar(
    total: int, progress: bool | None, unit: str = "web", announce: bool | None = None, **style: float
) -> Iterator[tqdm]:
    """With `progress=None`, a bar shows in a terminal or notebook once a job has taken two seconds.

    Where there is no bar, one line takes its place if `announce`, which by default is unless `progress` is False.
    """
    if progress is None:
        bar = tqdm(total=total, unit=unit, disable=None, delay=_PATIENCE_SECONDS, leave=False, **style)
    else:
        bar = tqdm(total=total, unit=unit, disable=not progress, **style)
    needs_a_line = bar.disable and (progress is None if announce is None else announce)
    with bar, waiting_for(lambda: f"running {counted(total, unit)}") if needs_a_line else contextlib.nullcontext():
        yield bar
