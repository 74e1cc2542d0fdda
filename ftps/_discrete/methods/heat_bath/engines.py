"""Picking the heat-bath kernel for a model, and preparing its input."""

from dataclasses import replace
from functools import partial

import numpy as np

from ftps._discrete.methods import costs
from ftps._discrete.methods.chains import ChainEngine
from ftps._discrete.methods.heat_bath.checkerboard import LEAST_RECOGNISED, MOST_AXES, checkerboard
from ftps._discrete.methods.heat_bath.lattice_tables import Lattice
from ftps._discrete.methods.heat_bath.set_engines import (
    has_kernel,
    on_colour_graph,
    on_colours,
    on_factors,
)
from ftps._discrete.methods.heat_bath.spreads import graph_spread, lattice_spread
from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.precision import MOST_LOSS
from ftps._discrete.systems.spins import SpinSystem, spins_of
from ftps._discrete.systems.system import System
from ftps._graphs.grid import recognised
from ftps._graphs.layout import Geometry
from ftps._runtime.instruction_sets import vector_kernel

_LINES_PER_THREAD = 512
_GRAPH_LANES = 32
_LEAST_REPAIRED_LINES, _LEAST_REPAIRED_EVEN_LINES = 32, 256  # a patch takes whole lines
_LARGEST_SHIFTED = 1e4  # a coupling whose share of the field leaves the rest its precision


def simplest(system: System) -> System:
    """Return the same law in the form that has the quickest kernel."""
    if (spins := spins_of(system)) is not None:
        return spins
    colours = system.colours() if isinstance(system, FactorSystem) else None
    return colours if colours is not None and has_kernel(colours) else system


def heat_bath(system: System) -> ChainEngine:
    if isinstance(system := simplest(system), SpinSystem):
        return on_spins(system)
    if isinstance(system, ColourSystem):
        return on_colours(system)
    return heat_bath_on_graph(system)


def heat_bath_on_graph(system: System) -> ChainEngine:
    """Return an engine with many lanes, whose `chains` accepts each draw's fixed states."""
    if isinstance(system, SpinSystem):
        return on_spin_graph(system)
    if isinstance(system, ColourSystem):
        return on_colour_graph(system)
    assert isinstance(system, FactorSystem)
    return on_factors(system)


def on_spins(system: SpinSystem) -> ChainEngine:
    if system.fixed is not None and system.largest_interaction > MOST_LOSS:
        # That kernel adds the pulls of fixed nodes with care, as huge ones may cancel.
        return on_spin_graph(system)
    if system.layout.lattice is None and system.size >= LEAST_RECOGNISED:
        system = _as_lattice(system) or system
    grid = system.layout.lattice
    # A fourth axis with couplings of its own would need too many cases.
    if grid is not None and 1 <= len(grid.sides) <= MOST_AXES - (system.layout.weights.ndim > 0):
        return _on_lattice(system, grid)
    return on_spin_graph(system)


def _as_lattice(system: SpinSystem) -> SpinSystem | None:
    if (grid := recognised(system.layout.listed())) is None:
        return None
    unit, (low, high) = system.in_unit_spins(), system.values
    weight = unit.layout.weights[0]
    if abs(weight * (low + high) / (high - low)) > _LARGEST_SHIFTED:
        return None
    is_even = (unit.field == unit.field[0]).all()
    return replace(unit, layout=grid.weighted(weight), field=unit.field[0 if is_even else ...])


def _on_lattice(system: SpinSystem, grid: Geometry) -> ChainEngine:
    board = checkerboard(grid.sides, grid.wraps)
    field, scale = system.field, system.beta
    if system.fixed is not None:
        field, scale = system.with_infinities(scale * field), 1.0
    tables = Lattice(board, system.layout.weights, system.beta, field, scale)
    kernel = vector_kernel("ftps._discrete.methods.heat_bath.lattice_kernel")
    kernel.tabulate(tables)
    spread = 0.0
    if board.lines >= (_LEAST_REPAIRED_LINES if field.ndim else _LEAST_REPAIRED_EVEN_LINES):
        spread = lattice_spread(np.abs(scale * field.ravel()[::7]) if field.ndim else None)
    return ChainEngine(
        partial(kernel.LatticeChains, tables),
        sites=system.layout.size,
        sweep_nanoseconds=costs.lattice_sweep(len(board.job_lines), tables.cases),
        threads=board.lines // _LINES_PER_THREAD or 1,
        recodes=None if system.codes == (-1, 1) else system.codes,
        spread=spread,
        is_plane=len(grid.sides) == 2,
    )


def on_spin_graph(system: SpinSystem, filtered: bool = True) -> ChainEngine:
    system = system.detached()
    graph = system.layout.listed()
    scale = system.beta * (system.values[1] - system.values[0])
    kernel = vector_kernel("ftps._discrete.methods.heat_bath.graph_kernel").SpinGraph(
        *graph.adjacency(),
        graph.weights,
        scale,
        system.with_infinities(scale * system.field),
        system.values,
        system.codes,
        filtered,
    )
    return ChainEngine(
        kernel.chains,
        sites=system.size * _GRAPH_LANES,
        sweep_nanoseconds=costs.graph_sweep(system.size, graph.edge_count),
        group=_GRAPH_LANES,
        spread=graph_spread(system.size),
    )
