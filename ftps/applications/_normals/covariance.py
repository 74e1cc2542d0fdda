"""Checking a covariance, and writing it as a product of a factor with its transpose."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.imputation.rows import name_of

_Reals = NDArray[np.float64]
_EPSILON = float(np.finfo(float).eps)


def where(leading: tuple[int, ...], problem: int) -> str:
    return f" at index {name_of(leading, problem)}" if leading else ""


class Covariance:
    """One matrix, or one for each leading index. `epsilon` is that of the type that it came in."""

    def __init__(self, matrices: _Reals, epsilon: float) -> None:
        self._leading = matrices.shape[:-2]
        self._own = max(1e-8, 100 * epsilon)  # the rounding that it may have, beside its own scale
        variances = np.abs(np.diagonal(matrices, 0, -2, -1))
        # A difference of two covariances has errors on the scale of its largest entries.
        self._floors = max(1e-12, 100 * epsilon) * variances.max(axis=-1)
        turned, sds = matrices.swapaxes(-1, -2), np.sqrt(variances)
        if not np.array_equal(matrices, turned):
            allowed = (
                self._own * sds[..., None] * sds[..., None, :]
                + 1e-3 * self._floors[..., None, None]
            )
            if (is_wrong := np.abs(matrices - turned) > allowed).any():
                *index, i, j = map(int, np.argwhere(is_wrong)[0])
                first, second = (*index, i, j), (*index, j, i)
                raise ValueError(
                    f"cov must be symmetric, but cov{list(first)} is {matrices[first]} and "
                    f"cov{list(second)} is {matrices[second]}"
                )
            matrices = (matrices + turned) / 2
        self.matrices = matrices

    def _refuse(self, problem: int, value: float) -> ValueError:
        return ValueError(
            f"cov{where(self._leading, problem)} has the negative eigenvalue {value:.3g}, so it is "
            "no covariance"
        )

    def sds(self, variables: NDArray[np.intp]) -> _Reals:
        """Return the standard deviations of variables that are independent of all others."""
        variances = self.matrices[..., variables, variables]
        if (is_wrong := variances < -self._floors[..., None]).any():
            raise self._refuse(int(is_wrong.argmax()) // len(variables), variances[is_wrong][0])
        return np.sqrt(np.maximum(variances, 0))

    def factor(self, variables: NDArray[np.intp]) -> _Reals:
        """Return F with F F' the covariance of `variables`. Columns that would be noise are 0."""
        own = self.matrices[..., variables[:, None], variables]
        variances = np.diagonal(own, 0, -2, -1)
        # On the scale of correlations, a small variable keeps its digits beside a large one.
        sds = np.sqrt(np.where(variances > 0, variances, 1))
        scaled = own / sds[..., None] / sds[..., None, :]
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(scaled)
            if np.diagonal(lower, 0, -2, -1).min(initial=1) > 1e-4:
                return np.asarray(lower * sds[..., None])
        values, vectors = np.linalg.eigh(scaled)
        is_rough = (values[..., 0] < -self._own * values[..., -1]) | (variances < 0).any(axis=-1)
        if is_rough.any():
            sds = np.where(is_rough[..., None], 1, sds)
            values, vectors = np.linalg.eigh(own / sds[..., None] / sds[..., None, :])
            if (is_wrong := is_rough & (values[..., 0] < -self._floors * len(variables))).any():
                raise self._refuse(int(is_wrong.argmax()), values[..., 0][is_wrong].flat[0])
        noise = np.maximum(4 * len(variables) * _EPSILON * values[..., -1:], -2 * values[..., :1])
        is_kept = values > noise
        factor = (
            vectors * np.sqrt(values * is_kept)[..., None, :] * (sds * (variances > 0))[..., None]
        )
        return np.asarray(factor[..., is_kept.reshape(-1, len(variables)).any(axis=0)])
