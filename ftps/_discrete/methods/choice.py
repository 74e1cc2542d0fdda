"""Picking a method for a model, or one for each of its components."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods import composite, costs
from ftps._discrete.methods.cluster.method import CLUSTER
from ftps._discrete.methods.components import Components
from ftps._discrete.methods.composite import Part
from ftps._discrete.methods.contest import Contest, Method
from ftps._discrete.methods.elimination.method import ELIMINATION
from ftps._discrete.methods.elimination.mini_buckets import MINI_BUCKET
from ftps._discrete.methods.heat_bath.method import HEAT_BATH
from ftps._discrete.methods.interfaces import Engine, Plan
from ftps._discrete.methods.limits import Limits
from ftps._discrete.methods.pfaffian.method import PFAFFIAN
from ftps._discrete.systems.system import System

# Between steps of equal cost, the earlier method goes first.
ALL_METHODS = [HEAT_BATH, CLUSTER, PFAFFIAN, ELIMINATION, MINI_BUCKET]
BY_NAME = {each.name: each for each in ALL_METHODS}
METHODS = ("auto", *BY_NAME)

# Nanoseconds for each node and link.
_QUICK = 40  # a draw that is not worth improving on
_MODEST = 2500  # a draw that lets many components share a method; clusters stay within it
_BULK_TRIAL, _ASKED_BULK_TRIAL = 3000, 50_000  # only the second admits mini-buckets

_LARGE = 10_000  # nodes and links, from which a graph is cheaper to split than to try
_LEAST_CELLS, _LEAST_PATIENCE = 2**16, 0.01  # what even the last of many components gets
_FEW = 4  # components that are taken one by one


def choose(system: System, name: str, limits: Limits) -> tuple[Plan, Engine]:
    """Return the plan and the engine that sample `system` by the method `name`, or by "auto"."""
    methods = ALL_METHODS if name == "auto" else [BY_NAME[name]]
    for method in methods:
        if method.rule is not None and (found := method.rule(system, name != "auto", limits)):
            return found
    contest = Contest(system, methods, limits)
    extent, items = system.extent, system.extent.items
    is_connected = extent.is_lattice and extent.free == extent.nodes
    if is_connected or (name != "auto" and not methods[0].splits):
        return contest.finish()
    # A large graph is cheaper to split than to try; not so a lattice, or anything small.
    contest.run(until=costs.SETUP_ITEM * items if extent.is_lattice or items < _LARGE else 0)
    if contest.is_settled or (contest.best is not None and contest.best.draw <= _QUICK * items):
        return contest.finish()
    if not (components := Components.of(system)).are_several:
        return contest.finish()
    contest.close()
    return composite.join(_Divider(methods, limits).divide(_Share.of(system, components)))


@dataclass(frozen=True, eq=False)
class _Share:
    """A set of whole components of a model, for which one method is to be chosen."""

    system: System
    columns: NDArray[np.intp]  # of its nodes, in the model's draws
    places: NDArray[np.intp] | None  # of the same in `system`, if that has other nodes too
    labels: NDArray[np.int32]  # for each node, its component: by kind, and then from the weakest
    kinds: NDArray[np.int8]  # for each node; components of one kind may suit one method

    @classmethod
    def of(cls, system: System, components: Components) -> "_Share":
        labels, sizes, is_easy, strengths = components
        kinds = np.where(is_easy, 0, np.log2(sizes).astype(np.int8))
        ranks = np.argsort(np.lexsort((strengths / sizes, kinds))).astype(np.int32)
        return cls(system, np.arange(len(labels)), None, ranks[labels], kinds[labels])

    @property
    def count(self) -> int:
        return int(self.labels.max() - self.labels.min()) + 1

    @property
    def claims(self) -> int:
        """The number of its components that may need large tables. Easy ones count as one."""
        return self.count if self.kinds[0] else 1

    def subset(self, chosen: NDArray[np.bool_]) -> "_Share":
        if chosen.all():
            return self
        nodes = np.flatnonzero(chosen)
        system, places = self.system.part(nodes if self.places is None else self.places[nodes])
        return _Share(system, self.columns[nodes], places, self.labels[nodes], self.kinds[nodes])


class _Divider:
    """Assigns methods to sets of similar components, halving any set that no one method suits."""

    def __init__(self, methods: list[Method], limits: Limits) -> None:
        self._methods, self._limits = methods, limits
        self._cells = limits.table_cells  # the table cells that no part has yet taken
        self._hard = 0.0  # components that have needed a contest of their own

    def divide(self, whole: _Share) -> list[Part]:
        parts = []
        waiting = [whole.subset(whole.kinds == kind) for kind in np.unique(whole.kinds)[::-1]]
        left = sum(share.claims for share in waiting)
        while waiting:
            share = waiting.pop()
            # Each takes a little over its share of the memory, and is less patient than the last.
            cells = max(self._cells * min(1.5 * share.claims / left, 1), _LEAST_CELLS)
            patience = max(_FEW / (_FEW + self._hard), _LEAST_PATIENCE)
            limits = replace(self._limits, table_cells=cells)
            contest = Contest(share.system, self._methods, limits, patience)
            if share.count > 1 and not self._serves_all(share, contest):
                contest.close()
                is_weak = share.labels < share.labels.min() + share.count // 2
                halves = [share.subset(~is_weak), share.subset(is_weak)]
                waiting += halves
                left += sum(half.claims for half in halves) - share.claims
                continue
            plan, engine = contest.finish()
            left -= share.claims
            if contest.best is None:
                self._hard, cost = np.inf, np.inf  # the model is as hopeless as its worst part
            else:
                self._hard += share.count == 1
                self._cells, cost = self._cells - contest.best.cells, contest.best.draw
            parts.append(
                Part(share.system, share.columns, share.places, plan, engine, share.count, cost)
            )
        return parts

    def _serves_all(self, share: _Share, contest: Contest) -> bool:
        """Run a short contest, and return whether its best offer suits the whole share."""
        items = share.system.extent.items
        is_bulk = share.count > _FEW or not share.kinds[0]
        trial = _ASKED_BULK_TRIAL if contest.asked else _BULK_TRIAL
        contest.run(until=trial * items + 1e6 if is_bulk else 0)
        best = contest.best
        if best is None or best.compounds or best.draw > _MODEST * items:
            return False
        contest.close()
        return is_bulk or contest.is_settled
