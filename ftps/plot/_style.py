"""The palette and the Axes that all the pictures share."""

from typing import Any

from matplotlib import pyplot as plt
from matplotlib.axes import Axes

# Apart in lightness too, for grey print and for colour-blind readers.
DOWN, UNDECIDED, UP = "#1b2a49", "#e8743b", "#f4f1e8"
DOMINOES = (DOWN, "#8fb3d9", UNDECIDED, "#f3d9a4")


def axes_or_new(ax: Any) -> Axes:
    if ax is None:
        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, got {type(ax).__name__}")
    return ax
