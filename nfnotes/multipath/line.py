"""The rays and the search of a linear link."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._checks import Complex, Real
from ..codebooks import polar_points
from ..geometry import Link, extra_path, spherical_wave
from ..grids import far_distance

__all__: list[str] = []

SHORTEST = 16  # antennas in the smallest part of the array that is searched by itself
STORED = 2**24  # the most entries in the atoms of one grid: 128 MiB
BLOCK = 2**16  # entries of atoms that are worked on at once, to stay in the processor's cache
KEPT = 8  # points that go on from each stage of the search
NEIGHBOURS = 48  # points of the polar grid, around the best one found, that are scored exactly
RESOLVED = 1.7  # the rank of the line of sight from which no one codeword stands for it

Strength = Callable[[Complex], Real]


def _atoms(link: Link, bands: tuple[float, ...], points: Real) -> Complex:
    """`steering_vectors` times √n in single precision, ``(..., bands, n_tx, points)``."""
    x, y = np.moveaxis(points.astype(np.float32), -1, 0)[..., None, None, :]
    paths = extra_path(link.tx_offsets.astype(np.float32)[:, None], x, y)
    return spherical_wave(-np.array(bands, np.float32)[:, None, None], paths, 1, np.complex64)


def _loudest_row(focused: Complex) -> Real:
    return abs(focused).max(axis=(-3, -2))


def _blocks(points: Real, width: int) -> list[Real]:
    """The points in blocks, for each of which `width` numbers a point fit the cache."""
    return np.array_split(points, min(len(points) * width // BLOCK + 1, len(points)))


@lru_cache(maxsize=2)  # making the atoms takes longer than a search, and links seldom change
def _grids(parts: tuple[Link, ...], bands: tuple[float, ...]) -> list[tuple[Real, list[Complex]]]:
    """The polar grid of each part and its atoms in blocks, as far as they can be stored."""
    grids: list[tuple[Real, list[Complex]]] = []
    for part in parts:
        # Nearer than its own length, a part leaves the search to shorter ones.
        nearest = part.n_tx * part.spacing * min(part.n_tx / (4 * SHORTEST), 1)
        # Faint sources are mostly far, and one between two angles loses 4 dB: add angles there.
        points = np.vstack([polar_points(part, k, min_distance=nearest * k**3) for k in (1, 2)])
        if grids and len(bands) * part.n_tx * len(points) > STORED:
            break
        grids.append((points, [_atoms(part, bands, some) for some in _blocks(points, part.n_tx)]))
    return grids


def search(
    link: Link, rows: Complex, bands: tuple[float, ...], strength: Strength = _loudest_row
) -> Real:
    """The one search for a source: a few points ``(count, 2)`` on which `rows` focus best.

    A short part of the array has wide beams and a short near field, so a small polar grid covers
    everything that it can see, however close. The search scans such parts, and follows their best
    points while it doubles the aperture. Each longer part scans its own grid too, as long as that
    is small enough to store, since more antennas hear a fainter source.

    Parameters
    ----------
    rows
        What the BS antennas hold, such as Φᴴy, with shape ``(bands, rows, n_tx)``.
    bands
        The wavenumber at which each band is focused.
    strength
        Turns the focused rows ``(..., bands, rows, points)`` into one score for each point.
    """
    halvings = max(link.n_tx // SHORTEST, 1).bit_length()
    parts = tuple(replace(link, n_tx=link.n_tx >> k) for k in reversed(range(halvings)))
    rows, grids = (rows / (abs(rows).max() or 1)).astype(np.complex64), _grids(parts, bands)
    # The candidates. Each point counts from the centre of the piece that owns it.
    scores, owners, points, centres = np.zeros(0), np.zeros(0, int), *np.zeros((2, 0, 2))
    for stage, part in enumerate(parts):
        spare = link.n_tx - part.n_tx
        starts = np.linspace(0, spare, 2 ** (halvings - 1 - stage)).round().astype(int)
        pieces = np.stack([rows[..., start : start + part.n_tx] for start in starts])
        before, centres = centres, np.outer((starts - spare / 2) * part.spacing, [1, 0])
        if stage > 0:
            best = _largest(scores, KEPT)
            shifts, owners = before[owners[best]] - centres[owners[best] // 2], owners[best] // 2
            tried = _around(parts[stage - 1], points[best]) + shifts[:, None]
            table = strength(pieces[owners] @ _atoms(part, bands, tried))
            scores, points = table.max(axis=1), tried[range(len(best)), table.argmax(axis=1)]
        if stage < len(grids):
            grid, blocks = grids[stage]
            table = np.hstack([strength(pieces @ atoms) for atoms in blocks])
            owner, index = np.divmod(_largest(table.ravel(), KEPT), len(grid))
            scores, owners = np.append(scores, table[owner, index]), np.append(owners, owner)
            points = np.vstack([points, grid[index]])
    return points


def _largest(values: Real, count: int) -> NDArray[np.intp]:
    return np.argpartition(-values, min(count, len(values)) - 1)[:count]


def _cells(link: Link, points: Real) -> tuple[Real, Real]:
    """The sine and the curvature cos²θ/r of each point, and the polar grid's step in each."""
    distance = np.hypot(*points.T)
    steps = np.array([link.wavelength / (link.n_tx * link.spacing), ring_step(link)])
    return np.column_stack([points[:, 0] / distance, points[:, 1] ** 2 / distance**3]), steps


