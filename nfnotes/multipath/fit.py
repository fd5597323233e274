"""The least-squares fit of several paths to the samples, and its refinement off the grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Complex, Real
from ..geometry import spherical_wave
from .envelopes import SHARP, depth, edge_prices, light, nearest_edge, shade, smooth
from .line import direct_ray, ray_lengths
from .problem import Problem

__all__: list[str] = []

LEAST_RIDGE = 1e-13  # keeps the gains solvable when two paths coincide and there is no noise
NUDGE = 1e-3  # radians by which an unknown is moved to take a derivative

# Levenberg-Marquardt's damping, as a share of the curvature that a lone path would have.
FIRST_DAMPING = 1e-3  # small, because a start on the grid is already inside the main lobe
LEAST_DAMPING = 1e-12  # keeps the step solvable when an unknown does not show in y
MOST_DAMPING = 10.0  # if a step this short still fails, the fit is at its minimum


@dataclass(frozen=True, eq=False)
class Model:
    """What a channel is made of, but for the gains.

    Attributes
    ----------
    rays
        For each path, (s, q, a, c) as in `ray_lengths`, and its delay times the speed of light.
    shadows, behind
        The two edges of each shadow ``(shadows, 2, 5)``, and whether each path lies behind each
        ``(paths, shadows)``. A line of sight and its bounce off the ground share a post's shadow.
    terms
        The codewords in use, as rows (path, bare, frequency order, rx order, tx order): a path's
        wave, times its shadows unless `bare` is 1, times three DPSS. Every path has the term
        (path, 0, 0, 0, 0). A bare term is for an obstacle that lets some of the wave through.
    direct
        Whether path 0 is held to `direct_ray`, which leaves it two unknowns fewer.
    """

    rays: Real
    shadows: Real
    behind: NDArray[np.bool_]
    terms: NDArray[np.intp]
    direct: bool = False

    def keeping(self, kept: NDArray[np.bool_]) -> "Model":
        """Some of the terms, with the paths and shadows that they use."""
        terms = self.terms[kept]
        paths, terms[:, 0] = np.unique(terms[:, 0], return_inverse=True)
        used = self.behind[paths].any(axis=0)
        return Model(self.rays[paths], self.shadows[used], self.behind[paths][:, used], terms)


def waves(problem: Problem, rays: Real) -> Complex:
    """(r/d) exp(−jκ(d − r)) exp(−j2π(f − f₀)τ) for each ray, ``(paths, *shape)``.

    Each subcarrier has its own κ, which is what undoes beam split. f₀ is the middle of the band.
    """
    extra, ratio = ray_lengths(problem.link, rays[:, None, :4])
    kappa = problem.wavenumbers[:, None, None]
    path = extra + (1 - problem.link.wavenumber / kappa) * rays[:, 4, None, None, None]
    return spherical_wave(kappa, path, ratio.astype(np.float32), np.complex64)


def codewords(problem: Problem, model: Model, terms: NDArray[np.intp]) -> Complex:
    """The channel of each term at a gain of 1, ``(terms, *shape)``."""
    paths, index = np.unique(terms[:, 0], return_inverse=True)
    words, (k, j, i) = waves(problem, model.rays[paths])[index], map(smooth, problem.shape)
    for word, orders in zip(words, terms[:, 2:], strict=True):
        if orders.any():
            word *= k[orders[0], :, None, None] * np.outer(j[orders[1]], i[orders[2]])
    for shadow, hidden in zip(model.shadows, model.behind.T, strict=True):
        if (rows := hidden[terms[:, 0]] & (terms[:, 1] == 0)).any():
            words[rows] *= light(problem, shadow)
    return words


class Fit:
    """A model with the gains that suit it best, given about how large a misfit to `expect`.

    A gain is taken to be CN(0, 1) beforehand: no path is much stronger than the whole channel.
    That small ridge stops two close paths from cancelling each other with huge gains. If the model
    only adds terms to that of the fit `smaller`, the others are not worked out again.
    """

    words: Complex  # the terms' codewords
    columns: Complex  # Φ times each

    def __init__(
        self, problem: Problem, model: Model, expect: float, smaller: "Fit | None" = None
    ) -> None:
        self.problem, self.model = problem, replace(model, rays=_held(model, model.rays))
        self.words = codewords(
            problem, self.model, model.terms[len(smaller.words) if smaller else 0 :]
        )
        self.columns = problem.measure(self.words).astype(complex)
        if smaller:
            self.words = np.concatenate([smaller.words, self.words])
            self.columns = np.concatenate([smaller.columns, self.columns])
        ridge = max(expect / len(problem.y), LEAST_RIDGE)  # the noise variance
        self.gram = self.columns.conj() @ self.columns.T + ridge * np.eye(len(model.terms))
        self.gains = np.linalg.solve(self.gram, self.columns.conj() @ problem.y)
        self.residual = problem.y - self.gains @ self.columns
        # ‖y − Φĥ‖², kept above rounding error so that it has a logarithm.
        self.misfit = max(float(np.vdot(self.residual, self.residual).real), 1e-28)
        # Minus the log posterior in nats, with the unknown noise level at its likeliest.
        self.cost = float(len(problem.y) * np.log(self.misfit) + np.sum(abs(self.gains) ** 2))
        self.cost += edge_prices(problem.link.n_tx, *model.shadows.T[[0, 2]]).sum()

    def changed(self, **parts: Any) -> "Fit":
        """The fit of the model with these parts replaced."""
        return Fit(self.problem, replace(self.model, **parts), self.misfit)

    @cached_property
    def fields(self) -> Complex:
        """Each path's share of the channel, ``(paths, *shape)``."""
        shares = (self.model.terms[:, 0] == np.arange(len(self.model.rays))[:, None]) * self.gains
        return np.tensordot(shares.astype(np.complex64), self.words, 1)

    @property
    def strongest(self) -> NDArray[np.intp]:
        """The paths in order of falling power."""
        return np.argsort(-np.sum(abs(self.fields) ** 2, axis=(1, 2, 3)))

    @cached_property
    def echo(self) -> Complex:
        """Φᴴ times the residual: a noisy picture of what the model still misses."""
        return self.problem.back_project(self.residual)

    def unshaded(self, shadow: int) -> Complex:
        """The field on which a shadow falls."""
        model, others = self.model, np.arange(len(self.model.shadows)) != shadow
        rows = model.behind[model.terms[:, 0], shadow] & (model.terms[:, 1] == 0)
        words = codewords(
            self.problem, replace(model, behind=model.behind & others), model.terms[rows]
        )
        return np.tensordot(self.gains[rows].astype(np.complex64), words, 1)


