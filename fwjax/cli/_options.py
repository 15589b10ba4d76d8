"""Options that several commands share."""

import functools
import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..io._read import read_web
from ..studies._catalogue import MODELS

File = Annotated[
    Path,
    typer.Argument(help="A web: a table, workbook, graph or SCOR file, or a folder.", show_default=False),
]
Out = Annotated[Path | None, typer.Option(help="A folder for tables and figures.")]
Seed = Annotated[int, typer.Option(help="Seeds all that is random.")]
Dtype = Annotated[str, typer.Option(help="float64, or float32, which is the faster on most GPUs.")]
ModelName = Annotated[str, typer.Option("--model", help=f"One of {', '.join(MODELS)}.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting of the model; repeatable.")
]

_READING = {
    "consumers": (str, "rows or columns of a matrix; first, second or a column's name in a list of links."),
    "web": (str, "Which web of several in the file, by title or position from 0."),
    "prey": (str, "The prey's column in a list of links."),
    "traits": (Path, "A table of species with body mass, biomass and other traits."),
    "duplicates": (str, "merge or keep species that share a name."),
    "match": (str, "Pair a matrix's rows and columns by name or position."),
    "aliases": (list[str], "Another spelling, as WRITTEN=MEANT; repeatable."),
    "drop": (list[str], "A species to leave out; repeatable."),
    "non_living": (list[str], "A pool whose inflows are not feeding; repeatable."),
    "encoding": (str, "The text's encoding, if not UTF-8."),
    "decimal": (str, "The decimal mark, if it is ambiguous."),
}


def as_flags(message: str) -> str:
    """A message that names options of `read_web` as keywords, with flags in their place."""
    message = re.sub(r'aliases=\{"(.*?)": "(.*?)"\}', r'--aliases "\1=\2"', message)
    keyword = rf'\b({"|".join(_READING)})=(?:\[?("[^"]*")\]?(?!, "))?(?!\[)'
    return re.sub(keyword, lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip(), message)


def pairs(option: str, assignments: list[str] | None) -> dict[str, str]:
    for text in assignments or []:
        if "=" not in text:
            raise ValueError(f'{option} takes NAME=VALUE, not "{text}".')
    return {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in assignments or [])}


def settings(assignments: list[str] | None) -> dict[str, Any]:
    def value(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return json.loads(text.lower()) if text.lower() in ("true", "false") else text

    return {name: value(text) for name, text in pairs("--set", assignments).items()}


def reads_a_web(command: Callable) -> Callable:
    """Give a command the options of `read_web`, and pass it `read`, which applies them."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        options = {name: value for name in _READING if (value := given.pop(name))}
        options["aliases"] = pairs("--aliases", options.get("aliases"))
        command(read=functools.partial(read_web, **options), **given)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "read"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text)],
        )
        for name, (kind, text) in _READING.items()
    ]
    wrapped.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return wrapped


def prepare_folder(out: Path | None) -> None:
    """Before the work, so that a folder that cannot be written costs no time."""
    if out is not None:
        if out.exists() and not out.is_dir():
            raise ValueError(f"--out must be a folder, but {out} is a file.")
        out.mkdir(parents=True, exist_ok=True)


def show(table: Any, index: bool = False, digits: int = 3) -> None:
    print(table.to_string(index=index, float_format=lambda value: f"{value:.{digits}g}", na_rep="-"))
