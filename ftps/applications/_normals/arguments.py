"""From the arguments of `TruncatedNormal` to its independent blocks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.traversal import components
from ftps._runtime import validate
from ftps.applications._normals.blocks import Block, Intervals
from ftps.applications._normals.covariance import Covariance, where
from ftps.applications._normals.regions import Empty, Imprecise

_Reals = NDArray[np.float64]


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _place(name: str, flags: NDArray[np.bool_]) -> tuple[str, tuple[int, ...]]:
    index = tuple(map(int, np.argwhere(flags)[0]))
    return f"{name}{list(index)}" if index else name, index


def _broadcast(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{shape} from {name}" for name, shape in shapes.items())
        raise ValueError(f"the shapes must broadcast together, but they are {listed}") from None


def parse_bounds(low: Any, high: Any) -> tuple[_Reals, _Reals]:
    low, high = (
        validate.real_array(n, v, infinite=True) for n, v in (("low", low), ("high", high))
    )
    _broadcast(low=low.shape, high=high.shape)
    if (is_wrong := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        name, index = _place("low", is_wrong)
        own = (np.broadcast_to(each, is_wrong.shape)[index] for each in (low, high))
        raise ValueError("the region is empty, as {} is {} and high is {}".format(name, *own))
    return low, high


def _checked_sizes(
    mean: _Reals, cov: _Reals, low: _Reals, high: _Reals, matrix: _Reals | None
) -> tuple[int, int]:
    """Return the number of variables, and that of bounds."""
    size = cov.shape[-1]
    if cov.shape[-2] != size or not size:
        raise ValueError(f"cov must be square in its last two axes, got shape {cov.shape}")
    if matrix is not None and matrix.shape[1:] != (size,):
        raise ValueError(f"matrix must have two axes and {size} columns; got shape {matrix.shape}")
    count = size if matrix is None else len(matrix)
    for name, given, length in (("mean", mean, size), ("low", low, count), ("high", high, count)):
        if given.shape[-1:] not in ((), (1,), (length,)):
            each = "variable" if name == "mean" or matrix is None else "row of matrix"
            raise ValueError(
                f"the last axis of {name} must have {length} entries, one for each {each}; got "
                f"shape {given.shape}"
            )
    return size, count


class Arguments:
    """The checked arguments. `shape` is that of a draw, and `parts` draw its flat columns."""

    def __init__(self, mean: Any, cov: Any, low: Any, high: Any, matrix: Any) -> None:
        kind = getattr(cov, "dtype", None)
        is_float = isinstance(kind, np.dtype) and kind.kind == "f"
        epsilon = float(np.finfo(kind if is_float else np.float64).eps)
        mean, cov = validate.real_array("mean", mean), validate.real_array("cov", _dense(cov))
        low, high = parse_bounds(low, high)
        self.parts: list[Block | Intervals] = []
        if cov.size == 1 and cov.ndim == 2:  # a variance, which serves any number of entries
            cov = cov[0]
        if cov.ndim < 2 and cov.min(initial=0) < 0:
            name, index = _place("cov", cov < 0)
            raise ValueError(f"{name} is {cov[index]}, but a variance cannot be negative")
        if cov.ndim < 2 and matrix is None:
            self.shape = _broadcast(mean=mean.shape, cov=cov.shape, low=low.shape, high=high.shape)
            self._add_intervals(None, self.shape, mean, np.sqrt(cov), low, high)
            return
        if matrix is not None:
            matrix = np.atleast_2d(validate.real_array("matrix", _dense(matrix)))
            if cov.ndim < 2:
                shape = _broadcast(cov=cov.shape, matrix=matrix.shape[-1:])
                cov = np.diag(np.broadcast_to(cov, shape))
        size, count = _checked_sizes(mean, cov, low, high, matrix)
        self._leading = leading = _broadcast(
            mean=mean.shape[:-1], cov=cov.shape[:-2], low=low.shape[:-1], high=high.shape[:-1]
        )
        self.shape, self._matrix = (*leading, size), matrix
        self._mean = np.broadcast_to(mean, self.shape)
        self._low, self._high = (np.broadcast_to(each, (*leading, count)) for each in (low, high))
        if math.prod(leading):
            self._split(Covariance(cov, epsilon))

    def _columns(self, variables: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.add.outer(np.arange(0, math.prod(self.shape), self.shape[-1]), variables).ravel()

    def _add_intervals(self, columns: Any, shape: tuple[int, ...], *numbers: _Reals) -> None:
        means, sds, lows, highs = (np.broadcast_to(each, shape).reshape(-1) for each in numbers)
        if (
            not numbers[1].all()
            and (is_wrong := (sds == 0) & ((means < lows) | (means > highs))).any()
        ):
            place = is_wrong.argmax() if columns is None else columns[is_wrong.argmax()]
            index = list(map(int, np.unravel_index(place, self.shape)))
            raise ValueError(
                f"the region is empty, as variable {index} has no variance, and its mean is "
                "outside its bounds"
            )
        if len(means):
            columns = np.arange(0) if columns is None else columns  # alone, it needs none
            self.parts.append(Intervals(columns, (means, sds, lows, highs)))

    def _split(self, cov: Covariance) -> None:
        size, matrix = self.shape[-1], self._matrix
        is_linked = np.asarray(cov.matrices.reshape(-1, size, size).any(axis=0))
        if matrix is not None:
            firsts = (matrix != 0).argmax(axis=1)
            rows, others = np.nonzero(matrix)
            is_linked[firsts[rows], others] = True
        labels = np.zeros(size, np.int32)
        if not is_linked[0].all():
            labels = components(size, np.argwhere(is_linked).astype(np.int32, order="C"))
        sizes = np.bincount(labels)
        is_lone = sizes == 1
        if matrix is not None:
            is_lone[labels[firsts]] = False
        if len(lone := np.flatnonzero(is_lone[labels])):
            ends = (self._low, self._high) if matrix is None else ()
            low, high = [each[..., lone] for each in ends] or np.array([-np.inf, np.inf])
            shape = (*self._leading, len(lone))
            self._add_intervals(
                self._columns(lone), shape, self._mean[..., lone], cov.sds(lone), low, high
            )
        for label in np.flatnonzero(~is_lone):
            variables = np.flatnonzero(labels == label)
            rows = variables if matrix is None else np.flatnonzero(labels[firsts] == label)
            self._add_block(variables, rows, cov.factor(variables))

    def _add_block(
        self, variables: NDArray[np.intp], rows: NDArray[np.intp], factor: _Reals
    ) -> None:
        mean, scales, first = self._mean[..., variables], np.linalg.norm(factor, axis=-1), 0
        size = np.abs(mean)
        if self._matrix is not None and len(rows):
            own, first = self._matrix[rows[:, None], variables], len(rows)
            factor = np.concatenate([own @ factor, factor], axis=-2)
            mean, scales, size = (
                np.concatenate([each @ by.T, each], axis=-1)
                for each, by in ((mean, own), (scales, np.abs(own)), (size, np.abs(own)))
            )
        # A constant's bounds are checked to within the rounding of its mean.
        scales = np.where(scales > 0, scales, np.maximum(1e-5 * size, 1e-290))
        low, high = self._low[..., rows], self._high[..., rows]
        if self._matrix is not None and not len(rows):
            low, high = np.full((2, *mean.shape), np.inf)
            low = -low
        count = math.prod(self._leading)
        factors = np.broadcast_to(factor, (*self._leading, *factor.shape[-2:]))
        flat = (each.reshape(count, -1) for each in (scales, mean, low, high))
        try:
            block = Block.of(
                self._columns(variables), factors.reshape(count, *factor.shape[-2:]), *flat, first
            )
        except Empty as error:
            problem, row = error.args
            cause = (
                "no point is strictly within all the bounds, to the precision of doubles. Write "
                "an equality as one row with low == high"
            )
            if row is not None:
                name = "variable" if self._matrix is None else "row"
                cause = f"{name} {rows[row]} is held outside its bounds by cov and any equalities"
            raise ValueError(
                f"the region{where(self._leading, problem)} is empty, as {cause}"
            ) from None
        except Imprecise as error:
            raise ValueError(
                f"the region{where(self._leading, error.args[0])} is too narrow or too far from "
                "the mean for doubles to place its bounds; rescale it, or use an equality"
            ) from None
        self.parts.append(block)
