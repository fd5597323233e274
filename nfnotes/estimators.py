"""The paper's two-step estimator: locate the UE, then run OMP in a DPSS codebook made for it.

`plain_two_step` is the whole method. `two_step` gives the same answer without storing the polar
codebook, and adds what the paper does not need: close users, a rule for stopping, and bands.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from . import _checks as check
from . import localization
from ._checks import Complex
from .codebooks import Codebook, dpss_codebook, polar_codebook, slepian_codebook, slepian_sides
from .geometry import AnyLink, in_space, ue_in_space
from .grids import PolarGrid
from .localization import is_close
from .pilots import Observation, Pilots, check_pilots, observe
from .recovery import (
    Estimate,
    codeword_choices,
    evidence,
    independent_subcarriers,
    omp,
    price,
    pursue,
)
from .slepian import focusing

__all__ = ["genie_two_step", "two_step"]

MARGIN = 7.0  # nats; noise alone then passes for a user in one or two runs of a hundred


def plain_two_step(y: ArrayLike, pilots: Pilots, link: AnyLink, n_iter: int = 45) -> Estimate:
    """The paper's estimator. Step 1 counts as the first iteration."""
    position = omp(y, pilots, polar_codebook(link), n_iter=1).position
    return omp(y, pilots, dpss_codebook(link, np.array(position)), n_iter - 1)


def two_step(
    y: ArrayLike,
    pilots: Pilots,
    link: AnyLink,
    n_iter: int | str = 45,
    locator: Codebook | None = None,
    *,
    refine: bool = False,
    epsilon: float = 0.0,
    min_distance: float | None = None,
) -> Estimate:
    """Estimate the channel by coarse localisation, then OMP in the DPSS codebook.

    It takes any link. For a UE that is too close for the polar codebook, step 1 fits the exact
    line of sight, as `localize` says, and step 2 is dropped if that explains y as well. So it is
    with `refine` if step 2 ends over 20 dB farther from y than step 1 did.

    Parameters
    ----------
    y
        The received samples, shape ``(n_measurements,)``.
    n_iter
        Iterations in all. As in the paper, step 1 is the first; step 2 starts afresh from y
        and gets the other ``n_iter - 1``. With ``"auto"`` step 2 stops by itself, as in `omp`,
        and is dropped if step 1 alone explains y as well. If neither explains more than it would
        of noise, the channel is zero and the position None.
    locator, min_distance
        The grid of step 1, as in `localize`. The default is the polar codebook.
    refine
        Move the position of step 1 off the grid with `refine_position`. The first
        iteration is then the line of sight fitted there.
    epsilon
        The error bound of step 2, as in `omp`.

    Returns
    -------
    An `Estimate` with the channel ``(n_rx, n_tx)`` and the position in metres.

    Examples
    --------
    >>> link = nf.Link()
    >>> H = nf.los_channel(link, ue=(0.5, 2.0))
    >>> pilots = nf.random_pilots(link, n_slots=307, rng=0)
    >>> estimate = nf.two_step(pilots.measure(H), pilots, link)
    >>> estimate.history().shape, nf.nmse_db(estimate.channel, H) < -50
    ((45, 4, 192), True)
    """
    seen = observe(y, pilots, link)
    return both_steps(seen, n_iter, locator, refine, epsilon, min_distance)


def dpss_codebooks(seen: Observation, position: tuple[float, ...]) -> list[Codebook]:
    """The DPSS codebook across a band: the same sequences, focused with each one's wavenumber."""
    (tx, rx), point = slepian_sides(seen.link, position), in_space(seen.link, "ue", position)
    return [
        slepian_codebook(
            tx._replace(phases=focusing(link, point, "tx")[:, 0]),
            rx._replace(phases=focusing(link, point, "rx")[:, 0]),
        )
        for link in localization.links_across(seen)
    ]


