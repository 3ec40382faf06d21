"""NetworkX graphs, and the files that NetworkX parses: GML, GraphML and GEXF."""

import io
import re
from typing import Any

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.networks.network import SourceNetwork, add_reverse_edges

_GML = re.compile(rb"(\s*(#|Creator|Version|comment)[^\n]*\n)*\s*graph\s*\[")
_XML = re.compile(rb"\s*<(\?xml|!--|!DOCTYPE|graphml|gexf)")
SIGNATURE = re.compile(_GML.pattern + b"|" + _XML.pattern)
_NAME_ATTRIBUTES = ("name", "label", "id", "Label", "Name")
_IGNORED_ATTRIBUTES = {"id", "key", "graphics", "color", "viz", "networkx_key"}


def is_graph(source: object) -> bool:
    return any(each.__module__.startswith("networkx.") for each in type(source).__mro__)


def read(name: str, data: bytes) -> SourceNetwork:
    """Parse a GML, GraphML or GEXF file, given as UTF-8 `data`."""
    import networkx as nx  # Imported here because it is slow to load.

    require(b"<!ENTITY" not in data, f"{name} defines XML entities, which are not read.")
    require(
        not re.search(rb"(</graph>|<graph\b[^>]*/>)\s*<graph\b", data),
        f"{name} holds several graphs. Give a folder with a file for each run or step.",
    )
    require(
        not re.search(rb"<edge\s[^>]*(\b(start|end|timestamp)=|>\s*<spells>)", data),
        f"{name} has ties that start and end. Export a list with source, target and step.",
    )
    # NetworkX knows GEXF 1.3 under only some of its addresses, if any. Its edges are as in 1.2.
    data = re.sub(
        rb"http://(www\.)?gexf\.net/1\.[23](draft)?", b"http://www.gexf.net/1.2draft", data
    )
    errors = (nx.NetworkXError, SyntaxError, ValueError, KeyError, TypeError, RecursionError)
    try:
        if _GML.match(data):
            # NetworkX refuses an edge that appears twice, unless the graph allows that.
            text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", data.decode(), count=1)
            graph = nx.parse_gml(re.sub(r"(?<!\[ )\bmultigraph\s+[01]\b", "", text), label=None)
        else:
            stream = io.BytesIO(re.sub(rb"^\s*<\?xml[^>]*\?>", b"", data))  # It is UTF-8 by now.
            graph = nx.read_gexf(stream) if b"<gexf" in data[:4096] else nx.read_graphml(stream)
    except errors as error:
        raise InputError(f"{name} is no readable GML, GraphML or GEXF file: {error}") from None
    return from_graph(graph, is_file=True)


def from_graph(graph: Any, *, is_file: bool = False) -> SourceNetwork:
    """Convert a graph. In a file, name attributes come before node ids, often mere numbers."""
    number_of = {node: number for number, node in enumerate(graph)}
    rows = [
        {
            key: value
            for key, value in attributes.items()
            if isinstance(key, str) and key not in _IGNORED_ATTRIBUTES
        }
        | {"source": number_of[source], "target": number_of[target]}
        for source, target, attributes in graph.edges(data=True)
    ]
    edges = pd.DataFrame(rows) if rows else pd.DataFrame({"source": [], "target": []})
    if not graph.is_directed():
        edges = add_reverse_edges(edges)
    attribute_labels = [[label for _, label in graph.nodes(data=key)] for key in _NAME_ATTRIBUTES]
    complete = [labels for labels in attribute_labels if None not in labels]
    named = [labels for labels in complete if len(set(map(str, labels))) == len(labels)]
    node_ids = [str(node).removeprefix("n") for node in graph]
    is_numbered = is_file and not named and node_ids == list(map(str, range(len(graph))))
    return SourceNetwork(
        edges=edges,
        nodes=len(graph),
        labellings=[*named, list(graph)] if is_file else [list(graph), *named],
        is_numbered=is_numbered,
    )
