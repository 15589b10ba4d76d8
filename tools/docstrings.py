"""An extension for Griffe, which reads the source for the reference. It adds what only the running code knows."""

import dataclasses
import enum
import inspect
import re
import textwrap

import griffe

_DOCTEST = re.compile(r"^>>>.*(?:\n.+)*", re.MULTILINE)
_SEVERAL_NAMES = re.compile(r"^    \w+(?:, \w+)+:", re.MULTILINE)
_PLAIN = (bool, int, float, str, tuple, type(None))


def _running(documented: griffe.Object) -> object:
    """None for what cannot be imported, such as a class within a function."""
    try:
        return griffe.dynamic_import(documented.path)
    except ImportError:
        return None


def _for_markdown(docstring: str, typed: dict[str, griffe.Attribute | griffe.Parameter]) -> str:
    def as_one_name(found: re.Match[str]) -> str:
        """Griffe would take the second of several names for the type of the first."""
        names = found[0].strip(" :").split(", ")
        joined = ",\N{NO-BREAK SPACE}".join(names)
        return f"    {joined} ({typed[names[0]].annotation}):" if names[0] in typed else f"    {joined}:"

    docstring = _SEVERAL_NAMES.sub(as_one_name, docstring)
    return _DOCTEST.sub(r"```pycon\n\g<0>\n```", docstring)


def _call(kind: type) -> str:
    """How to make one, for a model and its parts."""

    def shown(parameter: inspect.Parameter) -> str:
        if parameter.default is parameter.empty:
            return parameter.name
        return (
            f"{parameter.name}={parameter.default!r}"
            if isinstance(parameter.default, _PLAIN)
            else f"{parameter.name}=..."
        )

    parameters = inspect.signature(kind).parameters.values()
    by_keyword = [shown(each) for each in parameters if each.kind == each.KEYWORD_ONLY]
    arguments = [shown(each) for each in parameters if each.kind != each.KEYWORD_ONLY]
    if by_keyword:
        arguments += ["*", *by_keyword]
    call = textwrap.fill(f"{kind.__name__}({', '.join(arguments)})", 76, subsequent_indent="    ")
    return f"```python\n{call}\n```\n\n"


class FromRunningCode(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        if func.name.startswith("_") or not func.docstring or not inspect.isroutine(function := _running(func)):
            return
        func.docstring.value = _for_markdown(
            inspect.getdoc(function) or "", {each.name: each for each in func.parameters}
        )
        for name, parameter in inspect.signature(function).parameters.items():
            if name in func.parameters and isinstance(
                parameter.default, _PLAIN
            ):  # the value, and not a constant's name
                func.parameters[name].default = repr(parameter.default)

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if not cls.docstring or not inspect.isclass(kind := _running(cls)):
            return
        text = _for_markdown(cls.docstring.value, cls.attributes)
        if (
            cls.path.startswith(("fwjax.models", "fwjax.ecopath.dynamics._foraging", "fwjax.verbs._events"))
            and dataclasses.is_dataclass(kind)
            and dataclasses.fields(kind)
        ):
            text = _call(kind) + text
        elif issubclass(kind, enum.Enum):
            text += "\n\nIts values are " + ", ".join(f"`{each.name}` ({each.value})" for each in kind) + "."
        cls.docstring.value = text
