"""Decodes a long noisy sequence: exact draws of a hidden Markov model's path, given the data."""

import numpy as np
from numpy.typing import NDArray

import ftps


def posterior(
    transition: NDArray[np.float64], likelihoods: NDArray[np.float64]
) -> ftps.FactorGraph:
    """The law of the path, from a uniform start. `likelihoods` has a row for each step."""
    steps = np.arange(len(likelihoods))
    neighbours = np.stack([steps[:-1], steps[1:]], axis=1)
    factors = [(neighbours, transition), (steps[:, None], likelihoods)]
    return ftps.FactorGraph([len(transition)] * len(steps), factors)


def main(steps: int = 100_000, levels: int = 8, noise: float = 1.5) -> None:
    rng = np.random.default_rng(1)
    transition = 0.98 * np.eye(levels) + 0.02 / levels
    truth = posterior(transition, np.ones((steps, levels))).sample(rng=rng)
    signal = truth + noise * rng.normal(size=steps)

    model = posterior(
        transition, np.exp(-0.5 * ((signal[:, None] - np.arange(levels)) / noise) ** 2)
    )
    print(f"right by rounding the signal: {np.mean(signal.round() == truth):.1%}")
    print(f"right by the likeliest level: {np.mean(model.marginals().argmax(1) == truth):.1%}")
    # Marginals cannot answer a question about the whole path, but draws can.
    jumps = np.count_nonzero(np.diff(model.sample(200, rng=rng)), axis=1)
    low, high = np.quantile(jumps, [0.025, 0.975])
    print(f"jumps: {np.count_nonzero(np.diff(truth))}; 95% of draws have {low:.0f} to {high:.0f}")


if __name__ == "__main__":
    main()
