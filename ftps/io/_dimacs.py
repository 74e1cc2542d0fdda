"""Formulas in the DIMACS format."""

import re

from ftps.applications import DNF
from ftps.io._signatures import refuse_others
from ftps.io._text import File, Text, shown
from ftps.io._tokens import Tokens, find_start, words_by_line

_HEADER = "the header `p dnf variables terms`"
_MOST_VARIABLES = 2**31
_ADVICE = {
    "cnf": "if its lines are the terms of a DNF, change `p cnf` to `p dnf` to read it as one",
    "qubo": "ftps.io.read_bqm reads it",
}


def read_dnf(path: File, *, encoding: str | None = None) -> DNF:
    r"""Read a formula in disjunctive normal form from a DIMACS file.

    Parameters
    ----------
    path : path or open file
        The line ``p dnf variables terms``, then each term's literals and a 0.
    encoding : str, optional
        As for `read_weights`.

    Returns
    -------
    DNF
        With all the variables that the header declares.

    Raises
    ------
    ValueError
        With the line and the cause, if the file is broken, weighted, or a CNF.

    Examples
    --------
    >>> from io import StringIO
    >>> import ftps
    >>> ftps.io.read_dnf(StringIO("p dnf 3 1\n1 -2 3 0\n")).sample(rng=1).tolist()
    [True, False, True]
    """
    text = Text(path, encoding)
    text.content = re.sub(r"\n[ \t]*%\s*\n[ \t]*0\s*\Z", "", text.content)  # SATLIB's trailer
    refuse_others(text, "formula")
    line, header = find_start(text, r"p \w+( |$)", _HEADER)
    if (kind := header[1].lower()) != "dnf":
        advice = _ADVICE.get(kind, f"expected {_HEADER}")
        raise text.error(line, f"this is a {shown(header[1])} file, not a DNF; {advice}")
    if len(header) != 4:
        raise text.error(line, f"expected {_HEADER}, got {shown(' '.join(header))}")
    for number, words in words_by_line(text, line):
        if words[0] == "w":
            raise text.error(number, "this weights a variable, but DNF draws are uniform")
    tokens = Tokens(text, line, skip=2)
    size = tokens.integer("the number of variables", 0, _MOST_VARIABLES)
    count = tokens.count("terms")
    terms = []
    for index in range(1, count + 1):
        if not tokens.left:
            raise tokens.error(f"the header claims {count:,} terms, but there are {index - 1:,}")
        term = []
        while literal := tokens.integer(f"each literal of term {index}", -size, size):
            term.append(literal)
            if not tokens.left:
                raise tokens.error(f"term {index} does not end in 0; is the file cut short?")
        terms.append(term)
    tokens.finish("the last term that the header claims")
    return DNF(terms, size)
