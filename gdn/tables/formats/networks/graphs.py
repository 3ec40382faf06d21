"""NetworkX graphs, and the files that NetworkX parses: GML, GraphML and GEXF."""

import io
import re
from typing import Any

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.networks.network import Network

_GML = re.compile(rb"(\s*(#|Creator|Version|comment)[^\n]*\n)*\s*graph\s*\[")
_XML = re.compile(rb"\s*<(\?xml|!--|!DOCTYPE|graphml|gexf)")
_NAME_ATTRIBUTES = ("name", "label", "id", "Label", "Name")
_DRAWING = {"id", "key", "graphics", "color", "viz", "networkx_key"}


def is_graph(source: object) -> bool:
    return any(each.__module__.startswith("networkx.") for each in type(source).__mro__)


def recognises(data: bytes) -> bool:
    return bool(_GML.match(data) or _XML.match(data))


def read(name: str, data: bytes) -> Network:
    """`data` is the file as UTF-8."""
    import networkx as nx  # Late: it is slow to load.

    require(b"<!ENTITY" not in data, f"{name} defines XML entities, which are not read.")
    try:
        if _GML.match(data):
            # NetworkX refuses an edge that is listed twice, unless the graph allows that.
            text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", data.decode(), count=1)
            graph = nx.parse_gml(re.sub(r"(?<!\[ )\bmultigraph\s+[01]\b", "", text), label=None)
        else:
            stream = io.BytesIO(re.sub(rb"^\s*<\?xml[^>]*\?>", b"", data))  # It is UTF-8 by now.
            graph = nx.read_gexf(stream) if b"<gexf" in data[:4096] else nx.read_graphml(stream)
    except (
        nx.NetworkXError,
        SyntaxError,
        ValueError,
        KeyError,
        TypeError,
        RecursionError,
    ) as error:
        raise InputError(f"{name} is no readable GML, GraphML or GEXF file: {error}") from None
    return of_graph(graph, is_file=True)


def of_graph(graph: Any, *, is_file: bool = False) -> Network:
    """A file's nodes are often numbered by the writer, with the user's names as an attribute."""
    number_of = {node: number for number, node in enumerate(graph)}
    rows = [
        {
            key: value
            for key, value in attributes.items()
            if isinstance(key, str) and key not in _DRAWING
        }
        | {"source": number_of[source], "target": number_of[target]}
        for source, target, attributes in graph.edges(data=True)
    ]
    edges = pd.DataFrame(rows) if rows else pd.DataFrame({"source": [], "target": []})
    if not graph.is_directed():
        turned = edges.rename(columns={"source": "target", "target": "source"})
        edges = pd.concat([edges, turned])
    of_attributes = [[label for _, label in graph.nodes(data=key)] for key in _NAME_ATTRIBUTES]
    named = [
        each for each in of_attributes if None not in each and len(set(map(str, each))) == len(each)
    ]
    is_numbered = (
        is_file
        and not named
        and [str(node).removeprefix("n") for node in graph]
        == [str(number) for number in range(len(graph))]
    )
    return Network(
        edges=edges,
        nodes=len(graph),
        labellings=[*named, list(graph)] if is_file else [list(graph), *named],
        is_numbered=is_numbered,
    )
