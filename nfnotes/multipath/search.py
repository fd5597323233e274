"""What the residual suggests adding to a model: a path, the edges of a shadow, or a codeword."""

from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter

from .._checks import Complex, Real
from .envelopes import edge_prices, light, sharp_shadow, smooth
from .fit import Fit, Model, codewords, waves
from .line import search
from .merit import ray_prices
from .problem import Problem

__all__: list[str] = []

SHORTLIST = 8  # points of the search that are tried exactly
EARLY = 7  # terms from which on a shadow is no longer sought anew: it would be too patched to win
PLACES = 24  # along the BS, at which a new edge is tried; `move_edges` then finds the antenna


def _spectrum(problem: Problem, values: Complex, fineness: int) -> tuple[Real, Real, Real]:
    """The match of banded `values` to each delay and each sine at the UE, and those two lists.

    `values` is ``(..., bands, rows, points)``, and the match ``(..., delays, sines, points)``.
    """
    link, sines, delays = problem.link, np.zeros(1), np.zeros(1)
    values = values.reshape(*values.shape[:-3], -1, link.n_rx, values.shape[-1])
    if link.n_rx > 1:  # a single antenna has no direction
        count = fineness * round(link.n_rx * max(2 * link.spacing / link.wavelength, 1))
        sines = np.linspace(-1, 1, count, endpoint=False)
        beams = np.exp(1j * link.wavenumber * np.outer(sines, link.rx_offsets))
        values = beams.astype(np.complex64) @ values
    if problem.shape[0] > 1:
        count = scipy.fft.next_fast_len(fineness * values.shape[-3])
        delays = 2 * np.pi / problem.step * np.arange(count) / count
        values = scipy.fft.ifft(values, count, axis=-3)
    return abs(values), delays, sines


def _strength(problem: Problem, focused: Complex) -> Real:
    return _spectrum(problem, focused, 2)[0].max(axis=(-3, -2))


