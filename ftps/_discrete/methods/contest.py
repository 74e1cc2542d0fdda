"""How methods compete for a model.

Every cost here is in the nanoseconds of costs.py. They are counted and never timed, and
pilots use a fixed key, so the outcome depends on the model alone.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from ftps._discrete.methods.interfaces import (
    Allowance,
    Engine,
    NotApplicable,
    Plan,
    RowFiller,
    Solver,
)
from ftps._discrete.methods.limits import BLINK, HOPELESS_DRAW, INSTANT, Limits
from ftps._discrete.systems.factors import Factors
from ftps._discrete.systems.system import System

LAST = 1e15  # the cost to claim for a step that is to wait for every other trial
_UNITS = (
    ("years", 3.156e7),
    ("days", 86400),
    ("hours", 3600),
    ("minutes", 60),
    ("s", 1),
    ("ms", 1e-3),
)


@dataclass(frozen=True, eq=False)
class Offer:
    """A method's proposal to sample a model: its costs, and a function that builds the engine."""

    draw: float  # the cost of one draw
    finish: Callable[[], tuple[Plan, Engine]]
    setup: float = 0  # the cost of `finish`
    cells: float = 0  # the doubles in the tables that it keeps
    compounds: bool = False  # whether the costs of separate components multiply


@dataclass(frozen=True)
class Method:
    """A way to sample, and all that the rest of the library knows of it.

    `trial` is a generator. It yields the cost of each step before taking it, and tells the contest
    what it finds. It raises `NotApplicable` if the method is of no use to the model.

    The other functions are optional. `rule` goes before any contest, and claims the models that
    plainly need none; it is told whether the method was asked for. `solver` is given the model's
    engine, if one is built. `bound` finds a `BoundedEngine` for `estimate_partition`, and calls its
    last argument between steps. `row_filler` serves `impute`.
    """

    name: str
    unit: str  # of `Run.steps`
    trial: Callable[[System, "Contest"], Iterator[float]]
    refusal: str = "does not apply"
    splits: bool = False  # whether it must take components apart even when it is asked for
    rule: Callable[[System, bool, Limits], tuple[Plan, Engine] | None] | None = None
    solver: Callable[[System, Limits, Engine | None], Solver | None] | None = None
    bound: Callable[[System, Limits, Allowance, Callable[[], None]], Offer | None] | None = None
    row_filler: Callable[[System, Factors, Limits], RowFiller] | None = None


class Contest:
    """Chooses a method by stepping through their trials, the least total cost going next."""

    def __init__(
        self,
        system: System,
        methods: Sequence[Method],
        limits: Limits,
        patience: float = 1.0,
    ) -> None:
        self.asked = len(methods) == 1
        self.patience = patience  # scales how long a trial goes on when nothing has worked
        self.limits = limits
        self.best: Offer | None = None
        self.is_settled = False
        self._methods = methods
        self._last_resort: Offer | None = None
        self._findings: dict[int, str] = {}
        self._running = 0
        self._queue = [(0.0, turn, each.trial(system, self)) for turn, each in enumerate(methods)]

    @property
    def cost_to_beat(self) -> float:
        """The best offer's cost for set-up and `limits.draws` draws, or inf if there is none."""
        return math.inf if self.best is None else self._total(self.best)

    def _total(self, offer: Offer) -> float:
        return offer.setup + self.limits.draws * offer.draw

    @property
    def has_offer(self) -> bool:
        """Whether some method could run, however slowly."""
        return self.best is not None or self._last_resort is not None

    def affords(self, cost: float) -> bool:
        """Return whether a step that may come to nothing is cheap beside the best offer.

        It may cost as much as a few draws, or as many more as a user would not notice.
        """
        if self.best is None:
            return True
        draws = max(4 * self.best.draw, min(100 * self.best.draw, BLINK), INSTANT)
        return cost <= self.best.setup / 8 + draws

    def offer(self, offer: Offer, *, settles: bool = False) -> None:
        """Keep the offer if it is the best so far. With `settles`, no other trial goes on."""
        if offer.draw >= HOPELESS_DRAW and offer.compounds:
            self.offer_last_resort(offer)
        elif self._total(offer) < self.cost_to_beat or settles:
            self.best, self.is_settled = offer, settles

    def offer_last_resort(self, offer: Offer) -> None:
        if self._last_resort is None or offer.draw < self._last_resort.draw:
            self._last_resort = offer

    def report(self, finding: str) -> None:
        """Record why the method whose turn it is has not worked, in place of its last finding."""
        self._findings[self._running] = finding

    def run(self, until: float = math.inf) -> None:
        """Advance the trials until any next step would take its trial's cost past `until`."""
        while self._queue and self._queue[0][0] <= until and not self.is_settled:
            spent, self._running, trial = heapq.heappop(self._queue)
            try:
                heapq.heappush(self._queue, (spent + next(trial), self._running, trial))
            except StopIteration:
                pass
            except NotApplicable as error:
                method = self._methods[self._running]
                self.report(f"method={method.name!r} {method.refusal}, as {error}")

    def close(self) -> None:
        """Drop the unfinished trials, which frees their memory."""
        self._queue.clear()

    def finish(self) -> tuple[Plan, Engine]:
        """Run the remaining trials, and return the plan and the engine of the best offer."""
        self.run()
        self.close()
        findings = "; ".join(finding for _, finding in sorted(self._findings.items()))
        offer = self.best or self._last_resort
        if offer is None:
            raise ValueError(
                f"{findings}; use method='auto'" if self.asked else f"no method fits: {findings}"
            )
        plan, engine = offer.finish()
        if self.best is None and (offer.compounds or not self.asked):
            doubt = (
                f"No method looks promising, so a draw may take very long: {findings}. Weaker "
                "interactions would help; max_steps or timeout would bound the wait."
            )
            return replace(plan, reason="no method looks promising", doubt=doubt), engine
        return plan, engine


def duration(nanoseconds: float) -> str:
    """Return a cost in words, such as "3 hours", for a message."""
    seconds = nanoseconds / 1e9
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{rough(seconds / length)} {unit}"
    return f"{rough(seconds * 1e6)} us"


def rough(number: float) -> str:
    """Return a number as text with at most two significant digits, for a message."""
    if number >= 1e7:
        return f"{number:.0e}".replace("e+0", "e").replace("e+", "e")
    return f"{float(f'{number:.2g}'):,.10g}"
