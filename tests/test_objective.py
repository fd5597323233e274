"""The many-path estimator's objective against dense algebra, and each of its moves alone."""

import math

import numpy as np
import pytest
from helpers import assert_close, gaussian
from scipy.signal.windows import dpss
from scipy.special import zeta

import nfnotes as nf
from nfnotes._machinery.rays import direct_rays, rays_to
from nfnotes.multipath import moves, spreads, tuning
from nfnotes.multipath.component import Component
from nfnotes.multipath.envelope import Widths
from nfnotes.multipath.mask import Edge, Shadow
from nfnotes.multipath.objective import Fit, description_length
from nfnotes.multipath.problem import Problem
from nfnotes.multipath.refinement import refine
from nfnotes.pilots import observe

LINE = nf.Link(128, 1)


def problem_of(H, link=LINE, f=None, slots=64, snr_db=30):
    pilots = nf.random_pilots(link, slots, rng=0)
    y = pilots.measure(H, snr_db, rng=1) if f is None else nf.wideband.measure(H, pilots, snr_db, 1)
    return Problem(observe(y, pilots, link, f))


def source(problem, ue, **more):
    ray = direct_rays(problem.link, rays_to(problem.link.tx, np.array([*ue, 0])))
    return Component(problem, ray, **more)


def fit_of(*components):
    return refine(Fit(components[0].problem, components, [1e3] * len(components)))


def cluster(angles_deg):
    gains = gaussian(np.random.default_rng(0), len(angles_deg))
    waves = [nf.los_channel(LINE, nf.position_at(8, angle)) for angle in angles_deg]
    return np.tensordot(gains, waves, 1)


def test_an_envelope_is_made_of_the_dpss():
    basis = problem_of(np.ones((1, 128))).axes.bs.basis(2.0)
    windows, ratios = dpss(128, 1, 3, return_ratios=True)
    assert_close(abs(basis[:3]), abs(windows) * np.sqrt(ratios * 128 / 2)[:, None], 1e-3)


def test_the_cost_and_the_posterior_mean_are_those_of_the_dense_gaussian():
    link, f, rng = nf.Link(12, 2), np.array([27.5e9, 28e9, 28.7e9]), np.random.default_rng(0)
    problem = problem_of(gaussian(rng, 3, 2, 12), link, f, slots=10)
    parts = [
        source(problem, (0.1, 0.3), delay=0.1),
        source(problem, (-0.2, 0.3), widths=Widths(1, 0.5, 2)),
        Component(problem, np.zeros(16), 0.05, Widths(1.5), diffuse=True),
    ]
    fit, prior = Fit(problem, parts, [30, 20, 5]), 0
    for one, power in zip(parts, fit.powers, strict=True):
        band, ue, bs = one.bases
        products = np.kron(band, np.kron(ue, bs))[one.kept.ravel()]
        white = np.kron(band.T @ band, np.eye(24) / fit.background.scale)
        kernel = white if one.diffuse else products.T @ products
        prior = prior + power * kernel * np.outer(one.wave.ravel(), one.wave.ravel().conj())
    Phi = problem.measure(np.eye(72).reshape(72, 3, 2, 12)).T
    C = np.eye(30) / fit.background.scale + Phi @ prior @ Phi.conj().T
    weighted = np.linalg.solve(C, problem.y)
    expected = (
        30 * np.log(np.vdot(problem.y, weighted).real + tuning.FLOOR) + np.linalg.slogdet(C)[1]
    )
    assert fit.cost - fit.penalty - fit.faintness == pytest.approx(expected, abs=1e-3)
    assert_close(fit.channel.ravel(), prior @ Phi.conj().T @ weighted, 1e-4)


