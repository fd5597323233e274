"""Where the residual suggests a shadow, or another place or softness for an edge.

Undo a path's wave in the picture of what the other components miss. What remains is a noisy
picture of its mask. Running sums over that picture score every place for an edge at once.
A shadow also moves the peak at which its path is found, so the ray is sought again with it.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._checks import Complex, Real
from .._machinery.rays import DIRECTION, NEARNESS, ray_lengths
from ..geometry import spherical_wave
from .component import Component
from .mask import Edge, Shadow, Shadows, across, all_but, fringes, light
from .objective import Fit, description_length
from .problem import Problem
from .tuning import ASIDE, ENOUGH, FLOOR, LOOKED_AT, NEAR_EDGE, NEARER, PIECES

__all__: list[str] = []

HOPS = [hop * np.arange(-most, most + 1) for hop, most in (ASIDE, NEARER)]
# Which pieces are lit, if one stretch of them is lit alone, or dark alone.
SLITS = [np.isin(range(PIECES), range(*ends)) for ends in combinations(range(PIECES + 1), 2)]
LIT = np.array([*SLITS, *(~slit for slit in SLITS if not slit[0] | slit[-1])], np.float32)


class Picture:
    """A component's mask as the samples show it, over ``(n_rx, n_tx)``.

    `seen` is what the other components miss, over its size. `envelope` is the component's own.
    """

    def __init__(self, one: Component, envelope: Complex, seen: Complex) -> None:
        self.one, self.problem = one, one.problem
        bare = one.wave * envelope.astype(np.complex64)
        self.energy = np.sum(abs(bare) ** 2, axis=0, dtype=float) / bare.size
        self.match = np.sum(bare.conj() * seen, axis=0, dtype=complex)
        carrier = np.array([self.problem.link.wavenumber])
        self.mask = cache(lambda shadows: light(one.problem, shadows, one.ray, carrier)[0])

    def level(self, mask: Complex) -> complex:
        """The factor on the component that fits best with this mask."""
        return np.vdot(mask, self.match) / (np.vdot(mask, self.energy * mask).real + 1e-30)

    def explains(self, shadows: Shadows) -> float:
        """About how much of ‖y‖² the component explains with these shadows, at its best gain."""
        mask = self.mask(shadows)
        return abs(self.level(mask) * np.vdot(mask, self.match))

    def changes(self) -> Iterator[Shadows]:
        """One shadow more, one fewer, or one with its edges sought again."""
        own = self.one.shadows
        yield (*own, self.stretch(own))
        if own:
            yield (self.stretch(()),)
        for k, shadow in enumerate(own):
            rest = own[:k] + own[k + 1 :]
            yield rest
            yield (*rest, self.snapped(shadow, rest))
            if not any(edge.distance for edge in shadow):
                yield (*rest, self.softened(shadow, rest))

    def best_lobe(self) -> tuple[Real, bool]:
        """The ray nearby that matches best with one stretch dark or lit, and whether it is dark.

        Two lit ends of an array make many lobes of nearly one height, and one lit end a long
        ridge. A path that was sought in the open may lie anywhere on them.
        """
        problem, link = self.problem, self.problem.link
        aside, nearer = (np.zeros((len(hops), len(self.one.ray))) for hops in HOPS)
        aside[:, DIRECTION.start] = HOPS[0] * problem.axes.bs.cell
        nearer[:, NEARNESS] = HOPS[1] * problem.ring

        def undoing(hops: Real) -> Complex:
            lengths = ray_lengths(self.one.ray + hops, problem.terms[:, : link.n_tx])[0]
            return spherical_wave(
                link.wavenumber, self.one.lengths[0][0] - lengths, 1, np.complex64
            )

        # The match of each piece of the array, for every hop aside with every hop nearer.
        along = link.tx.offsets[:, 0]
        pieces = np.eye(PIECES)[:, np.argsort(np.argsort(along)) * PIECES // len(along)]
        heard = (pieces * self.match.sum(axis=0)).astype(np.complex64)
        matches = (heard[:, None] * undoing(aside)).reshape(-1, len(along)) @ undoing(nearer).T
        energies = LIT @ (pieces @ self.energy.sum(axis=0)) + 1e-30
        scores = abs(LIT @ matches.reshape(PIECES, -1))
        pattern = np.argmax(scores.max(axis=1) ** 2 / energies)
        sideways, onward = divmod(scores[pattern].argmax(), len(nearer))
        return self.one.ray + aside[sideways] + nearer[onward], bool(LIT[pattern, 0])

    def dimming(self, beside: Shadows, level: complex = 1) -> Real:
        """What each pair of antennas gains by going dark, if the lit ones have this level."""
        mask = level * self.mask(beside)
        return self.energy * abs(mask) ** 2 - 2 * (mask.conj() * self.match).real

    def stretch(self, beside: Shadows, dark: bool = True) -> Shadow:
        """The edges, with no slant, of the best stretch to make dark or else to leave lit."""
        level = self.level(self.mask(beside)) * (1.3 if dark else 2)  # the dark weakens this fit
        for _ in range(2):
            gains = self.dimming(beside, level).sum(axis=0)
            edges, inside = _best_stretch(self.problem, gains if dark else -gains)
            level = self.level(self.mask(beside) * (inside != dark))
        return edges

    def snapped(self, shadow: Shadow, beside: Shadows) -> Shadow:
        """The shadow with each edge made sharp, at the best place, slant and angle nearby."""
        problem = self.problem
        gains = self.dimming(beside)
        slants = np.append(0, np.arange(-3, 3, 0.11))[: None if problem.link.n_rx > 1 else 1]
        turns = np.outer(_angles(problem)[:6], [0.3, -0.3]).ravel()
        edges = list(shadow)
        for k, sign in [(0, -1), (1, 1)]:
            edge, other = edges[k], edges[1 - k]
            inside = sign * (across(problem, other.angle, other.slant) - other.place) > 0
            places = across(problem, edge.angle, edge.slant)
            past = places - np.clip(edge.place, places.min(), places.max())  # it may be absent
            near = inside & (abs(past) < NEAR_EDGE * problem.link.tx.spacing)
            if near.sum() > 1:
                angles = edge.angle + np.append(0 * slants, turns)
                tried = np.append(slants, edge.slant + 0 * turns)
                cuts, sums = _running_sums(across(problem, angles, tried)[:, near], gains[near])
                row, cut = np.unravel_index(np.nanargmax(sign * sums), sums.shape)
                edges[k] = Edge(cuts[row, cut], angles[row], tried[row])
        return Shadow(*edges)

    def softened(self, shadow: Shadow, beside: Shadows) -> Shadow:
        """The shadow as knife edges cast it, from the distance whose fringes match best."""
        link, ray, others = self.problem.link, self.one.ray, self.mask(beside)
        widths = np.geomspace(link.tx.spacing, link.tx.lengths[0] / 3, 30).repeat(3)[:, None]
        # A fringe is √(λD/2) wide for a plane wave, and wider for a near source.
        distances = 1 / (link.wavelength / (2 * widths**2) + max(ray[NEARNESS], 0))
        outward = widths * np.resize([-0.3, 0, 0.3], widths.shape)
        begin, end = (
            Edge(edge.place + shift, edge.angle, 0, distances) if np.isfinite(edge.place) else edge
            for edge, shift in zip(shadow, (-outward, outward), strict=True)
        )
        before_begin, before_end = (
            fringes(across(self.problem, edge.angle, 0)[0] - edge.place, edge, ray, link.wavenumber)
            if np.ndim(edge.place)
            else np.full_like(widths, edge.place > 0)
            for edge in (begin, end)
        )
        masks = before_begin + 1 - before_end
        energies = np.sum(abs(masks) ** 2 * np.sum(self.energy * abs(others) ** 2, axis=0), axis=1)
        matches = np.sum(masks.conj() * np.sum(others.conj() * self.match, axis=0), axis=1)
        best = np.argmax(abs(matches) ** 2 / (energies + 1e-30))
        return Shadow(*(Edge(*(np.take(x, best, mode="clip") for x in e)) for e in (begin, end)))


def likely_shadows(fit: Fit, missing: Complex) -> list[tuple[Component, Component]]:
    """Some components, each with a copy whose other shadows promise to pay; the best first."""
    likely = fit.strongest_first[:LOOKED_AT] + fit.components[-1:]
    found = {}
    for one, envelope, field in zip(fit.components, fit.envelopes, fit.fields, strict=True):
        if (one.shadows or one in likely) and not one.diffuse and np.isfinite(fit.cost):
            promises = dict(_promises(fit, one, envelope, (field + missing) / field.size))
            best = max(promises, key=promises.__getitem__)
            if promises[best] > ENOUGH:
                found[one, best] = promises[best]
    return sorted(found, key=found.__getitem__, reverse=True)


def _promises(
    fit: Fit, one: Component, envelope: Complex, seen: Complex
) -> Iterator[tuple[Component, float]]:
    """Copies of a component with other shadows, and about how many nats each would save."""
    here = Picture(one, envelope, seen)
    shared = dict.fromkeys(other.shadows for other in fit.components if other.shadows)
    options = [(here, shadows) for shadows in [*here.changes(), *shared]]
    ray, dark = here.best_lobe()
    there = Picture(one.but(ray=ray), envelope, seen)
    edges = there.stretch((), dark)
    options.append((there, (edges,) if dark else all_but(*edges)))

    others = [other for other in fit.components if other is not one]
    now = here.explains(one.shadows)
    for picture, shadows in options:
        new = picture.one.but(shadows=shadows)
        gain = len(fit.residual) * (picture.explains(shadows) - now) / (fit.misfit + FLOOR)
        yield new, gain + fit.penalty - description_length(fit.problem, [*others, new])


def _best_stretch(problem: Problem, gains: Real) -> tuple[Shadow, NDArray[np.bool_]]:
    """The two parallel edges between which the antennas' gains add up to most, and who is there."""
    angles = _angles(problem)
    places = across(problem, angles, 0)[:, 0]
    cuts, sums = _running_sums(places, gains)
    totals = sums - np.fmin.accumulate(sums, axis=1)  # of the best stretch up to each cut
    row, end = np.unravel_index(np.nanargmax(totals), sums.shape)
    begin = np.nanargmin(sums[row, : end + 1])
    inside = (cuts[row, begin] < places[row]) & (places[row] < cuts[row, end])
    return Shadow(Edge(cuts[row, begin], angles[row]), Edge(cuts[row, end], angles[row])), inside


def _angles(problem: Problem) -> Real:
    """Of an edge's normal: enough to move its far end by about one antenna."""
    tx = problem.link.tx
    return np.linspace(0, np.pi, int(2 * tx.lengths[0] / tx.spacing) if tx.rank > 1 else 1, False)


def _running_sums(places: Real, gains: Real) -> tuple[Real, Real]:
    """For each row of `places`: the cuts between them, and the sum of the `gains` before each."""
    order = np.argsort(places, axis=1)
    edge = np.full((len(places), 1), np.inf)
    ordered = np.hstack([-edge, np.take_along_axis(places, order, 1), edge])
    sums = np.hstack([np.zeros_like(edge), np.cumsum(gains[order], axis=1)])
    sums[np.diff(ordered) < 1e-9] = np.nan  # no cut parts two antennas at one place
    return (ordered[:, 1:] + ordered[:, :-1]) / 2, sums
