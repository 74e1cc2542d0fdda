"""Files that can be read two ways: a warning names the guess, and how to settle it."""

import numpy as np
import pytest

from ftps.io import read_edges, read_weights
from tests.io.helpers import assert_model, file, refused, warned


def weights_of(model):
    return model.couplings.toarray()[np.arange(len(model.labels) - 1), 1:].diagonal().tolist()


@pytest.mark.parametrize("heading", ["calls_per_week", "corr_year", "contact_time", "tie_type"])
def test_the_only_numbers_left_out(heading):
    text = f"from,to,{heading}\nann,bo,3\nbo,cy,0.5\ncy,di,2\n"
    with warned(1, f"'{heading}' were left out.*columns="):
        assert weights_of(read_edges(file(text))) == [1, 1, 1]
    assert weights_of(read_edges(file(text), columns=("from", "to", heading))) == [3, 0.5, 2]
    assert weights_of(read_edges(file(text), columns=("from", "to"))) == [1, 1, 1]


@pytest.mark.parametrize("heading", ["room", "t", "zip"])
def test_an_unknown_heading_taken_as_the_weight(heading):
    text = f"from,to,{heading}\nann,bo,101\nbo,cy,204\ncy,di,101\n"
    with warned(1, rf"'{heading}' was taken as the weight.*columns=\('from', 'to', '{heading}'\)"):
        assert weights_of(read_edges(file(text))) == [101, 204, 101]


@pytest.mark.parametrize(
    "text", ["from,to,type\na,b,x\nb,c,y\n", ",from,to\n0,a,b\n1,b,c\n", "0 1 1\n1 2 1\n"]
)
def test_nothing_to_guess(text):
    assert weights_of(read_edges(file(text))) == [1, 1]


def test_a_first_edge_that_counts_up():
    text = "0,1,2\n1,2,5\n2,3,1\n"
    with warned(1, "header=False"):
        assert weights_of(read_edges(file(text))) == [2, 5, 1]
    assert weights_of(read_edges(file(text), header=False)) == [2, 5, 1]
    assert weights_of(read_edges(file(text), header=True)) == [5, 1]


@pytest.mark.parametrize(
    ("text", "line", "guess", "labels", "settled"),
    [
        ("0,1\n0,2\n1,2\n", 1, "may be a header", range(3), {"header": False}),
        ("0 1\n2 3\n", 1, "may be a header", range(4), {"header": False}),
        ("0,5,6\n1,6,7\n", 1, "may number the rows", (0, 1, 5, 6), {"columns": (0, 1, 2)}),
        ("# a b t\n5 6 99\n6 7 98\n", 2, "third as 't'", (5, 6, 7), {"columns": (0, 1, 2)}),
        ("from,to\na,Room # 4\n", 2, "'Room # 4' was read as 'Room'", ("a", "Room"), None),
        (",1,2\n1,2,5\n2,3,1\n", 1, "damaged edge", (1, 2, 3, 5), {"header": True}),
        ("x3 2\n2 1 0.5\n2 3 1\n", 1, "damaged count", (1, 2, 3), {"header": False}),
        ("from,to\nZA,NA\n", 2, "may be missing", ("ZA", "NA"), {"nodes": ["ZA", "NA"]}),
        ("i,j\nWęg,b\n".encode("cp1250"), None, "encoding=", ("Wêg", "b"), {"encoding": "cp1252"}),
    ],
)
def test_a_guess_is_named(text, line, guess, labels, settled):
    with warned(line, guess):
        assert read_edges(file(text)).labels == labels
    if settled:
        assert tuple(read_edges(file(text), **settled).labels) == tuple(labels)


def test_a_node_named_like_a_total():
    assert read_weights(file(",x,all\nx,,-1\nall,-1,\n")).labels == ("x", "all")


def test_a_field_under_any_heading():
    with warned(1, "The last was taken"):
        model = read_weights(file("a,b\n0,2\n2,0\n"), file("node,p\nb,3\na,1\n"))
    assert_model(model, [[0, 2], [2, 0]], [1, 3], "ab")


def test_attributes_of_networkx():
    text = "0 1 {'J': 0.5, 'kind': 'a'}\n1 2 {'kind': 'b', 'J': np.float64(-1.0)}\n"
    assert weights_of(read_edges(file(text))) == [0.5, -1]
    with warned(1, "'flow' was taken as the weight"):
        assert weights_of(read_edges(file(text.replace("J", "flow")))) == [0.5, -1]
    with warned(1, "'year' were left out"):
        assert weights_of(read_edges(file(text.replace("J", "year")))) == [1, 1]
    two = "0 1 {'a': 2, 'b': 3}\n1 2 {'a': 4, 'b': 5}\n"
    with refused(1, "'a' or 'b'.*columns"):
        read_edges(file(two))
    with refused(1, "no edge has that attribute"):
        read_edges(file(two), columns=(0, 1, "c"))
    assert weights_of(read_edges(file(two), columns=(0, 1, "b"))) == [3, 5]
    assert weights_of(read_edges(file(two), columns=(0, 1))) == [1, 1]
    assert weights_of(read_edges(file("0 1 {'kind': 'a'}\n1 2 {'weight': 2}\n"))) == [1, 2]


def test_dimacs_graphs():
    triangle = "c a triangle\np edge 3 3\ne 1 2\ne 2 3\ne 1 3\n"
    assert_model(read_edges(file(triangle)), 1 - np.eye(3), labels=[1, 2, 3])
    both_ways = "p col 3 2\ne 1 2\nc again\ne 2 1\n"
    assert weights_of(read_edges(file(both_ways), repeats="once")) == [1, 0]
    with refused(2, "claims 3 edges, but 2"):
        read_edges(file(triangle[:-6]))
    with refused(6, "starts with 'n'"):
        read_edges(file(triangle + "n 1 5\n"))
    with refused(2, "DIMACS graph.*read_edges"):
        read_weights(file(triangle))
