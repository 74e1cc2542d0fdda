"""Pictures of draws and runs. Each function takes `ax`, and returns the Axes that it drew on."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "ftps.plot needs Matplotlib, which the extra ftps-sampling[plot] brings: run "
        "`pip install '.[plot]'` in the checkout, or `pip install matplotlib`"
    ) from error

from ftps.plot._edges import matching, tree
from ftps.plot._lattices import coalescence, lattice
from ftps.plot._points import points
from ftps.plot._runs import depth_tail, work_tail

__all__ = ["coalescence", "depth_tail", "lattice", "matching", "points", "tree", "work_tail"]
