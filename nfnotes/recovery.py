"""Orthogonal matching pursuit (OMP), and the estimate that every estimator returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from . import _checks as check
from ._checks import Complex, Real
from .codebooks import Codebook
from .pilots import Pilots
from .sensing import NEGLIGIBLE, LeastSquares, Sensing, Solution

__all__ = ["Estimate", "omp"]

ROUNDING = 1e-14  # a correlation this far below ‖y‖ is rounding error

# When a greedy search stops. A nat is one unit of log likelihood.
PATIENCE = 10.0  # nats that a search may lose before it turns back
EXACT = 1e-10  # a misfit of −100 dB ends a search when there is no noise to end it
MOST_ITERATIONS = 1000  # bounds the time and memory of n_iter="auto"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What an estimator found.

    Attributes
    ----------
    channel
        The estimate of H, shape ``(n_rx, n_tx)``, or ``(subcarriers, n_rx, n_tx)`` for a band.
    position
        The UE's centre in metres, or None if the method does not locate it.
    support
        Indices of the codewords chosen, in order; for `two_step`, those of step 2.
    residual_norms
        ‖y − Φĥ‖ after each iteration, whitened, or None if the method does not iterate.
    steps
        A function that builds the `history` on demand, or None likewise.

    Examples
    --------
    >>> nf.Estimate(np.zeros((4, 192)), position=(2.0, 6.0))
    Estimate(4 x 192 channel, 1 iteration, position (2, 6) m)
    """

    channel: Complex
    position: tuple[float, ...] | None = None
    support: tuple[int, ...] = ()
    residual_norms: Real | None = None
    steps: Callable[[], Complex] | None = None

    def __repr__(self) -> str:
        n = 1 if self.residual_norms is None else len(self.residual_norms)
        shape = " x ".join(map(str, self.channel.shape))
        parts = [f"{shape} channel", f"{n} iteration{'s' * (n != 1)}"]
        if self.position is not None:
            parts.append(f"position ({', '.join(f'{v:.3g}' for v in self.position)}) m")
        return f"{type(self).__name__}({', '.join(parts)})"

    @property
    def _left(self) -> float:
        """The last of the `residual_norms`; infinite if there is none."""
        return float(np.min(self.residual_norms, initial=np.inf))  # type: ignore[arg-type]

    def history(self) -> Complex:
        """The estimate after each iteration, shape ``(iterations, *channel.shape)``.

        The last row is `channel`. A run that stops early has fewer rows than asked for; one
        that takes no step, as for a y of zeros, has a single row of zeros.

        Examples
        --------
        >>> link = nf.Link()
        >>> pilots = nf.random_pilots(link, 307, rng=0)
        >>> y = pilots.measure(nf.los_channel(link, (2, 6)))
        >>> nf.omp(y, pilots, nf.dft_codebook(link), n_iter=10).history().shape
        (10, 4, 192)
        """
        return self.channel[None].copy() if self.steps is None else self.steps()


def evidence(before: float, after: float, spare: float) -> float:
    """The log likelihood, in nats, that a step gains when the noise level is unknown.

    `before` and `after` are misfits ‖y − Φĥ‖²/‖y‖². `spare` is the number of samples less the
    complex unknowns after the step. A step's merit is its evidence less its `price`.
    """
    if spare < 1:  # it could fit anything
        return -math.inf
    floor = EXACT / 100  # no credit for fitting rounding error
    return spare * math.log(max(before, floor) / max(after, floor))


def price(choices: Real | float, gains: float = 1) -> Real:
    """The evidence that a step must bring if it is the best of `choices`, each fitting `gains`.

    It is what the best try finds in pure noise: for one gain ln(choices) + γ, with Euler's
    γ = 0.58. It asks no margin beyond that: a codeword just above the noise's peaks already lowers
    the error. But each further gain finds a nat of noise, and must find as much signal to help.
    """
    peak = np.log(choices) if gains == 1 else gammainccinv(gains, 1 / choices)
    return np.euler_gamma + np.maximum(peak, 2 * (gains - 1))


