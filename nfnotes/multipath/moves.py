"""The search for the model of least cost, from any start. A move is kept only if it pays.

=======  ==========================================================================================
recall   the components of an earlier fit, with new weights and powers
add      a path, a cluster, a core within a cluster, or diffuse scattering
shade    give a component a shadow, perhaps on another lobe, or mend those that it has; see `edges`
refine   all rays, delays, soft edges and powers together; see `refinement`
slide    a wide component to the centre, focus and widths that cost least; see `spreads`
revisit  take out each component in turn, and put it back reshaped and slid, or not at all
remove   a component that the others, once refined, make needless
regrow   take out what is doubtful, and grow it again in one of the ways that are named `as_…`
unsplit  steer all subcarriers as the carrier, as many simulators do
=======  ==========================================================================================

`grow` repeats the best of some moves, and `descend` gives the order of all.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from . import tuning
from .component import Component, crowds
from .edges import likely_shadows
from .envelope import Widths
from .objective import COST, Fit, Trial
from .refinement import refine
from .sources import likely_glimpses, likely_paths
from .spreads import likely_clusters, likely_diffuse, reshaped, slide

__all__: list[str] = []

# A move leads from a fit to the fits that it offers. A way leads from a fit, and the rival that it
# must beat, to the steps of its growth.
Move = Callable[[Fit], list[Fit]]
Way = Callable[[Fit, Fit], Iterator[Fit]]

roughly = partial(refine, n_iter=4, enough=tuning.ROUGH)


def descend(start: Fit) -> Iterator[Fit]:
    """Each step that is kept, the best last. Paths come first: a cluster could swallow them."""
    for fit in as_paths(start):
        yield fit
    # Beam split never comes back, and a poor fit may lose a few nats to it by chance.
    clearly_unsplit = partial(unsplit, margin=tuning.PATCHED)
    for stage in (clearly_unsplit, _restart, _extend, _repair, _scatter, unsplit):
        before, fit = fit, stage(fit)
        if fit.cost < before.cost - tuning.CHOICE:
            yield fit
    yield refine(fit)


def paths_alone(start: Fit) -> Iterator[Fit]:
    """The search without envelopes, shadows or scattering, which is Newtonised OMP."""
    for fit in grow(start, [add_path], judge=COST):
        yield fit
    yield remove(fit)


def recall(fit: Fit, earlier: list[Component]) -> Fit:
    """Take over the components of another fit, as far as these samples bear them out."""
    for one in earlier:
        if not (one.diffuse or one.aimless):
            fit = fit.plus(fit.trial(one.but(problem=fit.problem, known=True)))
    return remove(fit)


def _restart(paths: Fit) -> Fit:
    """Begin again: as clusters if the paths are dear or many, and as hidden if any has a shadow."""
    fit = paths = refine(paths)
    # Against their gain count their names, and what they leave for diffuse scattering to explain.
    dear = fit.penalty + fit.cost - outlook(fit) >= -fit.cost * tuning.PENALTY_SHARE
    if dear or fit.problem.is_spanned_by(len(fit.components)):
        fit = regrow(fit, fit.components, as_clusters)
    if any(one.shadows for one in paths.components):
        for way in (as_hidden, as_glimpsed):
            fit = regrow(fit, fit.components, way)
    return _polish(fit) if fit is paths else fit


def _extend(fit: Fit) -> Fit:
    """Add what is left as clusters. Cores come only now, as they would pin a misplaced one."""
    cores = [one.core() for one in fit.components if one.wide]
    grown = last(grow(fit, [partial(add_cluster, also=cores), shade], patience=1))
    return fit if grown is fit else _polish(grown)


def _repair(start: Fit) -> Fit:
    """Regrow each crowd that may be a cluster in pieces, or a few paths in disguise."""
    fit = start
    for crowd in crowds(fit.components):
        for way in _ways(crowd):
            fit = regrow(fit, crowd, way)
    paths = [one for one in fit.components if not one.wide]
    if 1 < len(paths) < tuning.FEW_PATHS * len(fit.components):  # perhaps a cluster's peaks
        fit = regrow(fit, paths, as_clusters)
    return fit if fit is start else _extend(fit)


def _ways(crowd: list[Component]) -> Iterator[Way]:
    """Those in which a crowd may grow better."""
    wide = any(one.wide for one in crowd)
    large = len(crowd) > tuning.CROWD
    aimless = any(one.aimless for one in crowd)
    if aimless or (len(crowd) + wide >= tuning.CROWD and not any(one.shadows for one in crowd)):
        yield as_clusters
    if wide or large:
        yield as_few_paths
    if aimless:
        yield as_glimpsed
    if large:
        yield as_pair


def _scatter(fit: Fit) -> Fit:
    """Add diffuse scattering. It comes last, since it would hide the paths still to be found."""
    offers = add_diffuse(fit.without_aimless())  # it may do their work better
    return min([fit, *map(_polish, map(remove, offers))], key=COST)


def outlook(fit: Fit) -> float:
    """The cost with the residual taken for diffuse, if that is lower.

    Paths could patch diffuse scattering for ever, so they must beat this.
    """
    return min([fit.cost, *map(COST, fit.trials(likely_diffuse(fit)))])


def grow(
    fit: Fit,
    moves: list[Move],
    rival: Fit | None = None,
    patience: int = tuning.PATIENCE,
    judge: Callable[[Fit], float] = outlook,
) -> Iterator[Fit]:
    """This fit, and each better one that comes from taking the best of the moves again and again.

    It ends after `patience` steps in a row that lose, or when it falls too far behind the `rival`.
    """
    best, losses, costs = fit, 0, [fit.cost]
    yield best
    while losses < patience and not fit.problem.exhausted and not _hopeless(costs, rival):
        fit = _best_refined(fit, [offer for move in moves for offer in move(fit)])
        costs.append(fit.cost)
        # No patch on scattering halves the misfit, so that spares the slower judgement.
        halved = fit.cost < best.cost - len(fit.residual) * np.log(2)
        if halved or judge(fit) < judge(best) - tuning.ENOUGH:
            best, losses = fit, 0
            yield best
        else:
            losses += 1


def last(steps: Iterator[Fit]) -> Fit:
    """The end of a growth, without holding on to its steps."""
    return deque(steps, maxlen=1)[0]


def _hopeless(costs: list[float], rival: Fit | None) -> bool:
    """Whether the pace of the last two steps would not catch up with the rival."""
    if rival is None or len(costs) < 3:
        return False
    pace = (costs[-3] - costs[-1]) / 2
    return costs[-1] - tuning.PACE * pace > rival.cost + tuning.CLOSE


def _best_refined(fit: Fit, offers: list[Fit]) -> Fit:
    """The best offer once it is refined. A runner-up must first have come half as far."""
    best, *rest = sorted(offers, key=COST)[: tuning.FINALISTS]
    near = [one for one in rest if 2 * one.cost < best.cost + fit.cost]
    return min(map(roughly, [best, *near]), key=COST)


def as_paths(fit: Fit) -> Iterator[Fit]:
    """A path or a shadow at each step, whichever gains more."""
    return grow(fit, [add_path, shade])


def as_clusters(fit: Fit, rival: Fit) -> Iterator[Fit]:
    return grow(fit, [add_cluster], rival, judge=COST)


def as_hidden(fit: Fit, rival: Fit) -> Iterator[Fit]:
    """Paths that get their shadows at once, as the rival's channel shows them.

    It never gives up for its pace: the large gains come late, once the edges are in place.
    """
    return grow(fit, [partial(_shade_or_add, guide=rival)])


def as_few_paths(start: Fit, rival: Fit) -> Iterator[Fit]:
    """Hidden paths, if two steps bring back most of what was taken out. Else that was a cluster.

    Unlike `as_hidden` it must keep pace with the rival, since it is tried on every wide crowd.
    """
    steps = grow(start, [partial(_shade_or_add, guide=rival)], rival)
    for step, fit in enumerate(steps):
        if step == 2 and fit.misfit > rival.misfit + tuning.LEFT * start.misfit:
            return
        yield fit


def as_pair(fit: Fit, rival: Fit) -> Iterator[Fit]:
    """The whole shortlist at once: where two paths interfere, the highest peaks may be false."""
    for path in likely_paths(fit.problem, fit.missing(rival)):
        fit = fit.plus(fit.trial(path))
    yield remove(fit)


def as_glimpsed(fit: Fit, rival: Fit) -> Iterator[Fit]:
    """Hidden paths, from one that lights too few antennas for the whole array to find it."""
    trials = fit.trials(likely_glimpses(fit.problem, fit.missing()))
    return grow(_best_refined(fit, _finalists(fit, trials)), [_shade_or_add], rival)


def _finalists(fit: Fit, trials: list[Trial]) -> list[Fit]:
    return list(map(fit.plus, trials[: tuning.FINALISTS]))


def _path_trials(fit: Fit, guide: Fit | None = None) -> list[Trial]:
    """New paths in the open, and behind the strongest shadow, which neighbours often share."""
    paths = likely_paths(fit.problem, fit.missing(guide))
    shadows = [one.shadows for one in fit.strongest_first if one.shadows]
    return fit.trials(paths + [path.but(shadows=one) for one in shadows[:1] for path in paths])


def add_path(fit: Fit, guide: Fit | None = None) -> list[Fit]:
    """One more specular path."""
    return _finalists(fit, _path_trials(fit, guide))


def add_cluster(fit: Fit, also: Iterable[Component] = ()) -> list[Fit]:
    """One more path, or a cluster for which the older ones make room. It tries these `also`."""
    paths = _path_trials(fit)
    offers = _finalists(fit, paths)
    if fit.problem.axes.band.full:  # or one source, with a response that varies over the band
        source = roughly(offers[0]).components[-1]
        responses = (source.resized(Widths(band=width)) for width in tuning.LADDER)
        offers.append(fit.plus(fit.trials(responses)[0]))
    cluster = fit.trials([*likely_clusters(paths), *also])[0]
    if cluster.cost < min(paths[0].cost + tuning.CLOSE, fit.cost + tuning.CHOICE):
        new = fit.plus(slide(fit, cluster))
        if new.cost < min(paths[0].cost, fit.cost):
            new = revisit(new, [one for one in fit.components if any(one.widths)])
        offers.append(new)
    return offers


def add_diffuse(fit: Fit) -> list[Fit]:
    """Diffuse scattering, if it pays."""
    trials = fit.trials(likely_diffuse(fit))
    return [fit.plus(slide(fit, trial)) for trial in trials[:1] if trial.cost < fit.cost]


def shade(fit: Fit, guide: Fit | None = None) -> list[Fit]:
    """A first shadow on one component; or the known shadows, all mended."""
    mended = fit
    offers = []
    for old, new in likely_shadows(fit, fit.missing(guide)):
        others = (mended if old.shadows else fit).without(old)
        changed = others.plus(others.trial(new))
        if old.shadows:
            mended = min(mended, changed, key=COST)
        elif changed.cost < fit.cost + tuning.CHOICE:
            offers.append(changed)
    return offers if mended is fit else [*offers, mended]


def _shade_or_add(fit: Fit, guide: Fit | None = None) -> list[Fit]:
    """A shadow if that clearly pays, before other paths can patch it. Else one more path."""
    clear = [new for new in shade(fit, guide) if new.cost < fit.cost - tuning.CLOSE]
    return clear or add_path(fit, guide)


def revisit(fit: Fit, among: list[Component]) -> Fit:
    """Take out each of these in turn. Put it back as it now fits best, or leave it out."""
    for one in among:
        if not fit.finished:
            others = fit.without(one)
            best = slide(others, others.trials(reshaped(one))[0])
            if min(best.cost, others.cost) < fit.cost - tuning.ENOUGH:
                fit = min(fit, others, others.plus(best), key=COST)
    return fit


def remove(fit: Fit) -> Fit:
    """Drop components while the others, moved to make up for them, cost less."""
    fit = refine(fit)
    while fit.components and not fit.problem.exhausted:
        smaller = min(map(fit.without, fit.components), key=COST)
        smaller = refine(smaller, enough=tuning.CHOICE)
        if smaller.cost > fit.cost:
            break
        fit = smaller
    return fit


def _polish(fit: Fit) -> Fit:
    fit = refine(fit)
    return remove(revisit(fit, fit.components))


def regrow(fit: Fit, doubtful: list[Component], way: Way) -> Fit:
    """Take out these components, or their nearest heirs, and grow again in this way if it pays."""
    if fit.finished or (doubtful and not fit.components):
        return fit
    others = fit.without(*(old.nearest(fit.components) for old in doubtful))
    again = last(way(others, fit))
    if outlook(again) > outlook(fit) + tuning.CLOSE + tuning.UNPOLISHED * len(fit.residual):
        return fit
    return min(fit, _polish(again), key=outlook)


def unsplit(fit: Fit, margin: float = tuning.CHOICE) -> Fit:
    """The paths with all subcarriers steered as the carrier, if that gains `margin` nats."""
    if not fit.problem.is_split:
        return fit
    paths = fit if fit.components else _best_refined(fit, add_path(fit))
    flat = roughly(paths.on(fit.problem.without_split()))
    if flat.cost > paths.cost + margin:
        return fit
    flat = remove(flat)  # the patches on beam split are now needless
    return last(as_paths(flat)) if flat.cost < remove(paths).cost - margin else fit
