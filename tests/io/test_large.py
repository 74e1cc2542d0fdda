"""Files longer than the sample that settles their layout, and than one chunk."""

import io
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ftps.io import _text, read_edges, read_factor_graph, read_uai, read_weights
from ftps.io._cells import Cells, cut_plain
from ftps.io._table import Table
from tests.io.helpers import file, refused, warned

SIZE, LATE = 1000, 900
WEIGHTS = np.arange(SIZE) / 8 + 0.25


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(_text.Text, "_chunk_size", 500)


def chain(late, template="{},{},{}"):
    """A path, whose edge on line LATE + 2 is spelled as given."""
    rows = [template.format(k, k + 1, weight) for k, weight in enumerate(WEIGHTS)]
    rows[LATE] = late
    return file("\n".join(["from,to,weight", *rows]))


@pytest.mark.parametrize(
    "late",
    [
        "900,901,112.75",
        '"900", "901" ,"112.75"',
        "9e2,0901,+1.1275E2",
        "900,901,112.75,,",
        "900,901,112.75 # checked",
        "\n,,\n# 1,5,2\n900,901,112.75",
    ],
)
def test_a_late_oddity_is_read(late):
    model = read_edges(chain(late))
    assert model.labels == range(SIZE + 1)
    assert_array_equal(model.couplings.diagonal(1), WEIGHTS)


@pytest.mark.parametrize(
    ("late", "cause"),
    [
        ("900,901", "2 cells"),
        ("900,901,112,75", "4 cells"),
        ('900,901,"112,75"', "mix points and commas"),
        ("900,901,", "missing"),
        ("900,901,nan", "missing"),
        ("900,901,1e999", "not a finite"),
        ("900,901,1_1", "not a finite"),
        ("900,NA,1", "node is missing"),
        ("900,,1", "no name"),
        ("900,901.5,1", "one is '901.5'"),
        ('900,"901,1', "quote"),
        ("900,900,1", "joined to itself"),
        ("1,0,0.25", "on line 2 too"),
    ],
)
def test_a_late_fault_is_refused_with_its_line(late, cause):
    with refused(LATE + 2, cause):
        read_edges(chain(late))


def test_late_names_and_huge_numbers():
    with warned(LATE + 2, "read as an edge"):
        model = read_edges(chain("% fat,n901,2", "n{},n{},{}"))
    assert model.labels[LATE + 1] == "% fat" and model.couplings[LATE + 1, LATE + 2] == 2
    model = read_edges(chain(f"{10**19},{10**19 + 1},2"))
    assert model.labels[-2:] == (10**19, 10**19 + 1)


def test_row_numbers_must_go_on():
    rows = [f"{k + 1 + (k == LATE)} {k} {k + 1}" for k in range(SIZE)]
    with refused(LATE + 2, "numbered the rows so far"):
        read_edges(file("\n".join(["from to", *rows])))


def test_a_first_edge_is_known_by_a_late_one():
    rows = ["a b", *(f"n{k} n{k + 1}" for k in range(SIZE)), "b n0"]
    assert read_edges(file("\n".join(rows))).labels[:2] == ("a", "b")


def test_long_numbers_are_rounded_as_float_rounds_them():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=3000) * 10.0 ** rng.integers(-60, 60, 3000)).tolist()
    with localcontext(prec=400):
        ties = [(Decimal(each) + Decimal(np.nextafter(each, 0))) / 2 for each in values]
    cells = [*map(repr, values), *(f"{each:e}" for each in ties), *(f"{t:.19e}" for t in ties)]
    near = (rng.normal(size=30_000) * 10.0 ** rng.integers(-9, 20, 30_000)).tolist()
    # Those just beside a tie are where rounding twice goes wrong.
    cells += [f"{(Decimal(each) + Decimal(np.nextafter(each, 0))) / 2:.18e}" for each in near]
    cells += [*map(repr, near), "1.", "007", "1E+05", "+1", ".5", str(2**53 + 1), str(2**64 + 1)]
    assert_array_equal(Cells.of(cells).floats("."), [*map(float, cells)])
    assert_array_equal(
        Cells.of([c.replace(".", ",") for c in cells]).floats(","), [*map(float, cells)]
    )
    others = ["1.2.3", "1e", "1e+", "1-2", "", "-", ".", "1 2", "--1", "1,5", "1e-400", "9" * 400]
    assert np.isnan(Cells.of(others).floats(".")).all()


CELLS = st.sampled_from(["a", "1", '"b"', "é"]) | st.text("a1\"' \t,;#%/\\\u2003\x0c", max_size=4)


@settings(max_examples=1000, derandomize=True, database=None, deadline=None)
@given(
    rows=st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1, max_size=2),
    separator=st.sampled_from(" ,;\t|"),
)
def test_a_chunk_is_cut_as_its_lines_are(rows, separator):
    table = Table(_text.Text(io.StringIO(f"a{separator}b"), None), None)
    lines = [separator.join(row) for row in rows]
    if plain := cut_plain("\n".join(lines), separator):
        cells, widths = plain
        one_by_one = [row for k in enumerate(lines) for row in table.cut([k], widths[k[0]])]
        assert [cell for row in one_by_one for cell in row.cells] == list(cells)
        assert [row.line for row in one_by_one] == np.flatnonzero(widths).tolist()


@pytest.mark.parametrize("diagonal", [0, np.nan])
@pytest.mark.parametrize("style", [",.", ";,", "\t."])
def test_a_matrix_with_long_rows(style, diagonal):
    upper = np.triu(np.random.default_rng(1).normal(0, 0.01, (40, 40)), 1)
    names = ["% fat", *(f"é {k}" for k in range(39))]
    frame = pd.DataFrame(upper + upper.T + np.diag([diagonal] * 40), names, names)
    text = frame.to_csv(sep=style[0], decimal=style[1], quoting=2)
    model = read_weights(file(text))
    assert list(model.labels) == names
    assert_array_equal(model.couplings.toarray(), upper + upper.T)


def test_a_long_network():
    lines = ["MARKOV", str(SIZE), "2 " * SIZE, str(SIZE), *(f"1 {k}" for k in range(SIZE))]
    lines += [f"2 1 {weight}" for weight in WEIGHTS]
    late = 4 + SIZE + LATE
    for spelled in ("2 1 112.75", "c a remark\n2 1e-400\n112.75e-400"):
        text = "\n".join([*lines[:late], spelled, *lines[late + 1 :]])
        assert_allclose(read_uai(file(text)).marginals(), WEIGHTS / (1 + WEIGHTS))
    for spelled, cause in (("2 1 x", "'x'"), ("3 1 1", "needs 2"), ("2 1 -1", "factor 900")):
        with refused(late + 1, cause):
            read_factor_graph(file("\n".join([*lines[:late], spelled, *lines[late + 1 :]])))
