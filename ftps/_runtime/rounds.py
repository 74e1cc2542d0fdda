"""Making a span's draws a few at a time, where none is finished until its whole round is."""

import time
from collections.abc import Iterator

from ftps._core import Span

_QUICK_SECONDS = 0.05


def growing_rounds(span: Span, group: int, most: int) -> Iterator[int]:
    """Yield the number of draws to make in each round, until the span is done or stops.

    Rounds end at multiples of `group`, and grow towards `most` for as long as they are quick. So
    progress and budgets stay prompt. The draws must be the same however they are divided.
    """
    length = group
    while span.done < span.count and span.proceed():
        start = time.monotonic()
        yield min(length - (span.first + span.done) % group, span.count - span.done)
        if time.monotonic() - start < _QUICK_SECONDS and 4 * length <= most:
            length *= 4
