"""pyAgrum's discrete models, as the arguments of `FactorGraph`."""

from collections.abc import Hashable
from typing import Any

import numpy as np


def unpack(model: Any) -> tuple[dict[Hashable, list[Hashable]], list[tuple[Any, Any]]]:
    is_directed = hasattr(model, "cpt") and not hasattr(model, "utility")
    if not hasattr(model, "variable") or not (is_directed or hasattr(model, "factors")):
        raise TypeError(
            f"model must be a BayesNet or MarkovRandomField of pyAgrum, got {type(model).__name__}"
        )
    nodes = sorted(model.nodes())
    states = {model.variable(node).name(): list(model.variable(node).labels()) for node in nodes}
    tables = map(model.cpt, nodes) if is_directed else map(model.factor, model.factors())
    # A tensor's array has its axes in the reverse order of its names, so a child comes last.
    return states, [(table.names[::-1], np.array(table.toarray())) for table in tables]
