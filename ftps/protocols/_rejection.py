"""Acceptance and rejection over a user's vectorised functions.

Draws fall into fixed groups. In each round, every unfinished draw of a team gets the same number
of proposals, from one batch. The size and the address of a batch follow from the earlier rounds of
its team and never from which draws were asked for, so draw k is the same in every call.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import AddressedBits, Span
from ftps._runtime import validate
from ftps.protocols._rejection_kernel import copy_rows, decide, finish, first_outside, lift
from ftps.protocols._values import as_objects, brief, stack
from ftps.sampler import Sampler

# Never one proposal: SciPy's multivariate laws would drop its axis.
_LEAST_BATCH = 4
# Below this many proposals, a round costs mostly its overhead.
_CHEAP_BATCH = 2048


class Rejection(Sampler):
    r"""Draws from the law of a proposal, given that it is accepted.

    This is von Neumann's method [1]_, on whole batches. If proposals have the density g, and x is
    accepted with chance a(x), draws have the density

    .. math:: f(x) \propto g(x) \, a(x).

    `Run.steps` counts a draw's own proposals, up to and including the accepted one.

    Parameters
    ----------
    propose : callable
        ``propose(n, rng)`` returns n independent proposals, as a list or along the first axis of an
        array. It takes all its randomness from ``rng``, a NumPy Generator.
    accept : callable
        ``accept(proposals)`` returns, for each, a boolean or the probability of accepting it. One
        that rounding took past 1, by at most 1e-14, counts as 1.
    batch : int, optional
        The most proposals to ask for at once, at least 8. Up to half as many draws are made
        together, so lower it when proposals are large or slow.
    log : bool, optional
        Whether `accept` returns the natural logarithms of the probabilities. Then -inf rejects.

    Raises
    ------
    ValueError
        While sampling, if a probability is negative, NaN or above 1, or if a function returns the
        wrong number of values.

    References
    ----------
    .. [1] J. von Neumann (1951), "Various techniques used in connection with random digits", in
       Monte Carlo Method, National Bureau of Standards Applied Mathematics Series 12.

    Examples
    --------
    >>> import ftps
    >>> half_normal = ftps.Rejection(
    ...     lambda n, rng: rng.exponential(size=n), lambda x: -((x - 1) ** 2) / 2, log=True
    ... )
    >>> print(half_normal.sample(20_000, rng=1).mean().round(1))  # sqrt(2 / pi)
    0.8
    """

    _unit = "proposals"
    _method = "rejection"
    _calls_back = True
    _group: int
    _most_batch_bytes = 2**26
    _least_log = -512.0  # smaller logs are tested in parts, as their exponentials could underflow

    def __init__(
        self,
        propose: Callable[[int, np.random.Generator], Any],
        accept: Callable[[Any], ArrayLike],
        *,
        batch: int = 32768,
        log: bool = False,
    ) -> None:
        validate.function("propose", propose)
        validate.function("accept", accept)
        self._propose, self._accept = propose, accept
        self._log = validate.flag("log", log)
        self._batch = validate.integer("batch", batch, low=2 * _LEAST_BATCH, high=2**30)
        self._group = 1 << (self._batch.bit_length() - 2)

    def _draw(self, span: Span, out: None) -> NDArray[Any]:
        covered = range(
            self._group_of(span.first).start, self._group_of(span.first + span.count - 1).stop
        )
        rounds = _Rounds(self, span, covered)
        while span.done < span.count and not span.stop:
            rounds.settle(self._group_of(span.first + span.done))
        values = rounds.values[span.first - covered.start :][: span.done]
        # A few draws should not keep the memory of their whole group alive.
        return values.copy() if len(values) < 0.9 * len(covered) else values

    def _group_of(self, draw: int) -> range:
        """Groups double up to their full size, so that a few draws need few proposals."""
        size = min(1 << max(draw.bit_length() - 1, 0), self._group)
        return range(draw - draw % size, draw - draw % size + size)

    def _join(self, parts: list[Any]) -> NDArray[Any]:
        if not parts:
            return np.empty(0)
        for part in parts:
            _require_one_shape(parts[0], part)
        joined: NDArray[Any] = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return stack(joined.tolist()) if joined.dtype == object and joined.ndim == 1 else joined

    def _slow_cause(self) -> str:
        return "Proposals are accepted rarely; bring them closer to the target."

    def _steps_to_reach(self, levels: int) -> int:
        """The most steps of a draw whose depth is below `levels`."""
        return levels


class _Rounds:
    """The rounds of proposals of one span. `values` has a row for each draw in `covered`."""

    def __init__(self, sampler: Rejection, span: Span, covered: range) -> None:
        self.sampler, self.span, self.covered = sampler, span, covered
        self.values: NDArray[Any] = np.empty(0)
        self.scratch = np.empty((3, min(sampler._group, len(covered))), np.int64)
        self.bits = AddressedBits(span)
        self.rng = np.random.Generator(self.bits)
        self.proposed = self.accepted = 0

    def settle(self, group: range) -> None:
        """Make the span's draws in `group`, until they are done or the span stops."""
        span, start, size = self.span, group.start, len(group)
        done = span.first + span.done - start
        end = min(span.first + span.count - start, size)
        steps, winners, chosen = self.scratch
        most = self.sampler._batch
        # Teams of unfinished draws, the earliest last, with the proposals that each has had.
        teams = [(np.arange(size, dtype=np.int64), 0)]
        while True:
            ready = _first_unfinished(teams, done, end)
            if ready > done:
                done += finish(span, steps[done:ready])
            if done == end or done < ready or not span.proceed(teams[-1][1] + 1):
                return
            pending, tried = teams.pop()
            each = _proposals_each(len(pending), tried)
            if each * len(pending) > most and len(pending) > 1:
                half = len(pending) // 2
                teams += [(pending[half:], tried), (pending[:half], tried)]
                continue
            each = min(each, most)
            leader = start + int(pending[0])
            self.bits.seek(leader, tried)
            proposals, verdicts = self._next_batch(each * len(pending), leader, tried)
            won = decide(span, leader, tried, verdicts, pending, steps, winners, chosen)
            self._make_room_for(proposals)
            values = self.values[start - self.covered.start :]
            copy_rows(values, winners[:won], proposals, chosen[:won])
            teams.append((pending[: len(pending) - won], tried + each))
            # From the first round alone, as it is the only one that no call skips.
            if tried == 0:
                fitting = (
                    self.sampler._most_batch_bytes * len(proposals) // max(proposals.nbytes, 1)
                )
                most = min(most, max(fitting, 2 * _LEAST_BATCH))
            self._record(len(proposals), won)

    def _next_batch(self, count: int, draw: int, tried: int) -> tuple[NDArray[Any], NDArray[Any]]:
        batch = self.sampler._propose(count, self.rng)
        proposals = _copy_of_batch(batch, count)
        verdicts = self.sampler._accept(batch)
        if isinstance(verdicts, np.ma.MaskedArray) and np.ma.is_masked(verdicts):
            raise ValueError("accept returned masked entries; fill them in first")
        given, log = np.asarray(verdicts), self.sampler._log
        if given.dtype.kind not in ("iuf" if log else "biuf"):
            wanted = "logs of probabilities" if log else "booleans or probabilities"
            raise TypeError(f"accept must return {wanted}, got {brief(verdicts)}")
        if given.shape != (count,):
            raise ValueError(
                f"accept must return one value for each proposal, shape ({count},), but it "
                f"returned shape {given.shape}"
            )
        if given.dtype == bool:
            return proposals, np.ascontiguousarray(given).view(np.uint8)
        values = np.ascontiguousarray(given, np.float64)
        low, high = (-math.inf, 0.0) if log else (0.0, 1.0)
        if (index := first_outside(values, low, high + validate.rounding_of(given))) >= 0:
            raise _improper(values[index], proposals[index : index + 1].tolist()[0], log)
        if not log:
            return proposals, values
        chances, running = lift(self.span, draw, tried, values, self.sampler._least_log)
        np.exp(chances, out=chances)
        chances *= running
        return proposals, chances

    def _make_room_for(self, proposals: NDArray[Any]) -> None:
        if not len(self.values):
            validate.fits_in_memory(
                f"a size of {self.span.count} draws",
                len(self.covered) * proposals[:1].nbytes,
                "ask for a smaller size, or lower batch",
            )
            self.values = np.zeros((len(self.covered), *proposals.shape[1:]), proposals.dtype)
        _require_one_shape(self.values, proposals)
        if self.values.dtype != proposals.dtype:
            self.values = self.values.astype(np.result_type(self.values, proposals), copy=False)

    def _record(self, proposed: int, accepted: int) -> None:
        self.proposed += proposed
        self.accepted += accepted
        if accepted:
            self.span.cause = None
        elif self.accepted:
            self.span.cause = f"Of {self.proposed:,} proposals, {self.accepted:,} became draws."
        else:
            self.span.cause = (
                f"None of the {self.proposed:,} proposals so far was accepted; check that accept "
                "can pass what propose returns."
            )
            if self.sampler._log:
                self.span.cause += " Its logs should come near 0: subtract their upper bound."