def likely_rays(fit: Fit) -> Real:
    """Rays ``(points, facings, 5)`` that match the residual well."""
    problem, link = fit.problem, fit.problem.link
    x, y = search(link, problem.in_bands(fit.echo), problem.bands, partial(_strength, problem)).T
    r, rays = np.hypot(x, y), np.zeros((len(x), 5))
    rays[:, 0], rays[:, 1] = x / r, 1 / r
    focused = waves(problem, rays)[:, :, link.n_rx // 2, None].conj() * fit.echo
    # A shadow may leave a path only a part of the array, so each quarter has its say too.
    quarters = np.arange(link.n_tx)[:, None] * 4 // link.n_tx == np.arange(4)
    windows = np.column_stack([np.ones(link.n_tx), 2 * quarters]).astype(np.complex64)
    heard = np.array([problem.in_bands(one) for one in focused @ windows])
    match, delays, sines = _spectrum(problem, heard, 8)
    delay, sine, _ = np.unravel_index(match.reshape(len(x), -1).argmax(axis=1), match.shape[1:])
    rays[:, 2], rays[:, 4] = sines[sine], delays[delay]
    best = np.argsort(-match.max(axis=(1, 2, 3)))[:SHORTLIST]
    x, y, rays, heard = x[best], y[best], rays[best], heard[best]
    if link.n_rx == 1:
        return rays[:, None]

    # So far each point is a scatterer. It may also be an image of the UE, facing either way.
    # Very near, the BS tells the UE's antennas apart, and has then focused on one of them.
    loudest = link.rx_offsets[abs(heard[..., 0].reshape(len(x), -1, link.n_rx)).sum(1).argmax(1)]
    s, q, a, _, delay = rays.T
    found = [rays]
    for facing in (1, -1):
        c = facing * q * np.sqrt((1 - s**2) * (1 - a**2))
        q0 = 1 / np.hypot(x - facing * loudest, y)
        s0 = (x - facing * loudest) * q0
        found += [
            np.c_[s, q, a, c, delay],
            np.c_[s0, q0, facing * s0, facing * q0**3 * y**2, delay],
        ]
    return np.stack(found, axis=1)


def _best_shadow(fit: Fit, fields: Complex, targets: Complex) -> tuple[int, Real]:
    """Which of the `fields` gains most from a new shadow in explaining its target, and the shadow.

    The BS is cut into pieces. Running sums over them give the samples of every stretch of it.
    """
    problem, n_tx = fit.problem, fit.problem.link.n_tx
    places = np.unique(np.linspace(0, n_tx, PLACES + 1).round().astype(int))
    pieces = [problem.measure(fields, slice(*ends)) for ends in pairwise(places)]
    sums = np.stack(list(accumulate(pieces, initial=0 * pieces[0])), axis=1)  # np.cumsum is slow
    matches = (sums @ targets.conj().astype(np.complex64)[..., None])[..., 0]
    gram = sums.view(np.float32) @ sums.view(np.float32).swapaxes(1, 2)
    # What stays lit is sums[begin] − sums[end], and the whole array too if begin < end.
    begin, end = np.indices(gram.shape[1:])
    whole = begin < end
    match = matches[:, begin] - matches[:, end] + whole * matches[:, -1, None, None]
    energy = gram[:, begin, begin] + gram[:, end, end] - 2 * gram
    energy += whole * (gram[:, -1:, -1:] + 2 * (gram[:, begin, -1] - gram[:, end, -1]))
    explained = abs(match) ** 2 / (abs(energy) + 1e-5 * gram[:, -1:, -1:] + 1e-30)
    explained -= np.sum(abs(targets) ** 2, axis=-1)[..., None, None]
    prices = edge_prices(n_tx, places - 0.5, np.array(-np.inf))
    explained -= (prices[begin] + prices[end]) * (fit.misfit / len(problem.y))
    # A shadow at one end of the array has its other edge at that end, from where it can move in.
    last = len(places) - 1
    explained[:, (begin == end) | (end == 0) | (begin == last) | (end - begin == last)] = -np.inf
    index, *ends = np.unravel_index(explained.argmax(), explained.shape)
    return int(index), sharp_shadow(*places[ends])


def in_shadow(model: Model, path: int, shadow: Real, alone: bool = False) -> Model:
    """The model with this path behind a new shadow, and if `alone` behind no other."""
    behind = np.pad(model.behind, [(0, 0), (0, 1)])
    behind[path] = np.append(model.behind[path] & (not alone), True)
    larger = replace(model, shadows=np.concatenate([model.shadows, [shadow]]), behind=behind)
    return larger.keeping(np.ones(len(model.terms), bool))


def _promises(fit: Fit, rays: Real, fields: Complex) -> Real:
    """About the merit, in nats, of adding each ray with this field."""
    columns = fit.problem.measure(fields)
    energies = np.sum(abs(columns) ** 2, axis=1) + 1e-12  # the pilots may be deaf to a ray
    shares = abs(columns.conj() @ fit.residual) ** 2 / (energies * fit.misfit)
    return len(fit.residual) * shares - ray_prices(fit.problem, rays)


def with_a_path(fit: Fit, rays: Real) -> list[Model]:
    """The model with one of the `likely_rays`: in the open, behind a known shadow, or a new one."""
    problem, model, flat = fit.problem, fit.model, rays.reshape(-1, 5)
    facing = _promises(fit, flat, waves(problem, flat)).reshape(len(rays), -1).argmax(axis=1)
    rays = rays[range(len(rays)), facing]
    plain, shadows = waves(problem, rays), np.arange(len(model.shadows))

    def adding(index: int | np.intp, shadow: int | np.intp = -1) -> Model:
        behind = np.vstack([model.behind, shadows == shadow])
        terms = np.vstack([model.terms, [len(model.rays), 0, 0, 0, 0]])
        return Model(np.vstack([model.rays, rays[index]]), model.shadows, behind, terms)

    models = [adding(_promises(fit, rays, plain).argmax())]
    if table := [_promises(fit, rays, plain * light(problem, one)) for one in model.shadows]:
        models.append(adding(*divmod(np.argmax(table), len(rays))[::-1]))
    shaded, new = _best_shadow(fit, plain, fit.residual)
    return [*models, in_shadow(adding(shaded), len(model.rays), new)]


def _slips(fit: Fit, path: int) -> Real:
    """The ray of a shadowed path, and others near it that fit some lit part of the array.

    Across a dark gap the phase may be wrong by whole turns, which no derivative can see.
    """
    problem, link, ray = fit.problem, fit.problem.link, fit.model.rays[path]
    field, x = fit.fields[path], np.linspace(-1, 1, link.n_tx)
    along = np.sum(waves(problem, ray[None]).conj() * (fit.echo + field / field.size), (0, 1, 2))
    tilts, bends = np.linspace(-10, 10, 33), np.linspace(-14, 14, 37)  # radians at the array's end
    bent = along * np.exp(1j * np.outer(bends, x**2))
    ends = np.linspace(0, link.n_tx, PLACES // 2 + 1).astype(int)
    tilted = np.exp(-1j * np.outer(x, tilts))
    sums = np.cumsum([bent[:, a:b] @ tilted[a:b] for a, b in pairwise([0, *ends])], axis=0)
    begin, end = np.triu_indices(len(ends), 1)
    lit = (link.n_tx + 1 - ends[end] + ends[begin])[:, None, None]
    match = np.max(abs(sums[-1] - sums[end] + sums[begin]) ** 2 / lit, axis=0)
    peaks = match * (match == maximum_filter(match, 3))
    i, j = np.unravel_index(np.argsort(-peaks, axis=None)[:3], match.shape)
    rays, half = np.tile(ray, (4, 1)), link.n_tx * link.spacing / 2
    rays[1:, 0] += tilts[j] / (link.wavenumber * half)
    rays[1:, 1] += 2 * bends[i] / (link.wavenumber * half**2 * max(1 - ray[0] ** 2, 0.01))
    return rays


def with_a_shadow(fit: Fit) -> list[Model]:
    """The model with an old path behind a new shadow, a known one, or another than its own."""
    problem, model = fit.problem, fit.model
    targets = fit.residual + problem.measure(fit.fields)
    models = [in_shadow(model, *_best_shadow(fit, fit.fields, targets))]
    for path in [
        p for p in fit.strongest[:3] if model.behind[p].any() and len(model.terms) < EARLY
    ]:
        tried, rays = _slips(fit, path), model.rays.copy()
        index, new = _best_shadow(fit, waves(problem, tried), targets[path])
        rays[path] = tried[index]
        models.append(in_shadow(replace(model, rays=rays), path, new, alone=True))
    if not model.behind.all():
        errors = np.array(
            [problem.measure(fit.fields * light(problem, one)) for one in model.shadows]
        )
        errors = np.where(model.behind, np.inf, np.linalg.norm(errors - targets, axis=2).T)
        behind = model.behind.copy()
        behind.flat[errors.argmin()] = True
        models.append(replace(model, behind=behind))
    return models


def with_knife_edges(fit: Fit) -> list[Model]:
    """The model with the strongest path's shadow cast by knife edges, at each of some distances.

    An obstacle's distance fixes the slant, the width and the skew of both its edges. Found one by
    one, these would mostly lock on to the wrong fringe.
    """
    link, model, models = fit.problem.link, fit.model, []
    path = fit.strongest[model.behind[fit.strongest].any(axis=1).argmax()]
    s, q, _, c, _ = model.rays[path]
    q, places = max(q, 0.01 / link.tx_aperture), model.shadows[..., 0]
    edges = model.behind[path, :, None] & (places > 0) & (places < link.n_tx - 1)
    for share in np.geomspace(0.05, 0.8, 14 * (len(model.terms) < EARLY)):  # of the way to the UE
        width = np.sqrt(link.wavelength * share / (2 * q * (1 - share) * max(1 - s**2, 0.01)))
        slant, skew = -np.sign(c) * share / (1 - share), width * s * q * (1 + 1 / share)
        shadows = model.shadows.copy()
        shadows[edges, 1:] = slant, np.log(width / link.spacing), skew, 1
        models.append(replace(model, shadows=shadows))
    return models


def with_a_codeword(fit: Fit) -> list[Model]:
    """The model with one more codeword: the best of all, and the best of a kind that is in use.

    This is step 2 of the paper, once for each path: undo the wave, and expand in the DPSS.
    """
    problem, model, (k, j, i) = fit.problem, fit.model, map(smooth, fit.problem.shape)
    lit = codewords(problem, model, np.outer(range(len(model.rays)), [1, 0, 0, 0, 0]))
    fields = np.stack([lit, waves(problem, model.rays) - lit], axis=1)  # and what a bare term adds
    sums = np.moveaxis(np.tensordot(k, j @ (fields.conj() * fit.echo) @ i.T, (1, 2)), 0, 2)
    scores = abs(sums) ** 2 / (np.mean(abs(fields) ** 2, axis=(2, 3, 4), keepdims=True) + 0.01)
    scores[tuple(model.terms.T)] = 0
    known = np.zeros(scores.shape, bool)
    known[:, :, *model.terms[:, 2:].T] = True
    low = 1 / np.prod(np.indices(scores.shape[2:]) + 1, axis=0) ** 0.25  # these cost less
    terms = {
        np.unravel_index(t.argmax(), t.shape) for t in (scores * low, scores * known) if t.any()
    }
    return [replace(model, terms=np.vstack([model.terms, term])) for term in sorted(terms)]