def independent_subcarriers(residuals: Complex) -> float:
    """How many independent rows the residuals ``(subcarriers, measurements)`` are worth.

    Noise is new on every subcarrier. A path that the model misses is the same on all of them but
    for a factor, and is no more evidence for a codeword than one subcarrier would be.
    """
    count, size = residuals.shape
    if count == 1 or not residuals.any():
        return count
    shares = np.linalg.svd(residuals / np.linalg.norm(residuals), compute_uv=False) ** 2
    # For n independent rows, the squares of these shares sum to about 1/n + 1/size.
    return 1 / max(np.sum(shares**2) - 1 / size, 1 / count)


def steps_to_keep(merits: Sequence[float]) -> tuple[int, bool]:
    """How many steps give the greatest total merit, and whether the search should now end.

    Among many terms of like strength, none stands out until some of the others are gone. So
    a search goes on past a step that loses, and keeps it if the next ones make up the loss.
    """
    totals = np.cumsum([0.0, *merits])
    return int(totals.argmax()), bool(totals[-1] < totals.max() - PATIENCE)


def codeword_choices(codebook: Codebook) -> Real:
    """One over each codeword's chance, (rx atoms, tx atoms). One that is expected costs less."""
    even = np.full((codebook.rx.shape[1], codebook._tx.shape[1]), 1 / codebook.size)
    return 1 / np.minimum(even + codebook._favour, 1)


def omp(
    y: ArrayLike,
    pilots: Pilots,
    codebook: Codebook,
    n_iter: int | str = 45,
    *,
    epsilon: float = 0.0,
    start: Sequence[int] = (),
) -> Estimate:
    """Solve the paper's problem (P1) greedily: few codewords that explain y.

    Each iteration picks the normalised column of ΦΨ most like the residual, then refits all
    chosen columns by least squares. The noise is whitened first.

    Parameters
    ----------
    y
        The received samples, shape ``(n_measurements,)``. Those of a band, ``(subcarriers,
        n_measurements)``, share their codewords, and each subcarrier has gains of its own.
    n_iter
        The most iterations. OMP stops sooner once no codeword can lower the residual.
        ``"auto"`` needs no noise level: it keeps the iterations that explain more of y than
        the best codeword would explain of pure noise, about ln(size) nats each. That may be
        none. The low orders of a DPSS codebook are expected, so they cost less and win close
        calls; in any other codebook the run is the start of one with a fixed count.
    epsilon
        The error bound: stop when ‖y − Φĥ‖ ≤ ε, in the units of y. The norm is taken after
        `Pilots.whiten`, which keeps the noise's expected energy.
    start
        Codewords known to be needed. The first iterations take these, in order.

    Returns
    -------
    An `Estimate`. If the codebook has positions, its position is the first codeword's.

    Examples
    --------
    >>> link = nf.Link()
    >>> H = nf.los_channel(link, ue=(2.0, 6.0))
    >>> pilots = nf.random_pilots(link, n_slots=307, rng=0)
    >>> estimate = nf.omp(pilots.measure(H), pilots, nf.dft_codebook(link, oversampling=2))
    >>> estimate
    Estimate(4 x 192 channel, 45 iterations)
    >>> nf.nmse_db(estimate.channel, H) < -15
    True
    """
    check.instance("pilots", pilots, Pilots)
    check.instance("codebook", codebook, Codebook)
    n_iter, epsilon = check.iterations(n_iter), check.number("epsilon", epsilon, 0)
    known = [check.count("start", index, least=0) for index in np.ravel(start).tolist()]
    if max(known, default=0) >= codebook.size:
        raise ValueError(f"start: expected indices below {codebook.size}, got {max(known)}")
    y = check.samples("y", y, pilots.n_measurements)
    return pursue(*pilots.whiten(y, stack=y.ndim == 2), [codebook], n_iter, epsilon, known)