def _improper(value: float, proposal: Any, log: bool) -> ValueError:
    what, rule = ("log probability", "be at most 0") if log else ("probability", "lie in [0, 1]")
    if math.isnan(value):
        cause = ": look for 0 / 0 or inf - inf in accept."
    elif value < 0:
        cause = "; if accept returns logarithms, pass log=True."
    else:
        cause = ": the envelope is wrong, and clipping would bias the draws."
    return ValueError(
        f"accept gave the {what} {value} to the proposal {brief(proposal)}. It must {rule}{cause}"
    )


def _first_unfinished(teams: list[tuple[NDArray[np.int64], int]], done: int, end: int) -> int:
    """The first pending draw from `done` on, or `end`. Drops the teams that lie before it."""
    while teams:
        pending = teams[-1][0]
        if len(pending) and pending[-1] >= done:
            return min(int(pending[pending.searchsorted(done)]), end)
        teams.pop()
    return end


def _proposals_each(draws: int, tried: int) -> int:
    """A share of what the draws have had: the rounds stay few, and so do the unused proposals."""
    return max(tried // 4, min(tried, _CHEAP_BATCH // draws), -(-_LEAST_BATCH // draws))


def _require_one_shape(earlier: NDArray[Any], later: NDArray[Any]) -> None:
    if earlier.shape[1:] != later.shape[1:]:
        raise ValueError(
            f"propose must keep to one shape of proposal, but it gave {earlier.shape[1:]} and then "
            f"{later.shape[1:]}; return a list if they differ"
        )


def _copy_of_batch(batch: Any, count: int) -> NDArray[Any]:
    """A copy, as `accept` may work in place."""
    expected = "propose(n, rng) must return a list of n proposals, or an array of n rows"
    if isinstance(batch, tuple):
        raise TypeError(f"{expected}, not a tuple; numpy.column_stack joins coordinates")
    proposals = as_objects(batch) if isinstance(batch, list) else np.asarray(batch).copy()
    if proposals.ndim == 0:
        raise TypeError(f"{expected}; for n={count} it returned {brief(batch)}")
    if len(proposals) != count:
        raise ValueError(f"{expected}; for n={count} it returned shape {proposals.shape}")
    return proposals
