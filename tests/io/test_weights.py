import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftps.io import read_weights
from tests.harness import data_file
from tests.io.helpers import assert_model, file, refused, warned_if

MATRIX = [[0, 0.5, -1.25], [0.5, 0, 2], [-1.25, 2, 0]]
PLAIN = "0,0.5,-1.25\n0.5,0,2\n-1.25,2,0\n"
NAMED = "a,b,c\n" + PLAIN
FIELD = [0.25, -3, 1.5]

LAYOUTS = {
    "write.csv": ('"","a","b","c"\n"a",0,0.5,-1.25\n"b",0.5,0,2\n"c",-1.25,2,0\n', "abc"),
    "write.csv2": ('"";"a";"b";"c"\n"a";0;0,5;-1,25\n"b";0,5;0;2\n"c";-1,25;2;0\n', "abc"),
    "write.table": ('"a" "b" "c"\n"a" 0 0.5 -1.25\n"b" 0.5 0 2\n"c" -1.25 2 0\n', "abc"),
    "write.table, dec": ('"a" "b" "c"\n"a" 0 0,5 -1,25\n"b" 0,5 0 2\n"c" -1,25 2 0\n', "abc"),
    "write.csv, nameless": (
        '"","V1","V2","V3"\n"1",0,0.5,-1.25\n"2",0.5,0,2\n"3",-1.25,2,0\n',
        ["V1", "V2", "V3"],
    ),
    "names on rows only": ("V1 V2 V3\na 0 0.5 -1.25\nb 0.5 0 2\nc -1.25 2 0\n", "abc"),
    "make.names": (
        ",a.b,X2,c\na b,0,0.5,-1.25\n2,0.5,0,2\nc,-1.25,2,0\n",
        ["a b", "2", "c"],
    ),
    "escaped quote": ('"a \\"1\\"" "b,;" "#c"\n' + PLAIN.replace(",", " "), ['a "1"', "b,;", "#c"]),
    "rows in another order": ("node,a,b,c\nc,-1.25,2,0\na,0,0.5,-1.25\nb,0.5,0,2\n", "abc"),
    "numbers as names": ("id,7,3,5\n3,0.5,0,2\n7,0,0.5,-1.25\n5,-1.25,2,0\n", [7, 3, 5]),
    "numbers from 1": ("1 2 3\n1 0 0.5 -1.25\n2 0.5 0 2\n3 -1.25 2 0\n", [1, 2, 3]),
    "savetxt header": ("# a,b,c\n" + PLAIN, "abc"),
    "three-word comment": ("# my own matrix\n" + PLAIN.replace(",", " "), None),
    "sheet with margins": (
        "Wave 2,,,,,\n,,,,,\n,,a,b,c,\n,a,0,0.5,-1.25,\n,b,0.5,0,2,\n,c,-1.25,2,0,\n,,,,,\n",
        "abc",
    ),
    "blank diagonal": (",a,b,c\na,,0.5,-1.25\nb,0.5,,2\nc,-1.25,2,\n", "abc"),
    "blank diagonal, nameless": ("\t0.5\t-1.25\n0.5\t\t2\n-1.25\t2\t\n", None),
    "NA diagonal": ("a b c\nNA 0.5 -1.25\n0.5 NA 2\n-1.25 2 NA\n", "abc"),
    "sep line": ("sep=;\na;b;c\n" + PLAIN.replace(",", ";"), "abc"),
    "quoted decimal commas": ('0,"0,5","-1,25"\n"0,5",0,2\n"-1,25",2,0\n', None),
    "spaced decimal commas": ("0 0,5 -1,25\n0,5 0 2\n-1,25 2 0\n", None),
    "comma and space": ("'a', \"b\" , c\n" + PLAIN.replace(",", ", "), "abc"),
    "lined up with tabs": ("0\t\t0.5\t-1.25\n0.5\t0\t2\n-1.25\t2\t\t0\n", None),
    "tabs and spaces": ("0 0.5\t-1.25\n0.5\t0  2\n-1.25 2\t0\n", None),
    "title with a comma": ("Weights, wave 2\n" + PLAIN.replace(",", " "), None),
    "title with a year": ("Weights 2020\na b c\n" + PLAIN.replace(",", " "), "abc"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    text, labels = LAYOUTS[layout]
    with warned_if(layout == "savetxt header" and "'# a' or 'a'"):
        assert_model(read_weights(file(text)), MATRIX, labels=labels)


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n-3\n1.5\n",
        "0,25\n-3\n1,5\n",
        "h\n0.25\n-3\n1.5\n",
        '"x"\n"1" 0.25\n"2" -3\n"3" 1.5\n',
        '"";"x"\n"b";-3\n"a";0,25\n"c";1,5\n',
        '"","var","h"\n"1","c",1.5\n"2","a",0.25\n"3","b",-3\n',
        ",0\nc,1.5\na,0.25\nb,-3\n",
        "node,0\nc,1.5\na,0.25\nb,-3\n",
        ",0\n2,1.5\n0,0.25\n1,-3\n",
        "h,node\n1.5,c\n0.25,a\n-3,b\n",
        "node,h,note\nC,1.5,high\nA,0.25,\nB,-3,low\n",
        "c 1.5\na 0.25\nb -3\n",
        "0.25 -3 1.5\n",
        "c,a,b\n1.5,0.25,-3\n",
        "# c,a,b\n1.5,0.25,-3\n",
        ",c,a,b\n0,1.5,0.25,-3\n",
        "0,1,2\n0.25,-3,1.5\n",
        '"c" "a" "b"\n"h" 1.5 0.25 -3\n',
    ],
)
def test_field_files(text):
    assert_model(read_weights(file(NAMED), file(text)), MATRIX, FIELD, "abc")


