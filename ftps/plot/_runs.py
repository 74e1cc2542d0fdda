"""Pictures of what draws cost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ftps._runtime.run import Run
from ftps.plot._style import axes_or_new

_MOST_MARKED_LEVELS = 12


def work_tail(run: Run, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the share of a run's draws that took at least so much work, on a log scale.

    Parameters
    ----------
    run : Run
        From `ftps.Sampler.run`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.
    **style
        Keywords for the line, such as ``label`` and ``color``.

    Returns
    -------
    Axes
        Where it drew.

    Raises
    ------
    ValueError
        If `run` has no draws.

    Examples
    --------
    >>> import ftps
    >>> ax = ftps.plot.work_tail(ftps.VonNeumannFactory(ftps.Coin(0.2)).run(1000, rng=1))
    """
    _check_run(run)
    return _tail(axes_or_new(ax), run.steps, f"{run.unit} per draw", style)


def depth_tail(run: Run, *, ax: Axes | None = None, **style: Any) -> Axes:
    r"""Plot the share of a run's draws that went at least so deep, on a log scale.

    At depth i it estimates :math:`P(T \ge i)`, which bounds the error of cutting runs off at i.

    Parameters
    ----------
    run, ax, **style
        As for `work_tail`.

    Returns
    -------
    Axes
        Where it drew.

    Raises
    ------
    ValueError
        If `run` has no draws.

    Examples
    --------
    >>> import ftps
    >>> ax = ftps.plot.depth_tail(ftps.VonNeumannFactory(ftps.Coin(0.2)).run(1000, rng=1))
    """
    _check_run(run)
    return _tail(axes_or_new(ax), run.depth, "recursion depth", style)


def _check_run(run: Any) -> None:
    if not isinstance(run, Run):
        raise TypeError(f"run must come from a sampler's run method, got {type(run).__name__}")
    if not run.steps.size:
        raise ValueError("run has no draws")


def _tail(ax: Axes, values: NDArray[np.int64], label: str, style: dict[str, Any]) -> Axes:
    levels, counts = np.unique(values, return_counts=True)
    shares = counts[::-1].cumsum()[::-1] / values.size
    marker = "o" if len(levels) <= _MOST_MARKED_LEVELS else ""
    usual: dict[str, Any] = {"drawstyle": "steps-pre", "marker": marker, "markersize": 4}
    ax.plot(levels, shares, **usual | normalize_kwargs(style, Line2D))
    ax.set(xlabel=label, ylabel="share at or above", yscale="log")
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.grid(True, alpha=0.3)
    return ax
