import io

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ftps.io import read_edges
from tests.harness import data_file
from tests.io.helpers import assert_model, file, refused, warned_if

PATH = np.array([[0, 0.5, 0], [0.5, 0, -2], [0, -2, 0]])
UNWEIGHTED = PATH != 0


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0 1 0.5\n1 2 -2\n", [0, 1, 2]),
        ("3 2 -2\n1 2 0.5\n", [1, 2, 3]),
        ("10 20 0.5\n20 100000000000 -2\n", [10, 20, 10**11]),
        ("3 2 \n1 2 0.5\n2 3 -2\n", [1, 2, 3]),
        ("3 2\n0 1 0.5\n1 2 -2\n", [0, 1, 2]),
        ("A small graph\n3 2\n1 2 0.5\n2 3 -2\n", [1, 2, 3]),
        ("1.0e+00 2.0e+00 5.0e-01\n2.0e+00 3.0e+00 -2.0e+00\n", [1, 2, 3]),
        ("1 2 0,5\n2 3 -2\n", [1, 2, 3]),
        ("Wave 2, as fitted in 2020\n1 2 0.5\n2 3 -2\n", [1, 2, 3]),
        ("1;2;0,5\n2;3;-2\n", [1, 2, 3]),
        ("1 2\t0.5\n2 3\t-2\n", [1, 2, 3]),
        ("1 1 0\n1 2 0.5\n2 3 -2\n", [1, 2, 3]),
        ("i j J\n1 2 0.5\n2 3 -2\n", [1, 2, 3]),
        ("z y 0.5\ny x -2\n", "zyx"),
        ("z,y y,0.5\ny\xa0y,x,-2\n", ["z", "y y", "x"]),
        ("z y 0,5\ny x -2\n", "zyx"),
        ("gene,partner,strength\nz,y,0.5\ny,x,-2\n", "zyx"),
        ("My small graph\ngene partner strength\nz y 0.5\ny x -2\n", "zyx"),
        ("Weight,Target,Source,Type\n0.5,y,z,Undirected\n-2,x,y,Undirected\n", "zyx"),
        ('"","from","to","weight"\n"1","z","y",0.5\n"2","y","x",-2\n', "zyx"),
        ('"a" "b" "J"\n"1" "z" "y" 0.5\n"2" "y" "x" -2\n', "zyx"),
        (",0,1,2\n0,z,y,0.5\n1,y,x,-2\n", "zyx"),
        ('item 1,item #2,0.5\nitem #2,"NA",-2\n', ["item 1", "item #2", "NA"]),
        ("z y {'weight': 0.5}\ny x {'weight': np.float64(-2.0)}\n", "zyx"),
    ],
)
def test_weighted_lists(text, labels):
    assert_model(read_edges(file(text)), PATH, labels=labels)


@pytest.mark.parametrize(
    ("text", "header", "labels"),
    [
        ("0 1\n1 2\n", None, [0, 1, 2]),
        ("0,1\n1,2\n", None, [0, 1, 2]),
        ("a b {}\nb c {}\n", None, "abc"),
        ("a b\nb c\n", None, "abc"),
        ("node 1,node 2\na,b\nb,c\n", None, "abc"),
        ("My graph\nsource target\na b\nb c\n", None, "abc"),
        ("u v\na b\nb c\n", None, "abc"),
        ("u v\nv w\n", None, "uvw"),
        ("gene partner\n0 1\n1 2\n", None, [0, 1, 2]),
        ("gene partner\na b\nb c\n", True, "abc"),
        ("0,1\na,b\nb,c\n", True, "abc"),
        ("3 2\n1 2\n2 3\n", True, [1, 2, 3]),
        ("2 1\n1 0\n", False, [0, 1, 2]),
        ("from to\nto end\n", False, ["from", "to", "end"]),
    ],
)
def test_unweighted_lists(text, header, labels):
    with warned_if(text == "0,1\n1,2\n" and "may be a header"):
        assert_model(read_edges(file(text), header=header), UNWEIGHTED, labels=labels)


