"""The search for the model of least cost. Every move is kept only if it lowers `Fit.cost`.

=========  ==================================================================================
add        a path, a shadowed path, a cluster or diffuse scattering, as the residual suggests
refine     all rays, soft edges and powers together; see `refinement`
reshape    one component's widths and centre, or with `shade` its shadows
merge      some neighbours into one cluster, or `split` a path off one
remove     a component that the others have made needless
reseek     take out what may only patch an early mistake, and add again
=========  ==================================================================================
"""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import partial
from operator import attrgetter

import numpy as np

from .component import Component
from .edges import likely_shadows
from .objective import Fit, Trial
from .problem import Problem
from .refinement import refine
from .sources import likely_glimpses, likely_paths
from .spreads import cluster_of, clusters_around, likely_diffuse, neighbours
from .tuning import (
    CHOICE,
    CLOSE,
    ENOUGH,
    FLOOR,
    MOST_COLUMNS,
    MOST_COMPONENTS,
    PATIENCE,
    ROUNDS,
    SHORTLIST,
    UNEXPLAINED,
)

__all__: list[str] = []

COST = attrgetter("cost")
Move = Callable[[Fit], list[Fit]]


def descend(problem: Problem) -> list[Fit]:
    """The fit after each step that was kept, from the empty one to the best."""
    # A cluster that comes early can swallow several paths for good, and paths that come early can
    # hide a cluster. So start with paths alone, and if there is a sign of clusters, with those too.
    empty = Fit(problem)
    paths = grow(empty, [add_shaded, shade])
    if problem.shape[0] > 1 and (flat := _without_beam_split(paths[-1])):
        empty, paths = Fit(flat.problem), [empty, *grow(flat, [add_shaded, shade])]
    starts = [[*paths, merge(remove(reseek(paths[-1])))]]
    if _may_hide_clusters(starts[0]):
        starts.append(grow(empty, [add_cluster, shade], PATIENCE + 1))
    lowest = min(outlook(fits[-1]) for fits in starts)
    starts = [_improved(fits) if outlook(fits[-1]) < lowest + CLOSE else fits for fits in starts]
    return min(starts, key=lambda fits: fits[-1].cost)


def _without_beam_split(fit: Fit) -> Fit | None:
    """The fit with all subcarriers steered as the carrier, as many simulators do, if it pays."""
    fit = fit if fit.components else refine(min(add_path(fit), key=COST, default=fit))
    problem = copy(fit.problem)
    problem.beam_split = False
    components = [one.but(problem=problem) for one in fit.components]
    flat = refine(Fit(problem, components, fit.powers), n_iter=3)
    flat = remove(flat) if flat.cost < fit.cost + CLOSE else flat  # patches are now needless
    return flat if flat.cost < fit.cost - CHOICE else None


def _may_hide_clusters(fits: list[Fit]) -> bool:
    """Whether paths were many, explained little, merged, or began as a cluster would."""
    empty, last = Fit(fits[-1].problem), fits[-1]
    crowded = len(fits) > len(last.residual) / 12
    if crowded or (last.misfit > UNEXPLAINED and outlook(last) < last.cost):
        return True
    opened = [path.but(shadows=()) for path in fits[1].components[:1]]
    firsts = clusters_around(empty, opened)
    wide = [one for one in last.components if one.widths.bs >= 3]
    return bool(wide) or any(
        one.cost < fits[:3][-1].cost + CLOSE / 2 for one in _trials(empty, firsts)
    )


def _improved(fits: list[Fit]) -> list[Fit]:
    """These steps, and those of going through all moves while that pays."""
    for _ in range(ROUNDS):
        fit = refine(fits[-1])
        for move in (
            (reseek_wide, split, reshape, merge, remove) if fit.misfit > FLOOR else (remove,)
        ):
            fit = move(fit)
        gained, added = fits[-1].cost - fit.cost, grow(fit, [add_cluster, shade], patience=1)
        fits = fits + added
        if len(added) == 1 and gained < CLOSE:
            break
    if added := grow(fits[-1], [add_diffuse], patience=1)[1:]:
        fits += [*added, remove(reshape(remove(added[-1])))]
    return [*fits[:-1], refine(fits[-1])]


