import gc
from collections import defaultdict
from contextlib import ExitStack

import pytest

from ftps._runtime import instruction_sets


def pytest_addoption(parser):
    parser.addoption("--repeats", action="store_true", help="run only what `thinned` leaves out")


def pytest_collection_modifyitems(config, items):
    """Of a test marked `thinned(n)`, keep one case in n. `make validate` runs the others.

    The kept cases lie on diagonals of the grid of parameters, so every value of each is among them.
    """
    seen = defaultdict(dict)

    def is_repeat(item):
        if (mark := item.get_closest_marker("thinned")) is None:
            return False
        diagonal = 0
        for name, value in item.callspec.params.items():
            places = seen[item.function, name]
            diagonal += places.setdefault(repr(value), len(places))
        return diagonal % mark.args[0] != 0

    kept, left_out = [], []
    for item in items:
        (kept if is_repeat(item) == config.getoption("repeats") else left_out).append(item)
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)


def pytest_collection_finish():
    gc.freeze()  # so that no later collection goes through all that was imported


@pytest.fixture
def use_set():
    """A function that switches to an instruction set until the test ends."""
    with ExitStack() as stack:
        yield lambda name: stack.enter_context(instruction_sets.using(name))