def test_a_field_names_a_nameless_matrix():
    assert_model(read_weights(file(PLAIN), file("z,0.25\ny,-3\nx,1.5\n")), MATRIX, FIELD, "zyx")
    saved = "# a b c\n" + PLAIN.replace(",", " ")
    assert_model(read_weights(file(saved), file("b,-3\nc,1.5\na,0.25\n")), MATRIX, FIELD, "abc")


def test_keywords_reach_the_model():
    options = {"beta": 0.5, "values": (0, 1), "method": "heat_bath"}
    model = read_weights(file(NAMED), {"b": -3}, **options)
    assert_model(model, MATRIX, [0, -3, 0], "abc", values=(0, 1))
    assert model.method == "heat_bath" and "beta 0.5" in repr(model)


def test_numbers_from_1_are_labels_and_not_positions():
    model = read_weights(file(LAYOUTS["numbers from 1"][0])).given({1: 1, 3: -1})
    assert model.marginals()[[0, 2]].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("a,b,c\n0,0.5x,-1.25\n0.5,0,2\n-1.25,2,0\n", 2, "'0.5x' is not a finite number"),
        ("O,0.5,-1.25\n0.5,0,2\n-1.25,2,0\n", 1, "'O' is not a finite number"),
        ("0,1,2\n1,0,NA\n2,NA,0\n", 2, "missing"),
        ("0,,2\n1,0,3\n2,3,0\n", 1, "missing"),
        ("0,1_0,2\n1_0,0,3\n2,3,0\n", 1, "not a finite number"),
        ("0,1,2\n1,0,inf\n2,inf,0\n", 2, "not a finite number"),
        ("0,1e999\n1e999,0\n", 1, "not a finite number"),
        ("0,0.5\n0.5,0,2\n-1.25,2,0\n", 1, "2 cells, but others have 3"),
        ("0,0.5,-1.25\n0.5,0\n-1.25,2,0\n", 2, "2 cells, but others have 3"),
        ("0 1 2\n1 0 3\n2 3\n0\n", 3, "2 cells"),
        ("0 1 2\n1 0\n2\n0 1\n1 0\n", 3, "1 cell"),
        ("0 1 2\n0 1\n1 0\n", 1, "do not fit the matrix that starts on line 2"),
        (NAMED + "Source: a survey\n", 5, "start a line that is no data with #"),
        ("a,b,c\n0,0.5,-1.25\n0.5,0,2\n", 3, "square"),
        (",a,b,c\na,0,0.5,-1.25\nb,0.5,0,2\n", 3, "square"),
        ("1 2 0.5\n2 3 0.5\n3 4 1\n4 5 1\n5 6 1\n", 5, "read_edges"),
        ("a,b,c\n0,0.5,1\n0.5,0,2\n1,3,0\n", 4, "'c' and 'b' is 3 here and 2 on line 3"),
        ("0,1,2\n0,0,3\n0,0,0\n", 3, "both triangles"),
        ("a,b\n0,0.5\n0.5,1\n", 3, "diagonal must be 0, but node 'b' has 1"),
        ("a,b,a\n" + PLAIN, 1, "'a' occurs twice"),
        ("a,,c\n" + PLAIN, 1, "no name"),
        ('a,"b,c\n' + PLAIN, 1, "quote"),
        ("a,b,c,d,e\n" + PLAIN, 1, "5 names for 3 columns"),
        (",a,b\na,0,1\nd,1,0\n", 3, "'d' is not among the names.*'b' is absent"),
        ("0;0,5;1.5\n0,5;0;2\n1.5;2;0\n", 1, "mix points and commas"),
        ("0\t1,250\n1,250\t0\n", 1, "decimals or thousands"),
        ("0;1.250\n1.250;0\n", 1, "decimals or thousands"),
        (",1,2\n1,,3\n2,3,\n", 1, "names or couplings"),
    ],
)
def test_broken_matrices(text, line, cause):
    with refused(line, cause):
        read_weights(file(text))


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.25), (".", 1250)])
def test_decimal_settles_a_doubt(decimal, value):
    model = read_weights(file("0\t1,250\n1,250\t0\n"), decimal=decimal)
    assert_model(model, [[0, value], [value, 0]])


