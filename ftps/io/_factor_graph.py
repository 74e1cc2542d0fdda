"""Factor graphs, from UAI and BIF files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ftps._discrete.systems.factors import Scopes
from ftps._runtime import validate
from ftps.factors import FactorGraph
from ftps.factors._tables import assemble
from ftps.factors._variables import Variables
from ftps.io import _bif, _uai
from ftps.io._signatures import refuse_others
from ftps.io._text import File, Text, is_file

_LARGEST_BETA = 1e250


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
        named = _bif.BayesianNetwork(text)
        variables, (families, logs) = Variables.parse(named.states), named.factors()
        scopes = [[variables.place(name, "path") for name in names] for names in families]
        factors = assemble(variables.sizes, scopes, logs)
    else:
        network = _uai.Network(text)
        variables = Variables.parse(network.sizes.tolist())
        logs = network.read_tables(decimal, dialect)
        factors = replace(
            assemble(variables.sizes, [], logs),
            scopes=Scopes(variables.sizes, network.starts, network.members),
            table_starts=network.table_starts,
        )
        del network  # and its words, before the model takes its own room
    if beta <= 0 and np.isinf(factors.logs).any():
        raise ValueError(f"beta must be above 0, as a factor of {text.name} has a zero")
    observed = _observed(evidence, variables, encoding)
    factors = replace(factors, logs=beta * factors.logs)
    return FactorGraph._observing(variables, factors, observed, method)


def _observed(evidence: Any, variables: Variables, encoding: str | None) -> dict[int, int]:
    if evidence is None:
        return {}
    if is_file(evidence):
        return _uai.read_evidence(Text(evidence, encoding), variables.sizes.tolist())
    if not hasattr(evidence, "items"):
        raise TypeError(f"evidence must be a file or a mapping {{variable: state}}: {evidence!r}")
    places = [(variables.place(label, "evidence"), name) for label, name in evidence.items()]
    return {place: variables.state(place, name, "evidence") for place, name in places}
