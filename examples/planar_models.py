"""A cold spin glass, and the arctic circle of a random tiling by dominoes."""

import numpy as np
from matplotlib import pyplot as plt

import ftps


def aztec_diamond(order: int) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """The pairs of neighbouring squares, each named by its row and column."""
    span = range(-order, order)
    squares = {(i, j) for i in span for j in span if abs(i + 0.5) + abs(j + 0.5) <= order}
    pairs = (((i, j), other) for i, j in sorted(squares) for other in ((i + 1, j), (i, j + 1)))
    return [pair for pair in pairs if pair[1] in squares]


def main(path: str = "planar.png", side: int = 100) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.8), layout="constrained")
    couplings = np.random.default_rng(1).normal(size=(2, side, side))
    glass = ftps.Ising.lattice((side, side), beta=5, coupling=couplings)
    first, second = glass.sample(2, rng=1)
    print(f"free energy of a site: {-glass.log_partition() / (5 * side**2):.6f}")
    ftps.plot.lattice(first, ax=axes[0]).set_title("A spin glass at beta 5")
    ftps.plot.lattice(first * second, ax=axes[1]).set_title("Where a second draw agrees")

    diamond = ftps.PerfectMatching.from_edges(aztec_diamond(side // 2))
    ftps.plot.matching(diamond.sample(rng=1), diamond, ax=axes[2]).set_title("The arctic circle")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
