"""The one number that decides everything: minus the log evidence, plus a description length.

Let A hold the columns of all components, each scaled by the root of its power over the noise's.
With Gaussian weights, y has a covariance σ²(I + AAᴴ). At the likeliest σ², and for M samples,

    cost = M ln(yᴴ(I + AAᴴ)⁻¹y) + ln det(I + AᴴA) + penalty.

The first term rewards a close fit. The second charges for every weight that the samples pin down,
and the `penalty` for every choice that was made by looking at them.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import zherk, ztrsv
from scipy.linalg.lapack import zpotrf, ztrtri

from .._checks import Complex, Real
from .component import Component
from .problem import Problem
from .tuning import CHOICE, FLOOR, MOST_COLUMNS, MOST_COMPONENTS, PER_UNKNOWN, VOUCHED

__all__: list[str] = []

COST = attrgetter("cost")  # the key by which fits and trials are compared
POWERS = np.geomspace(1e-2, 1e12, 65)  # over the noise's: from unheard to beyond the `FLOOR`


def description_length(problem: Problem, components: Sequence[Component]) -> float:
    """The logarithm of the number of things that each choice was made from, plus the margins."""
    paths = [one for one in components if not one.diffuse]
    total = sum(one.penalty for one in components) - math.lgamma(len(paths) + 1)  # in any order
    if components and not paths:  # pilots are sent to be heard: in doubt, y is scattering
        return total - 2 * PER_UNKNOWN
    # Paths from one direction may share a shadow, which is then named once.
    for edge in {edge for one in paths for shadow in one.shadows for edge in shadow}:
        choices = (problem.link.tx.rank > 1) + bool(edge.slant) + bool(edge.distance)
        total += math.isfinite(edge.place) * (math.log(problem.link.n_tx) + CHOICE * choices)
    # Continuous unknowns use up samples, and among fewer samples chance finds more.
    used = len(paths) * problem.unknowns / (2 * len(problem.y))
    return total * (-math.log1p(-used) / used if used else 1) if used < 1 else math.inf


def cost(problem: Problem, misfit: Real | float, log_det: Real | float, nats: float) -> Real:
    """The objective, from yᴴ(I + AAᴴ)⁻¹y, the determinant's logarithm and the penalty."""
    return len(problem.y) * np.log(np.maximum(misfit, 0) + FLOOR) + log_det + nats


def most_power(one: Component, misfit: Real | float) -> Real:
    """The power, over the noise's, at which a component has all the energy that y vouches for."""
    return VOUCHED * len(one.problem.y) / (np.maximum(misfit, FLOOR) * one.energy + 1e-30)


def _gram(rows: Complex) -> Complex:
    """The lower triangle of the rows' inner products, which takes half the time of the whole."""
    return zherk(1, rows.T, trans=2, lower=True) if rows.size else rows.conj() @ rows.T


class Background:
    """The noise and the diffuse components, whose columns are too many to list.

    Their covariance is I + R ⊗ ΦΦᴴ, with R the sum of their kernels over the band. The
    eigenvectors of the two factors make it diagonal. It is scaled to a determinant of 1.
    """

    def __init__(self, problem: Problem, parts: list[tuple[Component, float]]) -> None:
        self.problem, self.scale, self.empty = problem, 1.0, not parts
        if parts:
            factor = np.vstack([one.tones * power**0.5 for one, power in parts])
            _, roots, self.tones = np.linalg.svd(factor, full_matrices=False)
            self.variances = 1 + np.outer(roots**2, problem.spectrum[0])
            self.scale = np.exp(np.log(self.variances).sum() / len(problem.y))

    def whiten(self, samples: Complex) -> Complex:
        """The inverse root of the covariance times each row."""
        if self.empty:
            return samples.astype(complex)
        vectors = self.problem.spectrum[1]
        table = samples.reshape(-1, self.problem.shape[0], len(vectors))
        along = (self.tones.conj() @ table).reshape(-1, len(vectors)) @ vectors.conj()
        along *= np.tile(self.variances**-0.5 - 1, (len(table), 1))
        table = table + self.tones.T @ (along @ vectors.T).reshape(-1, *self.variances.shape)
        return table.reshape(samples.shape) * self.scale**0.5


