"""The `fwjax` command: arguments in, tables and files out."""

from ._main import main

__all__ = ["main"]