def grow(fit: Fit, moves: list[Move], patience: int = PATIENCE) -> list[Fit]:
    """This fit, and those from taking the best of the moves again and again while that pays."""
    fits, best, to_beat = [fit], 0, COST if add_diffuse in moves else outlook
    while len(fits) - best <= patience and len(fits) < 2 * MOST_COMPONENTS:
        options = sorted((option for move in moves for option in move(fits[-1])), key=COST)
        if not options:
            break
        # Refining takes the time, so the runner-up must first have come half as far.
        near = [one for one in options[1:2] if 2 * one.cost < options[0].cost + fits[-1].cost]
        fits.append(
            min((refine(one, n_iter=4, enough=20) for one in [options[0], *near]), key=COST)
        )
        # With very many slots the outlook is slow, and no patch on scattering halves the misfit.
        new, old = fits[-1], fits[best]
        halved = fit.problem.precoders.shape[1] > 1000 and 2 * new.misfit < old.misfit
        if halved or outlook(new) < to_beat(old) - ENOUGH:
            best = len(fits) - 1
    return fits[: best + 1]


def outlook(fit: Fit) -> float:
    """The cost with the residual taken for diffuse, if that is lower.

    Paths could patch diffuse scattering for ever, so they must beat this. But it joins the fit only
    at the end, since it would hide the paths that are still to be found.
    """
    trials = _trials(fit, likely_diffuse(fit) if fit.background.empty else [])
    return min([fit.cost, *map(COST, trials)])


def _trials(fit: Fit, options: Iterable[Component]) -> list[Trial]:
    """Those of the options that are of a size to try, the best first."""
    return sorted((fit.trial(one) for one in options if one.count <= MOST_COLUMNS), key=COST)


def _climb(others: Fit, best: Trial) -> Trial:
    """Change one width or one coordinate of a component after another, while that pays."""
    index = failures = 0
    while failures < len(options := neighbours(best.component)):
        trials = _trials(others, options[index % len(options)])
        if trials and trials[0].cost < best.cost - ENOUGH:
            best, failures = trials[0], 0
        else:
            index, failures = index + 1, failures + 1
    return best


def _new_paths(fit: Fit) -> list[Trial]:
    return _trials(fit, likely_paths(fit) if len(fit.components) < MOST_COMPONENTS else [])


def add_path(fit: Fit) -> list[Fit]:
    """One more specular path."""
    return [fit.plus(trial) for trial in _new_paths(fit)[:2]]


def add_cluster(fit: Fit) -> list[Fit]:
    """One more path, a cluster around a likely path, or an envelope on the strongest one."""
    paths = _new_paths(fit)
    fits = [fit.plus(trial) for trial in paths[:2]]
    for trial in _trials(fit, clusters_around(fit, [one.component for one in paths]))[:1]:
        promising = trial.cost < (fit.cost + outlook(fit)) / 2 + CHOICE
        fits.append(fit.plus(_climb(fit, trial) if promising else trial))
    return fits or [fit]


def add_diffuse(fit: Fit) -> list[Fit]:
    """Diffuse scattering, around the delay at which the residual is strongest."""
    trials = _trials(fit, likely_diffuse(fit))[:1]
    return [fit.plus(_climb(fit, trial)) for trial in trials if trial.cost < fit.cost]


def shade(fit: Fit, first: int = 0) -> list[Fit]:
    """A first shadow on one component; or the known shadows, all mended."""
    mended, fits = fit, []
    for old, new in likely_shadows(fit, first)[: 2 * SHORTLIST]:
        others = (mended if old.shadows else fit).without(old)
        changed = others.plus(others.trial(new))
        if old.shadows:
            mended = min(mended, changed, key=COST)
        elif changed.cost < fit.cost + CHOICE:
            fits.append(changed)
    return fits if mended is fit else [*fits, mended]


def reshape(fit: Fit) -> Fit:
    """Give each component in turn the widths and the centre that suit it best."""
    for one in list(fit.components):
        others = fit.without(one)
        best = _climb(others, others.trial(one))
        if best.cost < fit.cost - ENOUGH:
            fit = min(fit, others.plus(best), key=COST)
    return fit


def _groups(fit: Fit) -> Iterator[tuple[Component, ...]]:
    """Each component, strongest first, with many or a few of its neighbours if they are dense."""
    for index in np.argsort(fit.powers)[::-1]:
        apart = {one: fit.components[index].cells_from(one) for one in fit.components}
        order = sorted(apart, key=lambda one: np.hypot(apart[one].bs, 2 * apart[one].band))
        for count in (13, 8, 5, 3, 2):
            if count <= len(order) and max(apart[order[count - 1]]) < 3 * count:
                yield tuple(order[:count])