def test_decimal_settles_a_lone_column():
    column = "0,25\n1,5\n2,75\n"
    for decimal, field in ((",", [0.25, 1.5, 2.75]), (".", [25, 5, 75])):
        matrix = file("0 1 0\n1 0 0\n0 0 0\n")
        model = read_weights(matrix, file(column), decimal=decimal)
        assert_model(model, [[0, 1, 0], [1, 0, 0], [0, 0, 0]], field)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("a,0.5\nb,2\nd,3\n", 3, "'d' is not among the nodes, and 'c' is absent"),
        ("a,0.5\nb,2\n", 2, "'c' is absent"),
        ("a,0.5\nb,2\nb,3\nc,1\n", 3, "twice"),
        ("a,inf\nb,2\nc,3\n", 1, "not a finite number"),
        ("a,NA\nb,2\nc,3\n", 1, "missing"),
        ("a,1\nb,2\nc,three\n", 3, "not a finite number"),
        ("0.5\n2\n", 2, "2 values for 3 nodes"),
        ("0\n0.5\n2\n3\n", 4, "if the first is a header"),
        ("0.5 1 2 3\n", 1, "4 values for 3 nodes"),
        ("0.5,0.1\n1.5,0.1\n2.5,0.2\n", 1, "a second value"),
        ("a,0.5,1\nb,1.5,2\nc,2.5,3\n", 1, "not 3 cells"),
        ("a,b\n0.5,1,2\n", 1, "2 names stand over 3 values"),
        ("0,25\n1,5\n2,75\n", 1, "one number, or a node and its value"),
    ],
)
def test_broken_fields(text, line, cause):
    with refused(line, cause):
        read_weights(file(NAMED), file(text))


def test_the_depression_network():
    paths = data_file("depression_weights.tsv"), data_file("depression_thresholds.csv")
    model = read_weights(*paths, values=(0, 1))
    assert model.labels[:2] == ("dep", "int") and len(model.labels) == 14
    assert model.log_partition() == pytest.approx(0.6952433830, abs=1e-9)
    assert model.marginals().sum() == pytest.approx(1.3792834906, abs=1e-9)


NUMBERS = st.one_of(st.floats(-50, 50), st.integers(-3, 3).map(float), st.just(0.0))
NAMES = st.from_regex(r"[a-hé][a-h0-9 ,;\"#é]{0,5}[a-h]", fullmatch=True)


@st.composite
def networks(draw):
    size = draw(st.integers(2, 5))
    entries = draw(st.lists(NUMBERS, min_size=size * size, max_size=size * size))
    square = np.reshape(entries, (size, size))
    return np.triu(square, 1) + np.triu(square, 1).T, square.diagonal()


@settings(max_examples=80, derandomize=True, database=None, deadline=None)
@given(
    network=networks(),
    names=st.none() | st.lists(NAMES, min_size=5, max_size=5, unique=True),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", ",,"]),
    index=st.booleans(),
    header=st.booleans(),
)
def test_round_trip_through_pandas(network, names, style, index, header):
    matrix, field = network
    labels = names and names[: len(matrix)]
    options = {"sep": style[0], "decimal": style[1], "quoting": 2 if names else 0}
    text = pd.DataFrame(matrix, labels, labels).to_csv(index=index, header=header, **options)
    fields = pd.Series(field, labels, name="h").to_csv(**options)
    model = read_weights(file(text), file(fields), decimal=style[1])
    assert_model(model, matrix, field, labels)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(network=networks(), delimiter=st.sampled_from([" ", ",", "\t", ";", ", "]))
def test_round_trip_through_numpy(network, delimiter):
    files = io.BytesIO(), io.BytesIO()
    for target, array in zip(files, network, strict=True):
        np.savetxt(target, array, delimiter=delimiter)
        target.seek(0)
    assert_model(read_weights(*files), *network)


def test_one_node():
    assert_model(read_weights(file("0\n"), file("0.5\n")), [[0]], 0.5)
    assert_model(read_weights(file(",a\na,0\n"), file("a,0.5\n")), [[0]], 0.5, "a")
