"""Files in memory, and a model's numbers as its public energy gives them."""

import io
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose


def file(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def assert_model(model, matrix, field=0.0, labels=None, values=(-1, 1)):
    matrix = np.asarray(matrix, float)
    size = len(matrix)
    assert list(model.labels) == list(range(size) if labels is None else labels)
    # A quadratic form is fixed by its values where at most two nodes are up.
    up = np.eye(size + 1, size, dtype=int)
    states = np.array(values)[(up[:, None] | up).reshape(-1, size)]
    expected = -((states @ matrix) * states).sum(1) / 2 - (states * field).sum(1)
    scale = np.abs(matrix).max() + np.abs(field).max()
    assert_allclose(model.energy(states), expected, rtol=0, atol=1e-12 * scale + 1e-300)


def refused(line, cause):
    return pytest.raises(ValueError, match=f"line {line}: .*{cause}" if line else cause)


@contextmanager
def warned(line, guess):
    """Just one warning, which points at the caller's line."""
    with pytest.warns(UserWarning, match=f"line {line}: .*{guess}" if line else guess) as caught:
        yield
    assert [each.filename.endswith(".py") and "tests" in each.filename for each in caught] == [True]


def warned_if(guess):
    return warned(None, guess) if guess else nullcontext()
