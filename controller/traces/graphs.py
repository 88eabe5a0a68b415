"""The graph files of networkx and its kin: node-link JSON, GML and edge lists."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from controller.inputs.limits import MAX_NUMBER_CHARACTERS
from controller.inputs.text import numbered_lines, quoted
from controller.traces import link_tables
from controller.traces.coordinates import metres, place
from controller.traces.edges import Edge, read_edges
from controller.traces.json_documents import Record, has_keys, parse_json, records
from controller.traces.model import Choices, Source, Trace
from controller.traces.rows import is_numeric, plain_heading, read_rows
from controller.traces.sites import Site, trace_of_sites
from controller.traces.values import node_name, point

_GML_GRAPH = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_END = r"\([^(){}]*\)|[^\s,;{}]+"
"""The nodes of a grid are tuples."""
_EDGE_LINE = re.compile(rf"\s*({_END})[\s,;]+({_END})(?:[\s,;]+(\{{.*\}}))?\s*")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|u?int)\d+")
_LONGEST_EDGE_LINE = MAX_NUMBER_CHARACTERS


def recognises_node_link(source: Source) -> bool:
    return (has_keys(source, "nodes", "links") or has_keys(source, "nodes", "edges")) and not (
        has_keys(source, "NetworkGraph") or has_keys(source, "collection")
    )


def read_node_link(source: Source, choices: Choices) -> Trace:
    graph = parse_json(source)
    nodes = [
        (_name(source, where, node.get("id", node.get("name", index))), node)
        for index, (where, node) in enumerate(records(source, graph, "nodes"))
    ]
    listed = list(records(source, graph, "edges" if "edges" in graph else "links"))
    named = [
        [_name(source, f"{where}.{end}", edge.get(end)) for end in ("source", "target")]
        for where, edge in listed
    ]
    # D3 and networkx 1 give an edge's ends by their index in "nodes".
    by_index = {str(index): name for index, (name, _) in enumerate(nodes)}
    used = {end for pair in named for end in pair}
    if used <= by_index.keys() and not used <= set(by_index.values()):
        named = [[by_index[end] for end in pair] for pair in named]
    edges = [
        Edge(where, (a, b), {k: v for k, v in edge.items() if k not in ("source", "target")})
        for (where, edge), (a, b) in zip(listed, named, strict=True)
    ]
    directed = bool(graph["directed"]) if "directed" in graph else _seems_directed(source, edges)
    return _as_trace(source, choices, nodes, edges, directed)


def recognises_gml(source: Source) -> bool:
    return bool(_GML_GRAPH.search(source.head))


def read_gml(source: Source, choices: Choices) -> Trace:
    import networkx as nx  # Slow to import, and only this format needs it.

    source.check_document_size()
    text = source.text
    if not re.search(r"\bmultigraph\s+[01]\b", text):  # Only networkx declares parallel edges.
        text = _GML_GRAPH.sub(r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label="id")
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, LookupError) as error:
        source.fail(f"not valid GML: {quoted(str(error))}")
    except RecursionError:
        source.fail("the GML is nested too deep")
    names = {
        node: _name(source, f"node {quoted(node)}", values.get("label", values.get("name", node)))
        for node, values in graph.nodes(data=True)
    }
    if len(set(names.values())) < len(names):
        source.warn("some nodes share a label, so all are named by their ids")
        names = {node: _name(source, "a node's id", node) for node in graph}
    edges = [
        Edge(f"the edge from {names[a]!r} to {names[b]!r}", (names[a], names[b]), values)
        for a, b, values in graph.edges(data=True)
    ]
    nodes = [(names[node], values) for node, values in graph.nodes(data=True)]
    return _as_trace(source, choices, nodes, edges, graph.is_directed())


def recognises_edge_list(source: Source) -> bool:
    """Lines that end in a dictionary; or bare pairs that are not a table's, nor coordinates."""
    first = next((line for _, line in _edge_lines(source.head)), "")
    if not (match := _EDGE_LINE.fullmatch(first[:_LONGEST_EDGE_LINE])):
        return False
    if match[3]:
        return True
    rows = [row for row in read_rows(source, source.head.rpartition("\n")[0]) if not row.is_comment]
    cells = [cell for row in rows for cell in row.cells]
    return (
        all(len(row.cells) == len(set(row.cells)) == 2 for row in rows)
        and len(set(cells)) < len(cells)
        and all(cell.isdecimal() or not is_numeric(cell) for cell in cells)
        and not link_tables.is_header(rows[0])
        and {cell.casefold() for cell in rows[0].cells} != {"x", "y"}
    )