def test_the_penalty_counts_the_places_and_not_their_order():
    problem = problem_of(np.ones((1, 128)), slots=2000)
    far = [Component(problem, np.eye(16)[1] * sine) for sine in (0.1, 0.3, 0.5)]
    # One of 128 beams, the far ring with the chance 1/ζ(1.5), and a margin for two unknowns.
    each = math.log(128 * zeta(1.5)) + 2 * tuning.PER_UNKNOWN
    assert description_length(problem, far[:1]) == pytest.approx(each, abs=0.02)
    assert description_length(problem, far) == pytest.approx(3 * each - math.log(6), abs=0.05)
    assert Fit(problem, far, [1] * 3).penalty == description_length(problem, far)
    fourth_ring = far[0].but(ray=far[0].ray + np.eye(16)[0] * 3 * problem.ring)
    assert fourth_ring.penalty - far[0].penalty == pytest.approx(1.5 * math.log(4))


def test_a_wave_that_the_pilots_barely_excite_costs_its_lost_gain():
    pilots = nf.Pilots(np.fft.fft(np.eye(128))[:32], np.ones((32, 1)))
    problem = Problem(observe(np.ones(32), pilots, LINE))
    inside, outside = (source(problem, nf.position_at(20, angle)) for angle in (14, -40))
    heard = np.mean(abs(pilots.forward(outside.wave[0])) ** 2) / 128**2
    assert inside.faintness == 0
    assert outside.faintness == pytest.approx(1 / (128 * heard) - 1, rel=1e-3)


def test_no_power_claims_more_energy_than_the_samples_vouch_for():
    problem = problem_of(nf.los_channel(LINE, (3, 4)))
    pair = fit_of(source(problem, (-3, 4)), source(problem, (-3.0001, 4)))
    assert max(pair.powers) * pair.noise <= tuning.VOUCHED * 1.05


def test_a_trial_foretells_the_cost_of_the_fit():
    problem = problem_of(cluster(np.linspace(10, 14, 9)))
    fit = fit_of(source(problem, nf.position_at(8, 11)))
    trial = fit.trial(source(problem, nf.position_at(8, 12), widths=Widths(bs=5)))
    assert trial.cost == pytest.approx(fit.plus(trial).cost, abs=1e-6) and trial.cost < fit.cost


@pytest.mark.parametrize("power", [0.1, 30, 1e5])
def test_a_trial_at_one_power_foretells_the_cost_of_that_fit(power):
    problem = problem_of(cluster(np.linspace(10, 14, 9)))
    fit = fit_of(source(problem, nf.position_at(8, 11)))
    new = source(problem, nf.position_at(8, 12), widths=Widths(bs=5))
    whole = Fit(problem, [*fit.components, new], [*fit.powers, power])
    assert fit.trial_at(new, power).cost == pytest.approx(whole.cost, abs=1e-6)


def test_a_soft_edge_is_the_knife_edge_on_every_subcarrier():
    link, f = nf.Link(64, 1), np.array([20e9, 28e9, 36e9])
    problem = problem_of(np.ones((3, 1, 64)), link, f)
    shadow = Shadow(Edge(0.05, distance=np.hypot(2, 1.95) / 3), Edge(np.inf))
    exact = nf.knife_edge(link, (2, 2), (0.05 + 1.95 / 3, 2 / 3), "right", frequencies_hz=f)
    assert_close(source(problem, (2, 2), shadows=(shadow,)).mask, exact, 1e-4)


def test_add_finds_a_path_a_cluster_and_scattering():
    (path,) = moves.add_path(Fit(problem_of(nf.los_channel(LINE, (3, 4)))))[0].components
    assert path.ray[:2] == pytest.approx([0.2, 0.6], abs=0.02)
    wide = min(moves.add_cluster(Fit(problem_of(cluster(np.linspace(10, 18, 20))))), key=moves.COST)
    assert 0.7 < wide.components[0].widths.bs / (np.radians(8) * 64) < 2  # its beams
    (fit,) = moves.add_diffuse(Fit(problem_of(gaussian(np.random.default_rng(0), 1, 128))))
    assert fit.components[0].diffuse and fit.cost < -5


def test_refine_finds_the_ray_and_the_delay():
    link, f = nf.Link(64, 2), nf.wideband.subcarriers(nf.Link(), 1e9, 4)
    problem = problem_of(nf.wideband.los_channel(link, (0.3, 0.4), f), link, f, snr_db=None)
    (found,) = fit_of(source(problem, (0.304, 0.402), delay=0.52)).components
    truth = source(problem, (0.3, 0.4)).ray
    assert_close(found.ray[problem.free], truth[problem.free], 1e-4)
    assert found.delay == pytest.approx(0.5, abs=1e-4)


