"""Telling a file's format from its first lines, with advice for one that a reader cannot take."""

import re
from typing import Any

from ftps.io._text import THROUGH_PYAGRUM, Text

_TOP = 2**16  # characters in which a format has to declare itself
_FLAGS = re.IGNORECASE | re.MULTILINE
MATRIX_MARKET = re.compile(r"^[ \t]*%%?MatrixMarket[ \t]+(\w+[ \t].*)", _FLAGS)
VARTYPE = re.compile(r"^[ \t]*#.*?vartype[ \t]*[:=][ \t]*(?:Vartype\.)?(\w*)", _FLAGS)
QUBO = re.compile(r"^[ \t]*p[ \t]+qubo\b(.*)", _FLAGS)
DIMACS_GRAPH = re.compile(r"^[ \t]*p[ \t]+(?:edges?|col)[ \t]+(\d[^#\n]*)", _FLAGS)

_PGMPY = "load it with ftps.FactorGraph.from_pgmpy(pgmpy.readwrite.{}Reader(path).get_model())"
_NETWORKX = "load it with ftps.Ising(networkx.read_{}(path))"
_DSC = (
    "Microsoft's DSC format; convert it with pybnlearn.write_bif('network.bif', "
    "pybnlearn.read_dsc(path)) from the package bnlearn-port, and read that with "
    "ftps.io.read_factor_graph"
)
_ENERGIES = "whose numbers are energies; ftps.io.read_bqm reads it"
_NETWORK = "ftps.io.read_factor_graph reads it"
_BIF = r"^[ \t]*(?:(?:network|variable)\b[^{};]{0,200}\{|probability\s*\()"
_THROUGH = f"; {THROUGH_PYAGRUM}"
# A name; a word in lower case, which spares most files a search; a pattern; what to tell the user.
_FORMATS: list[tuple[str, str, Any, str]] = [
    ("COO", "vartype", VARTYPE, f"dimod's COO, {_ENERGIES}"),
    ("qubo", "qubo", QUBO, f"a .qubo file, {_ENERGIES}"),
    ("Matrix Market", "%matrixm", MATRIX_MARKET, "Matrix Market; ftps.io.read_edges reads it"),
    ("graph", "p ", DIMACS_GRAPH, "a DIMACS graph; ftps.io.read_edges reads it"),
    ("formula", "nf ", r"^p [dc]nf \d", "a DIMACS formula; ftps.io.read_dnf reads a DNF"),
    ("UAI", "markov", r"^MARKOV\s+\d", f"a UAI file; {_NETWORK}"),
    ("UAI", "bayes", r"^BAYES\s+\d", f"a UAI file; {_NETWORK}"),
    ("", "<smile", r"<smile\b", "GeNIe's XDSL format" + _THROUGH),
    ("", "<bif", r"<BIF\b", f"XMLBIF; {_PGMPY.format('XMLBIF')}"),
    ("", "<graphml", r"<graphml\b", f"GraphML; {_NETWORKX.format('graphml')}"),
    ("", "<gexf", r"<gexf\b", f"GEXF; {_NETWORKX.format('gexf')}"),
    ("", "<?xml", r"\A\s*<", "XML of a kind that ftps does not know; save it as BIF or CSV"),
    ("", "graph", r"^graph\s*\[", f"GML; {_NETWORKX.format('gml')}"),
    ("", "*vertices", r"(?i)^\*vertices +\d", f"Pajek's format; {_NETWORKX.format('pajek')}"),
    ("", "gumjson", r'"GumJsonVersion"', "pyAgrum's JSON" + _THROUGH),
    ("", "= cpt", r"TYPE = CPT;", "GeNIe's DSL format" + _THROUGH),
    # Each of the two tools fails on .net files that the other reads.
    ("", '= "agrum', r"^net\s*\{", "Hugin's NET format, as pyAgrum writes it" + _THROUGH),
    ("", "=", r"^[ \t]*net\s*\{", f"Hugin's NET format; {_PGMPY.format('NET')}"),
    ("", "=", r"type\s*:\s*discrete\s*\[", _DSC),
    ("BIF", "{", _BIF, f"a BIF file; {_NETWORK}"),
]


def refuse_others(text: Text, *wanted: str) -> str | None:
    """The name of the file's format if that is `wanted`, or None if it declares none."""
    top = text.content[:_TOP]
    plain = top.lower().replace("\t", " ")
    # The first that is wanted goes first, as its comments may mention another format.
    for name, mark, pattern, what in sorted(_FORMATS, key=lambda each: each[0] not in wanted[:1]):
        if mark in plain and (found := re.search(pattern, top, re.M * isinstance(pattern, str))):
            if name in wanted:
                return name
            raise text.error(text.line_at(found.start()), f"this is {what}")
    return None
