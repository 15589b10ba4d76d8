"""GraphML, GML and Pajek through NetworkX, and the SCOR format of network analysis."""

import re
from typing import Any

import numpy as np

from . import _words
from ._draft import Clue, Draft, ReadOptions, Sides
from ._sheets import ReadError, clean

DIRECTION = "prey to consumer"
_SIDES = Sides(("target", "source"), ("edges from prey to consumer", "edges from consumer to prey"))


def graph_format(text: str) -> str | None:
    head = text[:4000].lstrip()
    if head.startswith("<") and "<graphml" in head:
        return "GraphML"
    if re.search(r"^\s*\*vertices\s+\d", head, re.IGNORECASE | re.MULTILINE):
        return "Pajek"
    return "GML" if re.search(r"^\s*graph\s*\[", head, re.MULTILINE) else None


def parse_graph(text: str, form: str, source: str) -> Any:
    import networkx as nx

    if "<!ENTITY" in text:
        raise ReadError(f"{source} defines XML entities, which are not read. Export it again without them.")
    try:
        if form == "GraphML":
            return nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text))
        if form == "GML":
            return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
        # NetworkX takes a blank line or a comment for an edge, and keeps the ids of an *Arcs list unless told.
        lines = [line.strip() for line in text.split("\n") if line.strip() and not line.lstrip().startswith("%")]
        return nx.parse_pajek([line.replace("\t", " ") for line in lines])
    except Exception as error:  # NetworkX raises all manner of things on a damaged file
        raise ReadError(f"{source} is not valid {form} ({error!r}). Export it again.") from None


def _real(value: Any) -> float:
    return float(value) if isinstance(value, int | float | np.number) and -1e308 < value < 1e308 else np.nan


def graph_draft(graph: Any, source: str, title: str, form: str, options: ReadOptions) -> Draft:
    if not graph.is_directed():
        raise ReadError(f"{source} is an undirected graph, so it does not say who eats whom. Export it as directed.")
    if options.consumers not in (None, *_SIDES.option):
        raise ReadError(f'{source} is a graph, so consumers must be "target" or "source", not {options.consumers!r}.')
    nodes = dict(graph.nodes(data=True))
    names = [clean(str(node)) for node in nodes]
    for key in ("label", "name"):
        labels = [clean(str(data.get(key, ""))) for data in nodes.values()]
        names = labels if all(labels) and len(set(labels)) == len(labels) else names
    index, edges = {node: k for k, node in enumerate(nodes)}, list(graph.edges(data="weight", default=1))
    weights = np.array([_real(weight) for *_, weight in edges])
    if not (weights >= 0).all():
        tail, head, weight = edges[int(np.argmin(weights >= 0))]
        raise ReadError(
            f'{source}: the edge from "{tail}" to "{head}" has the weight {weight!r}. Use a positive number.'
        )
    links = np.array([(index[head], index[tail]) for tail, head, _ in edges])
    draft = Draft(source, title, form, [options.alias(name) for name in names], links, _SIDES, weights)
    draft.keep_links(weights > 0)
    draft.chosen = None if options.consumers is None else options.consumers == "source"
    if graph.graph.get("direction") == DIRECTION:
        draft.label = Clue(False, "the graph's own statement")
    for key in dict.fromkeys(
        key for data in nodes.values() for key in data if key not in ("id", "x", "y", "label", "name")
    ):
        values, name = (
            np.array([_real(data.get(key)) for data in nodes.values()]),
            _words.trait_name(str(key)),
        )
        if name == "body_mass":
            values[(values == 0) | (values == -999)] = np.nan
            if (values < 0).any():
                raise ReadError(
                    f'{source}: "{names[np.nanargmin(values)]}" has a negative body mass. Leave it out if unknown.'
                )
        if not np.isnan(values).all():
            draft.traits.setdefault(name, values)
    return draft


def is_scor(text: str) -> bool:
    lines = text.lstrip("\n").split("\n", 3)[:3]
    return len(lines) == 3 and bool(
        re.fullmatch(r"\s*\d+\s+\d+\s*", lines[1])
        and not re.fullmatch(r"\s*\d+(\s+[\d.]+)+\s*", lines[2])
        and re.search(r"^\s*-1\b", text, re.M)
    )


def scor_draft(text: str, source: str, title: str, options: ReadOptions) -> Draft:
    """A title; the numbers of all and of living compartments; their names; then five blocks that each end in -1."""
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    count, living = map(int, lines[1][1].split())
    names = [options.alias(clean(line)) for _, line in lines[2 : 2 + count]]
    blocks: list[list[list[float]]] = [[]]
    for n, line in lines[2 + count :]:
        fields = line.replace(",", ".").replace("D", "E").split()
        if len(blocks) > 5:
            break
        if fields[0] == "-1":
            blocks.append([])
            continue
        ends = 2 if len(blocks) == 5 else 1
        try:
            entry = [*(int(field) - 1 for field in fields[:ends]), float(fields[ends])]
            valid = len(fields) == ends + 1 and all(0 <= k < count for k in entry[:ends]) and np.isfinite(entry[-1])
        except (ValueError, IndexError):
            valid = False
        if not valid or (ends == 2 and entry[-1] < 0):
            raise ReadError(
                f"{source}, line {n}: SCOR needs {ends} compartment number(s) up to {count} and a value, "
                f'not "{line[:60]}".'
            )
        blocks[-1].append(entry)
    if len(blocks) < 6:
        raise ReadError(
            f"{source} ends early: SCOR needs biomass, imports, exports, respiration and flows, each closed by -1."
        )
    flows = np.array(blocks[4]).reshape(-1, 3)
    draft = Draft(source, title, "SCOR", names, flows[:, [1, 0]], _SIDES, flows[:, 2], label=Clue(False, "the format"))
    draft.keep_links(flows[:, 2] > 0)
    draft.chosen = None if options.consumers is None else options.consumers == "source"
    draft.traits["living"] = (np.arange(count) < living) * 1.0
    for name, block in zip(("biomass", "import", "export", "respiration"), blocks):
        draft.traits[name] = np.full(count, np.nan if name == "biomass" else 0.0)
        for k, value in block:
            draft.traits[name][int(k)] = value
    return draft