def sines(fit):
    return sorted(one.ray[1] for one in fit.components)


def test_slide_finds_the_centre_and_the_width_of_a_cluster():
    empty = Fit(problem_of(cluster(np.linspace(8, 16, 20))))
    start = source(empty.problem, nf.position_at(8, 10), widths=Widths(bs=7))
    found = spreads.slide(empty, empty.trial(start)).component
    low, high = np.sin(np.radians([8, 16]))
    assert found.ray[1] == pytest.approx((low + high) / 2, abs=1 / 64)  # to a beamwidth
    assert found.widths.bs == pytest.approx(64 * (high - low), rel=0.3)


def test_slide_at_most_doubles_a_width():
    empty = Fit(problem_of(gaussian(np.random.default_rng(0), 1, 128)))
    start = source(empty.problem, nf.position_at(8, 10), widths=Widths(bs=16))
    assert spreads.slide(empty, empty.trial(start)).component.widths.bs == 32


def test_a_core_mends_a_cluster_that_is_too_weak_in_its_middle():
    problem = problem_of(cluster(np.linspace(6, 14, 20)))
    skirt = source(problem, nf.position_at(8, 10), widths=Widths(bs=14))
    fit = Fit(problem, [skirt], [3.0])
    assert skirt.core().widths.bs < 14 and fit.trial(skirt.core()).cost < fit.cost - 10


def test_revisit_closes_a_needless_width_and_drops_a_needless_path():
    problem = problem_of(cluster([12]))
    wide = source(problem, nf.position_at(8, 12), widths=Widths(bs=4))
    fit = Fit(problem, [wide, source(problem, (-3, 9))], [1e3, 1e3])
    (kept,) = moves.revisit(fit, fit.components).components
    assert kept.widths == Widths() and kept.ray[1] == wide.ray[1]


def test_revisit_opens_a_width_for_a_taper():
    problem = problem_of(cluster([12]) * np.linspace(0.7, 1.3, 128))
    fit = fit_of(source(problem, nf.position_at(8, 12)))
    assert 0 < moves.revisit(fit, fit.components).components[0].widths.bs < 2


@pytest.mark.parametrize("beams_off", [-6, -2.4, 1.2, 4.8])
def test_one_shading_finds_both_the_shadow_and_its_lobe(beams_off):
    lit = abs(LINE.tx_offsets) > 0.23
    problem = problem_of(nf.los_channel(LINE, nf.position_at(20, 10)) * lit, slots=256)
    sine = np.sin(np.radians(10))
    wrong = source(problem, nf.position_at(20, np.degrees(np.arcsin(sine + beams_off / 64))))
    (found,) = min(moves.shade(Fit(problem, [wrong], [1.0])), key=moves.COST).components
    assert found.ray[1] == pytest.approx(sine, abs=0.3 / 64)
    assert np.mean(found.mask[0, 0].real == lit) > 0.95


def test_shading_lights_the_end_of_an_array_again():
    lit = (LINE.tx_offsets < 0) | (np.arange(128) > 125)
    problem = problem_of(nf.los_channel(LINE, (1, 6)) * lit)
    fit = fit_of(source(problem, (1, 6), shadows=(Shadow(Edge(0), Edge(np.inf)),)))
    (found,) = min(moves.shade(fit), key=moves.COST).components
    assert np.array_equal(found.mask[0, 0].real, lit)


def test_the_search_finds_a_shadow_and_then_the_right_lobe():
    lit = abs(LINE.tx_offsets) > 0.25
    problem = problem_of(nf.los_channel(LINE, nf.position_at(20, 10)) * lit)
    start = fit_of(source(problem, nf.position_at(20, 11.05)))
    (found,) = moves.last(moves.descend(start)).components
    assert np.array_equal(found.mask[0, 0].real, lit)
    assert np.degrees(np.arcsin(found.ray[1])) == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize(("first", "angle_deg"), [(0, -50), (40, 35), (110, 5)])