def _held(model: Model, rays: Real) -> Real:
    """The rays ``(..., paths, 5)``, with the first made a line of sight if the model says so."""
    if model.direct:
        rays = rays.copy()
        rays[..., 0, :4] = direct_ray(*rays[..., 0, :2].T).T
    return rays


def refine(fit: Fit, n_iter: int, enough: float) -> Fit:
    """Move all rays and edges together, until a step lowers the cost by less than `enough`.

    This is Levenberg-Marquardt with variable projection: only the rays and edges take steps, and
    the gains are solved anew after each.
    """
    damping = FIRST_DAMPING
    for _ in range(n_iter):
        changes, moves, powers = _slopes(fit)
        jacobian = fit.problem.measure(changes).astype(complex)
        overlap = fit.columns.conj() @ jacobian.T  # this much of a step, the gains can do as well
        curvature = jacobian.conj() @ jacobian.T
        curvature -= overlap.conj().T @ np.linalg.solve(fit.gram, overlap)
        gradient = (jacobian.conj() @ fit.residual).real
        # The usual brake, the curvature's own diagonal, would let an unknown run away if it
        # hardly shows in y, as q does at endfire.
        brake = np.diag(powers + 1e-6 * fit.misfit)
        while True:
            step = np.linalg.solve(curvature.real + damping * brake, gradient)
            rays, edges = np.split(np.tensordot(step, moves, 1), [len(fit.model.rays)])
            shadows = fit.model.shadows + edges.reshape(-1, 2, 5)
            trial = fit.changed(rays=fit.model.rays + rays, shadows=shadows)
            if trial.cost < fit.cost:
                break
            damping *= 30  # steeply, since each failure costs a whole fit
            if damping > MOST_DAMPING:
                return fit
        damping = max(damping / 10, LEAST_DAMPING)
        fit, progress = trial, fit.cost - trial.cost
        if progress < enough:
            break
    return fit


