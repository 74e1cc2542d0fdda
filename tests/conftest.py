from contextlib import ExitStack

import pytest

from ftps._runtime import instruction_sets


@pytest.fixture
def use_set():
    """A function that switches to an instruction set until the test ends."""
    with ExitStack() as stack:
        yield lambda name: stack.enter_context(instruction_sets.using(name))
