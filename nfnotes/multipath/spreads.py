"""Wide components: which widths to try, and how one slides to where it costs least."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from .._checks import Real
from .._machinery.rays import ARRIVAL, DIRECTION, NEARNESS
from . import tuning
from .component import Component
from .envelope import Widths
from .objective import COST, Fit, Trial
from .sources import best_delay

__all__: list[str] = []


def likely_clusters(paths: list[Trial]) -> Iterator[Component]:
    """A cluster around each of these paths, and more around the first, which is the best."""
    best = paths[0].component
    problem = best.problem
    widest = problem.slots ** (1 / max(problem.link.tx.rank, 1))  # it has a DPSS for each slot
    middling = np.minimum(tuning.MIDDLING, [np.inf, np.inf, widest])
    for path in paths:  # the best peak may be a false one
        yield path.component.resized(middling)

    far = best.but(ray=best.ray.copy())
    far.ray[NEARNESS] = 0  # a cluster's peak may lie at any focus
    for width in {min(width, widest) for width in tuning.LADDER}:
        yield best.resized(Widths(1, bs=width))
        yield far.resized(Widths(1, bs=width))


def likely_diffuse(fit: Fit) -> Iterator[Component]:
    """Diffuse components of several widths, at the delay where the residual is strongest."""
    problem = fit.problem
    full = problem.axes.band.full
    delay = best_delay(problem, fit.residual.reshape(-1, problem.slots))
    flat = Component(problem, np.zeros(len(problem.terms)), delay, diffuse=True)
    widths = {min(width, full) for width in (0, *tuning.LADDER, tuning.MOST_COLUMNS / 2)}
    for width in widths:
        if width < full or _is_coloured(fit):  # at the full width, only Φ tells it from noise
            yield flat.but(widths=Widths(band=width))


def _is_coloured(fit: Fit) -> bool:
    """Whether the residual may have passed through Φ. If so, Φᴴ finds more in it than in noise."""
    problem = fit.problem
    samples = len(fit.residual)
    heard = np.linalg.norm(fit.echo) ** 2
    if_noise = np.linalg.norm(fit.residual) ** 2 / samples
    leans = heard > if_noise * (1 + tuning.COLOUR * problem.unevenness / samples**0.5)
    return problem.unevenness > tuning.ORTHOGONAL and (leans or problem.slots < tuning.MANY_SLOTS)


def reshaped(one: Component) -> Iterator[Component]:
    """The component, and the same with one width opened or closed."""
    yield one
    if one.shadows:
        yield one.but(shadows=())
    for name, axis in one.problem.axes._asdict().items():
        if axis.full and (name == "band" or not one.diffuse):
            now = getattr(one.widths, name)
            for width in [0] if now else tuning.OPENINGS:
                yield one.resized(one.widths._replace(**{name: width}))


def slide(others: Fit, start: Trial) -> Trial:
    """Move and resize a wide component to where it costs least, by Nelder and Mead's simplex.

    `refine` cannot do that. A wide envelope can itself follow a small move, so the misfit has
    almost no slope. What places a cluster is the determinant, which only a trial sees.
    """
    one = start.component
    tried = [start]
    place = np.r_[one.ray, one.delay, one.widths]
    strides = _strides(one)

    def cost_after(steps: Real) -> float:
        ray, (delay,), widths = np.split(place + steps @ strides, [-4, -3])
        ray[NEARNESS] = abs(ray[NEARNESS])  # no wave closes in
        widths[-1] = min(widths[-1], tuning.SWELL * one.widths.bs)
        tried.append(others.trial_at(one.resized(widths, ray=ray, delay=delay), start.power))
        return tried[-1].cost

    if (count := len(strides)) and np.isfinite(start.cost):
        simplex = np.eye(count + 1, count)
        most = tuning.TRIALS_EACH * count
        options = dict(initial_simplex=simplex, fatol=tuning.SETTLED, xatol=np.inf, maxfev=most)
        minimize(cost_after, simplex[0], method="Nelder-Mead", options=options)
    best = min(tried, key=COST)  # its power hardly changes on the way, and so is fitted last
    return start if best is start else min(start, others.trial(best.component), key=COST)


def _strides(one: Component) -> Real:
    """A row for each unknown that slides: its first step in the ray, the delay and the widths."""
    link, axes, widths = one.problem.link, one.problem.axes, one.widths
    ray = np.zeros_like(one.ray)
    ray[DIRECTION][: link.tx.rank] = widths.bs * axes.bs.cell
    ray[NEARNESS] = widths.bs * one.problem.ring
    ray[ARRIVAL][: link.rx.rank] = widths.ue * axes.ue.cell
    spans = np.r_[ray, widths.band * axes.band.cell, np.multiply(2, widths)]
    return tuning.STRIDE * np.diag(spans)[spans > 0]
