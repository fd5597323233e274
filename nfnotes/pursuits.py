"""Greedy rivals that know the geometry: pursuit off the grid, and SOMP that follows beam split."""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Complex
from .codebooks import focused_codebook, polar_points
from .geometry import AnyLink, ue_in_space
from .grids import PolarGrid
from .localization import links_across, locate, refine
from .pilots import Pilots, observe
from .recovery import EXACT, Estimate, evidence, independent_subcarriers, price, pursue

__all__ = ["nomp", "polar_somp"]


def nomp(
    y: ArrayLike, pilots: Pilots, link: AnyLink, frequencies_hz: ArrayLike | None = None
) -> Estimate:
    """Newtonised OMP: find the source that best explains what is left, then refine them all.

    A source is a spherical wave from a point off the grid, with a gain for each UE antenna and
    subcarrier, as in `refine_position`. It is told neither their number nor the noise level: it
    stops at the first that explains no more than it would of noise.

    Parameters
    ----------
    y
        The samples ``(n_measurements,)``, or with `frequencies_hz` a row for each subcarrier.

    Examples
    --------
    >>> link = nf.Link(64, 1)
    >>> H = nf.los_channel(link, (0.4, 1)) + nf.los_channel(link, (-2, 3))
    >>> pilots = nf.random_pilots(link, 32, rng=0)
    >>> nf.nmse_db(nf.nomp(pilots.measure(H, 30, rng=1), pilots, link).channel, H) < -30
    True
    """
    seen = observe(y, pilots, link, frequencies_hz)
    places, scale = PolarGrid(link, 2).size, abs(seen.y).max() or 1.0

    def left_by(sources: list[Estimate]) -> Complex:
        return seen.y - sum(seen.pilots.forward(s.channel, stack=seen.y.ndim > 1) for s in sources)

    def misfit(sources: list[Estimate]) -> float:
        return float(np.mean(abs(left_by(sources) / scale) ** 2))

    kept: list[Estimate] = []
    while misfit(kept) > EXACT:
        found = [*kept, locate(seen._replace(y=left_by(kept)), None, None)]
        for i in [-1, *range(len(found))]:
            others = left_by([source for source in found if source is not found[i]])
            found[i] = refine(
                seen._replace(y=others), ue_in_space(link, np.array(found[i].position))
            )
        rows = independent_subcarriers(np.atleast_2d(left_by(found) / scale))
        spare = rows * (pilots.n_measurements - len(found) * link.n_rx) - len(found)
        if evidence(misfit(kept), misfit(found), spare) < price(places, rows * link.n_rx):
            break
        kept = found
    return Estimate(sum((source.channel for source in kept), np.zeros(seen.shape, complex)))


def polar_somp(
    Y: ArrayLike, pilots: Pilots, link: AnyLink, frequencies_hz: ArrayLike, oversampling: float = 2
) -> Estimate:
    """`wideband.somp` on the `polar_points`, each subcarrier focused with its own wavenumber.

    A path then keeps its codeword across the band, however wide. More than 32 subcarriers share
    32 codebooks, all of which are held in memory. It stops by itself.

    Examples
    --------
    >>> link = nf.Link(64, 1)
    >>> f, pilots = nf.wideband.subcarriers(link, 8e9, 8), nf.random_pilots(link, 32, rng=0)
    >>> H = nf.wideband.los_channel(link, (2, 2), f)
    >>> Y = nf.wideband.measure(H, pilots, snr_db=20, rng=1)
    >>> nf.nmse_db(nf.polar_somp(Y, pilots, link, f).channel, H) < -15
    True
    """
    seen = observe(Y, pilots, link, frequencies_hz)
    links, points = links_across(seen), polar_points(link, oversampling)
    check.fits("subcarriers x antennas x polar points", len(links), link.n_tx, len(points))
    return pursue(seen.y, seen.pilots, [focused_codebook(one, points) for one in links], "auto")
