"""pgmpy's discrete models, as the arguments of `FactorGraph`."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ftps.factors._variables import listing


def unpack(model: Any) -> tuple[dict[Hashable, list[Hashable]], list[tuple[Any, Any]]]:
    is_directed = hasattr(model, "get_cpds")
    if not is_directed and not hasattr(model, "get_factors"):
        raise TypeError(
            "model must be a discrete Bayesian network, Markov network or factor graph of pgmpy, "
            f"got {type(model).__name__}"
        )
    tables = list(model.get_cpds() if is_directed else model.get_factors())
    states: dict[Hashable, list[Hashable]] = {}
    factors = []
    for table in tables:
        if not hasattr(table, "cardinality"):
            raise TypeError(f"model has a {type(table).__name__}; only discrete tables can be used")
        values = np.asarray(table.values)
        for axis, variable in enumerate(table.variables):
            names = list(table.state_names[variable])
            known = states.setdefault(variable, names)
            if names != known:
                if len(names) != len(known) or set(names) != set(known):
                    raise ValueError(
                        f"model gives {variable!r} the states {listing(known)} in one table, and "
                        f"{listing(names)} in another"
                    )
                values = values.take([names.index(name) for name in known], axis)
        scope = list(table.variables)
        if is_directed:  # a child comes last, as in the files that we read
            scope, values = [*scope[1:], scope[0]], np.moveaxis(values, 0, -1)
        factors.append((scope, values))

    # The nodes of a factor graph include its factors, and those of a junction tree are cliques.
    nodes = [node for node in model.nodes() if not hasattr(node, "cardinality")]
    covered = {table.variable for table in tables} if is_directed else states
    for node in nodes:
        is_clique = isinstance(node, tuple) and all(each in states for each in node)
        if node not in covered and (is_directed or not is_clique):
            raise ValueError(f"model has no {'CPD' if is_directed else 'factor'} for {node!r}")
    return {node: states[node] for node in nodes if node in states} | states, factors