def read_edge_list(source: Source, choices: Choices) -> Trace:
    source.check_document_size()
    edges = []
    for line, text in _edge_lines(source.text):
        if len(text) > _LONGEST_EDGE_LINE or not (match := _EDGE_LINE.fullmatch(text)):
            source.fail(f"expected two names and perhaps a dictionary, not {quoted(text)}", line)
        a, b = (node_name(source, line, name.strip('"')) for name in (match[1], match[2]))
        edges.append(Edge(line, (a, b), _dictionary(source, line, match[3] or "{}")))
    return _as_trace(source, choices, [], edges, _seems_directed(source, edges))


def _edge_lines(text: str) -> Iterable[tuple[int, str]]:
    return (each for each in numbered_lines(text) if not each[1].lstrip().startswith("#"))


def _dictionary(source: Source, line: int, text: str) -> Mapping[str, object]:
    try:
        values = ast.literal_eval(_NUMPY_SCALAR.sub("", text).replace("\\", "/"))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        values = None
    if not isinstance(values, dict):
        source.fail(f"expected values such as {{'pdr': 0.9}}, not {quoted(text)}", line)
    return {str(name): value for name, value in values.items()}


def _seems_directed(source: Source, edges: Sequence[Edge]) -> bool:
    """For a file that does not say: an undirected graph lists each pair only once."""
    links = {edge.link for edge in edges}
    if any(a != b and (b, a) in links for a, b in links):
        return True
    source.warn("no edge has a reverse, so the graph is read as undirected")
    return False


def _name(source: Source, where: str, value: object) -> str:
    """JSON turns the tuples that name a grid's nodes into lists."""
    return node_name(source, where, str(tuple(value)) if isinstance(value, list) else value)


def _as_trace(
    source: Source,
    choices: Choices,
    nodes: Sequence[tuple[str, Record]],
    edges: Sequence[Edge],
    directed: bool,
) -> Trace:
    names = dict.fromkeys(name for edge in edges for name in edge.values)
    oriented = (edge._replace(both_ways=not directed) for edge in edges)
    trace = read_edges(source, choices, names, oriented, (name for name, _ in nodes))
    return with_positions(source, trace, nodes)


def with_positions(source: Source, trace: Trace, nodes: Sequence[tuple[str, Record]]) -> Trace:
    """From the nodes' `pos`, or `x`, `y` and `z`; or, if none has those, latitude and longitude."""
    plain = [(name, {plain_heading(k): v for k, v in values.items()}) for name, values in nodes]
    sites = [site for node in plain if (site := _in_metres(source, *node))]
    sites = sites or [site for node in plain if (site := _in_degrees(source, *node))]
    placed = trace_of_sites(source, sites)
    return replace(trace, positions=placed.positions, origin=placed.origin)


def _in_metres(source: Source, name: str, values: Record) -> Site | None:
    pos = values.get("pos")
    x, y, z, *_ = (
        [*pos, None, None, None] if isinstance(pos, list | tuple) else map(values.get, "xyz")
    )
    if x is None and y is None:
        return None
    where = f"node {name!r}"
    height_m = None if z is None else metres(source, where, "z", z)
    return Site(name, where, point(source, where, x, y), height_m=height_m)


def _in_degrees(source: Source, name: str, values: Record) -> Site | None:
    latitude, longitude = (
        next((values[key] for key in keys if values.get(key) not in (None, "")), None)
        for keys in (("lat", "latitude"), ("lon", "lng", "longitude"))
    )
    if latitude is None or longitude is None:
        return None
    return Site(name, where := f"node {name!r}", place(source, where, latitude, longitude))