def test_nodes_without_edges():
    padded = np.pad(PATH, (0, 1))
    assert_model(read_edges(file("4 2\n1 2 0.5\n2 3 -2\n")), padded, labels=[1, 2, 3, 4])
    assert_model(read_edges(file("0 1 0.5\n1 2 -2\n"), nodes=np.arange(4)), padded)
    model = read_edges(file("x 7 -2\n7 a 0.5\n"), nodes=["a", 7, "x", "alone"])
    assert_model(model, padded, labels=["a", 7, "x", "alone"])
    with refused(2, "'3' is not among those passed as nodes"):
        read_edges(file("1 2 0.5\n2 3 -2\n"), nodes=range(3))
    with pytest.raises(TypeError, match="nodes must list"):
        read_edges(file("1 2\n"), nodes=3)
    with refused(None, "each node once"):
        read_edges(file("1 2\n"), nodes=[1, 2, 1])


def test_fields():
    named, numbered, field = "z y 0.5\ny x -2\n", "1 2 0.5\n2 3 -2\n", [0.25, 2, 3]
    assert_model(read_edges(file(named), file("x 3\ny 2\nz 0.25\n")), PATH, field, "zyx")
    assert_model(read_edges(file(numbered), file("3 3\n2 2\n1 0.25\n")), PATH, field, [1, 2, 3])
    assert_model(read_edges(file(numbered), file("0.25\n2\n3\n")), PATH, field, [1, 2, 3])
    assert_model(read_edges(file(numbered), {1: 0.25}), PATH, [0.25, 0, 0], [1, 2, 3])
    for text in ("0.25\n2\n3\n", ",h\n0,0.25\n1,2\n2,3\n"):
        assert_model(read_edges(file(named), file(text), nodes=[*"zyx"]), PATH, field, "zyx")
        with refused(None, "field has no names"):
            read_edges(file(named), file(text))
    with refused(1, "0 is not among the nodes"):
        read_edges(file(numbered), file("0 0.25\n1 2\n2 3\n"))


def test_a_positive_weight_attracts():
    for beta in (1, -1):
        model = read_edges(file("1 2 1\n"), beta=beta, values=(-1, 1), method="heat_bath")
        assert model.method == "heat_bath"
        assert_allclose(model.given({1: 1}).marginals(), [1, 1 / (1 + np.exp(-2 * beta))])


