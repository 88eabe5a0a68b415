"""GraphML, as networkx, igraph, Gephi and yEd write it."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from controller.traces.edges import Edge, read_edges
from controller.traces.graphs import with_positions
from controller.traces.model import Choices, Source, Trace
from controller.traces.rows import plain_heading
from controller.traces.values import node_name
from controller.traces.xml_documents import parse_xml

_MAX_DEFAULTS = 100
"""Each is copied to every node or edge."""


def recognises(source: Source) -> bool:
    return source.head.startswith("<") and "graphml" in source.head


def read(source: Source, choices: Choices) -> Trace:
    root = parse_xml(source)
    if len(graphs := root.findall("graph")) != 1:
        source.fail(f"holds {len(graphs)} graphs; expected one")
    if graphs[0].find(".//hyperedge") is not None:
        source.fail("has hyperedges, which name no sender; write them as a scenario's hyperarcs")
    node_attributes = _Attributes(source, root, "node")
    nodes = [
        (node_name(source, f"node {index}", element.get("id")), node_attributes.values(element))
        for index, element in enumerate(graphs[0].iter("node"), 1)
    ]
    known = _Attributes(source, root, "edge")
    edges = _edges(source, graphs[0], known)
    trace = read_edges(source, choices, known.titles.values(), edges, (name for name, _ in nodes))
    return with_positions(source, trace, nodes)


def _edges(source: Source, graph: Element, known: "_Attributes") -> Iterator[Edge]:
    by_default = "true" if graph.get("edgedefault") == "directed" else "false"
    for index, edge in enumerate(graph.iter("edge"), 1):
        a, b = (node_name(source, f"edge {index}", edge.get(end)) for end in ("source", "target"))
        both_ways = edge.get("directed", by_default) not in ("true", "1")
        yield Edge(f"edge {index}, from {a!r} to {b!r}", (a, b), known.values(edge), both_ways)


class _Attributes:
    """The `<key>` declarations for one kind of element. One name may have a key for each type."""

    def __init__(self, source: Source, root: Element, kind: str) -> None:
        self._names: dict[str | None, str] = {}
        """By the key's id."""
        self.titles: dict[str, str] = {}
        """As written, with any unit."""
        self._defaults: dict[str, str] = {}
        for key in root.findall("key"):
            if key.get("for", "all") in (kind, "all"):
                name = plain_heading(title := key.get("attr.name") or key.get("id", ""))
                self.titles[name] = title
                self._names[key.get("id")] = name
                if default := key.findtext("default"):
                    self._defaults[name] = default.strip()
        if len(self._defaults) > _MAX_DEFAULTS:
            source.fail(f"gives defaults for more than {_MAX_DEFAULTS} attributes of each {kind}")

    def values(self, element: Element) -> dict[str, str]:
        own = {
            self._names[data.get("key")]: (data.text or "").strip()
            for data in reversed(element.findall("data"))
            if data.get("key") in self._names
        }
        return {self.titles[name]: value for name, value in (self._defaults | own).items()}
