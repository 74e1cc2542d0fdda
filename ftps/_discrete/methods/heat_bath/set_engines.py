"""Picking and preparing the heat-bath kernels that bound each node by a set of states."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods import costs
from ftps._discrete.methods.chains import ChainEngine
from ftps._discrete.methods.heat_bath.checkerboard import (
    LEAST_RECOGNISED,
    LINE,
    MOST_AXES,
    checkerboard,
)
from ftps._discrete.methods.heat_bath.palette_kernel import PaletteChains
from ftps._discrete.methods.heat_bath.spreads import (
    LEAST_REPAIRED_NODES,
    graph_spread,
    lattice_spread,
)
from ftps._discrete.methods.interfaces import NotApplicable
from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._graphs.grid import recognised
from ftps._graphs.layout import Geometry
from ftps._runtime.instruction_sets import vector_kernel

_MOST_STATES = 32
_LANES = 16
_MOST_LEADS = 2**26
_LEAST_FACTOR_PILOT = 24  # sweeps, which on a large model take seconds
_LINES_PER_THREAD = 16
_LEAST_LOG, _LARGEST_LOG = 1.2e-7, 82.8  # the kernels know that costs are cut off at 1e36


def _check_states(most: int) -> None:
    if most > _MOST_STATES:
        raise NotApplicable(f"it takes up to {_MOST_STATES} states a variable, not {most:,}")


def _penalty_factors(logs: Any) -> NDArray[np.float32]:
    """Return exp(|logs|) as floats, none being 1 or infinite unless its log is 0 or infinite."""
    sizes = np.atleast_1d(np.abs(logs))
    is_hard, is_zero = sizes == np.inf, sizes == 0
    np.exp(np.clip(sizes, _LEAST_LOG, _LARGEST_LOG, out=sizes), out=sizes)
    factors = sizes.astype(np.float32)
    factors[is_hard] = np.inf
    return np.where(is_zero, np.float32(1), factors)


def _signed_factors(couplings: Any) -> NDArray[np.float32]:
    return np.asarray(
        np.copysign(_penalty_factors(couplings), np.sign(couplings), dtype=np.float32)
    )


def has_kernel(system: ColourSystem) -> bool:
    return system.q <= _MOST_STATES or bool((system.beta * system.layout.weights <= 0).all())


def on_colours(system: ColourSystem, filtered: bool = True) -> ChainEngine:
    if system.q > _MOST_STATES and has_kernel(system):
        return on_palette(system)
    _check_states(system.q)
    if system.layout.lattice is None and system.layout.size >= LEAST_RECOGNISED:
        system = replace(system, layout=recognised(system.layout.listed()) or system.layout)
    grid = system.layout.lattice
    if grid is not None and 1 <= len(grid.sides) <= MOST_AXES:
        return _on_lattice(system, grid, filtered)
    return on_colour_graph(system, filtered)


def on_palette(system: ColourSystem) -> ChainEngine:
    graph = system.layout.listed()
    starts, neighbours, edge_ids = graph.adjacency()
    chains = partial(
        PaletteChains,
        starts,
        neighbours,
        system.beta * graph.weights[edge_ids],
        np.broadcast_to(system.beta * system.lowered_field()[0], (graph.size, system.q)),
        np.full(graph.size, -1, np.int32) if system.fixed is None else system.fixed,
        system.dtype.itemsize,
    )
    return ChainEngine(chains, graph.size, costs.palette_sweep(graph.size, graph.edge_count))


def on_colour_graph(system: ColourSystem, filtered: bool = True) -> ChainEngine:
    _check_states(system.q)
    graph, q = system.layout.listed(), system.q
    starts, neighbours, edge_ids = graph.adjacency()
    weights = graph.weights[edge_ids]
    fields = np.stack([_penalty_factors(each) for each in system.penalties()], axis=-1)
    kernel = vector_kernel("ftps._discrete.methods.heat_bath.set_kernel").ColourGraph(
        system,
        starts,
        neighbours,
        weights,
        _signed_factors(system.beta * weights),
        np.broadcast_to(fields, (graph.size, q)),
    )
    kernel.filtered = filtered
    nanoseconds = costs.colour_graph_sweep(graph.size, graph.edge_count, q)
    return ChainEngine(
        kernel.chains, graph.size * _LANES, nanoseconds, _LANES, spread=graph_spread(graph.size)
    )


def _on_lattice(system: ColourSystem, grid: Geometry, filtered: bool) -> ChainEngine:
    board, size, q = checkerboard(grid.sides, grid.wraps), system.layout.size, system.q
    is_even = system.field.ndim < 2 and system.fixed is None
    fields = np.empty((1 if is_even else len(board.job_lines), q, LINE), np.float32)
    for colour, each in enumerate(system.penalties()):
        fields[:, colour] = (
            _penalty_factors(each) if is_even else board.per_job(_penalty_factors(each), np.float32)
        )
    weights, axes = system.layout.weights, len(grid.sides)
    if weights.ndim > 1:
        couplings = board.per_face(
            [_signed_factors(system.beta * each) for each in weights], np.float32
        )
        weights = weights.reshape(axes, size)
    else:
        couplings = np.empty((1, 2 * axes, LINE), np.float32)
        weights = np.broadcast_to(weights.reshape(-1, 1), (axes, size))
        couplings[0] = np.repeat(_signed_factors(system.beta * weights[:, :1]), 2, axis=0)
    kernel = vector_kernel("ftps._discrete.methods.heat_bath.colour_kernel").ColourLattice(
        board, system, weights, fields, couplings, filtered
    )
    sizes = None if is_even else np.log(np.maximum(fields[::3, :, ::37], 1)) / 2
    return ChainEngine(
        kernel.chains,
        sites=size,
        sweep_nanoseconds=costs.colour_lattice_sweep(size, axes, q),
        threads=max(board.lines // _LINES_PER_THREAD, 1),
        spread=lattice_spread(sizes) if size >= LEAST_REPAIRED_NODES else 0,
    )


def lead_counts(system: FactorSystem) -> tuple[int, int]:
    """Return the number of entries in the kernel's tables, and the number that a sweep reads."""
    tables, scopes = system.tables, system.tables.scopes
    _check_states(int(scopes.sizes.max()))
    owners = scopes.owners
    counts = tables.entry_counts[owners] * (scopes.sizes[scopes.members] - 1)
    stored = int(counts[(tables.first_axes == scopes.starts[:-1])[owners]].sum())
    if stored > _MOST_LEADS:
        raise NotApplicable("the factors are too large for its tables")
    return stored, int(counts.sum())


def on_factors(system: FactorSystem, filtered: bool = True) -> ChainEngine:
    (stored, read), tables = lead_counts(system), system.tables
    kernel = vector_kernel("ftps._discrete.methods.heat_bath.set_kernel").FactorTables(
        tables, system.dtype.itemsize, stored, read
    )
    kernel.filtered = filtered
    nanoseconds = costs.factor_sweep(len(tables.codes), len(tables.scopes.members), read)
    sites = system.extent.free * _LANES
    return ChainEngine(kernel.chains, sites, nanoseconds, _LANES, least_pilot=_LEAST_FACTOR_PILOT)