def _slopes(fit: Fit) -> tuple[Complex, Real, Real]:
    """For each unknown: how the channel changes, its move in the rays and edges, and its power.

    Each move is sized to change the field by about as much as the field itself.
    """
    problem, model, link = fit.problem, fit.model, fit.problem.link
    x, v = link.tx_aperture / 2, link.rx_aperture / 2
    kappa = problem.wavenumbers[:, None, None].astype(np.float32)
    radians = np.append(link.wavenumber * np.array([x, x**2 / 4, v, x * v / 2]), np.ptp(kappa) / 2)
    units = np.eye(5)[radians > 0] / radians[radians > 0, None]  # a lone antenna sees no angle
    # The rays act through the phase; their effect on the amplitude is a thousand times smaller.
    nudged = _held(model, model.rays + NUDGE * np.concatenate([units, -units])[:, None])
    ahead, behind = np.split(ray_lengths(link, nudged[..., None, :4])[0] / (2 * NUDGE), 2)
    delays = units[:, 4, None, None, None, None].astype(np.float32)
    turns = kappa * (ahead - behind).astype(np.float32) + (kappa - kappa.mean()) * delays
    changes = [(turns * (-1j * fit.fields)).reshape(-1, *problem.shape)]
    rows = np.eye(len(model.rays) + 2 * len(model.shadows))
    moves = [np.outer(row, unit) for unit in units for row in rows[: len(model.rays)]]
    powers = list(np.tile(np.mean(abs(fit.fields) ** 2, axis=(1, 2, 3)), len(units)))

    # Only a soft edge has derivatives. The second edge of a shadow brings the light back.
    for shadow, end in np.argwhere(model.shadows[..., 2] > SHARP):
        edge, field = model.shadows[shadow, end], (-1) ** int(end) * fit.unshaded(shadow)
        width, nu = np.exp(edge[2]), depth(problem, edge)
        units = np.diag([width, width / link.n_rx, 0.3, 0.1, 0])[:4]
        by_nu = field * (shade(problem, nu + NUDGE, edge[4]) - shade(problem, nu, edge[4]))
        changes.append(by_nu * ((depth(problem, edge + NUDGE * units) - nu) / NUDGE**2).astype("f"))
        moves += [np.outer(rows[len(model.rays) + 2 * shadow + end], unit) for unit in units]
        powers += [np.mean(abs(field) ** 2) * 10 * max(width, 1) / link.n_tx] * len(units)
    return np.concatenate(changes), np.reshape(moves, (-1, len(rows), 5)), np.array(powers)


def move_edges(fit: Fit, *, soften: bool = False, newest: bool = False) -> Fit:
    """Let each edge jump to the place that the residual asks for, if that fits better.

    It lands sharp, unless it may `soften`. With `newest`, only the last shadow moves.
    """
    problem = fit.problem
    for shadow, end in list(np.ndindex(len(fit.model.shadows), 2))[-2 * newest :]:
        field, shadows = (-1) ** end * fit.unshaded(shadow), fit.model.shadows.copy()
        edge, power = shadows[shadow, end], np.mean(abs(field) ** 2) + 1e-6 * fit.misfit
        now = shade(problem, depth(problem, edge), edge[4]).mean(axis=0)
        wanted = now + np.sum(field.conj() * fit.echo, axis=0) * (now.size / power)
        nat = now.size * fit.misfit / (power * len(problem.y))
        if ((new := nearest_edge(wanted, edge[1], nat, soften)) != edge).any():
            shadows[shadow, end] = new
            fit = min(fit, fit.changed(shadows=shadows), key=lambda one: one.cost)
    return fit