def both_steps(
    seen: Observation,
    n_iter: int | str,
    locator: Codebook | None = None,
    refine: bool = False,
    epsilon: float = 0.0,
    min_distance: float | None = None,
    codebook_at: Callable[[tuple[float, ...]], Codebook] | None = None,
) -> Estimate:
    """`two_step` on one subcarrier or a band. A codebook of the caller's runs its whole count."""
    n_iter, epsilon = check.iterations(n_iter), check.number("epsilon", epsilon, 0)
    first = localization.locate(seen, locator, min_distance, exact=refine)
    if refine and first.support and first.position is not None:
        first = localization.refine(seen, ue_in_space(seen.link, first.position))
    alone = replace(first, support=())
    if first.position is None or n_iter == 1:
        return alone
    codebooks = (
        [codebook_at(first.position)] if codebook_at else dpss_codebooks(seen, first.position)
    )
    remaining = n_iter if isinstance(n_iter, str) else n_iter - 1
    second = pursue(seen.y, seen.pilots, codebooks, remaining, epsilon)
    # With a fixed count, step 2 is in doubt only after an exact line of sight.
    behind = second._left > 10 * first._left + norm(seen.y.ravel()) / 1000
    doubt = not first.support and (behind or is_close(seen.link, first.position))
    if n_iter != "auto" and (codebook_at or not doubt):
        return join_steps(first, second)
    places = locator.size if locator else PolarGrid(seen.link).size * 2 * seen.link.n_rx
    found, lead = _merits(seen, first, second, places, codebooks[0])
    if n_iter == "auto" and found + max(lead, 0) < MARGIN:
        return Estimate(np.zeros(seen.shape, complex), residual_norms=np.zeros(0))
    return join_steps(first, second) if lead > 0 else alone


def _merits(
    seen: Observation, first: Estimate, second: Estimate, places: int, codebook: Codebook
) -> tuple[float, float]:
    """Evidence less price, as in `omp`: of step 1 over nothing, and of step 2 over step 1."""
    Y, scale, count = np.atleast_2d(seen.y), norm(seen.y.ravel()), len(second.support)
    fitted = seen.pilots.forward(second.channel.reshape(-1, *seen.link.shape), stack=True)
    rows, size = independent_subcarriers((Y - fitted) / scale), Y.shape[1]
    before, after = (first._left / scale) ** 2, min(second._left / scale, 1) ** 2
    prices = price(codeword_choices(codebook).T.ravel()[list(second.support)], rows)
    found = evidence(1, before, rows * (size - 1)) - price(places, rows)
    return float(found), evidence(before, after, rows * (size - count)) - prices.sum()


def join_steps(first: Estimate, second: Estimate) -> Estimate:
    """One estimate whose history is step 1 followed by step 2."""
    if not second.support:
        return replace(first, support=())
    norms = np.r_[first.residual_norms, second.residual_norms]
    steps = partial(_both_histories, first, second)
    return Estimate(second.channel, first.position, second.support, norms, steps)


def _both_histories(first: Estimate, second: Estimate) -> Complex:
    return np.concatenate([first.history(), second.history()])


def genie_two_step(
    y: ArrayLike, pilots: Pilots, link: AnyLink, position: ArrayLike, n_iter: int | str = 45
) -> Estimate:
    """Step 2 alone, at a position that a genie gives: the estimator of the paper's Fig. 5.

    There is no search, so all `n_iter` iterations are in the DPSS codebook; ``"auto"`` is as
    in `omp`.

    Parameters
    ----------
    y
        The received samples, shape ``(n_measurements,)``.
    position
        In metres: the true one, or that plus an error.

    Examples
    --------
    >>> link, ue = nf.Link(), (2.0, 6.0)
    >>> H, pilots = nf.los_channel(link, ue), nf.random_pilots(link, 307, rng=0)
    >>> estimate = nf.genie_two_step(pilots.measure(H), pilots, link, position=ue, n_iter=10)
    >>> nf.nmse_db(estimate.channel, H) < -50
    True
    """
    check_pilots(pilots, link)
    position = tuple(ue_in_space(link, position, "position")[: link.dimensions].tolist())
    return replace(omp(y, pilots, dpss_codebook(link, position), n_iter), position=position)
