"""How a spin model becomes a random-cluster model, whose clusters are then coloured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.chains import ChainEngine
from ftps._discrete.methods.cluster.models import BondModel
from ftps._discrete.methods.interfaces import NotApplicable
from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.spins import SpinSystem, spins_of
from ftps._discrete.systems.system import System
from ftps._graphs.layout import Graph, Layout, check_edge_count
from ftps._graphs.traversal import ferromagnetic_flips

_ODD_CYCLE = "the model is frustrated: a cycle has an odd number of negative couplings"


@dataclass(frozen=True, eq=False)
class Colouring:
    """A model as a `BondModel`, with the `Bonds` keywords that turn its clusters into draws."""

    bonds: BondModel
    draws: dict[str, Any]

    def engine(self) -> ChainEngine:
        return self.bonds.engine(**self.draws)


def colouring(system: System) -> Colouring:
    if (spins := spins_of(system)) is not None:
        bonds, flips = _ferromagnet(spins)
        return Colouring(bonds, {"colours": 2, "ghost": 1, "flips": flips, "codes": spins.codes})
    if isinstance(system, ColourSystem):
        return _potts(system)
    raise NotApplicable("it needs an Ising or a Potts model")


def _log_odds(strength: Any) -> NDArray[np.float64]:
    """Return the log odds of p = 1 - exp(-strength)."""
    with np.errstate(divide="ignore"):
        return np.asarray(strength + np.log(-np.expm1(-strength)), np.float64)


def _edge_weights(layout: Layout) -> NDArray[np.float64]:
    """Return one weight for all edges if they share it, and otherwise one for each."""
    return layout.listed().weights if layout.weights.ndim else layout.weights


def _with_ghost(graph: Graph, field: NDArray[np.float64]) -> Graph:
    """Return the graph with each field turned into a bond to one new, fixed node: the ghost."""
    pulled = np.flatnonzero(field).astype(np.int32)
    check_edge_count(graph.edge_count + len(pulled))
    to_ghost = np.stack([pulled, np.full_like(pulled, graph.size)], axis=1)
    edges, weights = (
        np.concatenate([graph.edges, to_ghost]),
        np.append(graph.weights, field[pulled]),
    )
    return Graph(range(graph.size + 1), edges, weights)


def _potts(system: ColourSystem) -> Colouring:
    layout, q = system.layout, system.q
    if (system.beta * layout.weights).min(initial=0) < 0:
        raise NotApplicable("some of the model's colours repel their own kind")
    draws = {"colours": q, "colour_bytes": system.dtype.itemsize}
    if system.fixed is None and not system.field.ndim:
        log_odds = _log_odds(system.beta * _edge_weights(layout))
        return Colouring(BondModel(layout.size, layout, log_odds, q), draws)
    ghost, pulls = _favoured_colour(system)
    if not pulls.any():
        return _potts(ColourSystem(layout, q, np.zeros(()), system.beta))
    graph = layout.listed()
    graph = _with_ghost(graph.weighted(system.beta * graph.weights), np.full(graph.size, pulls))
    bonds = BondModel(graph.size, graph, _log_odds(graph.weights), q)
    return Colouring(bonds, {**draws, "ghost": ghost})


def _favoured_colour(system: ColourSystem) -> tuple[int, NDArray[np.float64]]:
    """Return the one colour that the field favours, and by how much at each node."""
    favoured, others = [], None
    for colour, penalty in enumerate(system.penalties()):
        if not penalty.any():
            favoured.append(colour)
        elif others is None:
            others = penalty
        elif not np.array_equal(others, penalty):
            break
    else:
        if others is None or len(favoured) == 1:
            return favoured[0], np.zeros(()) if others is None else -others
    raise NotApplicable(
        "the fields and fixed nodes do not all favour one colour, alike over the rest"
    )


def _ferromagnet(system: SpinSystem) -> tuple[BondModel, NDArray[np.uint8]]:
    """Return the model as attracting bonds, and the flips that undo its change of signs.

    The last node is the ghost.
    """
    layout, size = system.layout, system.size
    if system.is_symmetric_lattice:
        couplings = system.beta * _edge_weights(layout)
        return BondModel(size + 1, layout, _log_odds(2 * np.abs(couplings)), 2.0), _flips(
            layout, couplings
        )
    own = system.detached()
    if own.beta > 0:
        _flips(own.layout, own.layout.weights)  # raises early at an odd cycle
    unit = own.in_unit_spins()
    graph = _with_ghost(unit.layout.listed(), unit.with_infinities(unit.field))
    flips = ferromagnetic_flips(size + 1, graph.edges, (graph.weights < 0).view(np.uint8))
    if flips is None:
        _flips(unit.layout, unit.layout.weights)
        raise NotApplicable(
            "the model is frustrated: fields or fixed nodes pull connected nodes opposite ways"
        )
    return BondModel(size + 1, graph, _log_odds(2 * np.abs(graph.weights)), 2.0), flips


def _flips(layout: Layout, couplings: NDArray[np.float64]) -> NDArray[np.uint8]:
    """Return a flag for each node that must be flipped so that no coupling is negative."""
    if couplings.min(initial=0) >= 0:
        return np.zeros(layout.size, np.uint8)
    if layout.lattice is not None and not couplings.ndim:
        if not layout.lattice.is_bipartite:
            raise NotApplicable("the model is frustrated: it repels round an odd periodic side")
        return np.ravel(sum(np.indices(layout.shape, sparse=True)) % 2).astype(np.uint8)
    edges = layout.listed().edges
    if (flips := ferromagnetic_flips(layout.size, edges, (couplings < 0).view(np.uint8))) is None:
        raise NotApplicable(_ODD_CYCLE)
    return flips
