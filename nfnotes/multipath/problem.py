"""The samples of one or many subcarriers, in the standard form that the estimator works on."""

from copy import copy
from functools import cached_property

import numpy as np
import scipy.linalg

from .. import _checks as check
from .._checks import Complex, Real
from .._machinery.grids import directions
from .._machinery.rays import TURN, link_terms, shown_entries
from ..geometry import ArrayLink
from ..pilots import Observation
from .envelope import Axes, Axis
from .tuning import FINEST_COMB, MOST_WORK

__all__: list[str] = []


def _common_step(gaps: Real) -> float:
    """The largest step of which all gaps are whole multiples; if there is none, their median."""
    for step in gaps.min() / np.arange(1, FINEST_COMB + 1):
        teeth = np.cumsum(gaps) / step
        if abs(teeth - np.rint(teeth)).max() < 0.02 and teeth[-1] < 32 * len(gaps):
            return float(step)
    return float(np.median(gaps))


class Problem:
    """White noise, one stream, ‖y‖ = 1, and Φ of unit gain.

    Unit gain means that a channel with entries of size 1 gives ‖Φh‖ = 1 on average. So every
    threshold is a pure number, whatever the units of y and of the pilots. A channel here always
    has the `shape` ``(subcarriers, n_rx, n_tx)``, and y is flat, one subcarrier after another.
    """

    beam_split = True  # whether each subcarrier sees the antennas with its own wavenumber

    work = 0  # the multiplications for each sample that the search has taken so far

    def __init__(self, seen: Observation) -> None:
        Y, white, link = np.atleast_2d(seen.y), seen.pilots, seen.link
        tones = len(Y)
        check.fits("subcarriers x n_rx x antennas", 32, tones, link.n_rx, max(link.n_tx, len(Y.T)))
        # Each independent stream becomes a slot of its own. One that is silent or repeats another
        # is left out: counted as a measurement, it would make the noise look weaker than it is.
        mix, gains, combiners = np.linalg.svd(white.stream_combiners, full_matrices=False)
        heard = gains > 1e-6 * gains.max()  # whitening has made all of these equal
        y = (Y.reshape(tones, white.n_slots, 1, -1) @ mix.conj())[:, :, 0][:, heard].ravel()
        precoders = white.precoders[np.nonzero(heard)[0]]
        gain = scipy.linalg.norm(precoders.ravel()) * tones**0.5  # this norm cannot overflow
        check.expect(gain, "pilots", "a precoder that is heard and not zero", "none")
        self.precoders = (precoders.T / gain).astype(np.complex64, order="C")
        self.combiners = combiners[heard].T.astype(np.complex64, order="C")
        self.y_unit = float(scipy.linalg.norm(y))
        self.y: Complex = y / (self.y_unit or 1)
        self.channel_unit = self.y_unit / gain / gains.max()

        self.link = ArrayLink(link.tx, link.rx, seen.frequencies_hz.mean(), link.dimensions)
        wavelength = self.link.wavelength
        self.shape = (tones, *link.shape)
        self.terms = link_terms(link)
        self.free = shown_entries(link)
        self.unknowns = np.sum(self.free < TURN.start) + (tones > 1)  # the turn hardly shows
        self.wavenumbers = seen.wavenumbers
        self.offsets = self.wavenumbers - self.link.wavenumber
        # Delays count in metres. Subcarriers this far apart cannot tell two 2π/gap apart.
        gaps = np.diff(self.offsets) if tones > 1 else np.ones(1)
        self.gap = _common_step(gaps)
        self.axes = Axes(
            band=Axis(self.offsets[:, None] / (2 * np.pi), np.median(gaps) / (2 * np.pi)),
            ue=Axis(link.rx.offsets / wavelength, link.rx.spacing / wavelength),
            bs=Axis(link.tx.offsets / wavelength, link.tx.spacing / wavelength),
        )
        self.slots = len(precoders)
        self.ring = 3 * wavelength / link.tx.lengths.max() ** 2  # what it resolves of 1/r
        self.beams = len(directions(link.tx, wavelength, 1)) * link.n_rx

    @property
    def exhausted(self) -> bool:
        """Whether the search must end. Work is counted, not timed, so that results repeat."""
        return self.work > MOST_WORK

    @property
    def is_split(self) -> bool:
        """Whether beam split shows in the model of these samples."""
        return self.beam_split and self.shape[0] > 1

    def without_split(self) -> "Problem":
        flat = copy(self)
        flat.beam_split = False
        return flat

    def is_spanned_by(self, beams: float) -> bool:
        """Whether so many beams can match most samples of a subcarrier, wherever they point."""
        return bool(2 * beams > min(self.slots, self.axes.bs.full))

    def measure(self, channels: Complex) -> Complex:
        """Φh for channels ``(..., *shape)``, with shape ``(..., len(y))``.

        Most of the time goes here. Single precision halves it, and is good to −130 dB.
        """
        rows = channels.reshape(-1, self.link.n_tx).astype(np.complex64, copy=False)
        at_antennas = (rows @ self.precoders).reshape(-1, *self.combiners.shape)
        at_antennas *= self.combiners
        return at_antennas.sum(axis=1).reshape(*channels.shape[:-3], len(self.y))

    def back_project(self, samples: Complex) -> Complex:
        """Φᴴ times a flat vector of samples, as a channel."""
        rows = samples.reshape(self.shape[0], 1, -1).conj().astype(np.complex64) * self.combiners
        return (rows.reshape(-1, rows.shape[-1]) @ self.precoders.T).conj().reshape(self.shape)

    def gram(self, slots: slice = slice(None)) -> Complex:
        """These rows of one subcarrier's ΦΦᴴ: how a white channel shows in the samples."""
        f, w = self.precoders, self.combiners
        return (f[:, slots].T @ f.conj()) * (w[:, slots].T @ w.conj())

    @cached_property
    def unevenness(self) -> float:
        """The deviation of `gram`'s eigenvalues over their mean. Orthogonal pilots have none."""
        rows = self.gram(slice(None, None, self.slots // 64 + 1)) * len(self.y)
        return float(np.sqrt(max(np.linalg.norm(rows.astype(complex)) ** 2 / len(rows) - 1, 0)))

    @cached_property
    def spectrum(self) -> tuple[Real, Complex]:
        """The eigenvalues and eigenvectors of `gram`."""
        check.fits("pilots, measurements x measurements", self.slots, self.slots)
        values, vectors = scipy.linalg.eigh(self.gram().astype(complex), driver="evd")
        return np.where(values > 1e-6 * values.max(), values, 0), vectors
