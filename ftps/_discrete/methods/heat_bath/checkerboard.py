"""How the lattice kernel lays sites out as bits.

Every side but the first is padded to an odd length, so that all strides are odd. A site's parity
is then that of its flat index, each parity is one string of bits, and the neighbours in one
direction are the other parity's string, shifted. Bonds that wrap round are a second shift.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ftps._discrete.methods.heat_bath.lattice_tables import Board

LINE = 512  # sites updated together, whatever the vector width
MOST_AXES = 4
LEAST_RECOGNISED = 1024  # nodes of a graph that is quicker as the lattice that it is
_CACHED_SITES = 2**18


@dataclass(frozen=True, eq=False)
class Checkerboard:
    """The layout of a lattice's sites in lines of bits, and the jobs that make up a sweep."""

    sides: tuple[int, ...]
    wraps: tuple[bool, ...]
    strides: tuple[int, ...]
    lines: int  # of each parity
    # A job updates the marked sites of one line. Sites of one phase are never neighbours.
    phase_starts: NDArray[np.int64]  # into the jobs; phase p has parity p % 2
    job_lines: NDArray[np.int32]
    job_kinds: NDArray[np.int32]
    # Per kind of job: the sites to update, then per axis those at its start and at its end.
    masks: NDArray[np.uint8]  # shape (kinds, 1 + 2 axes, LINE / 8)
    touches: NDArray[np.uint8]  # per kind, a bit for each of those faces that it meets

    @functools.cached_property
    def compiled(self) -> Board:
        return Board(self)

    def per_job(self, values: NDArray[Any], dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Return `values`, which has one entry per site, rearranged to shape (jobs, LINE)."""
        flat = np.zeros(2 * self.lines * LINE, dtype)
        _sites(flat, self.sides)[...] = values.reshape(self.sides)
        parities = np.repeat(np.arange(len(self.phase_starts) - 1) % 2, np.diff(self.phase_starts))
        return np.ascontiguousarray(flat.reshape(-1, LINE, 2)[self.job_lines, :, parities])

    def per_face(self, bonds: Any, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Rearrange values for each axis and site's onward bond to shape (jobs, faces, LINE).

        Face 2a is a site's bond to the one before it along axis a, and 2a + 1 to the one after.
        """
        result = np.empty((len(self.job_lines), 2 * len(bonds), LINE), dtype)
        for axis, onward in enumerate(bonds):
            result[:, 2 * axis] = self.per_job(np.roll(onward, 1, axis), dtype)
            result[:, 2 * axis + 1] = self.per_job(onward, dtype)
        return result


def _padded(sides: tuple[int, ...]) -> tuple[int, ...]:
    return (sides[0], *(side | 1 for side in sides[1:]))


def _sites(flat: NDArray[Any], sides: tuple[int, ...]) -> NDArray[Any]:
    """Return a view of `flat` in the lattice's shape, without the padding."""
    padded = _padded(sides)
    return flat[: math.prod(padded)].reshape(padded)[tuple(slice(side) for side in sides)]


def _build(sides: tuple[int, ...], wraps: tuple[bool, ...]) -> Checkerboard:
    padded = _padded(sides)
    lines = -(-math.prod(padded) // (2 * LINE))
    flat = np.zeros(2 * lines * LINE, np.bool_)
    sites = _sites(flat, sides)

    def take_marks() -> NDArray[np.uint8]:
        both = np.packbits(flat, bitorder="little").view("<u2")
        bits = np.stack([both, both >> 1]) & 0x5555
        for shift, kept in ((1, 0x3333), (2, 0x0F0F), (4, 0x00FF)):  # closes up every other bit
            bits |= bits >> shift
            bits &= kept
        return np.asarray(bits.astype(np.uint8).reshape(2, lines, LINE // 8))

    faces = []
    for axis in range(len(sides)):
        for end in (0, -1):
            sites.swapaxes(0, axis)[end] = True
            faces.append(take_marks())
            sites.swapaxes(0, axis)[end] = False
    sites[...] = True
    inside = take_marks()
    # Across an odd periodic side, neighbours share a parity. Sites on an odd number of such
    # seams get two phases of their own.
    seams = np.zeros_like(inside)
    for axis, side in enumerate(sides):
        if wraps[axis] and side % 2:
            seams ^= faces[2 * axis + 1]

    job_lines, job_masks = [], []
    for phase, update in enumerate([*(inside & ~seams), *seams]):
        busy = np.flatnonzero(update.view(np.uint64).any(axis=1))
        job_lines.append(busy)
        job_masks.append(np.stack([update[busy], *(face[phase % 2, busy] for face in faces)], 1))
    kinds: dict[bytes, int] = {}
    jobs = (each.ravel().view(f"V{(1 + len(faces)) * LINE // 8}").tolist() for each in job_masks)
    job_kinds = [kinds.setdefault(job, len(kinds)) for phase in jobs for job in phase]
    masks = np.frombuffer(b"".join(kinds), np.uint8).reshape(len(kinds), -1, LINE // 8)
    return Checkerboard(
        sides,
        wraps,
        tuple(math.prod(padded[axis + 1 :]) for axis in range(len(sides))),
        lines,
        np.cumsum([0, *map(len, job_lines)], dtype=np.int64),
        np.concatenate(job_lines).astype(np.int32),
        np.array(job_kinds, np.int32),
        masks,
        np.packbits(masks[:, 1:].any(axis=2), axis=1, bitorder="little").ravel(),
    )


_build_cached = functools.lru_cache(maxsize=16)(_build)


def checkerboard(sides: tuple[int, ...], wraps: tuple[bool, ...]) -> Checkerboard:
    """Return a lattice's layout. Small ones are cached, for loops that try many betas."""
    return (_build_cached if math.prod(sides) <= _CACHED_SITES else _build)(sides, wraps)
