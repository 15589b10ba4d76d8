"""pandas, imported when it is first used. It is slow to import, and a script that only simulates does without."""

import importlib
from typing import TYPE_CHECKING


class _OnFirstUse:
    def __getattr__(self, name: str) -> object:
        return getattr(importlib.import_module("pandas"), name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _OnFirstUse()
