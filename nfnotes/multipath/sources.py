"""Where the residual suggests a new path: the one search, with the delay and the UE's direction."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy.fft
from scipy.spatial.distance import cdist

from .._checks import Complex, Real
from .._machinery.grids import directions, far_distance
from .._machinery.rays import (
    ARRIVAL,
    DIRECTION,
    NEARNESS,
    TURN,
    array_terms,
    direct_rays,
    ray_lengths,
    rays_to,
    sources_of,
)
from .._machinery.search import KEPT, Power, count_bands, search
from ..geometry import ArrayLink
from .component import Component
from .mask import Edge, all_but
from .problem import Problem
from .tuning import DISTINCT, SHORTLIST

__all__: list[str] = []


def delay_profile(problem: Problem, values: Complex) -> tuple[Real, Complex]:
    """Delays half a bin apart, and the match of `values` ``(..., subcarriers, n)`` to each."""
    if problem.shape[0] == 1:
        return np.zeros(1), values
    teeth = (problem.offsets - problem.offsets[0]) / problem.gap
    count = scipy.fft.next_fast_len(min(2 * round(teeth[-1] + 1), 64 * len(teeth)))
    delays = 2 * np.pi / problem.gap * np.arange(count) / count
    if teeth[-1] >= count or not np.allclose(teeth, np.rint(teeth), rtol=0, atol=0.05):
        return delays, np.exp(1j * np.outer(delays, problem.offsets)).astype(np.complex64) @ values
    comb = np.zeros((*values.shape[:-2], count, values.shape[-1]), np.complex64)
    comb[..., np.rint(teeth).astype(int), :] = values  # on an even comb, an FFT tries every delay
    return delays, scipy.fft.ifft(comb, axis=-2, overwrite_x=True)


def best_delay(problem: Problem, tones: Complex) -> float:
    """The delay in metres that best matches `tones` ``(subcarriers, n)``, from one bin before 0."""
    if len(tones) == 1:
        return 0.0
    delays, match = delay_profile(problem, tones)
    coarse = delays[np.sum(abs(match) ** 2, axis=1).argmax()]
    cell = problem.axes.band.cell
    # Gaps in the band make many peaks of nearly one height, which only a fine grid tells apart.
    period = 2 * np.pi / problem.gap
    reach = period / len(tones)
    near = coarse + np.linspace(-reach, reach, int(np.clip((8 * reach / cell) ** 1.5, 33, 4001)))
    fine = np.sum(abs(np.exp(1j * np.outer(near, problem.offsets)) @ tones) ** 2, axis=1)
    return float((near[fine.argmax()] + cell) % period - cell)


@lru_cache(maxsize=2)  # a search asks for the same two again and again
def _arrivals(link: ArrayLink, oversampling: float) -> tuple[Real, Complex]:
    """Directions at the UE, and the rows that listen to each."""
    towards = directions(link.rx, link.wavelength, oversampling * (link.n_rx > 1))
    return towards, np.exp(1j * link.wavenumber * towards @ link.rx.offsets.T).astype(np.complex64)


def _listening(problem: Problem, echo: Complex) -> tuple[Complex, tuple[float, ...], Power]:
    """What a search needs: the echo in bands, each band's focus, and how to score a focus."""
    link, count = problem.link, problem.shape[0]
    # Each band of subcarriers is narrow enough for one focus. The last is filled up with zeros.
    size = -(-count // count_bands(link.tx, problem.wavenumbers))
    foci = tuple(
        problem.wavenumbers[start : start + size].mean() for start in range(0, count, size)
    )
    rows = np.pad(echo, [(0, len(foci) * size - count), (0, 0), (0, 0)])
    beams = _arrivals(link, 2)[1]

    def power(focused: Complex) -> Real:
        parts, points = len(focused), focused.shape[-1]
        tones = focused.reshape(parts, -1, link.n_rx, points)[:, :count]
        tones = (beams @ tones if link.n_rx > 1 else tones).reshape(parts, count, -1)
        return abs(delay_profile(problem, tones)[1]).reshape(parts, -1, points) ** 2

    return rows.reshape(len(foci), -1, link.n_tx), foci, power


def likely_paths(problem: Problem, missing: Complex, count: int = SHORTLIST) -> list[Component]:
    """A few specular paths that match a picture of what is missing."""
    link = problem.link
    sources = search(link.tx, *_listening(problem, missing), kept=max(count // 2, KEPT))
    turns = ray_lengths(sources, array_terms(link.tx))[0] / link.wavelength
    turns -= turns.mean(axis=1, keepdims=True)
    apart = cdist(turns, turns) / link.n_tx**0.5
    repeated = np.tril(apart < DISTINCT, -1).any(axis=1)
    return [_path_from(problem, missing, source) for source in sources[~repeated][:count]]


def likely_glimpses(problem: Problem, missing: Complex) -> Iterator[Component]:
    """The `likely_paths` of each quarter of the array, with the rest of it in their shadow."""
    along = problem.link.tx.offsets[:, 0]
    for begin, end in pairwise([-np.inf, *np.quantile(along, [0.25, 0.5, 0.75]), np.inf]):
        for path in likely_paths(problem, missing * ((begin < along) & (along < end))):
            yield path.but(shadows=all_but(Edge(begin), Edge(end)))


def _path_from(problem: Problem, echo: Complex, source: Real) -> Component:
    """A path from this source, with the delay and the direction at the UE that suit it best."""
    ray = np.zeros(len(problem.terms))
    ray[: len(source)] = source
    bare = Component(problem, ray.copy())
    towards, beams = _arrivals(problem.link, 8)
    heard = np.sum(bare.wave.conj() * echo, axis=-1)
    delay = best_delay(problem, heard)
    ray[ARRIVAL] = towards[abs(beams @ (np.exp(1j * problem.offsets * delay) @ heard)).argmax()]
    ray[TURN] = ray[NEARNESS] * np.outer(ray[DIRECTION], ray[ARRIVAL]).ravel()

    def match(one: Component) -> float:
        return float(abs(np.vdot(one.wave, echo)) / np.linalg.norm(one.wave))

    return max(_facings(bare.but(ray=ray, delay=delay)), key=match)


def _facings(scatterer: Component) -> list[Component]:
    """The same source as a scatterer, and as the UE or its mirror image."""
    link = scatterer.problem.link
    if link.n_rx == 1:
        return [scatterer]
    source = scatterer.ray[: ARRIVAL.start].copy()
    source[NEARNESS] = max(source[NEARNESS], 1 / far_distance(link))
    # Very near, the BS tells the UE's antennas apart, and has then focused on one of them.
    resolved = link.tx_aperture * link.rx_aperture * source[NEARNESS] > link.wavelength
    shifts = link.rx_positions[:: link.n_rx // 8 + 1] if resolved else np.zeros((1, 3))
    rays = []
    for sign in (1, -1):
        images = direct_rays(link, rays_to(link.tx, sources_of(link.tx, source) - shifts))
        images[:, ARRIVAL.start :] *= sign
        rays += list(images)
    return [scatterer, *(scatterer.but(ray=ray) for ray in rays)]
