"""What a fit does not know: the error bars of its rays, and the doubt about its channel.

A *doubt* is a stack of fields Uₖ, each of the channel's shape. The channel's error is Σ aₖUₖ with
independent unit Gaussians aₖ, so the stack is a square root of the error's covariance.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.special import expit

from .. import _checks as check
from .._checks import Complex, Real
from .._machinery.grids import directions
from ..arrays import Array
from . import tuning
from .component import Component
from .objective import Fit
from .problem import Problem
from .refinement import linearised, slopes_of
from .sources import likely_paths

__all__: list[str] = []


def ray_covariances(fit: Fit) -> list[Real]:
    """For each component, that of its delay, its ray's free entries and its soft edges.

    It is Laplace's approximation: σ²/2 times the inverse of the misfit's curvature.
    """
    if not fit.components:
        return []
    slopes, curvature, _, alone = linearised(fit)
    ridge = np.diag(1e-9 * alone + 1e-30)  # an unknown that does not show gets a huge variance
    covariance = fit.noise / 2 * np.linalg.inv(curvature + ridge)
    owners = np.repeat(range(len(slopes)), list(map(len, slopes)))
    return [covariance[owners == index][:, owners == index] for index in range(len(slopes))]


def doubt_now(fit: Fit) -> Complex:
    """The doubt that the samples leave: about what was found, and about what may still hide."""
    fit = fit.without_aimless()  # they would hide the true suspects
    return np.concatenate([_about_the_found(fit), _about_the_hidden(fit)])


def doubt_later(fit: Fit) -> Complex:
    """The doubt a frame later, when all gains are new and each place may have drifted."""
    fields = [np.zeros((0, *fit.problem.shape), complex)]
    for one, power in fit.parts:
        if not one.diffuse:
            wider = one.resized(np.add(one.widths, tuning.DRIFT))
            fields.append(_weight_fields(wider, power * fit.noise))
    return np.concatenate(fields)


def doubt_everywhere(fit: Fit) -> float:
    """The variance of the diffuse part along any one beam. No stack could hold its fields."""
    powers = [power for one, power in fit.parts if one.diffuse]
    return sum(powers) * fit.noise / fit.background.scale * fit.problem.shape[0]


def _weight_fields(one: Component, power: float) -> Complex:
    """The field of each of a component's weights, at one deviation of its prior."""
    envelopes = np.array([one.envelope(weights) for weights in np.eye(one.count, dtype=complex)])
    return power**0.5 * one.wave * one.mask * envelopes


def _about_the_found(fit: Fit) -> Complex:
    """σL⁻¹D, for the fields D of all weights and slopes, and LLᴴ = (ΦD)(ΦD)ᴴ + the prior's I."""
    fields = [np.zeros((0, *fit.problem.shape), complex)]
    for (one, power), envelope in zip(fit.parts, fit.envelopes, strict=True):
        if not one.diffuse:
            fields.append(_weight_fields(one, power))
            # A place is no more in doubt than by the whole of the component's field.
            for slope in slopes_of(one, envelope):
                if size := np.linalg.norm(slope):
                    fields.append(slope[None] * (power * slope.size) ** 0.5 / size)
    D = np.concatenate(fields)
    seen = fit.background.whiten(fit.problem.measure(D))
    root = np.linalg.cholesky(seen @ seen.conj().T + np.eye(len(D)))
    return fit.noise**0.5 * np.tensordot(scipy.linalg.inv(root) if len(D) else root, D, 1)


def _about_the_hidden(fit: Fit) -> Complex:
    """The paths that match the residual best, each at the root of its expected energy."""
    problem, fields = fit.problem, []
    heard = likely_paths(problem, fit.missing())
    untested = likely_paths(problem, _untested(fit), count=tuning.SUSPECTS)
    for trial in map(fit.trial, heard + untested):
        chance = expit(fit.cost - trial.cost + tuning.SUSPICION)
        fields.append(_weight_fields(trial.component, chance * trial.power * fit.noise))
    return np.concatenate(fields)


def _untested(fit: Fit) -> Complex:
    """Φᴴ times the residual, but for the directions that a beam has already listened to.

    A beam sends all its noise one way, and so would name the same suspects round after round.
    """
    problem = fit.problem
    check.fits("pilots, measurements x measurements", problem.slots, problem.slots)
    beams = _are_beams(problem)
    echo = problem.back_project(fit.residual.reshape(-1, problem.slots) * ~beams)
    inverse = np.linalg.pinv(problem.gram() * np.outer(beams, beams), 1e-3, hermitian=True)
    return echo - problem.back_project(problem.measure(echo).reshape(-1, problem.slots) @ inverse.T)


def _are_beams(problem: Problem) -> NDArray[np.bool_]:
    """Which slots are beams. Over a few antennas, even a focused one is a plane wave."""
    tx, wavelength = problem.link.tx, problem.link.wavelength
    few = np.argsort(np.linalg.norm(tx.offsets - tx.offsets[0], axis=1))[: tuning.FEW]
    part = Array(tx.positions[few], tx.spacing, wavelength)
    towards = directions(part, wavelength, min(wavelength / tx.spacing, 2))
    waves = np.exp(1j * problem.link.wavenumber * towards @ part.offsets.T)
    weights = problem.precoders[few]
    gains = abs(waves @ weights).max(axis=0) ** 2
    return gains > tuning.BEAM * np.sum(abs(weights) ** 2, axis=0)