def merge(fit: Fit) -> Fit:
    """Put one cluster in the place of each group of neighbours for which that pays."""
    for group in {frozenset(group): group for group in _groups(fit)}.values():
        if set(group) <= set(fit.components):
            others = fit.without(*group)
            for trial in _trials(others, [cluster_of(fit, group)]):
                if trial.cost < fit.cost + CHOICE * len(group):
                    merged = refine(others.plus(_climb(others, trial)), n_iter=2, enough=CHOICE)
                    fit = min(fit, merged, key=COST)
    return fit


def remove(fit: Fit) -> Fit:
    """Drop components while the others, moved to make up for them, cost less."""
    fit = refine(fit, n_iter=4)
    while fit.components:
        smaller = min((fit.without(one) for one in fit.components), key=COST)
        smaller = refine(smaller, n_iter=8, enough=CHOICE)
        if smaller.cost > fit.cost:
            break
        fit = smaller
    return fit


def reseek(fit: Fit) -> Fit:
    """Seek the shadowed paths again, and the neighbours of the strongest, which may only patch it.

    When their shadows were first drawn, the other paths were unknown and misled them.
    """
    if not (shaded := [one for one in fit.components if one.shadows]):
        return fit
    strongest = max(shaded, key=lambda one: fit.powers[fit.components.index(one)])
    near = [one for one in fit.components if max(strongest.cells_from(one)) < 8]
    others = fit.without(*shaded, *near)
    again = grow(others, [partial(add_shaded, known=len(others.components)), shade])
    return min(fit, again[-1], key=COST)


def reseek_wide(fit: Fit) -> Fit:
    """Seek the very wide clusters again, which may only stand in for what the others miss."""
    if not (
        wide := [one for one in fit.components if one.widths.bs > fit.problem.axes.bs.full / 2]
    ):
        return fit
    others = reshape(refine(fit.without(*wide), n_iter=4))
    return min(fit, grow(others, [add_cluster], patience=1)[-1], key=COST)


def split(fit: Fit) -> Fit:
    """Free the path that the strongest cluster may have swallowed, and add the rest again."""
    if not fit.components or (strongest := fit.components[np.argmax(fit.powers)]).widths.bs < 1:
        return fit
    others, sharp = fit.without(strongest), strongest.widths._replace(bs=0)
    paths = _trials(others, [one.but(widths=sharp) for one in likely_paths(others)])
    freed = refine(others.plus(paths[0]), n_iter=4, enough=20)
    if 2 * freed.misfit > others.misfit + fit.misfit:  # no one path is half of it
        return fit
    return min(fit, grow(freed, [add_cluster], patience=1)[-1], key=COST)


def add_shaded(fit: Fit, known: int = 0) -> list[Fit]:
    """One more path. The first two after the `known` ones bring their own shadows.

    A line of sight and its bounce off the ground may be too well hidden to be found in the open.
    A weaker path's shadows would be drawn to fit the paths that are still missing.
    """
    new, opened = len(fit.components) - known, add_path(fit)
    in_view = any(one.misfit < UNEXPLAINED * fit.misfit for one in opened)
    if in_view or new > 1 or (new and not any(one.shadows for one in fit.components)):
        return opened
    best = _best_shaded(fit, [*likely_paths(fit), *likely_glimpses(fit)])
    if best is not fit and (shadows := best.components[-1].shadows):
        # With the dark part left out, the search is surer.
        best = min(best, _best_shaded(fit, likely_paths(fit, shadows)[:2]), key=COST)
        if not new and _open_pair(fit).cost < best.cost:
            return opened
    return [best]


def _open_pair(fit: Fit) -> Fit:
    """Two more paths in the open. Where they cancel, they pass for one path with a shadow."""
    for _ in range(2):
        options = (refine(one, n_iter=4, enough=20) for one in add_path(fit))
        fit = min(options, key=COST, default=fit)
    return fit


def _best_shaded(fit: Fit, paths: list[Component]) -> Fit:
    """The fit with the best of these paths, once each has been shaded and refined in turn."""
    fits = []
    for trial in _trials(fit, paths)[:SHORTLIST]:
        new = refine(fit.plus(trial), n_iter=2, enough=20)
        for _ in range(2):  # a shadow, and then its mending
            if not (options := shade(new, first=len(fit.components))):
                break
            new = refine(options[0], n_iter=2, enough=20)
        fits.append(new)
    return min(fits, key=COST, default=fit)
