"""Binary quadratic models: dimod's COO, and qbsolv's .qubo."""

import re
from typing import Any

from ftps._graphs.layout import Graph
from ftps.io._edge_list import EdgeList
from ftps.io._edge_rows import Layout
from ftps.io._formats import check_count, read_counts
from ftps.io._numbers import is_number
from ftps.io._signatures import QUBO, VARTYPE, refuse_others
from ftps.io._table import Table
from ftps.io._text import File, Text, shown
from ftps.ising import Ising

_VALUES = {"SPIN": (-1, 1), "BINARY": (0, 1)}


def read_bqm(
    path: File,
    *,
    beta: float = 1.0,
    method: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Ising:
    r"""Read an Ising model from dimod's COO or qbsolv's ``.qubo``.

    A row ``i j b`` adds :math:`b x_i x_j` to the energy E, and a row ``i i b`` adds :math:`b x_i`.
    The model's ``energy`` is E, so :math:`P(x) \propto \exp(-\beta E(x))`.

    Parameters
    ----------
    path : path or open file
        COO needs its line ``# vartype=SPIN`` or ``# vartype=BINARY``, and ``.qubo`` its line
        ``p qubo``.
    beta, method, encoding, decimal
        As for `read_weights`.

    Returns
    -------
    Ising
        With values (-1, 1) for SPIN, and otherwise (0, 1). Its ``labels`` are the variables of a
        COO file in rising order, or all the nodes that a ``.qubo`` file declares.

    Raises
    ------
    ValueError
        With the line and the cause, if the file is broken or does not say what its values are.

    Examples
    --------
    >>> from io import StringIO
    >>> import ftps
    >>> model = ftps.io.read_bqm(StringIO("# vartype=BINARY\n0 0 -1\n0 1 2.5\n"))
    >>> model.energy([[1, 0], [1, 1]]).tolist()
    [-1.0, 1.5]
    """
    graph, field, values = _read_terms(Text(path, encoding), decimal)
    return Ising._on_graph(graph, field, beta=beta, values=values, method=method)


def _read_terms(text: Text, decimal: str | None) -> tuple[Graph, Any, tuple[int, int]]:
    refuse_others(text, "COO", "qubo")
    if program := QUBO.search(text.content):
        edges, vartype = _read_qubo(text, program, decimal), "BINARY"
    else:
        vartype = _vartype_of(text)
        edges = _read_coo(text, decimal)
    edges.weights = -edges.weights  # an Ising model's energy is minus its terms
    return (*edges.terms("sum", "field"), _VALUES[vartype])


def _vartype_of(text: Text) -> str:
    found = [
        (first + chunk.count("\n", 0, each.start()), each[1].upper())
        for first, chunk in text.chunks()
        for each in VARTYPE.finditer(chunk if "#" in chunk else "")
    ]
    if not text.content or text.content.isspace():
        raise text.error(None, "the file holds no data")
    if not found:
        raise text.error(
            1,
            "the variables may be -1 and 1, or 0 and 1; start a COO file with `# vartype=SPIN` or "
            "`# vartype=BINARY`, as dimod does with vartype_header=True, or a .qubo with `p qubo`",
        )
    for line, vartype in found:
        if vartype != found[0][1] or vartype not in _VALUES:
            cause = f"the vartype must be SPIN or BINARY, and only one; got {shown(vartype)}"
            raise text.error(line, cause)
    return found[0][1]


def _read_coo(text: Text, decimal: str | None) -> EdgeList:
    table = Table(text, decimal, limit=20)
    # A title has no number in its first two words, and a damaged entry has.
    entries = (line for line, cells in table.rows if any(map(is_number, cells[:2])))
    edges = _read_rows(table, next(entries, 1))
    for node, number in zip(edges.nodes, edges.numbers(), strict=True):
        if number is None or number < 0:
            raise edges.error_at(node, f"a variable is a whole number from 0, not {shown(node)}")
    edges.sort_numbers()
    return edges


def _read_qubo(text: Text, program: re.Match[str], decimal: str | None) -> EdgeList:
    line, cells = text.line_at(program.start()), program[1].partition("#")[0].split()
    size, nodes, couplers = read_counts(text, line, cells[1:], "maxNodes nNodes nCouplers")
    text.content = re.sub(r"(?m)^[ \t]*[cC].*", "", text.content)  # its comments
    table = Table(text, decimal, limit=1)
    if table.rows[0].line < line and table.rows[0].cells[0].isdecimal():
        raise text.error(table.rows[0].line, "expected the line `p qubo` before any entry")
    edges = _read_rows(table, line + 1)
    edges.declare(line, 0, size, None)
    edges.refuse_repeats("a .qubo file lists each once")
    loops = int((edges.ends[:, 0] == edges.ends[:, 1]).sum())
    check_count(text, line, "entries on the diagonal", nodes, loops)
    check_count(text, line, "couplers", couplers, len(edges.ends) - loops)
    return edges


def _read_rows(table: Table, start: int) -> EdgeList:
    for line, cells in table.cut(table.text.lines(start)):
        if len(cells) != 3:
            raise table.error(line, f"expected `i j bias`, got {shown(' '.join(cells))}")
        break
    return EdgeList.read(table, Layout(start, 3, range(3)))