class Trial(NamedTuple):
    """The cost of a fit with one more component, at the best power for that."""

    cost: float
    component: Component
    power: float


class Fit:
    """Some components with their powers: their `cost`, and the posterior mean of their weights."""

    def __init__(
        self, problem: Problem, components: Sequence[Component] = (), powers: Sequence[float] = ()
    ) -> None:
        self.problem, self.components, self.powers = problem, list(components), list(powers)
        self.parts = list(zip(components, powers, strict=True))
        self.background = Background(problem, [part for part in self.parts if part[0].diffuse])
        blocks = [one.columns for one in components if not one.diffuse]
        self.counts = [0 if one.diffuse else one.count for one in components]
        whitened = self.background.whiten(np.vstack([problem.y, *blocks]))
        y = whitened[0]
        self.A = whitened[1:] * np.sqrt(np.repeat(powers, self.counts))[:, None]
        gram = _gram(self.A) + np.eye(len(self.A))
        problem.work += len(gram) ** 2
        root = np.linalg.cholesky(gram)
        self.inverse_root = ztrtri(root, lower=True)[0] if len(root) else root
        self.weights = self.inverse_root.conj().T @ self.explained(y)
        self.residual = y - self.weights @ self.A
        self.misfit = float(np.linalg.norm(self.residual) ** 2 + np.linalg.norm(self.weights) ** 2)
        self.log_det = 2 * np.log(root.diagonal().real).sum()
        self.penalty = description_length(problem, components)
        self.faintness = sum(one.faintness for one in components)
        self.cost = float(cost(problem, self.misfit, self.log_det, self.penalty + self.faintness))

    def explained(self, rows: Complex) -> Complex:
        """For whitened rows B, the factor E of what A takes from their Gram matrix: B*Bᵀ − EᴴE."""
        return self.inverse_root @ (self.A @ rows.conj().T).conj()

    def trial(self, new: Component) -> Trial:
        """What one more component would bring, without a new fit.

        With the others projected out, its Gram matrix has some eigenvalues, and the residual some
        energy along each eigenvector. From these the cost follows at every power.
        """
        if self._refuses(new):
            return Trial(math.inf, new, POWERS[0])
        if new.diffuse:  # its overlap with the others is left out, which the next fit mends
            values, vectors = self.problem.spectrum
            along = new.tones.conj() @ self.residual.reshape(-1, len(values)) @ vectors.conj()
            energies = (abs(along) ** 2 * values).ravel()
            values = np.outer(np.sum(abs(new.tones) ** 2, axis=1), values).ravel()
        else:
            gram, matches = self._beside_the_others(new)
            values, vectors = np.linalg.eigh(gram)
            energies = abs(vectors.conj().T @ matches) ** 2
        heard = 1 + POWERS[:, None] * np.maximum(values, 1e-14 * values.max())
        misfits = self.misfit - POWERS * (1 / heard @ energies)
        costs = self._cost_with(new, misfits, np.log(heard).sum(axis=1))
        costs[most_power(new, misfits) < POWERS] = math.inf
        return Trial(float(costs.min()), new, float(POWERS[costs.argmin()]))

    def trials(self, options: Iterable[Component]) -> list[Trial]:
        """The `trial` of each option, the best first."""
        return sorted(map(self.trial, options), key=COST)

    def trial_at(self, new: Component, power: float) -> Trial:
        """`trial` at one power. That needs no eigenvectors, which take most of the time."""
        if new.diffuse or self._refuses(new):
            return self.trial(new)
        gram, matches = self._beside_the_others(new)
        root, failed = zpotrf(power * gram + np.eye(len(gram)), lower=True)
        if failed:  # at a huge power, rounding can outweigh the identity
            return self.trial(new)
        misfit = self.misfit - power * np.linalg.norm(ztrsv(root, matches, lower=True)) ** 2
        return Trial(
            self._cost_with(new, misfit, 2 * np.log(root.diagonal().real).sum()), new, power
        )

    def _refuses(self, new: Component) -> bool:
        return new.count > MOST_COLUMNS or len(self.components) >= MOST_COMPONENTS

    def _beside_the_others(self, new: Component) -> tuple[Complex, Complex]:
        """Its Gram matrix with the others projected out, and its match to the residual."""
        self.problem.work += 2 * new.count * (len(self.A) + new.count)
        B = self.background.whiten(new.columns)
        return _gram(B) - _gram(self.explained(B).T), B.conj() @ self.residual

    def _cost_with(self, new: Component, misfit: Any, log_det: Any) -> Any:
        nats = description_length(self.problem, [*self.components, new])
        return cost(
            self.problem, misfit, self.log_det + log_det, nats + self.faintness + new.faintness
        )

    def plus(self, trial: Trial) -> "Fit":
        return Fit(self.problem, [*self.components, trial.component], [*self.powers, trial.power])

    def without(self, *gone: Component) -> "Fit":
        kept = [(one, power) for one, power in self.parts if one not in gone]
        return Fit(self.problem, *zip(*kept, strict=True))  # the components, and their powers

    def without_aimless(self) -> "Fit":
        """Without the clusters that may only stand in for something else; itself if it has none."""
        aimless = [one for one in self.components if one.aimless]
        return self.without(*aimless) if aimless else self

    def on(self, problem: Problem) -> "Fit":
        """The same components and powers, fitted to other samples or through other pilots."""
        return Fit(problem, [one.but(problem=problem) for one in self.components], self.powers)

    @property
    def finished(self) -> bool:
        """Whether it fits so well that nothing is left to gain, or the work is spent."""
        return self.misfit < FLOOR or self.problem.exhausted

    @property
    def noise(self) -> float:
        """The likeliest σ² of a sample."""
        return (self.misfit + FLOOR) / len(self.residual)

    @property
    def strongest_first(self) -> list[Component]:
        return [self.components[index] for index in np.argsort(self.powers)[::-1]]

    def each(self, values: Complex) -> list[Complex]:
        """One value for each weight, as a list with an array for each component."""
        return np.split(values, np.cumsum(self.counts))[:-1]

    @cached_property
    def echo(self) -> Complex:
        """Φᴴ times the residual."""
        return self.problem.back_project(self.background.whiten(self.residual))

    def missing(self, guide: "Fit | None" = None) -> Complex:
        """A picture of what the model misses of the channel, from which to draw suggestions.

        The `echo` is one, but a noisy one. A `guide` that fits better has most of it clean.
        """
        if guide is None or guide.cost >= self.cost:
            return self.echo / self.background.scale * self.echo.size
        return (guide.channel - self.channel + guide.missing()).astype(np.complex64)

    @cached_property
    def envelopes(self) -> list[Complex]:
        """The posterior mean of each component's envelope."""
        found = []
        for (one, power), g in zip(self.parts, self.each(self.weights), strict=True):
            if one.diffuse:
                along = np.tensordot(one.tones.conj(), self.echo, 1) / self.background.scale
                found.append(power * np.tensordot(one.bases[0].T, along, 1))
            else:
                found.append(one.envelope(g * power**0.5))
        return found

    @cached_property
    def fields(self) -> list[Complex]:
        """Each component's share of the channel."""
        pairs = zip(self.components, self.envelopes, strict=True)
        return [one.wave * (one.mask * envelope).astype(np.complex64) for one, envelope in pairs]

    @cached_property
    def channel(self) -> Complex:
        return sum(self.fields, np.zeros(self.problem.shape, complex))
