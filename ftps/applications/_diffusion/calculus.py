"""Checking that one function is the slope of another, as a slip would bias draws unseen.

Over each of many cells that leave no gap, the rise of the one must be the integral of the other.
Cells that fail are halved, again and again. What is left over then vanishes at a steep, wavy or
kinked stretch, shrinks with the width where the slope is wrong, and stays whole at a jump.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

_CELLS_PER_TILE = 16
_MOST_HALVED = 1024
_HALVINGS = 38
# Keeps the cells' ends off round numbers, where a formula may be 0 / 0.
_SHIFT = 0.0137 * np.pi
# Five-point Gauss-Legendre, on [0, 1].
_NODES, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(5)) + np.array([[1], [0]])) / 2
# As shares of the functions' own scales: what a numerical derivative or integral may be off by.
_SLOPE_SLACK, _NOISE, _LEAST_JUMP = 1e-4, 1e-9, 1e-6
_ROUNDING = 1e-14
# A slope is wrong only if it is off by the same amount after this many halvings in a row.
_STEADY_HALVINGS = 2


def require_slope(
    evaluate: Callable[[str, Floats], Floats],
    name: str,
    slope_name: str,
    tiles: Floats,
    length: float,
    steepest: float,
) -> Floats:
    """Raise unless `slope_name` is the slope of `name`. Returns the points where it was read.

    Tile k runs from about k `length` to (k + 1) `length`. No right slope exceeds `steepest`.
    """
    grid = (tiles[:, None] + (np.arange(_CELLS_PER_TILE + 1) / _CELLS_PER_TILE + _SHIFT)) * length
    heights = evaluate(name, grid.ravel()).reshape(grid.shape)
    left, right = grid[:, :-1].ravel(), grid[:, 1:].ravel()
    at_left, at_right = heights[:, :-1].ravel(), heights[:, 1:].ravel()
    earlier, steady = np.zeros(len(left)), np.zeros(len(left), int)
    read = []
    for halvings in range(_HALVINGS + 1):
        width, rise = right - left, at_right - at_left
        read.append((left[:, None] + width[:, None] * _NODES).ravel())
        slopes = evaluate(slope_name, read[-1]).reshape(-1, len(_NODES))
        stated = np.einsum("ij,j", slopes, _WEIGHTS)
        if not halvings:
            # Loose bounds overstate the scale, and must not excuse more.
            slack = _SLOPE_SLACK * min(max(np.abs(stated).max(), 1e-3 * steepest), steepest)
        noise = _NOISE * steepest * length + _ROUNDING * (abs(at_left) + steepest * abs(left))
        excess = rise - stated * width
        failing = np.flatnonzero(abs(excess) > noise + slack * width)
        if not len(failing):
            break

        error = np.divide(excess, width, out=np.zeros(len(width)), where=width > 0)
        unchanged = np.maximum(abs(error - earlier), np.ptp(slopes, axis=1)) < abs(error) / 4
        steady = np.where(unchanged, steady + 1, 0)
        # The verdict waits for the narrowest cells that noise allows, which no wave can hide in.
        wrong = (steady >= _STEADY_HALVINGS) & (abs(excess) < 4 * noise + slack * width)
        if wrong[failing].any():
            at = failing[(abs(error) * wrong)[failing].argmax()]
            raise ValueError(
                f"the slope of {name} must be {slope_name}, but at x = {left[at]:.10g} it is "
                f"{rise[at] / width[at]:.6g}, and {slope_name} is {stated[at]:.6g}"
            )
        failing = failing[np.argsort(-abs(excess[failing]))[:_MOST_HALVED]]
        if halvings == _HALVINGS:
            at = failing[0]
            if abs(rise[at]) > noise[at] + _LEAST_JUMP * steepest * length:
                place = round(float(right[at]), 9 - int(np.log10(length))) + 0.0
                raise ValueError(
                    f"the slope of {name} must be {slope_name}, but {name} jumps by "
                    f"{rise[at]:.6g} at x = {place:.10g}; it must be continuous"
                )
            break

        middle = (left + width / 2)[failing]
        at_middle = evaluate(name, middle)
        left, right = np.append(left[failing], middle), np.append(middle, right[failing])
        at_left = np.append(at_left[failing], at_middle)
        at_right = np.append(at_middle, at_right[failing])
        earlier, steady = np.tile(error[failing], 2), np.tile(steady[failing], 2)
    return np.concatenate(read)
