"""Checked draws of `Cities`, each made in as many digits as it needs."""

import importlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods import costs
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._discrete.methods.pfaffian.cities import Cities, Dissection
from ftps._discrete.systems.precision import Imprecise
from ftps._runtime import validate
from ftps._runtime.rounds import growing_rounds

TOLERANCE = 1e-9  # between a draw's log chance and its log weight less log Z
# Deliberate errors, in units of the rounding. The first keeps terms from cancelling exactly, which
# could make two wrong chances multiply to the right one. The second shows whether rounding has lost
# a term from Z, which a draw's check takes on trust.
_NOISE, _PROBE_NOISE = 2, 2**20
SLOW = (
    "A draw by Pfaffians takes time n^1.5 for n nodes, and far more if it must be made again in "
    "more digits, as happens with strong couplings or very unequal weights."
)
TOO_FEW_DIGITS = "the weights span so many orders of size that even 300 digits are too few"
_MOST_FLAGS = 2**22  # of the draws in hand

Flags = NDArray[np.uint8]


class Arithmetic(NamedTuple):
    kernel: str  # imported when first needed, as doubles bring in SciPy's BLAS
    number_bytes: int
    threshold: float  # a pivot's least share of the largest entry in its rows
    slowness: float  # roughly, beside the first


# A draw is made in the first of these that passes the check. A low threshold is several times
# quicker on a spin glass, and costs about two digits.
ARITHMETICS = (
    Arithmetic("doubles", 8, 2**-7, 1),
    Arithmetic("doubles", 8, 2**-2, 4),
    Arithmetic("wide_192", 32, 2**-12, 20),
    Arithmetic("wide_1024", 136, 2**-12, 200),
)


class Pfaffians:
    """An engine whose draws are `decode` of the edges that are taken.

    A draw's steps count the passes that it took, and its depth how often it was made again.
    """

    group = threads = 1
    arithmetics = ARITHMETICS

    def __init__(self, cities: Cities, decode: Callable[[Flags], NDArray[Any]]) -> None:
        self._cities, self._dissection, self._decode = cities, Dissection.of(cities), decode
        self._fronts: dict[Arithmetic, Any] = {}  # None where Z itself is in doubt
        self._pilot: tuple[NDArray[Any], float] | None = None
        self._lock = threading.Lock()

    @property
    def pass_nanoseconds(self) -> float:
        return costs.pfaffian_pass(len(self._cities.ends), self._dissection.products)

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        for count in growing_rounds(span, 1, _MOST_FLAGS // len(self._cities.ends)):
            taken, log_chances, passes = self._draws(span, count)
            done = int(np.append(np.isnan(log_chances), True).argmax())
            out[span.done : span.done + done] = self._decode(taken[:done])
            span.finish_many(passes[:done], passes[:done] - 1)
            if done < count and span.proceed(int(passes[done])):
                raise Imprecise(f"{TOO_FEW_DIGITS}; weaken the strongest interactions")

    def pilot(self, most_passes: int | None = None) -> tuple[NDArray[Any], float] | None:
        """Return one draw and its log chance, or None if it fails. Z is its weight over that."""
        if self._pilot is None:
            span = Span(PILOT_KEY, 0, 1, most_passes)
            taken, log_chances, _ = self._draws(span, 1)
            span.raise_error()
            if not np.isnan(log_chances[0]):
                self._pilot = self._decode(taken)[0], float(log_chances[0])
        return self._pilot

    def _draws(self, span: Span, count: int) -> tuple[Flags, NDArray[Any], NDArray[np.int64]]:
        """Return the span's next draws, their log chances (NaN if unfinished), and their passes."""
        taken = np.zeros((count, len(self._cities.ends)), np.uint8)
        log_chances, passes = np.full(count, np.nan), np.zeros(count, np.int64)
        rows = np.arange(count, dtype=np.int64)
        for number, arithmetic in enumerate(self.arithmetics):
            passes[rows] += 1
            if number >= span.max_steps or not self._prepare(arithmetic, span):
                break
            if (fronts := self._fronts[arithmetic]) is None:
                continue
            found, errors = fronts.fill(span, rows, taken)
            is_right = np.abs(errors) <= TOLERANCE
            log_chances[rows[is_right]] = found[is_right]
            if not len(rows := rows[~is_right]):
                break
        return taken, log_chances, passes

    def _prepare(self, arithmetic: Arithmetic, span: Span) -> bool:
        """See that one thread makes the fronts for all. Return False if `span` stops."""
        while span.proceed() and arithmetic not in self._fronts:
            if self._lock.acquire(timeout=0.02):
                try:
                    if arithmetic not in self._fronts:
                        self._make_fronts(arithmetic, span)
                finally:
                    self._lock.release()
        return not span.stop

    def _make_fronts(self, arithmetic: Arithmetic, span: Span) -> None:
        size = int(1.5 * arithmetic.number_bytes * self._dissection.entries)
        validate.fits_in_memory("sampling by Pfaffians", size, "use a smaller model")
        kernel = importlib.import_module(f"{__package__}.{arithmetic.kernel}")
        make = partial(kernel.Fronts, self._cities, self._dissection, arithmetic.threshold, span)
        if self._cities.is_stable:
            fronts, shift = make(0), 0.0
        else:
            noisy = make(_PROBE_NOISE).log_total
            fronts = make(_NOISE)
            shift = fronts.log_total - noisy
        if not span.stop:
            self._fronts[arithmetic] = fronts if abs(shift) <= _PROBE_NOISE * TOLERANCE else None
