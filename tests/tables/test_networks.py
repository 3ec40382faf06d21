"""However a network was saved, it has the same edges."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from abms import InputError
from tests.tables.panels import read

PAIRS = {(0, 1), (1, 0), (1, 2), (2, 3), (3, 0), (4, 2)}
NUMBERS, NAMES = [1, 2, 3, 4, 5], ["Zoë", "Ann", "Bo Li", "Éva", "Cy"]


def read_edge_pairs(source, ids):
    """Read the source's edges, and return them as pairs of indices into `ids`."""
    panel = read(
        pd.DataFrame({"step": [0] * 5 + [1] * 5, "id": ids * 2, "v": np.arange(10) / 4}), source
    )
    index_in_ids = [ids.index(label) for label in panel.rows.naming.ids]
    return {(index_in_ids[source], index_in_ids[target]) for source, target, _ in panel.edges.edges}


def networkx_graph(ids):
    graph = nx.DiGraph()
    graph.add_nodes_from(ids)
    graph.add_edges_from((ids[source], ids[target]) for source, target in sorted(PAIRS))
    return graph


@pytest.mark.slow
@given(
    ids=st.sampled_from([NUMBERS, [0, 1, 2, 3, 4], [11, 12, 20, 31, 47], NAMES]),
    layout=st.sampled_from(["pairs", "matrix"]),
    header=st.booleans(),
    index=st.booleans(),
    weight=st.sampled_from([1, 1.0, 2.5]),
    separator=st.sampled_from(",;\t "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    above=st.sampled_from(["", "# Ties from one agent to another\n"]),
)
def test_text_files(
    tmp_path_factory, ids, layout, header, index, weight, separator, encoding, above
):
    if layout == "matrix":
        frame = nx.to_pandas_adjacency(networkx_graph(ids), dtype=int) * weight
    else:
        frame = nx.to_pandas_edgelist(networkx_graph(ids)).set_axis(["pupil", "friend"], axis=1)
        index = index and header
    decimal = "," if separator == ";" else "."
    text = frame.to_csv(sep=separator, header=header, index=index, decimal=decimal)
    path = tmp_path_factory.mktemp("network") / "edges.txt"
    path.write_bytes((above + text).encode(encoding))
    assert read_edge_pairs(path, ids) == PAIRS


@pytest.mark.parametrize("ids", [NUMBERS, NAMES])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_graph_files(write, ids, tmp_path):
    write(networkx_graph(ids), tmp_path / "directed")
    assert read_edge_pairs(tmp_path / "directed", ids) == PAIRS
    write(networkx_graph(ids).to_undirected(), tmp_path / "undirected.gz")
    assert read_edge_pairs(tmp_path / "undirected.gz", ids) == PAIRS | {
        pair[::-1] for pair in PAIRS
    }


@pytest.mark.parametrize("ids", [NUMBERS, NAMES])
def test_objects_in_python(ids):
    graph = networkx_graph(ids)
    array = nx.to_numpy_array(graph)
    frames = [nx.to_pandas_adjacency(graph).iloc[::-1], pd.DataFrame(array)]
    for source in (graph, array, scipy.sparse.csr_array(array), *frames):
        assert read_edge_pairs(source, ids) == PAIRS


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 5\n*Arcslist\n2 3\n3 4\n4 1\n5 3\n*Edges\n1 2 1.0\n",
        "*Vertices 5\n*Matrix\n0 1 0 0 0\n1 0 1 0 0\n0 0 0 1 0\n1 0 0 0 0\n0 0 1 0 0\n",
        "1 2 {}\n2 1 {'weight': 2}\n2 3 {}\n3 4 {}\n4 1 {}\n5 3 {}\n",
        "id,friend1,friend2\n1,2,\n2,1,3\n3,4,NA\n4,1,\n5,3,\n",
        "edge_id,to_id,from_id\n1,2,1\n2,1,2\n3,3,2\n4,4,3\n5,1,4\n5,3,5\n",
        ",0,1\n0,1,2\n1,2,1\n2,2,3\n3,3,4\n4,4,1\n5,5,3\n",
        "Source,Target,Type\n1,2,Undirected\n2,3,Directed\n3,4,Directed\n4,1,Directed\n"
        "5,3,Directed\n",
        "0 1 9 0 0\n1 0 1 10 0\n0 0 0 11 0\n1 0 0 0 0\n0 0 1 0 0\n",
        "i,j,tie\n1,2,1\n1,3,0\n2,1,1\n2,3,1\n3,4,1\n4,1,1\n5,3,1\n",
        "X1 X2 X3 X4 X5\n1 NA 1 0 0 0\n2 1 NA 1 0 0\n3 0 0 NA 1 0\n4 1 0 0 NA 0\n5 0 0 1 0 NA\n",
        "V1,V2,V3,V4,V5\n0,1,0,0,0\n1,0,1,0,0\n0,0,0,1,0\n1,0,0,0,0\n0,0,1,0,0\n",
        "# FromNodeId\tToNodeId\n1\t2\n2\t1\n2\t3\n3\t4\n4\t1\n5\t3\n",
    ],
)
def test_other_spellings(text, csv_file):
    assert read_edge_pairs(csv_file(text), NUMBERS) == PAIRS


def test_a_matrix_in_r_or_a_workbook(tmp_path):
    frame = nx.to_pandas_adjacency(networkx_graph(NUMBERS))
    frame.to_excel(tmp_path / "ties.xlsx")
    rdata.write_rds(tmp_path / "ties.rds", frame.to_numpy())
    assert read_edge_pairs(tmp_path / "ties.xlsx", NUMBERS) == PAIRS
    assert read_edge_pairs(tmp_path / "ties.rds", NUMBERS) == PAIRS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 1 0\n1 0 1\n0 0 0\n", "3 nodes without ids, and the table has 5"),
        ("1 1 2\n1 2 3\n2 3 4\n2 4 5\n", "any column of time"),
        ("1 2 3\n2 1\n3 4\n4 1\n5 1\n", "rows of different lengths"),
        ("*Vertices 5\n*Arcs\n1 9\n", "line 3"),
        ("graph [ node [ id 1 ", "no readable GML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
    ],
)
def test_refusals(text, cause, csv_file):
    with pytest.raises(InputError, match=cause):
        read_edge_pairs(csv_file(text), NUMBERS)