def test_the_search_finds_a_path_that_lights_few_antennas(first, angle_deg):
    lit = np.isin(np.arange(128), range(first, first + 18))
    H = nf.los_channel(LINE, nf.position_at(8, angle_deg)) * lit
    fit = moves.last(moves.descend(Fit(problem_of(H, slots=32))))
    assert np.array_equal(fit.components[0].mask[0, 0].real, lit)
    assert nf.nmse_db(fit.channel[0] * fit.problem.channel_unit, H) < -20


def test_the_search_undoes_a_very_wide_cluster_in_the_wrong_place():
    problem = problem_of(nf.los_channel(LINE, nf.position_at(8, 10)))
    wide = fit_of(source(problem, nf.position_at(8, -40), widths=Widths(bs=60)))
    (found,) = moves.last(moves.descend(wide)).components
    assert not found.widths.bs
    assert np.degrees(np.arcsin(found.ray[1])) == pytest.approx(10, abs=0.05)


def test_regrow_makes_one_cluster_of_many_paths():
    paths = moves.last(moves.as_paths(Fit(problem_of(cluster(np.linspace(10, 16, 20))))))
    again = moves.regrow(paths, paths.components, moves.as_clusters)
    assert len(again.components) == 1 and again.cost < paths.cost - 10


@pytest.mark.parametrize("angle_deg", np.arange(11.5, 15.5, 0.5))
def test_regrow_frees_two_paths_from_the_cluster_that_swallowed_them(angle_deg):
    places = nf.position_at(8, 10), nf.position_at(6, angle_deg)
    problem = problem_of(nf.los_channel(LINE, places[0]) + 0.5 * nf.los_channel(LINE, places[1]))
    swallowed = fit_of(source(problem, nf.position_at(7, 12), widths=Widths(bs=8)))
    freed = moves.regrow(swallowed, swallowed.components, moves.as_few_paths)
    assert freed.cost < fit_of(*(source(problem, ue) for ue in places)).cost + 1
    assert np.degrees(np.arcsin(sines(freed))) == pytest.approx([10, angle_deg], abs=0.05)


def test_recall_follows_the_paths_that_stay_and_forgets_the_others():
    before = problem_of(nf.los_channel(LINE, (3, 4)))
    now = Fit(problem_of(2j * nf.los_channel(LINE, (3.02, 4)), slots=20))
    recalled = moves.recall(now, [source(before, (3, 4)), source(before, (-3, 9))])
    assert sines(recalled) == pytest.approx([3.02 / np.hypot(3.02, 4)], abs=3e-4)


def test_remove_drops_a_path_that_explains_nothing():
    problem = problem_of(nf.los_channel(LINE, (3, 4)))
    (kept,) = moves.remove(fit_of(source(problem, (-3, 9)), source(problem, (3, 4)))).components
    assert kept.ray[1] == pytest.approx(0.6, abs=1e-3)


def test_regrow_undoes_a_wrong_shadow_and_its_patches():
    lit = LINE.tx_offsets < 0
    problem = problem_of(nf.los_channel(LINE, nf.position_at(8, 10)) * lit)
    wrong = source(problem, nf.position_at(8, 10), shadows=(Shadow(Edge(-np.inf), Edge(-0.2)),))
    patched = moves.last(moves.grow(fit_of(wrong), [moves.add_path]))
    again = moves.regrow(patched, patched.components, moves.as_hidden)
    assert again.cost < patched.cost - 50
    assert np.array_equal(again.strongest_first[0].mask[0, 0].real, lit)


def test_the_search_ends_when_its_work_is_spent(monkeypatch):
    H = cluster([-40, -10, 20, 50])
    assert len(moves.last(moves.descend(Fit(problem_of(H)))).components) == 4
    monkeypatch.setattr("nfnotes.multipath.problem.MOST_WORK", 0)
    found = moves.last(moves.descend(Fit(problem_of(H))))
    assert sum(not one.diffuse for one in found.components) == 1
