"""The standard rivals: least squares, linear MMSE and sparse Bayesian learning."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cho_factor, cho_solve, pinvh
from scipy.linalg.blas import zherk, ztrmm
from scipy.linalg.lapack import ztrtri
from scipy.sparse import identity

from . import _checks as check
from ._checks import Complex
from ._machinery.sensing import Sensing
from .codebooks import Codebook
from .pilots import Pilots, sample_factors, whitened
from .recovery import Estimate
from .stopping import CLEAR

__all__ = ["least_squares", "lmmse", "sbl"]

LEAST_GAIN = 0.1  # nats a sample; rounds of `sbl` that gain less mostly fit the noise


def least_squares(y: ArrayLike, pilots: Pilots) -> Estimate:
    """Φ†y after whitening: of the channels that fit y best, the one of least norm.

    With fewer measurements than unknowns it misses about the share 1 − μ of the power.
    `y` is as in `lmmse`.

    Examples
    --------
    >>> link = nf.Link(8, 2)
    >>> H, pilots = nf.los_channel(link, (0, 1)), nf.random_pilots(link, n_slots=20, rng=0)
    >>> np.allclose(nf.least_squares(pilots.measure(H), pilots).channel, H)
    True
    """
    return lmmse(y, pilots)


def lmmse(
    y: ArrayLike,
    pilots: Pilots,
    snr_db: float | None = None,
    *,
    tx_covariance: ArrayLike | None = None,
    rx_covariance: ArrayLike | None = None,
) -> Estimate:
    """The linear MMSE estimate C Φᴴ (Φ C Φᴴ + σ²I)⁻¹ y of a zero-mean channel.

    Parameters
    ----------
    y
        The samples ``(n_measurements,)``, or a row of them for each subcarrier, taken alone.
    snr_db
        The SNR to assume, as `Pilots.measure` defines it. None means no noise.
    tx_covariance, rx_covariance
        E[HᴴH] ``(n_tx, n_tx)`` and E[HHᴴ] ``(n_rx, n_rx)``, each in any scale. The prior is
        C = conj(tx_covariance) ⊗ rx_covariance. By default both are the identity.

    Examples
    --------
    At 0 dB, half of what is received is believed:

    >>> nf.lmmse([4], nf.Pilots([[1]], [[1]]), snr_db=0).channel.real.round(6)
    array([[2.]])
    """
    check.instance("pilots", pilots, Pilots)
    check.fits("measurements x measurements", pilots.n_measurements, pilots.n_measurements)
    snr_db = np.inf if snr_db is None else check.snr_db(snr_db)
    tx = _covariance("tx_covariance", tx_covariance, pilots.shape[1])
    rx = _covariance("rx_covariance", rx_covariance, pilots.shape[0])
    y, white = whitened(y, pilots)
    f, w = sample_factors(white)
    w_sent = sample_factors(pilots)[1]
    # With a Kronecker prior, C Φᴴ has the same form as Φᴴ, with other precoders and combiners.
    f_prior, w_prior = (f if tx is None else f @ tx.T), (w if rx is None else w @ rx)
    gram = f @ f_prior.conj().T
    # The SNR is defined before whitening, which keeps the power of the noise.
    rx_power = np.sum((w_sent if rx is None else w_sent @ rx) * w_sent.conj(), axis=1)
    noise = np.mean(gram.diagonal() * rx_power).real * 10 ** (-snr_db / 10)
    gram *= w @ w_prior.conj().T
    gram[np.diag_indices_from(gram)] += noise
    return Estimate(Pilots(f_prior, w_prior).adjoint(_pseudo_solve(gram, y.T).T, stack=y.ndim > 1))


def sbl(y: ArrayLike, pilots: Pilots, codebook: Codebook, *, coupled: bool = False) -> Estimate:
    r"""Sparse Bayesian learning: linear MMSE with a power for each codeword, learnt from y.

    With the columns a of ΦΨ and the powers γ = Kθ, the samples have the covariance
    C = Σ γ a aᴴ + σ²I. Each round applies MacKay's rule,

    .. math:: \theta \leftarrow \theta \, \frac{K^T |a^H C^{-1} y|^2}{K^T (a^H C^{-1} a)},

    which raises the evidence, the likelihood of y under C. Most powers fall to zero. Run to its end
    it would explain the noise too. So the noise power is taken from the error of predicting a
    sample, not of fitting it, and the rounds end once they gain little. If the evidence gained does
    not pay for naming the codewords that got the power, the channel is zero. A round takes time in
    proportion to measurements² × codewords. Chapter 15 derives the rule.

    Parameters
    ----------
    y
        The samples ``(n_measurements,)``, or ``(subcarriers, n_measurements)`` for a channel
        ``(subcarriers, n_rx, n_tx)``. Subcarriers share the powers, and have gains of their own.
    coupled
        Let neighbouring codewords share their power, which suits clusters; the idea is that of
        pattern-coupled SBL (arXiv:1311.2150). K is then the squared overlap of the BS's atoms under
        a taper, and otherwise the identity. A codebook works it out once, and keeps it.

    Examples
    --------
    >>> link = nf.Link(64, 1)
    >>> H, pilots = nf.los_channel(link, (0.4, 1)), nf.random_pilots(link, 32, rng=0)
    >>> estimate = nf.sbl(pilots.measure(H, 20, rng=1), pilots, nf.polar_codebook(link, 2))
    >>> nf.nmse_db(estimate.channel, H) < -20
    True
    """
    check.instance("pilots", pilots, Pilots)
    check.instance("codebook", codebook, Codebook)
    size = pilots.n_measurements
    check.fits("codebook, measurements x codewords", size, max(size, codebook.size))
    y, white = whitened(y, pilots)
    K = codebook._neighbours if coupled else identity(codebook._tx.shape[1])
    if len(codebook.rx) == 1:  # the atoms of one UE antenna are all alike, so the largest will do
        codebook = copy(codebook)
        codebook.rx = abs(codebook.rx).max(keepdims=True).astype(complex)
    sensing = Sensing(white, codebook)
    scale = abs(y).max()
    if not (scale and sensing.weights.any()):
        return Estimate(np.zeros(y.shape[:-1] + pilots.shape, complex))
    gains = _learn(sensing, y.reshape(-1, size).T / scale, K, coupled)
    X = scale * gains.reshape(*y.shape[:-1], *sensing.weights.shape) * sensing.weights
    return Estimate(codebook.rx @ X @ codebook.tx.conj().T)


def _learn(sensing: Sensing, Y: Complex, K: Any, coupled: bool) -> Complex:
    """The gains of the unit columns of ΦΨ, with a row for each column of Y."""
    m, subcarriers = Y.shape
    least_gain = LEAST_GAIN / (20 if coupled else 1)  # shared powers move slowly, and overfit less
    columns = sensing.rx_table.T[:, :, None] * sensing.tx_table[:, None] * sensing.weights
    columns = columns.reshape(m, -1).T.copy()  # BLAS wants each codeword's samples together
    total = np.mean(abs(Y) ** 2)
    # The prior is even over the channel, so a wave that is barely excited gets little of y.
    excitation = sensing.excitation
    theta = np.ones_like(excitation) * total * m / np.sum(excitation @ K)
    noise, cost = total / 10, np.inf
    while True:
        powers = theta @ K * excitation
        alive = powers > 1e-7 * powers.max()
        power = powers[alive]
        A = (columns[alive.ravel()] * power[:, None] ** 0.5).T  # each with its prior's size
        # With C = LLᴴ, triangles do the work in half the time that C and its inverse would take.
        root = np.linalg.cholesky(zherk(1, A, lower=True) + noise * np.eye(m))
        whitener = ztrtri(root, lower=True)[0]
        white = ztrmm(1, whitener, A, lower=True, overwrite_b=True).T
        Z = whitener.conj().T @ (whitener @ Y)
        correlations = (white @ (whitener @ Y).conj()).conj().T / power**0.5
        found, expected = np.zeros((2, *powers.shape))
        found[alive] = np.mean(abs(correlations) ** 2, axis=0)
        expected[alive] = np.einsum("im,im->i", white.view(float), white.view(float)) / power
        # Minus the log evidence of a sample, at the best common scale of all the powers.
        log_det = 2 * np.log(root.diagonal().real).sum()
        before, cost = cost, np.log(np.vdot(Y, Z).real) + log_det / m
        if not before - cost > least_gain / subcarriers**0.5:
            break
        theta *= (found * excitation) @ K / np.maximum((expected * excitation) @ K, 1e-30)
        # `spare` is the share of the samples that the fit leaves free. Dividing by it once is
        # MacKay's rule, and twice is cross-validation, which many subcarriers do not need.
        spare = noise * np.linalg.norm(whitener) ** 2 / m
        noise = max(np.mean(abs(noise * Z) ** 2) / spare ** (1 + 1 / subcarriers), 1e-9 * total)

    # A codeword takes `powers * expected` of the samples' freedom, and pays for its name with that.
    penalty = np.sum(powers * expected * np.log1p(powers / powers.mean()))
    lead = Y.size * (np.log(Y.size * total) - cost)  # over noise alone
    gains = np.zeros((subcarriers, *powers.shape), complex)
    if lead - penalty * (0.6 if coupled else 1) > CLEAR:  # neighbours share part of their name
        gains[:, alive] = power * correlations
    return gains


def _covariance(name: str, covariance: ArrayLike | None, n: int) -> Complex | None:
    if covariance is None:  # the identity, by which nothing need be multiplied
        return None
    matrix = check.shaped(name, covariance, n, n)
    tolerance = 1e-5 * abs(matrix).max()
    asymmetry = abs(matrix - matrix.conj().T).max()
    least = np.linalg.eigvalsh(matrix)[0]
    check.expect(asymmetry <= tolerance, name, "a Hermitian matrix", "one that is not")
    check.expect(least >= -tolerance * n, name, "no negative eigenvalue", f"{least:g}")
    return matrix


def _pseudo_solve(gram: Complex, y: Complex) -> Complex:
    """gram† y, by Cholesky where the matrix is clearly regular: that is many times faster."""
    try:
        factor = cho_factor(gram)
        pivots = abs(factor[0].diagonal())
        if pivots.min() > 1e-4 * pivots.max():
            return cho_solve(factor, y)
    except LinAlgError:
        pass
    return pinvh(gram, rtol=1e-12) @ y
