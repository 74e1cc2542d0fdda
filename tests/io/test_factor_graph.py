import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ftps.io import read_factor_graph
from tests.factors import exact
from tests.io.helpers import file, refused

BIF = """network garden {
  property source = http://example.org/garden;
}
variable rain {
  type discrete [ 2 ] { no, yes };
  property position = (10, 20) ;
}
variable hose { type discrete [ 3 ] { <5, 5-12, 12+ }; }  // minutes
/* The one
   child */
variable grass {
  type discrete[2] {bone dry, wet};
}
probability ( rain ) {
  table 0.8, 0.2;
}
probability ( hose ) { table 0.5, 0.3, 0.2; }
probability ( grass | rain, hose ) {
  (no, <5) 1.0, 0.0;
  (yes, <5) 0.4, 0.6;
  (yes, 12+) 0.1, 0.9;
  (no, 12+) 0.3, 0.7;
  (no, 5-12) 0.2, 0.8;
  (yes, 5-12) 0.2, 0.8;
}
"""
WET = np.array([[0, 0.8, 0.7], [0.6, 0.8, 0.9]])
with np.errstate(divide="ignore"):
    LOGS = np.log(np.outer([0.8, 0.2], [0.5, 0.3, 0.2])[..., None] * np.stack([1 - WET, WET], -1))
HEAD = BIF[: BIF.index("  (no, <5)")]
TABLE = "table 1 .2 .3 .4 .2 .1 0 .8 .7 .6 .8 .9 ; }"
UAI = """BAYES
3
2 3 2
3
1 0
1 1
3 0 1 2

2 0.8 0.2
3 0.5 0.3 0.2
12 1 0 0.2 0.8 0.3 0.7
   0.4 0.6 0.2 0.8 0.1 0.9
"""


@pytest.mark.parametrize(
    "content",
    [
        BIF,
        "Garden, as fitted\n\n" + BIF,
        " ".join(line for line in BIF.replace("// minutes", "").splitlines()),
        gzip.compress(BIF.replace("\n", "\r\n").encode("utf-16")),
        HEAD + TABLE,
        HEAD.replace("grass | rain, hose", '"grass" "rain" "hose"') + TABLE,
        BIF.replace("(no, 5-12)", "default").replace("(yes, 5-12) 0.2, 0.8;", ""),
    ],
    ids=["plain", "title", "one line", "packed", "table", "old style", "default"],
)
def test_bif(content):
    model = read_factor_graph(file(content))
    assert model.states == {
        "rain": ("no", "yes"),
        "hose": ("<5", "5-12", "12+"),
        "grass": ("bone dry", "wet"),
    }
    exact.assert_model(model, LOGS, 20_000)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_whole_table_is_read_as_pgmpy_reads_it():
    readwrite = pytest.importorskip("pgmpy.readwrite")
    text = "network n {\n}\n" + "".join(
        f"variable {name} {{\n type discrete [ {len(states)} ] {{ {', '.join(states)} }};\n}}\n"
        for name, states in (("a", "xy"), ("b", "uvw"), ("c", "pq"))
    )
    text += (
        "probability ( a ) {\n table 0.8, 0.2;\n}\nprobability ( b ) {\n table 0.5, 0.3, 0.2;\n}\n"
    )
    text += "probability ( c | a, b ) {\n"
    text += " table 1, 0.2, 0.3, 0.4, 0.2, 0.1, 0, 0.8, 0.7, 0.6, 0.8, 0.9;\n}\n"
    ours = read_factor_graph(file(text))
    theirs = type(ours).from_pgmpy(readwrite.BIFReader(string=text).get_model())
    frame = ours.to_frame(ours.sample(200, rng=1))
    assert_allclose(ours.log_weight(frame), theirs.log_weight(frame))


@pytest.mark.parametrize("content", [UAI, UAI.replace("BAYES", "MARKOV"), UAI.replace(".", ",")])
def test_uai(content):
    model = read_factor_graph(file(content))
    assert model.labels == range(3) and model.states[1] == (0, 1, 2)
    exact.assert_model(model, LOGS, 20_000)


@pytest.mark.parametrize(
    ("content", "evidence"),
    [(UAI, {1: 2}), (UAI, "1 1 2"), (UAI, "1\n1 1 2"), (BIF, {"hose": "12+"}), (BIF, "1 1 2")],
)
def test_evidence(content, evidence):
    model = read_factor_graph(
        file(content), file(evidence) if isinstance(evidence, str) else evidence
    )
    exact.assert_model(model, np.where(np.arange(3)[:, None] == 2, LOGS, -np.inf), 20_000)


