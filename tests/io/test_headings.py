"""A header's words say what each column is, and a guess at one gives a warning."""

import itertools
import re

import numpy as np
import pytest

from ftps.io import read_edges, read_weights
from tests.io.helpers import assert_model, file, refused, warned, warned_if


def path_of(*weights):
    upper = np.diag(weights, 1)
    return upper + upper.T


def table(columns, separator=","):
    rows = zip(*([heading, *cells] for heading, cells in columns), strict=True)
    return file("".join(separator.join(map(str, row)) + "\n" for row in rows))


@pytest.mark.parametrize(
    "ends", ["source target", "i j", "From To", "node_1 node_2", "source_id target_id", "gene mate"]
)
@pytest.mark.parametrize("extra", ["id", "index", "timestamp", "Label"])
@pytest.mark.parametrize("separator", ", ")
def test_columns_come_in_any_order(ends, extra, separator):
    a, b = ends.split()
    columns = [(a, [5, 6, 7]), (b, [6, 7, 8]), ("weight", [9, 3, 4]), (extra, [0, 1, 2])]
    for order in itertools.permutations(columns):
        assert_model(read_edges(table(order, separator)), path_of(9, 3, 4), labels=[5, 6, 7, 8])


@pytest.mark.parametrize(
    ("heading", "is_weight"),
    [(each, False) for each in ("Id", "edge_id", "EdgeID", "time", "Time (s)", "createdAt", "year")]
    + [(each, False) for each in ("label", "Type", "Unnamed: 0", "key")]
    + [(each, False) for each in ("time_step", "date_added", "UNIXTS", "week", "uid", "id_edge")]
    + [(each, True) for each in ("time_weight", "date_score")]
    + [(each, True) for each in ("J", "r", "strength", "lipid", "edge_weight", "width")],
)
def test_a_lone_third_column(heading, is_weight):
    columns = [("Source", [1, 2, 3]), ("Target", [2, 3, 4]), (heading, [0, 1, 2])]
    guess = f"{re.escape(heading)}' {'was taken' if is_weight else 'were left out'}.*columns="
    is_known = heading in ("time_weight", "J", "strength", "edge_weight")
    with warned_if(not is_known and guess):
        model = read_edges(table(columns))
    assert_model(model, path_of(0, 1, 2) if is_weight else path_of(1, 1, 1), labels=[1, 2, 3, 4])
    settled = read_edges(table(columns), columns=("Source", "Target", heading))
    assert_model(settled, path_of(0, 1, 2), labels=[1, 2, 3, 4])


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("index,i,j,weight\n0,5,6,0.5\n1,6,7,1.5\n2,7,8,-1.0\n", (0.5, 1.5, -1)),
        ("source,weight,target\n5,5,6\n6,7,7\n7,9,8\n", (5, 7, 9)),
        ("J,i,j\n5,5,6\n7,6,7\n9,7,8\n", (5, 7, 9)),
        ('"V1" "V2"\n"1" 5 6\n"2" 6 7\n"3" 7 8\n', (1, 1, 1)),
        ('"gene" "mate"\n"4" 5 6\n"2" 6 7\n"9" 7 8\n', (1, 1, 1)),
        ('"a" "b" "r"\n"4" 5 6 2\n"2" 6 7 3\n"9" 7 8 4\n', (2, 3, 4)),
        ("V1 V2\n1 5 6\n2 6 7\n3 7 8\n", (1, 1, 1)),
        (",a,b\n7,5,6\n3,6,7\n4,7,8\n", (1, 1, 1)),
        ("id,gene,mate\n1,5,6\n2,6,7\n3,7,8\n", (1, 1, 1)),
        ("id,friend,r\n5,6,0.5\n6,7,1\n7,8,2\n", (0.5, 1, 2)),
        ("user_id,item_id,stars\n5,6,2\n6,7,3\n7,8,4\n", (2, 3, 4)),
        ("No.,p,q\n1,5,6\n2,6,7\n3,7,8\n", (1, 1, 1)),
        ("#,p,q\n1,5,6\n2,6,7\n3,7,8\n", (1, 1, 1)),
        ("n,p,q,r\n0,5,6,2\n1,6,7,3\n2,7,8,4\n", (2, 3, 4)),
        ("created_at,p,q\n10,5,6\n20,6,7\n30,7,8\n", (1, 1, 1)),
        ("edge_no,p,q\n10,5,6\n20,6,7\n30,7,8\n", (1, 1, 1)),
        ("r,actor1,actor2\n2,5,6\n3,6,7\n4,7,8\n", (2, 3, 4)),
        ("# time source target\n# made today\n\n9 5 6\n9 6 7\n9 7 8\n", (1, 1, 1)),
        ("# weight,p,q\n2,5,6\n3,6,7\n4,7,8\n", (2, 3, 4)),
        (
            "| from | to | w |\n|:--|---|--:|\n| 5 | 6 | 2 |\n| 6 | 7 | 3 |\n| 7 | 8 | 4 |",
            (2, 3, 4),
        ),
        ("5 6 {'weight': 2, 'k': 1}\n6 7 {'k': 1, 'weight': 3}\n7 8 {}\n", (2, 3, 1)),
        ("X,from,to\n1,5,6\n2,6,7\n3,7,8\n", (1, 1, 1)),
        ("# FromNodeId\tToNodeId\tTime\n5\t6\t99\n6\t7\t98\n7\t8\t97\n", (1, 1, 1)),
        ("# source weight target\n5 2 6\n6 3 7\n7 4 8\n", (2, 3, 4)),
        ("Source,Target,Weight,Label\n5,6,2,\n6,7,3,x\n7,8,4,\n", (2, 3, 4)),
        ("from,to,weight\n5,6,2\n#5,8,1\n# 5,7,1\n6,7,3\n7,8,4\n", (2, 3, 4)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(was taken as the weight|were left out)")
def test_headers_and_row_numbers(text, weights):
    assert_model(read_edges(file(text)), path_of(*weights), labels=[5, 6, 7, 8])


@pytest.mark.parametrize(
    ("text", "outcome", "cause", "columns"),
    [
        ("from,to,mean,sd\n5,6,2,1\n6,7,3,1\n", refused, "'mean' or 'sd'", ("from", "to", "mean")),
        ("id,friend,years\n5,6,2\n6,7,3\n", warned, "'id' and 'friend', but", (0, 1, "years")),
        ("name,id,years\n5,6,2\n6,7,3\n", warned, "'name' and 'id', but may be 'name'", (0, 1, 2)),
        ("wave,p,q,weight\n1,5,6,2\n1,6,7,3\n", warned, "but may be 'p' and 'q'", (1, 2, 3)),
        ("user_id,p,q\n5,6,2\n6,7,3\n", warned, "'user_id' and 'p', but may be 'p'", (0, 1, 2)),
        ("from,to,weight\n9,5,6,2\n4,6,7,3\n", refused, "if the first names the row", (1, 2, 3)),
        ("5 6 2 1999\n6 7 3 2001\n", refused, "not 4 cells", range(3)),
    ],
)
def test_columns_settles_a_doubt(text, outcome, cause, columns):
    with outcome(1, f"{cause}.* columns"):
        read_edges(file(text))
    assert_model(read_edges(file(text), columns=columns), path_of(2, 3), labels=[5, 6, 7])


def test_a_title_or_a_header_over_row_numbers():
    text = "gene mate\n1 2 3\n2 3 4\n"
    with warned(1, r"title.*header.*columns=\(0, 1, 2\).*columns=\(1, 2\)"):
        assert_model(read_edges(file(text)), path_of(3, 4), labels=[1, 2, 3])
    assert_model(read_edges(file(text), columns=(0, 1, 2)), path_of(3, 4), labels=[1, 2, 3])
    assert_model(read_edges(file(text), columns=(1, 2)), path_of(1, 1), labels=[2, 3, 4])


@pytest.mark.parametrize(
    "text", ["p q\n3 6 7\n1 5 6\n", "p,q\n3,6,7\n1,5,6\n", '"1" 5 6\n"2" 6 7\n']
)
def test_row_numbers_out_of_order_or_under_no_header(text):
    with (refused if '"' in text else warned)(1, "number.* columns"):
        read_edges(file(text))
    assert_model(read_edges(file(text), columns=(1, 2)), path_of(1, 1), labels=[5, 6, 7])


@pytest.mark.parametrize(
    "text", ["0,1\n5,6\n6,7\n", "0,1,2\n5,6,1\n6,7,1\n", "0 1 2\n5 6 1\n6 7 1\n"]
)
def test_the_header_of_a_nameless_data_frame(text):
    with warned(1, "read as an edge, but may be a header.*header=False"):
        assert read_edges(file(text)).labels == (0, 1, 5, 6, 7)
    assert read_edges(file(text), header=False).labels == (0, 1, 5, 6, 7)
    assert_model(read_edges(file(text), header=True), path_of(1, 1), labels=[5, 6, 7])


@pytest.mark.parametrize(
    ("columns", "error", "cause"),
    [
        (("from", "till"), ValueError, "line 1: columns has 'till'"),
        ((0, 3), ValueError, "line 1: columns has 3"),
        ((0, "from"), ValueError, "twice"),
        ((0,), ValueError, "two ends"),
        ("from", TypeError, "must list"),
    ],
)
def test_wrong_columns(columns, error, cause):
    with pytest.raises(error, match=cause):
        read_edges(file("from,to,r\n1,2,3\n"), columns=columns)


@pytest.mark.parametrize("separator", ",;\t")
def test_names_that_start_as_comments_do(separator):
    text = "source,target,weight\n% fat,bmi,1\n#bmi,age,9\nbmi,age,2\nage,# of kids,3\n"
    text += "# checked by hand\n# of kids,//x,4\n//x,#tag,5\n#tag,#other,6\n"
    labels = ["% fat", "bmi", "age", "# of kids", "//x", "#tag", "#other"]
    with warned(2, "comment or an edge of '% fat', and was read as an edge"):
        model = read_edges(file(text.replace(",", separator)))
    assert_model(model, path_of(1, 2, 3, 4, 5, 6), labels=labels)


def test_a_marked_name_that_occurs_once():
    text = "source,target,weight\n% fat,bmi,1\nbmi,age,2\n# of kids,age,3\n"
    with warned(2, "read as an edge"):
        model = read_edges(file(text))
    assert_model(model, path_of(1, 2, 3), labels=["% fat", "bmi", "age", "# of kids"])
    text = "from,to,weight\n#x,a,1\na,b,2\n"
    with warned(2, "comment or an edge of '#x', and was read as a comment.*nodes"):
        assert_model(read_edges(file(text)), path_of(2), labels="ab")
    assert_model(read_edges(file(text), nodes=["#x", *"ab"]), path_of(1, 2), labels=["#x", *"ab"])
    assert_model(read_edges(file(text), nodes=[*"ab"]), path_of(2), labels="ab")


def test_names_that_are_a_mark_or_a_marked_number():
    with warned(4, "read as an edge"):
        model = read_edges(file("from,to,weight\n#1,#2,1\n#2,x,2\n%,x,3\n"))
    assert_model(model, path_of(1, 2, 3), labels=["#1", "#2", "x", "%"])
    for text in ("from,to\n#1,a\na,b\n", "from,to\n#,a\na,b\n", "label,i,j\n#1,5,6\nx,6,7\n"):
        with warned(2, "comment or an edge"):
            read_edges(file(text))


def test_a_first_column_name_with_a_mark():
    for mark, name in (("%", "fat"), ("#", "of kids")):
        with warned(1, f"'{mark} {name}' or '{name}'.*quote it"):
            assert read_weights(file(f"{mark} {name},b\n0,2\n2,0\n")).labels == (name, "b")
    for text in ('"% fat",b\n0,2\n2,0\n', '"","X..fat","b"\n"% fat",0,2\n"b",2,0\n'):
        assert_model(read_weights(file(text)), path_of(2), labels=["% fat", "b"])


def test_totals():
    for text in (",a,b\na,0,1\nb,1,0\nTotal,1,1\n", ",a,b,All\na,0,1,1\nb,1,0,1\nAll,1,1,2\n"):
        with refused(4, "holds totals"):
            read_weights(file(text), diagonal="ignore")
    with refused(3, "row of totals"):
        read_edges(file("from,to,weight\na,b,1\nTotal,,1\n"))
    model = read_weights(file(",a,total\na,0,2\ntotal,2,0\n"))
    assert_model(model, path_of(2), labels=["a", "total"])


def test_marked_names_in_matrices_and_fields():
    matrix, field = ",% fat,b\n% fat,0,2\nb,2,0\n", "node,h\n% fat,0.5\nb,3\n"
    assert_model(read_weights(file(matrix), file(field)), path_of(2), [0.5, 3], ["% fat", "b"])


@pytest.mark.parametrize("word", ["NA", "NaN", "<NA>", "NULL", "None", "#N/A", "\\N"])
def test_a_missing_node(word):
    text = f'"from","to","weight"\n"a","b",1\n"b",{word},2\n'
    with refused(3, "a node is missing"):
        read_edges(file(text))
    with refused(2, "a node is missing"):
        read_edges(file(f"1 2\n{word} 2\n"))
    with (warned if word.isalpha() else refused)(2, "missing"):
        read_weights(file("0 1\n1 0\n"), file(f"a,0.5\n{word},2\n"))
    labels = ["a", "b", word]
    assert_model(read_edges(file(text), nodes=labels), path_of(1, 2), labels=labels)


def test_a_header_of_counts_or_an_edge():
    text = "5 2\n1 2\n2 1\n2 3\n3 2\n"
    with warned(1, "may be a header that claims 5 nodes and 2 edges.*header=True"):
        assert read_edges(file(text), repeats="once").labels == (1, 2, 3, 5)
    model = read_edges(file(text), repeats="once", header=True)
    assert_model(model, path_of(1, 1, 0, 0), labels=range(1, 6))
    assert read_edges(file(text), repeats="once", header=False).labels == (1, 2, 3, 5)
    sized = "3 3 2\n1 2 4\n2 3 5\n"
    with warned(1, "may be a header"):
        read_edges(file(sized), diagonal="field")
    assert_model(read_edges(file(sized), header=True), path_of(4, 5), labels=[1, 2, 3])


def test_nodes_that_look_like_headings():
    model = read_edges(file("node1 node2\nnode2 node3\n"))
    assert_model(model, path_of(1, 1), labels=["node1", "node2", "node3"])
    with warned(3, "header again"):
        read_edges(file("from,to\na,b\nfrom,to\nb,c\n"))


MATRIX = "0,1,2\n1,0,3\n2,3,0\n"
COUPLINGS = [[0, 1, 2], [1, 0, 3], [2, 3, 0]]


@pytest.mark.parametrize("extra", [None, "se", "id", "time"])
@pytest.mark.parametrize("value", ["h", "estimate"])
@pytest.mark.parametrize("separator", ", ")
def test_a_field_goes_by_its_headings(extra, value, separator):
    columns = [("node", [2, 1, 0]), (value, [1, 0, 2])] + [(extra, [0, 1, 2])] * bool(extra)
    for order in itertools.permutations(columns):
        assert_model(read_weights(file(MATRIX), table(order, separator)), COUPLINGS, [2, 0, 1])


def test_a_field_beside_its_errors():
    field = file("node,estimate,se\n1,1,0.1\n2,2,0.2\n3,3,0.3\n")
    assert_model(read_weights(file(MATRIX), field), COUPLINGS, [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("node,before,after\n1,1,0.1\n2,2,0.2\n3,3,0.3\n", "'before' or 'after'"),
        ("h,k\n1,2\n0,1\n2,0\n", "'h' or 'k'"),
        ("node,time\n1,7\n2,8\n3,9\n", "no column"),
        ("1,1,0.1\n2,2,0.2\n3,3,0.3\n", "a node and two values"),
    ],
)
def test_a_field_in_doubt(text, cause):
    with warned(1, cause):
        read_weights(file(MATRIX), file(text))


def test_row_numbers_before_the_names_of_a_matrix():
    assert_model(read_weights(file(",node,a,b\n0,b,2,0\n1,a,0,2\n")), path_of(2), labels="ab")