def _around(link: Link, points: Real) -> Real:
    """The points ``(count, 45, 2)`` that an array twice as long must try around each of these."""
    cells, steps = _cells(link, points)
    sines, curvatures = (cells + np.mgrid[-1:1:5j, -1:1:9j].T.reshape(-1, 1, 2) * steps).T
    sines = sines.clip(-0.99999, 0.99999)
    return points_at(sines, 1 / np.maximum(curvatures / (1 - sines**2), 0.25 / far_distance(link)))


def points_at(sines: Real, distances: Real) -> Real:
    """The points (x, y) at these values of sin θ and r, along a new last axis."""
    return np.stack([distances * sines, distances * np.sqrt(1 - sines**2)], axis=-1)


def ring_step(link: Link) -> float:
    """The step in the curvature cos²θ/r from one polar ring to the next, in 1/metres."""
    return 2 * link.wavelength * 1.2**2 / (link.n_tx * link.spacing) ** 2


def direct_ray(s: float, q: float) -> Real:
    """(s, q, a, c) of the line of sight to a UE at s = sin θ and q = 1/r; see `ray_lengths`."""
    return np.array([s, q, s, q * (1 - s**2)])


def ray_lengths(link: Link, rays: Real) -> tuple[Real, Real]:
    """d − r in metres and d/r, for rays ``(..., 4)``; each has shape ``(..., n_rx, n_tx)``.

    d is the distance between a pair of antennas, and r that between the centres of the arrays.
    Wherever the UE array or its mirror image lies, and however it is turned, four numbers fix d:

    ====  ==========================================================================
    s     the sine of its direction from the BS
    q     1/r in 1/metres; 0 is a plane wave
    a     the sine of the same ray at the UE array
    c     how fast that sine falls along the BS array, in 1/metres; 0 for a scatterer
    ====  ==========================================================================

    """
    s, q, a, c = np.moveaxis(rays, -1, 0)[..., None, None]
    x, v = link.tx_offsets, link.rx_offsets[:, None]
    # u = (d² − r²)/r. Written in q, nothing overflows or cancels as r grows without bound.
    u = x * (q * x - 2 * s) + v * (q * v + 2 * a) - 2 * (q * a * s + c) * v * x
    ratio = np.sqrt(np.maximum(1 + q * u, 1e-4))  # a trial step may land on an antenna
    return u / (1 + ratio), ratio
