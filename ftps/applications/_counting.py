"""What the samplers that also count have in common."""

import copy
from typing import TypeVar

from ftps.sampler import Sampler

_S = TypeVar("_S", bound=Sampler)


def without_draws(sampler: _S) -> _S:
    """Return a copy of the sampler with empty draws, as an estimate needs only the proposals."""
    assert sampler._event is not None
    twin = copy.copy(sampler)
    twin._event = (0,), sampler._event[1]
    return twin