def pursue(
    y: Complex,
    pilots: Pilots,
    codebooks: Sequence[Codebook],
    n_iter: int | str,
    epsilon: float = 0.0,
    known: Sequence[int] = (),
) -> Estimate:
    """`omp` for arguments that are already checked, and y and pilots that are already white.

    The subcarriers are dealt out in equal runs to the `codebooks`, which must be of one size.
    """
    auto, codebook, size = n_iter == "auto", codebooks[0], y.shape[-1]
    n_iter = min(MOST_ITERATIONS if auto else int(n_iter), size, codebook.size)
    check.fits("n_iter x measurements", len(codebooks), n_iter, size)
    check.fits("codebooks x measurements x atoms", len(codebooks), size, codebook._tx.shape[1])
    scale = abs(y).max() or 1.0  # work on a y near 1, so that no square overflows
    runs = np.array_split(np.atleast_2d(y / scale), len(codebooks))
    fits = [
        LeastSquares(run, Sensing(pilots, one), n_iter)
        for run, one in zip(runs, codebooks, strict=True)
    ]
    rx_atoms, choices = codebook.rx.shape[1], codeword_choices(codebook) if auto else np.ones(())
    prices = price(choices)
    norms, rows = [_residual_norm(fits)], independent_subcarriers(np.vstack(runs)) if auto else 1
    support: list[int] = []
    merits: list[float] = []
    for k in range(n_iter):
        if scale * norms[-1] <= epsilon:
            break
        if k < len(known):
            i, j = divmod(known[k], rx_atoms)
        else:
            scores = reduce(np.hypot, [fit.sensing.scores(fit.residuals) for fit in fits])
            # The residual is orthogonal to what is chosen, up to rounding. So the run ends
            # here before any atom, or a copy of it, could be taken twice.
            least = NEGLIGIBLE * norms[-1] + ROUNDING * norms[0]
            if auto:  # rank by the merit that each codeword promises
                promised = rows * (size - k) * (scores / norms[-1]) ** 2 - prices
                best = np.where(scores > least, promised, -np.inf).argmax()
            else:
                best = scores.argmax()
            j, i = divmod(int(best), scores.shape[1])
            if scores[j, i] <= least:
                break
        if not sum(fit.add(i, j) for fit in fits):
            raise ValueError("start: expected independent codewords, got one that adds nothing")
        support.append(i * rx_atoms + j)
        norms.append(_residual_norm(fits))
        if auto and k >= len(known):
            rows = independent_subcarriers(np.vstack([fit.residuals for fit in fits]))
            before, after = np.divide(norms[-2:], norms[0]) ** 2
            gained = evidence(before, after, rows * (size - k - 1))
            merits.append(gained - float(price(choices[j, i], rows)))
            if after <= EXACT or steps_to_keep(merits)[1]:
                break

    k, shape = len(support) - len(merits) + steps_to_keep(merits)[0], y.shape[:-1] + pilots.shape
    if k == 0:
        return Estimate(np.zeros(shape, complex), residual_norms=np.zeros(0))
    solutions = [fit.solution(*np.divmod(support[:k], rx_atoms), scale) for fit in fits]
    return Estimate(
        channel=_channels(solutions, shape, [k])[0],
        position=None if codebook.positions is None else codebook.position(support[0]),
        support=tuple(support[:k]),
        residual_norms=scale * np.array(norms[1 : k + 1]),
        steps=partial(_channels, solutions, shape, range(1, k + 1)),
    )


def _residual_norm(fits: list[LeastSquares]) -> float:
    return math.sqrt(sum(np.vdot(fit.residuals, fit.residuals).real for fit in fits))


def _channels(solutions: list[Solution], shape: tuple[int, ...], counts: Sequence[int]) -> Complex:
    """The channel after each of these numbers of iterations."""
    check.fits("the history", len(counts), *shape)
    return np.hstack([solution.channels(counts) for solution in solutions]).reshape(-1, *shape)
