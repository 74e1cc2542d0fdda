"""Picking the kernel for a random-cluster model, and preparing its input."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods import costs
from ftps._discrete.methods.chains import ChainEngine, Pilot, most_sweeps
from ftps._discrete.methods.cluster.bonds import Bonds
from ftps._discrete.methods.cluster.contraction import ContractionChains
from ftps._discrete.methods.cluster.loops import LoopChains
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._graphs.grid import Grid
from ftps._graphs.layout import Geometry, Layout

_BONDS_PER_THREAD = 2048
_SHUFFLE_BITS = 6
_QUICK_SIDE, _QUICK_SWEEPS = 64, 16  # a lattice that meets so soon is far from any transition
_PILOT_SIDE = 48
_FEWEST_PILOTS, _MOST_PILOTS = 8, 40
_GUESSED_BONDS = 30_000  # past these, pilots cost less than a guess that a critical point defeats


@dataclass(eq=False, slots=True)
class _StandIn(ChainEngine):
    """A small lattice on which pilots run in place of a large one.

    It runs many, since their error passes to the first block of a far dearer model.
    """

    pilots: int = _FEWEST_PILOTS

    def first_block(self, span: Span) -> int:
        chains, limit = self.chains(span.aside(PILOT_KEY, 0, 0)), most_sweeps(self)
        times = [chains.meeting_time(pilot, limit) or limit for pilot in range(self.pilots)]
        return round(self.block_for(sum(times) / self.pilots, self.pilots))


@dataclass(frozen=True, eq=False)
class BondModel:
    """A random-cluster model, whose bonds are open with the given log odds."""

    nodes: int
    layout: Layout  # only its edges count
    log_odds: NDArray[np.float64]  # of p; shape () or (edges,)
    q: float

    def _stand_in(self, grid: Geometry) -> tuple[ChainEngine, float]:
        small = Grid.of(tuple(min(side, _PILOT_SIDE) for side in grid.sides), grid.wraps)
        # The meeting time grows as log(bonds), and at the critical point as log(side) again.
        growth = math.log(self.edge_count) / math.log(small.edge_count)
        growth *= math.log(min(grid.sides)) / math.log(min(small.sides))
        engine = replace(self, nodes=small.size, layout=small).engine(colours=2)
        # The pilots sweep half as many bonds as the large lattice has, within limits.
        pilots = min(max(self.edge_count // small.edge_count // 2, _FEWEST_PILOTS), _MOST_PILOTS)
        stand_in = _StandIn(engine.chains, engine.sites, engine.sweep_nanoseconds, pilots=pilots)
        return stand_in, growth

    def soon_meeting(self) -> int:
        """Guess a large, uniform lattice's meeting time if a small one's is short, or return 0."""
        grid = self._plane
        if grid is None or self.log_odds.ndim or min(grid.sides) < 2 * _QUICK_SIDE:
            return 0
        small = Grid.of((_QUICK_SIDE, _QUICK_SIDE), grid.wraps)
        engine = replace(self, nodes=small.size, layout=small).engine(colours=2)
        growth = math.log(self.edge_count) / math.log(small.edge_count)
        return math.ceil(growth * Pilot(engine).meet(_QUICK_SWEEPS).sweeps)

    def engine(self, as_bonds: bool = False, **draws: Any) -> ChainEngine:
        """Return an engine that draws the bonds if `as_bonds`, else as `draws` tells `Bonds`."""
        grid, log_odds = self._plane, self.log_odds
        chains: Any
        if grid is not None:
            edges = Grid.of(grid.sides, True).edges()
            order = positions = _row_by_row_order(grid.sides)
            if not all(grid.wraps):
                # A free axis is a periodic one whose wrapping bonds never open.
                real = Grid.of(grid.sides, grid.wraps).is_bond()
                log_odds = np.full(len(edges), -np.inf)
                log_odds[real] = self.log_odds
                positions = np.where(real, np.cumsum(real, dtype=np.int32) - 1, -1)[order]
            chains = partial(LoopChains, (max(grid.sides), min(grid.sides)))
        else:
            edges = self.layout.listed().edges
            order = positions = _scattered_order(len(edges))
            chains = ContractionChains
        if as_bonds:
            draws["positions"] = positions
        log_odds = log_odds[order] if log_odds.ndim else np.broadcast_to(log_odds, len(edges))
        bonds = Bonds(self.nodes, edges.take(order, axis=0), log_odds, self.q, **draws)
        engine = ChainEngine(
            partial(chains, bonds),
            sites=len(edges),
            sweep_nanoseconds=self.sweep_nanoseconds,
            threads=2 if len(edges) >= _BONDS_PER_THREAD else 1,
        )
        scales = grid is not None and self.q <= 2 and not self.log_odds.ndim
        if grid is not None and scales and max(grid.sides) > _PILOT_SIDE:
            engine.stand_in = partial(self._stand_in, grid)
        if self.q <= 2 and len(edges) < _GUESSED_BONDS:
            engine.guess = 0.6 * math.log2(len(edges) + 2)
        return engine

    @property
    def edge_count(self) -> int:
        return self.layout.edge_count

    @cached_property
    def sweep_nanoseconds(self) -> float:
        if self._plane is not None:
            return costs.loop_sweep(self.edge_count)
        # A bond that is seldom open, as on a dense graph, takes little more than its uniform.
        busy = float(np.clip(3 + self.log_odds, 0, 3).mean()) / 3 if self.edge_count else 0
        return costs.contraction_sweep(self.edge_count, busy)

    @property
    def _plane(self) -> Geometry | None:
        """The lattice if it has the two dimensions that the loop kernel needs, or else None."""
        grid = self.layout.lattice
        return grid if grid is not None and len(grid.sides) == 2 else None


def _row_by_row_order(sides: tuple[int, ...]) -> NDArray[np.int32]:
    """Return a torus's bonds in rows along the shorter side, as a query can cost a whole row."""
    order = np.arange(2 * math.prod(sides), dtype=np.int32).reshape(*sides, 2)
    return (order if sides[0] >= sides[1] else order.swapaxes(0, 1)[..., ::-1]).ravel()


def _scattered_order(count: int) -> NDArray[np.int32]:
    """Return an order of bonds in which every stretch is spread thinly over the whole graph.

    Contracting the other bonds then leaves nearly all of a stretch as loops and dead ends.
    """
    golden = np.arange(count, dtype=np.uint32) * np.uint32(0x9E3779B9)
    classes = (golden >> (32 - _SHUFFLE_BITS)).astype(np.uint8)
    return np.argsort(classes, kind="stable").astype(np.int32)
