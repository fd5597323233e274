"""The model: a channel is a sum of components, each a wave times a mask times an envelope."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from .._checks import Complex, Real
from .._machinery.rays import NEARNESS, ray_lengths
from ..geometry import spherical_wave
from .envelope import Axis, Widths
from .mask import Shadow, light
from .problem import Problem
from .tuning import CHOICE, CORE, PER_UNKNOWN, TAIL, TOUCHING, WIDE

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Component:
    """One path or cluster, but for its Gaussian weights and their power.

    Attributes
    ----------
    ray, delay
        Where it comes from, as `_machinery.rays` explains, and its delay times the speed of light.
    widths, shadows
        Those of its envelope, and of its mask. A specular path in the open has neither.
    diffuse
        Whether the envelope is white over all antennas. Only the delay and the band then count.
    known
        Whether it comes from an earlier estimate, so that its place needs no naming.
    """

    problem: Problem
    ray: Real
    delay: float = 0.0
    widths: Widths = Widths()
    shadows: tuple[Shadow, ...] = ()
    diffuse: bool = False
    known: bool = False

    def but(self, **changes: Any) -> "Component":
        return replace(self, **changes)

    def resized(self, widths: Any, **changes: Any) -> "Component":
        """With about these widths. They are rounded so that they recur, and their DPSS are kept."""
        axes = self.problem.axes
        return self.but(widths=Widths(*map(Axis.rounded, axes, widths)), **changes)

    def core(self) -> "Component":
        """A narrower one within it. The prior is flat over a width, and a real spectrum peaks."""
        return self.resized(np.multiply(self.widths, CORE))

    @cached_property
    def lengths(self) -> tuple[Real, Real]:
        """d − r in metres and d/r, for each pair of antennas."""
        extra, ratio = ray_lengths(self.ray, self.problem.terms)
        return extra.reshape(self.problem.link.shape), ratio.reshape(self.problem.link.shape)

    def wave_at(self, wavenumbers: Real) -> Complex:
        """(r/d) exp(−jκ(d − r)), delayed. Each subcarrier's own κ is what undoes beam split."""
        (extra, ratio), kappa = self.lengths, wavenumbers[:, None, None]
        carrier = self.problem.link.wavenumber / kappa
        path = extra * (1 if self.problem.beam_split else carrier) + (1 - carrier) * self.delay
        return spherical_wave(kappa, path, ratio.astype(np.float32), np.complex64)

    def mask_at(self, wavenumbers: Real) -> Complex:
        return light(self.problem, self.shadows, self.ray, wavenumbers)

    @cached_property
    def wave(self) -> Complex:
        return self.wave_at(self.problem.wavenumbers)

    @cached_property
    def mask(self) -> Complex:
        return self.mask_at(self.problem.wavenumbers)

    @cached_property
    def bases(self) -> list[Real]:
        """The envelope's DPSS over the band, the UE and the BS."""
        return [axis.basis(w) for axis, w in zip(self.problem.axes, self.widths, strict=True)]

    @cached_property
    def kept(self) -> NDArray[np.bool_]:
        """Which products of three DPSS get a weight: all but those with next to no power."""
        powers = reduce(np.multiply.outer, (np.sum(basis**2, axis=1) for basis in self.bases))
        return powers > TAIL * powers.max()

    @cached_property
    def count(self) -> int:
        """Of its weights."""
        return int(self.kept.sum()) if any(self.widths) else 1

    @property
    def wide(self) -> bool:
        """Whether it is a cluster on some axis, and no mere taper."""
        return max(self.widths) > WIDE

    @property
    def aimless(self) -> bool:
        """Whether it is so wide that it would fit the samples wherever it stood."""
        return self.problem.is_spanned_by(self.widths.bs)

    @cached_property
    def penalty(self) -> float:
        """The nats that name it, but for the edges of its shadows."""
        problem, (band, ue, bs) = self.problem, (1 + width for width in self.widths)
        # The wider it is, the fewer places differ for it.
        delays = max(problem.shape[0] / band, 1)
        if self.diffuse:
            return math.log(delays) + CHOICE * (delays > 1) + PER_UNKNOWN
        # Most rings of the polar grid are near and most sources are not, so ring k gets the
        # chance k^−1.5/2.6.
        ring = 1 + abs(self.ray[NEARNESS]) / problem.ring
        places = delays * max(problem.beams / (ue * bs), 1) * 2.6 * ring**1.5 / min(ring, bs)
        choices = sum(map(bool, self.widths)) + len(self.shadows)
        naming = CHOICE if self.known else math.log(places)
        return naming + CHOICE * choices + PER_UNKNOWN * problem.unknowns

    @cached_property
    def columns(self) -> Complex:
        """The samples that each weight gives, as rows ``(count, len(y))``."""
        band, ue, bs = self.bases
        lit = self.wave * self.mask if self.shadows else self.wave
        if self.count == 1:
            return self.problem.measure(lit[None])
        patterns = (ue[:, None, :, None] * bs[:, None]).reshape(-1, 1, *lit.shape[1:])
        samples = self.problem.measure(patterns.astype(np.float32) * lit)
        by_tone = samples.reshape(len(samples), len(lit), -1)
        over_band, over_antennas = np.nonzero(self.kept.reshape(len(band), -1))
        rows = band[over_band, :, None].astype(np.float32) * by_tone[over_antennas]
        return rows.reshape(self.count, -1)

    @cached_property
    def energy(self) -> float:
        """The mean power of an entry of its channel, at weights of unit power."""
        return float(np.mean(abs(self.mask) ** 2)) if self.shadows else 1.0

    @cached_property
    def faintness(self) -> float:
        """The nats against a wave that the pilots barely excite: it could claim any gain."""
        if self.diffuse:
            return 0.0
        excited = float(np.linalg.norm(self.columns)) ** 2 + 1e-30  # random pilots give `energy`
        return max(self.energy / excited - 1, 0)

    @cached_property
    def tones(self) -> Complex:
        """The band's DPSS with this delay, as rows: all that a diffuse component needs."""
        return spherical_wave(self.problem.offsets, np.array(self.delay), 1) * self.bases[0]

    def envelope(self, weights: Complex) -> Complex:
        """The envelope of these weights, which broadcasts to a channel."""
        if self.count == 1:
            return weights.reshape(1, 1, 1)
        band, ue, bs = self.bases
        table = np.zeros(self.kept.shape, complex)
        table[self.kept] = weights
        return np.tensordot(band.T.astype(complex), ue.T @ table @ bs, 1)

    def later_than(self, other: "Component") -> float:
        """The least difference of two delays that the subcarriers allow."""
        period = 2 * np.pi / self.problem.gap
        return (self.delay - other.delay + period / 2) % period - period / 2

    def cells_from(self, other: "Component") -> Widths:
        """How far apart the centres of two components lie on each axis, in resolution cells."""
        problem = self.problem
        later = self.later_than(other)
        turns = (self.lengths[0] - other.lengths[0]) / problem.link.wavelength
        ue, bs = (np.sqrt(12) * np.std(turns.mean(axis=axis)) for axis in (1, 0))
        return Widths(abs(later) / problem.axes.band.cell, ue, bs)

    def touches(self, other: "Component") -> bool:
        """Whether their rims are near each other on every axis."""
        gaps = self.cells_from(other) - np.add(self.widths, other.widths) / 2
        return bool(gaps.max() < TOUCHING)

    def nearest(self, others: list["Component"]) -> "Component":
        return self if self in others else min(others, key=lambda one: max(self.cells_from(one)))


def crowds(ones: list[Component]) -> list[list[Component]]:
    """The components in groups, within which each touches another."""
    touching = np.reshape([one.touches(other) for one in ones for other in ones], [len(ones)] * 2)
    count, labels = connected_components(touching)
    return [[ones[i] for i in np.flatnonzero(labels == label)] for label in range(count)]
