"""Models from networks of factors: any UAI or BIF file, and the Ising models among them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors
from ftps._graphs.input import simplified
from ftps._graphs.layout import Graph
from ftps._runtime import validate
from ftps.factors import FactorGraph
from ftps.factors._tables import Written, assemble
from ftps.factors._variables import Variables
from ftps.io._bif import BayesianNetwork
from ftps.io._signatures import refuse_others
from ftps.io._text import File, Text
from ftps.io._uai import Network, read_evidence
from ftps.ising import Ising

_LARGEST_BETA = 1e250
_ADVICE = "ftps.io.read_factor_graph reads it"


def read_factor_graph(
    path: File,
    evidence: File | Mapping[Any, Any] | None = None,
    *,
    dialect: str | None = None,
    beta: float = 1.0,
    method: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
) -> FactorGraph:
    """Read a factor graph from a UAI file, MARKOV or BAYES, or from a BIF file.

    Parameters
    ----------
    path : path or open file
        Its format is told from what it holds. A UAI file's variables and states are numbered from
        0; a BIF file's keep their names, as strings.
    evidence : path, open file or mapping, optional
        A UAI evidence file, or ``{variable: state}`` as for `ftps.FactorGraph.given`.
    dialect : {"standard", "pgmpy", "pyagrum"}, optional
        The order of the entries in a UAI file's tables, as those two tools each have their own. By
        default it is told from the file, with a warning unless it is plainly the standard one.
    beta : float, optional
        Each weight is raised to this power.
    method : str, optional
        As for `ftps.FactorGraph`.
    encoding, decimal
        As for `read_weights`. BIF always has decimal points.

    Returns
    -------
    FactorGraph
        The model given the evidence.

    Raises
    ------
    ValueError
        Naming the line, for a broken file; and for evidence that can be shown to be impossible.

    Examples
    --------
    >>> from io import StringIO
    >>> import ftps
    >>> model = ftps.io.read_factor_graph(StringIO("MARKOV 1 3 1 1 0 3 1 1 2"))
    >>> model.marginals().round(2).tolist()
    [[0.25, 0.25, 0.5]]
    """
    beta = validate.real("beta", beta, low=-_LARGEST_BETA, high=_LARGEST_BETA)
    text = Text(path, encoding)
    if refuse_others(text, "UAI", "BIF") == "BIF":
        if decimal not in (None, "."):
            raise ValueError(f"decimal must be '.' or None for a BIF file; got {decimal!r}")
        named = BayesianNetwork(text)
        variables, (families, logs) = Variables.parse(named.states), named.factors()
        scopes = [[variables.place(name, "path") for name in names] for names in families]
        factors = assemble(variables.sizes, scopes, logs)
    else:
        factors = Network(text).read_factors(decimal, dialect)
        variables = Variables.parse(factors.scopes.sizes.tolist())
    if beta <= 0 and np.isinf(factors.logs).any():
        raise ValueError(f"beta must be above 0, as a factor of {text.name} has a zero")

    def numbered(label: Any, state: Any) -> tuple[int, int]:
        place = variables.place(label, "evidence")
        return place, variables.state(place, state, "evidence")

    observed = read_evidence(evidence, variables.sizes, encoding, numbered)
    factors = replace(factors, logs=beta * factors.logs)
    return FactorGraph._observing(Written(variables, factors), observed, method)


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
    text = Text(path, encoding)
    refuse_others(text, "UAI")
    factors, fixed = _read_pairwise(Network(text), decimal, dialect)
    if (fixed >= 0).any() and validate.real("beta", beta) <= 0:
        raise ValueError(f"beta must be above 0, as a factor of {text.name} has a zero")

    def numbered(variable: Any, value: Any) -> tuple[int, int]:
        if value not in (0, 1):
            raise ValueError(f"evidence sets variable {variable!r} to {value!r}; use 0 or 1")
        last = len(fixed) - 1
        return validate.integer("each variable of evidence", variable, low=0, high=last), int(value)

    for variable, value in read_evidence(
        evidence, factors.scopes.sizes, encoding, numbered
    ).items():
        if fixed[variable] == 1 - value:
            raise ValueError(
                f"evidence sets variable {variable} to {value}, which a factor of {text.name} or "
                "other evidence rules out"
            )
        fixed[variable] = value
    graph, field, constant = _polynomial(factors)
    del text, factors  # before the model takes its own room
    graph = simplified(graph, "path")
    return Ising._on_graph(
        graph, field, beta=beta, values=(0, 1), method=method, constant=constant, fixed=fixed
    )


def _polynomial(factors: Factors) -> tuple[Graph, NDArray[Any], float]:
    """The log of the factors' product, as terms in two, one and none of the variables."""
    logs, members, starts = factors.logs, factors.scopes.members, factors.scopes.starts
    size, arities, firsts = len(factors.scopes.sizes), np.diff(starts), factors.table_starts[:-1]
    # Of a factor's entries, the second has only its last variable up; the third, only its first.
    base = np.repeat(firsts, arities)
    steps = np.repeat(starts[1:], arities) - np.arange(len(base))
    field = np.bincount(members, logs[base + steps] - logs[base], size)
    pairs, at = starts[:-1][arities == 2], firsts[arities == 2]
    edges = np.stack([members[pairs], members[pairs + 1]], axis=1)
    weights = (logs[at + 3] - logs[at + 2]) - (logs[at + 1] - logs[at])
    return Graph(range(size), edges, weights), field, math.fsum(logs[firsts].data)


