"""Ising models from binary pairwise UAI files."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.input import simplified
from ftps._graphs.layout import Graph
from ftps._runtime import validate
from ftps.io._signatures import refuse_others
from ftps.io._text import File, Text, is_file
from ftps.io._uai import Network, read_evidence
from ftps.ising import Ising

_ADVICE = "ftps.io.read_factor_graph reads it"


def read_uai(
    path: File,
    evidence: File | Mapping[int, int] | None = None,
    *,
    dialect: str | None = None,
    beta: float = 1.0,
    method: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Ising:
    """Read an Ising model from a UAI file of binary variables and pairs.

    The chance of a state is proportional to the product of the factors, to the power `beta`.

    Parameters
    ----------
    path : path or open file
        A MARKOV file.
    evidence : path, open file or mapping, optional
        An evidence file, or ``{variable: value}``.
    dialect : str, optional
        As for `read_factor_graph`.
    beta, method, encoding, decimal
        As for `read_weights`.

    Returns
    -------
    Ising
        With values (0, 1). Its ``log_partition()`` is the natural log of the sum of those weights
        over the states that the evidence allows; its ``energy`` leaves out a constant.

    Raises
    ------
    ValueError
        Naming the line and the factor, for a variable that is not binary, a factor of three or more
        variables, or a zero in a factor of two. `read_factor_graph` takes those.

    Examples
    --------
    >>> from io import StringIO
    >>> import ftps
    >>> text = StringIO("MARKOV 2 2 2 1 2 0 1 4 3 1 1 3")
    >>> ftps.io.read_uai(text, evidence={0: 1}).marginals().round(2).tolist()
    [1.0, 0.75]
    """
    name, graph, field, constant, fixed = _read_terms(Text(path, encoding), decimal, dialect)
    if (fixed >= 0).any() and validate.real("beta", beta) <= 0:
        raise ValueError(f"beta must be above 0, as a factor of {name} has a zero")
    for variable, value in _observed(evidence, len(fixed), encoding):
        if fixed[variable] == 1 - value:
            raise ValueError(
                f"evidence sets variable {variable} to {value}, which a factor of {name} or "
                "other evidence rules out"
            )
        fixed[variable] = value
    graph = simplified(graph, "path")
    return Ising._on_graph(
        graph, field, beta=beta, values=(0, 1), method=method, constant=constant, fixed=fixed
    )


def _read_terms(
    text: Text, decimal: str | None, dialect: str | None
) -> tuple[str, Graph, NDArray[Any], float, NDArray[np.int32]]:
    """The log of the product of the factors, as a polynomial in variables that are 0 or 1."""
    refuse_others(text, "UAI")
    network = Network(text)
    _check_is_ising(text, network)
    logs, size = network.read_tables(decimal, dialect), len(network.sizes)
    fixed = _fixed_by_zeros(text, network, logs)
    arities, firsts = np.diff(network.starts), network.table_starts[:-1]
    # Of a factor's entries, the second has only its last variable up; the third, only its first.
    base = np.repeat(firsts, arities)
    steps = np.repeat(network.starts[1:], arities) - np.arange(len(base))
    field = np.bincount(network.members, logs[base + steps] - logs[base], size)
    pairs, at = network.starts[:-1][arities == 2], firsts[arities == 2]
    edges = np.stack([network.members[pairs], network.members[pairs + 1]], axis=1)
    weights = (logs[at + 3] - logs[at + 2]) - (logs[at + 1] - logs[at])
    return text.name, Graph(range(size), edges, weights), field, math.fsum(logs[firsts].data), fixed


def _fixed_by_zeros(text: Text, network: Network, logs: NDArray[np.float64]) -> NDArray[np.int32]:
    """The value that zeros force on each variable, or -1. Their factors become constants."""
    fixed = np.full(len(network.sizes), -1, np.int32)
    for entry in np.flatnonzero(logs == -np.inf).tolist():
        factor = network.owner(entry)
        start, end = network.table_starts[factor : factor + 2]
        if end - start != 2:
            raise text.error(
                network.entry_line(entry),
                f"factor {factor} has the entry 0, which an Ising model allows only in a factor "
                f"of one variable; {_ADVICE}",
            )
        variable, value = network.members[network.starts[factor]], start + 1 - entry
        if logs[start + value] == -np.inf or fixed[variable] == 1 - value:
            cause = f"factor {factor} leaves variable {variable} no possible value"
            raise text.error(network.entry_line(start + 1), cause)
        fixed[variable], logs[entry] = value, logs[start + value]
    return fixed


def _check_is_ising(text: Text, network: Network) -> None:
    if network.kind != "MARKOV":
        raise text.error(network.kind_line, f"this is a BAYES network; {_ADVICE}")
    arities, sizes = np.diff(network.starts), network.sizes
    for factor in np.flatnonzero(arities > 2)[:1].tolist():
        cause = f"factor {factor} has {arities[factor]} variables; a pairwise one has up to 2"
        raise text.error(network.scope_line(factor), f"{cause}; {_ADVICE}")
    for place in np.flatnonzero(sizes[network.members] != 2)[:1]:
        factor = int(np.searchsorted(network.starts, place, "right")) - 1
        member = network.members[place]
        cause = f"factor {factor} is not binary: its variable {member} has size {sizes[member]}"
        raise text.error(network.scope_line(factor), f"{cause}; {_ADVICE}")
    for variable in np.flatnonzero(sizes != 2)[:1].tolist():
        cause = f"variable {variable} is not binary: it has size {sizes[variable]}"
        raise text.error(network.size_line(variable), f"{cause}; {_ADVICE}")


def _observed(evidence: Any, size: int, encoding: str | None) -> list[tuple[int, int]]:
    if evidence is None:
        return []
    if is_file(evidence):
        return list(read_evidence(Text(evidence, encoding), [2] * size).items())
    if not hasattr(evidence, "items"):
        raise TypeError(f"evidence must be a file or a mapping {{variable: value}}: {evidence!r}")
    pairs = []
    for variable, value in evidence.items():
        if value not in (0, 1):
            raise ValueError(f"evidence sets variable {variable!r} to {value!r}; use 0 or 1")
        place = validate.integer("each variable of evidence", variable, low=0, high=size - 1)
        pairs.append((place, int(value)))
    return pairs
