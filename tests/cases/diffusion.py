import numpy as np

from ftps import Diffusion


def minus_cos(x):
    return -np.cos(x)


def sine(times, start=0.0, bounds=(-0.5, 0.625)):
    return Diffusion(
        np.sin, times, derivative=np.cos, antiderivative=minus_cos, bounds=bounds, start=start
    )


# The double well, dX = (X - X^3) dt + dW. Its phi peaks at 0, and has one trough on each side.
WELL_FLOOR = -1.64


def well_drift(x):
    return x - x * x * x


def well_slope(x):
    return 1 - 3 * x * x


def well_potential(x):
    return x * x * (0.5 - 0.25 * x * x)


def well_bound(low, high):
    at_ends = np.maximum(*(well_drift(x) ** 2 + well_slope(x) for x in (low, high))) / 2
    return np.maximum(at_ends, np.where(low * high < 0, 0.5, WELL_FLOOR))


def double_well(times, kind=Diffusion, **more):
    given = {"bounds": (WELL_FLOOR, well_bound), "max_derivative": 1} | more
    return kind(well_drift, times, derivative=well_slope, antiderivative=well_potential, **given)


CASES = {
    "diffusion_layered": lambda: double_well([0.3, 1.0], start=[0.0, 2.0]),
    "diffusion_bridge": lambda: double_well([0.2, 0.5], start=-1, end=(1, 1)),
    "diffusion": lambda: sine([0.5, 2.0]),
    "diffusion_starts": lambda: sine([0.5, 1.0], [0.0, 2.0, -1.0]),
}
ENDLESS = {"diffusion": lambda: sine(1e12)}