def test_repeated_edges():
    both = "1 2 0.5\n2 3 -2\n2 1 0.5\n3 2 -2\n"
    assert_model(read_edges(file(both), repeats="once"), PATH, labels=[1, 2, 3])
    assert_model(read_edges(file(both), repeats="sum"), 2 * PATH, labels=[1, 2, 3])
    with refused(3, "on line 1 too.*repeats='once'"):
        read_edges(file(both))
    with refused(2, "weights differ"):
        read_edges(file("1 2 0.5\n2 1 1\n"), repeats="once")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("3 3\n1 2 1\n2 3 1\n", 1, "claims 3 nodes and 3 edges, but 2 rows follow"),
        ("3 1\n1 2 1\n2 3 1\n", 1, "but 2 rows follow"),
        ("3 1000000000000\n1 2 1\n", 1, "claims"),
        ("1000000000 1\n1 2 1\n", 1, "claims 1,000,000,000 nodes, but the edges touch 2"),
        ("3 2\n1 2 1\n2 4 1\n", 3, "'4' is not among the nodes 1 to 3"),
        ("3 2\n1 2\n2 3\n", 1, "header or an edge"),
        ("gene partner\na b\nb c\n", 1, "header or an edge"),
        ("0,1,2\n0,2,0.5\n1,2,1.5\n", 1, "header or an edge"),
        ("1 2 0.5\n2 3\n3 4 1\n", 2, "2 cells, but others have 3"),
        ("b a\nb c 1\nc d 1\n", 1, "starts as an edge"),
        ("a z\nb c 1\nc d 1\n", 1, "title or a damaged edge"),
        ("a,b,0,5\nb,c,1.5\nc,d,2\n", 1, "title or a damaged edge"),
        ("a-b\nb c\nc d\n", 1, "title or a damaged edge"),
        ("1 2,0.5\n2,3,1.5\n3,4,2\n", 1, "starts as an edge"),
        (",1,2,0.5\n2,3,1.5\n3,4,2\n", 1, "starts as an edge"),
        (",2,0.5\n2,3,1.5\n3,4,2\n", 1, "no name"),
        ("0 1\n1 22 3\n", 1, "lacks a weight"),
        ("1\n2 3 1\n3 4 1\n", 1, "starts as an edge"),
        ("1 2 0.5x\n3 4 1\n", 1, "not a finite number"),
        ("a b 0.5x\nc d 1\n", 1, "not a finite number"),
        ("a b NA\nc d 1\n", 1, "missing"),
        ("a b high\nb c 1\n", 1, "not a finite number"),
        ("1 2 1\n2 3x 1\n", 2, "one is '3x'"),
        ("1 2 1\n2 0.5 1\n", 2, "one is '0.5'"),
        ("a,b,1\n,c,1\n", 2, "no name"),
        ('a,b,1\n"b,c,1\n', 2, "quote"),
        ("a,b,1\n#N/A,c\nb,c,1\n", 2, "2 cells"),
        ("a,b,1\nB,c,1\n", 2, "'B' may be 'b' of line 1"),
        ("1 2 1\n2 2 1\n", 2, "joined to itself"),
        ("a,#b,1\n#b,c,1\n", 2, "comment or an edge"),
        ("a b\t1\nb c\t1\n", 1, "one node or two"),
        ("0 1 2 3\n1 0 2 3\n", 1, "read_weights"),
        ("from,to,mean,sd\na,b,1,2\n", 1, "which column is the weight"),
        ("from,to,weight\na,b\n", 1, "header has 3 cells, but rows have 2"),
        ("from,to\n", 1, "no edge follows"),
    ],
)
def test_broken_lists(text, line, cause):
    with refused(line, cause):
        read_edges(file(text))


def test_the_g_set():
    path = data_file("G11.txt")
    model = read_edges(path, beta=-0.3)
    first, second, weights = np.loadtxt(path, int, skiprows=1).T
    x = model.sample(5, rng=1)
    assert model.labels == tuple(range(1, 801))
    assert_allclose(model.energy(x), -(x[:, first - 1] * x[:, second - 1]) @ weights)


@pytest.mark.filterwarnings("ignore:.*the first may number the rows")
@settings(max_examples=50, derandomize=True, database=None, deadline=None)
@given(
    weights=st.dictionaries(
        st.sampled_from([(a, b) for a in range(5) for b in range(a)]), st.floats(-9, 9), min_size=1
    ),
    named=st.booleans(),
    writer=st.sampled_from(["networkx", "networkx weighted", "pandas", "pandas index"]),
    separator=st.sampled_from(" ,\t"),
)
def test_round_trips(weights, named, writer, separator):
    graph = nx.Graph()
    for (a, b), weight in weights.items():
        graph.add_edge(*((f"é{a}", f"é{b}") if named else (a, b)), weight=weight)
    saved = io.BytesIO()
    if writer.startswith("pandas"):
        frame = nx.to_pandas_edgelist(graph)
        frame.to_csv(saved, sep=separator, index=writer != "pandas")
    else:
        write = nx.write_edgelist if writer == "networkx" else nx.write_weighted_edgelist
        write(graph, saved, delimiter=separator)
    model = read_edges(file(saved.getvalue()), header=None if "pandas" in writer else False)
    assert set(model.labels) == set(graph)
    assert_model(model, nx.to_numpy_array(graph, model.labels), labels=model.labels)
