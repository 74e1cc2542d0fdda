"""The marginals of chosen variables, given each of many rows."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.imputation.completion import suits_rows
from ftps._discrete.imputation.rows import name_of, row_error
from ftps._discrete.methods.exact import Solvers
from ftps._discrete.systems.factors import Impossible
from ftps._discrete.systems.system import System

_MOST_CELLS = 2**20  # of the rows in hand


def posteriors(
    solvers: Solvers,
    given: Callable[[NDArray[Any]], System],
    nodes: NDArray[np.intp],
    fixed: NDArray[Any],
    index: Any,
    out: NDArray[np.float64],
) -> None:
    """Write the marginals given each row of `fixed` into `out`, which holds zeros.

    `given` makes the system of one row, and `index` names the rows.
    """
    limits = solvers.limits
    step, are_together = _MOST_CELLS // fixed.shape[1] + 1, suits_rows(solvers.system, limits)
    for start in range(0, len(fixed), step):
        rows, own = fixed[start : start + step].astype(np.int32), out[start : start + step]
        outcomes = np.zeros(len(rows), np.int8)
        if are_together:
            outcomes = solvers.ask(methodcaller("posteriors", nodes, rows, own))
        for row in np.flatnonzero(outcomes < 1).tolist():
            try:
                system = given(rows[row])  # which may say why the row is impossible
                if outcomes[row] < 0:
                    raise Impossible
                question = methodcaller("marginals", nodes, out.shape[-1])
                own[row] = Solvers(system, limits).ask(question)
            except ValueError as error:
                raise row_error(name_of(index, start + row), error) from None
