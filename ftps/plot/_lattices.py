"""Pictures of lattices, and of their bounding chains."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import heat_bath
from ftps._discrete.methods.interfaces import NotApplicable
from ftps._graphs.layout import Geometry
from ftps._runtime import validate
from ftps._runtime.keys import key_from
from ftps.ising import Ising, Potts
from ftps.plot._style import DOWN, UNDECIDED, UP, axes_or_new

_PANEL_INCHES = 2.1


def lattice(draw: ArrayLike, *, q: int | None = None, ax: Axes | None = None) -> Axes:
    """Show one draw of a two-dimensional Ising or Potts lattice, with row 0 at the top.

    Parameters
    ----------
    draw : array_like
        Spins -1 and 1, or colours from 0. Of two values, the higher is light.
    q : int, optional
        A Potts model's number of colours, to give each the same look in every draw.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Where it drew.

    Raises
    ------
    ValueError
        If `draw` is not two-dimensional, or holds other values.

    Examples
    --------
    >>> import ftps
    >>> ax = ftps.plot.lattice(ftps.Ising.lattice((32, 32), beta=0.3).sample(rng=1))
    """
    sites = validate.real_array("draw", draw)
    if sites.ndim != 2 or not sites.size:
        raise ValueError(
            f"draw must be one draw of a two-dimensional lattice, got shape {sites.shape}; index "
            "one draw of several, or one slice of a higher lattice"
        )
    if q is None and np.isin(sites, (-1, 1)).all():
        sites, q = (sites + 1) / 2, 2
    q = max(int(sites.max()) + 1, 2) if q is None else validate.integer("q", q, low=2)
    if (wrong := (sites < 0) | (sites >= q) | (sites % 1 != 0)).any():
        raise ValueError(
            f"draw must hold spins -1 and 1, or colours from 0 to q - 1; got {sites[wrong][0]:g}"
        )
    return _show(axes_or_new(ax), sites, _palette(q), -0.5, q - 0.5)


def _palette(q: int) -> Colormap:
    if q == 2:
        return ListedColormap([DOWN, UP])
    if q > 20:
        return mpl.colormaps["turbo"]
    return ListedColormap(mpl.colormaps["tab10" if q <= 10 else "tab20"](np.arange(q)))


def _show(ax: Axes, sites: NDArray[Any], colours: Colormap, low: float, high: float) -> Axes:
    # Smoothing the values rather than the colours would invent colours between two others.
    ax.imshow(sites, cmap=colours, vmin=low, vmax=high, origin="upper", interpolation_stage="rgba")
    ax.set(xticks=[], yticks=[])
    return ax


def coalescence(
    model: Ising | Potts,
    *,
    rng: Any = None,
    max_sweeps: int = 4096,
    ax: Sequence[Axes] | NDArray[Any] | None = None,
) -> list[Axes]:
    """Show the undecided sites of one draw melting away, as its chains start further back.

    Each panel shows time 0. Undecided sites are orange, or with more than two colours black; the
    others have their final value.

    Parameters
    ----------
    model : Ising or Potts
        A two-dimensional lattice, of any method.
    rng : optional
        The last panel is the exact draw that ``method="heat_bath"`` gives for it.
    max_sweeps : int, optional
        The furthest back to start. If that is too little, the last panel is undecided too.
    ax : sequence of Axes, optional
        Two or more, one for each panel. By default, a new row of five.

    Returns
    -------
    list of Axes
        The panels.

    Raises
    ------
    ValueError
        If `model` is not such a lattice, or the heat bath does not apply to it.

    Examples
    --------
    >>> import ftps
    >>> len(ftps.plot.coalescence(ftps.Ising.lattice((32, 32), beta=0.3), rng=1))
    5
    """
    grid = model._system.layout.lattice if isinstance(model, Ising | Potts) else None
    if grid is None or len(grid.sides) != 2:
        raise ValueError(
            f"model must be an Ising.lattice or a Potts.lattice of two dimensions, got {model!r}"
        )
    max_sweeps = validate.integer("max_sweeps", max_sweeps, low=1)
    if ax is not None and np.size(np.array(ax, object)) < 2:
        raise ValueError("ax must hold two or more Axes, one for each panel")
    panels = None if ax is None else [axes_or_new(each) for each in np.array(ax, object).flat]
    past = _Past(model, grid, rng)
    furthest = past.sweeps_to_meet(max_sweeps)
    if panels is None:
        height = _PANEL_INCHES * np.clip(grid.sides[0] / grid.sides[1], 0.3, 2) + 0.45
        figure = plt.figure(figsize=(5 * _PANEL_INCHES, height), layout="compressed")
        panels = list(figure.subplots(1, 5))
    # Most sites are decided long before the last, so the steps grow geometrically.
    steps = np.geomspace(max(furthest / 200, 1), furthest, len(panels))
    q = past.q
    for panel, sweeps in zip(panels, map(round, steps.tolist()), strict=True):
        decided = past.decided(sweeps)
        if q == 2:
            spins = np.where(decided < 0, 0, 2 * decided - 1)
            _show(panel, spins, ListedColormap([DOWN, UNDECIDED, UP]), -1.5, 1.5)
        else:
            _show(panel, decided, _palette(q).with_extremes(under="black"), -0.5, q - 0.5)
        back = f"{sweeps:,} sweep{'s' * (sweeps > 1)} back"
        panel.set_title(f"{back}\n{_verdict(decided)}", fontsize="medium")
    return panels


def _verdict(decided: NDArray[np.int8]) -> str:
    undecided = int(np.count_nonzero(decided < 0))
    if not undecided:
        return "an exact draw"
    share = undecided / decided.size
    return f"{share:.0%} undecided" if share >= 0.01 else f"{undecided:,} undecided"


class _Past:
    """The bounding chains of one draw, which can start any number of sweeps before time 0."""

    def __init__(self, model: Ising | Potts, grid: Geometry, rng: Any) -> None:
        self._sides, self.q = grid.sides, len(model._values)
        try:
            engine = heat_bath(model._system)
        except NotApplicable as error:
            raise ValueError(f"the picture needs the heat bath, and {error}") from None
        self._chains: Any = engine.chains(Span(key_from(rng), 0, 0))

    def _meets_from(self, sweeps: int) -> bool:
        self._chains.restart()
        for time in range(sweeps - 1, 0, -1):
            self._chains.advance(0, time)
        return not self._chains.advance(0, 0)

    def sweeps_to_meet(self, most: int) -> int:
        """Return the fewest sweeps back from which the chains meet, or else `most`."""
        low, high = 0, 1
        while not self._meets_from(high):
            if high == most:
                return most
            low, high = high, min(2 * high, most)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._meets_from(middle) else (middle, high)
        return high

    def decided(self, sweeps: int) -> NDArray[np.int8]:
        """Return each site's state number at time 0, or -1 where it is undecided."""
        self._meets_from(sweeps)
        bounds = np.empty((2, *self._sides), np.int8)
        if not hasattr(self._chains, "swap_bounds"):  # sets of colours, which read as just that
            self._chains.read(0, bounds[0])
            return np.asarray(bounds[0])
        for bound in bounds:
            self._chains.read(0, bound)
            self._chains.swap_bounds()
        return np.where(bounds[0] == bounds[1], bounds[0] > 0, -1).astype(np.int8)
