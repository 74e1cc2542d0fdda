"""What all readers share: the same model from any ordinary file, and ValueError from any other."""

import bz2
import gzip
import io
import lzma
import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ftps
from tests.io.helpers import file, refused, warned_if

WEIGHTS = ",café,b,c\ncafé,0,0.5,-1.25\nb,0.5,0,2\nc,-1.25,2,0\n"
UAI = "MARKOV\n3\n2 2 2\n2\n1 0\n2 2 1\n2\n0.4 0.6\n4\n1 2.5 0.5 3\n"
READERS = {
    "weights": (ftps.io.read_weights, WEIGHTS),
    "plain weights": (ftps.io.read_weights, "0 0.5 -1\n0.5 0 2\n-1 2 0\n"),
    "field": (
        lambda path: ftps.io.read_weights(file(WEIGHTS), path),
        "name,h\nb,0.5\ncafé,-1\nc,2\n",
    ),
    "field row": (lambda path: ftps.io.read_weights(file(WEIGHTS), path), "b;café;c\n0,5;-1;2\n"),
    "edges": (ftps.io.read_edges, "from\tto\tweight\ncafé\tb\t0.5\nb\tc\t-1.25\n"),
    "gset": (ftps.io.read_edges, "4 2\n1 2 1\n2 3 -1\n"),
    "market": (
        ftps.io.read_edges,
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 -1\n",
    ),
    "dimacs graph": (ftps.io.read_edges, "c a path\np edge 4 2\ne 1 2 0.5\ne 2 3 -1\n"),
    "coo": (ftps.io.read_bqm, "# vartype=SPIN\n0 0 0.5\n0 1 -1\n"),
    "qubo": (ftps.io.read_bqm, "p qubo 0 3 1 1\n0 0 0.5\n0 1 -1\n"),
    "uai": (ftps.io.read_uai, UAI),
    "evidence": (lambda path: ftps.io.read_uai(file(UAI), path), "2\n0 1\n2 0\n"),
    "dnf": (ftps.io.read_dnf, "c café\np dnf 4 2\n1 -2 0\n3 4 -1 0\n"),
}
SAVED_AS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-16 big-endian unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "two encodings": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed": lambda text: text.replace("é", unicodedata.normalize("NFD", "é"), 1),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "dos end": lambda text: text + "\x1a",
    "blank rows": lambda text: "\n" + text.replace("\n", "\n  \n"),
    "padding": lambda text: " " + text.replace("\n", "  \n "),
    "comments": lambda text: "# a, b; 1\n% 2\n" + text.replace("\n", " # 3, 4\n# 5 6\n"),
    "title": lambda text: "Fitted in the spring of 2020\n\n" + text,
    "minus sign": lambda text: text.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("reader", READERS)
def test_an_ordinary_file_gives_the_same_model(reader, form):
    read, text = READERS[reader]
    clean = read(file(text))
    guesses = {"cp1252": "encoding='cp1252'", "two encodings": "encoding='cp1252'"}
    guesses["comments"] = reader in ("edges", "field row") and "and a comment"
    with warned_if("é" in text and guesses.get(form)):
        model = read(file(SAVED_AS[form](text)))
    assert getattr(model, "labels", None) == getattr(clean, "labels", None)
    assert_array_equal(model.sample(2000, rng=1), clean.sample(2000, rng=1))


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "w.csv"
    path.write_text(WEIGHTS, "utf-8-sig")
    with path.open(encoding="utf-8") as stream:
        for source in (path, str(path), stream, io.StringIO(WEIGHTS)):
            assert ftps.io.read_weights(source).labels == ("café", "b", "c")
    path.write_text("0,1\r\r\n1,x\r\r\n", newline="")
    with pytest.raises(ValueError, match=r"w\.csv, line 2"):
        ftps.io.read_weights(path)
    with pytest.raises(FileNotFoundError):
        ftps.io.read_weights(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="path must be"):
        ftps.io.read_weights(np.eye(2))


def test_other_code_pages():
    content = "усталость,шум\n0,1\n1,0\n".encode("cp1251")
    assert ftps.io.read_weights(file(content), encoding="cp1251").labels == ("усталость", "шум")
    with refused(1, "pass its encoding"):
        ftps.io.read_weights(file(content))
    with refused(1, "not valid utf-8"):
        ftps.io.read_weights(file(content), encoding="utf-8")
    with refused(None, "encoding must name"):
        ftps.io.read_weights(file(content), encoding="nonesuch")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no data"),
        (b"# nothing\n", "no data"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"a\n".ljust(257, b"\x00") + b"ustar\x00", "tar archive"),
        (b"\x93NUMPY\x01\x00", "numpy.load"),
        (gzip.compress(b"RDX3\nX\n"), "write.csv"),
        (gzip.compress(WEIGHTS.encode())[:-9], "gzip data is damaged"),
        (bz2.compress(WEIGHTS.encode())[:-9], "bz2 data is damaged"),
        (lzma.compress(WEIGHTS.encode())[:-9], "xz data is damaged"),
        (b"0 1 2\n1 0\x00 3\n2 3 0\n", "line 2: .*not text"),
        (WEIGHTS.encode("utf-16")[:-1], "line 4: .*not valid utf-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_no_table(content, cause):
    with refused(None, cause):
        ftps.io.read_weights(file(content))


SCRAPS = [bytes([byte]) for byte in b"\n\t ,;\"'#-.0123e\xff\x00\\"]
SCRAPS += [b"", b"", b"", b"NA", b"1e999", b"1e308", b"9" * 25, b"9" * 5000, b"\n\n,\n", b"{}"]
EDITS = st.tuples(st.integers(0, 70), st.sampled_from([0, 0, 1, 1, 3, 99]), st.sampled_from(SCRAPS))


@pytest.mark.filterwarnings("ignore:the file")
@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(edits=st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_file_raises_only_value_error(reader, edits):
    read, text = READERS[reader]
    content = text.encode()
    for place, cut, scrap in edits:
        place %= len(content) + 1
        content = content[:place] + scrap + content[place + cut :]
    try:
        model = read(file(content))
    except ValueError as error:
        assert type(error) is ValueError and len(str(error)) < 400
        assert str(error).startswith("the file") or "exceeds" in str(error)
    else:
        assert isinstance(model, ftps.Sampler)