def test_beta_and_method():
    model = read_factor_graph(file(UAI), beta=0.5, method="mini_bucket")
    assert model.method == "mini_bucket"
    exact.assert_model(model, LOGS / 2)
    with refused(None, "beta must be above 0"):
        read_factor_graph(file(UAI), beta=0)


@pytest.mark.parametrize("power", [-400, -320, 500])
def test_weights_beyond_a_double(power):
    model = read_factor_graph(file(f"MARKOV 1 3 1 1 0 3 1e{power} 0e{power} 3.0e{power}"))
    assert_allclose(model.marginals(), [[0.25, 0, 0.75]], rtol=1e-12)
    assert model.log_partition() == pytest.approx(np.log(4) + power * np.log(10))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (UAI.replace("12 1 0", "11 1 0"), 11, "factor 2 needs 12 entries, not 11"),
        (UAI[:-5], 12, "ends before the last entry of factor 2: it claims 12, and holds 11"),
        (UAI.replace("3 0 1 2", "3 0 1 1"), 7, "factor 2 lists variable 1 twice"),
        (UAI.replace("0.1", "-0.1"), 12, "factor 2 has the entry -0.1"),
        (UAI.replace("0.1", "-1e-999"), 12, "factor 2 has the entry -1e-999"),
        (UAI.replace("0.1", "nan"), 12, "missing"),
        (UAI.replace("0.1", "inf"), 12, "not a finite number"),
        (UAI + "7\n", 13, "follows the last factor"),
        ("MARKOV\n1000000000000\n2 2\n", 2, "claims 1,000,000,000,000 variables"),
        ("MARKOV\n1\n1000000000000\n0\n", 3, "the size of variable 0"),
        ("MARKOV 2 99999 99999 1 2 0 1 9999800001 1", 1, "claims 9,999,800,001, and holds 1"),
        ("", None, "MARKOV or BAYES"),
        ("<?xml version='1.0'?>\n<BIF>", None, "XMLBIF.*from_pgmpy"),
        (BIF.replace("[ 3 ]", "[ 4000000000 ]"), 8, "claims 4,000,000,000 states, but lists 3"),
        (BIF.replace("discrete [ 3 ]", "continuous"), 8, "type discrete"),
        (BIF.replace("no, yes }", "no, no }"), 5, "state 'no' twice"),
        (BIF.replace("variable hose", "variable rain"), 8, "also on line 4"),
        (BIF.replace("( hose )", "( rain )"), 17, "also has a probability on line 14"),
        (BIF.replace("| rain, hose", "| rain, snow"), 18, "'snow' is not a declared variable"),
        (BIF.replace("| rain, hose", "| rain, rain"), 18, "variable 'rain' twice"),
        (BIF.replace("( rain )", "( rain | grass )"), None, "cycle"),
        (BIF[: BIF.index("probability ( grass")], 11, "'grass' has no probability"),
        (BIF[:-20], 24, "ends before the end of the probability of 'grass'"),
        (BIF.replace("  (no, 12+) 0.3, 0.7;\n", ""), 18, r"no row for \(no, 12\+\)"),
        (BIF.replace("(no, 12+)", "(no, <5)"), 22, "repeats a row"),
        (BIF.replace("(no, 12+)", "(no, 13+)"), 22, "no state '13.'; its states are '<5', '5-12'"),
        (BIF.replace("(no, 12+)", "(no)"), 22, "names 1 states, for 2 parents"),
        (BIF.replace("0.3, 0.7", "0,3, 0,7"), 22, "needs 2 numbers here, not 4"),
        (BIF.replace("0.3, 0.7", "0.3, 0.07"), 22, "sums to 0.37, not 1"),
        (BIF.replace("0.3, 0.7", "-0.3, 1.3"), 22, "negative"),
        (BIF.replace("0.3, 0.7", "0.3, x"), 22, "'x' is not a finite number"),
        (BIF + "potential", 26, "expected network, variable or probability"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_broken_files(content, line, cause):
    with refused(line, cause):
        read_factor_graph(file(content))


@pytest.mark.parametrize(
    ("content", "evidence", "cause"),
    [
        (BIF, {"hose": "on"}, "unknown state 'on'; its states are '<5', '5-12', '12.'"),
        (BIF, {"snow": "no"}, "evidence names 'snow'"),
        (BIF, {"rain": "no", "hose": "<5", "grass": "wet"}, "evidence is impossible"),
        (UAI, {1: 3}, "its states are 0, 1, 2"),
        (UAI, "1 1 3", "line 1: the value of variable 1 must be .* 0 to 2"),
    ],
    ids=range(5),
)
def test_broken_evidence(content, evidence, cause):
    with refused(None, cause):
        read_factor_graph(file(content), file(evidence) if isinstance(evidence, str) else evidence)