def _read_pairwise(
    network: Network, decimal: str | None, dialect: str | None
) -> tuple[Factors, NDArray[np.int32]]:
    """The factors, with any that has a zero made constant; and each value so forced, or -1."""
    _check_is_ising(network)
    factors = network.read_factors(decimal, dialect)
    logs, scopes = factors.logs, factors.scopes
    fixed = np.full(len(scopes.sizes), -1, np.int32)
    for entry in np.flatnonzero(logs == -np.inf).tolist():
        factor = network.owner(entry)
        start, end = factors.table_starts[factor : factor + 2]
        if end - start != 2:
            raise network.text.error(
                network.entry_line(entry),
                f"factor {factor} has the entry 0, which an Ising model allows only in a factor "
                f"of one variable; {_ADVICE}",
            )
        variable, value = scopes.members[scopes.starts[factor]], start + 1 - entry
        if logs[start + value] == -np.inf or fixed[variable] == 1 - value:
            cause = f"factor {factor} leaves variable {variable} no possible value"
            raise network.text.error(network.entry_line(start + 1), cause)
        fixed[variable], logs[entry] = value, logs[start + value]
    return factors, fixed


def _check_is_ising(network: Network) -> None:
    text, scopes = network.text, network.scopes
    if network.kind != "MARKOV":
        raise text.error(network.kind_line, f"this is a BAYES network; {_ADVICE}")
    arities, sizes = np.diff(scopes.starts), scopes.sizes
    for factor in np.flatnonzero(arities > 2)[:1].tolist():
        cause = f"factor {factor} has {arities[factor]} variables; a pairwise one has up to 2"
        raise text.error(network.scope_line(factor), f"{cause}; {_ADVICE}")
    for place in np.flatnonzero(sizes[scopes.members] != 2)[:1]:
        factor, member = scopes.owners[place], scopes.members[place]
        cause = f"factor {factor} is not binary: its variable {member} has size {sizes[member]}"
        raise text.error(network.scope_line(factor), f"{cause}; {_ADVICE}")
    for variable in np.flatnonzero(sizes != 2)[:1].tolist():
        cause = f"variable {variable} is not binary: it has size {sizes[variable]}"
        raise text.error(network.size_line(variable), f"{cause}; {_ADVICE}")
