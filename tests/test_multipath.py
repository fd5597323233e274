import numpy as np
import pytest
from helpers import assert_close, gaussian
from hypothesis import example, given
from hypothesis import strategies as st

import nfnotes as nf
from nfnotes import experiments as ex

LINK = nf.Link()
PILOTS = nf.random_pilots(LINK, 307, rng=0)
STREET = ex.Recorded(nf.street_canyon().H, 28e9)


def estimate(H, snr_db=None):
    return nf.estimate_paths(PILOTS.measure(H, snr_db, rng=1), PILOTS, LINK)


@pytest.mark.parametrize("dark", [np.r_[:70], np.r_[120:192], np.r_[40:130], np.r_[:30, 100:192]])
def test_a_path_reports_the_antennas_that_see_it(dark):
    lit = np.ones(LINK.shape, bool)
    lit[:, dark] = False
    H = nf.los_channel(LINK, (2, 6)) * lit
    found = estimate(H, 30)
    np.testing.assert_array_equal(found.paths[0].visible, lit)
    assert abs(found.paths[0].gain) == pytest.approx(40**-0.5, rel=0.01)
    assert found.paths[0].delay_s is None and nf.nmse_db(found.channel, H) < -43


def test_a_knife_edge_is_one_path_with_a_soft_shadow():
    shadow = nf.knife_edge(LINK, (2, 8), (0.4, 2), "right")
    H = nf.los_channel(LINK, (2, 8)) * shadow
    found = estimate(H, 30)
    assert np.mean(found.paths[0].visible == (abs(shadow) > 0.5)) > 0.99
    assert nf.nmse_db(found.channel, H) < -38


def test_a_post_with_soft_edges_is_found():
    edges = [((-0.8, 3), "right"), ((-0.65, 3), "left")]
    H = nf.los_channel(LINK, (-2, 10)) * sum(nf.knife_edge(LINK, (-2, 10), *e) for e in edges)
    found = estimate(H, 30)
    assert not found.paths[0].visible.all() and nf.nmse_db(found.channel, H) < -40


def test_an_obstacle_that_lets_some_of_the_wave_through():
    H = nf.los_channel(LINK, (2, 6)) * np.where(np.arange(192) < 80, 0.2j, 1)
    assert nf.nmse_db(estimate(H, 30).channel, H) < -43


@pytest.mark.parametrize("angle_deg", [-70, -25, 0, 50])
@pytest.mark.parametrize("distance", [0.3, 0.5, 0.8])
def test_there_is_no_blind_zone(distance, angle_deg):
    H = nf.los_channel(LINK, nf.position_at(distance, angle_deg))
    assert nf.nmse_db(estimate(H).channel, H) < -50


@pytest.mark.parametrize("wavelengths", [0.25, 0.8, 2])
def test_any_spacing(wavelengths):
    link = nf.Link(64, 3, spacing_m=wavelengths * LINK.wavelength)
    H = nf.los_channel(link, (1, 1.5)) + 0.5 * nf.los_channel(link, (-3, 2))[::-1]
    pilots = nf.random_pilots(link, 77, rng=0)
    assert nf.nmse_db(nf.estimate_paths(pilots.measure(H), pilots, link).channel, H) < -60


ODD = {
    "half dark": lambda H, rng: H * (np.arange(H.shape[1]) > H.shape[1] / 2 - 2),
    "one antenna": lambda H, rng: H * (np.arange(H.shape[1]) == 0),
    "uncalibrated": lambda H, rng: H * gaussian(rng, H.shape[1]),
    "diffuse": lambda H, rng: gaussian(rng, *H.shape),
    "flat": lambda H, rng: np.ones(H.shape),
}


@given(
    shape=st.tuples(st.sampled_from([1, 2, 3, 7, 16, 33, 64]), st.integers(1, 3)),
    slots=st.integers(1, 24),
    kind=st.sampled_from(list(ODD)),
    snr_db=st.sampled_from([None, 0, 15]),
    seed=st.integers(0, 999),
)
@example(shape=(64, 1), slots=14, kind="half dark", snr_db=15, seed=85)  # prunes its only path
def test_small_and_odd_problems_get_a_sound_estimate(shape, slots, kind, snr_db, seed):
    link = nf.Link(*shape)
    pilots = nf.random_pilots(link, slots, rng=seed)
    H = ODD[kind](nf.los_channel(link, (0.3, 2)), np.random.default_rng(seed))
    y = pilots.measure(H, snr_db, rng=seed)
    found = nf.estimate_paths(y, pilots, link)
    assert np.linalg.norm(y - pilots.forward(found.channel)) <= np.linalg.norm(y)
    assert all(path.visible.shape == link.shape and path.visible.any() for path in found.paths)
    np.testing.assert_array_equal(found.history()[-1], found.channel)


@pytest.mark.parametrize("kind", ["uncalibrated", "diffuse"])
@pytest.mark.parametrize(("slots", "snr_db"), [(16, None), (26, 20), (80, 30)])
def test_never_far_behind_least_squares(kind, slots, snr_db):
    link, rng, errors = nf.Link(64, 1), np.random.default_rng(0), []
    for _ in range(12):
        H = ODD[kind](nf.los_channel(link, nf.random_position(rng)), rng)
        pilots = nf.random_pilots(link, slots, rng)
        y = pilots.measure(H, snr_db, rng)
        both = nf.estimate_paths(y, pilots, link), nf.least_squares(y, pilots)
        errors.append([nf.nmse(one.channel, H) for one in both])
    ours, plain = nf.to_db(np.mean(errors, axis=0))
    assert ours < plain + 0.5


def test_paths_are_reported_with_place_and_gain():
    bounce = nf.scatterer_channel(LINK, (1, 5), [(-3, 4)], [1.5])
    found = estimate(nf.los_channel(LINK, (1, 5)) + bounce)
    assert_close([path.position for path in found.paths], [(1, 5), (-3, 4)], 1e-3)
    assert_close([abs(path.gain) for path in found.paths], [26**-0.5, 1.5 / 5 / 17**0.5], 1e-3)
    assert_close(found.paths[1].channel, bounce, 1e-3)
    assert found.position == found.paths[0].position
    np.testing.assert_array_equal(found.history()[-1], found.channel)


def test_the_gain_has_the_phase_between_the_centres():
    (path,) = estimate(0.5j * nf.los_channel(LINK, (3, 4))).paths
    assert path.gain == pytest.approx(0.5j * np.exp(-5j * LINK.wavenumber) / 5, rel=1e-3)


def test_a_plane_wave_has_an_angle_and_no_position():
    H = np.exp(0.5j * LINK.wavenumber * (LINK.tx_offsets - LINK.rx_offsets[:, None]))
    (path,) = estimate(H).paths
    assert path.angle_deg == pytest.approx(30, abs=1e-3)
    assert path.distance == np.inf and path.position is None


def test_two_sources_at_one_angle_leave_no_third_between_them():
    near, far = (r * nf.los_channel(LINK, nf.position_at(r, 20)) for r in (3, 8))
    for phase in np.exp(2j * np.pi * np.arange(12) / 12):
        found = estimate(near + phase * far, 30)
        assert nf.nmse_db(found.channel, near + phase * far) < -30
        assert sorted(path.distance for path in found.paths) == pytest.approx([3, 8], rel=0.02)


def test_a_ue_in_the_far_field():
    H = nf.los_channel(LINK, nf.position_at(1e5, 20))
    found = estimate(H, 30)
    assert len(found.paths) == 1 and found.paths[0].angle_deg == pytest.approx(20, abs=0.01)
    assert found.paths[0].distance > nf.rayleigh_distance(LINK)
    assert nf.nmse_db(found.channel, H) < -45


@pytest.mark.parametrize("gain", [0.8, 0.8j, -0.8])
def test_two_paths_half_a_beamwidth_apart(gain):
    H = nf.los_channel(LINK, nf.position_at(8, 10)) + gain * nf.los_channel(
        LINK, nf.position_at(8, 10.3)
    )
    found = estimate(H, 30)
    assert nf.nmse_db(found.channel, H) < -40
    # So close, they may come out as one path whose strength varies along the array.
    assert 1 <= len(found.paths) <= 2
    assert all(9.95 < path.angle_deg < 10.35 for path in found.paths)


def test_a_blocked_line_of_sight():
    street = nf.street_canyon()
    H = street.H[0] - street.H_los[0]
    assert nf.nmse_db(estimate(H, 30).channel, H) < -30


def test_noise_alone_gives_almost_no_path():
    rng = np.random.default_rng(0)
    found = [nf.estimate_paths(gaussian(rng, 307), PILOTS, LINK) for _ in range(200)]
    assert sum(len(one.paths) for one in found) <= 0.05 * len(found)


@pytest.mark.parametrize("scale", [1e-13, 1e13])
def test_scale_does_not_matter(scale):
    y = PILOTS.measure(nf.los_channel(LINK, (1, 5)), 20, rng=1)
    plain, scaled = (nf.estimate_paths(k * y, PILOTS, LINK).channel for k in (1, scale))
    assert_close(scaled, scale * plain, 1e-5)


def room(link, rng):
    """Images of a turned UE in two walls and the floor, from coordinates alone."""
    size, turn = link.tx_aperture, rng.normal(size=3)
    centre = size * np.array([rng.uniform(-2, 2), rng.uniform(3, 8), -1])
    ue = centre + np.outer(link.rx_offsets, turn / np.linalg.norm(turn))
    bs = np.outer(link.tx_offsets, [1, 0, 0])
    H = np.zeros(link.shape, complex)
    for gain, axis, wall in [(1, 0, None), (-0.6, 0, 4), (0.4j, 0, -5), (-0.5, 2, -2.5)]:
        image = ue.copy()
        if wall:
            image[:, axis] = 2 * wall * size - image[:, axis]
        r = np.linalg.norm(image[:, None] - bs, axis=2)
        H += gain * np.exp(-1j * link.wavenumber * r) / r
    return H


@pytest.mark.parametrize(
    ("link", "chains"),
    [(nf.Link(128, 8, 10e9), 1), (nf.Link(256, 1, 100e9), 1), (nf.Link(96, 4, 3.5e9), 2)],
    ids=str,
)
def test_other_sizes_carriers_and_orientations(link, chains):
    rng = np.random.default_rng(0)
    H = room(link, rng)
    pilots = nf.random_pilots(link, nf.slots_for(link, 0.4), rng, n_rf_rx=chains)
    assert nf.nmse_db(nf.estimate_paths(pilots.measure(H), pilots, link).channel, H) < -60


def test_bad_input():
    with pytest.raises(ValueError, match="y: expected.*307.*got"):
        nf.estimate_paths(np.ones(306), PILOTS, LINK)
    with pytest.raises(ValueError, match="pilots: expected"):
        nf.estimate_paths(np.ones(307), PILOTS, nf.Link(64, 4))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "snr_db", "most_db"),
    [(STREET, None, -50), (STREET, 20, -24), ("scatterers", None, -60)],
)
def test_accuracy(scenario, snr_db, most_db):
    scores = ex.compare({"paths": nf.estimate_paths}, scenario, snr_db=snr_db, trials=48)
    assert scores["paths"].nmse_db <= most_db


@pytest.mark.slow
def test_accuracy_behind_the_post():
    scenario = ex.Recorded(nf.street_paths(post=True).H, 28e9)
    assert ex.compare({"": nf.estimate_paths}, scenario, snr_db=30, trials=16)[""].nmse_db <= -30


@pytest.mark.slow
def test_rician_is_within_reach_of_the_bound():
    bound = ex.Genie(
        lambda y, pilots, _, truth, rng: nf.genie_line_of_sight(y, pilots, truth.paths[0])
    )
    scores = ex.compare({"paths": nf.estimate_paths, "bound": bound}, ex.Rician(sector_deg=60))
    assert 0 < scores["paths"].nmse_db - scores["bound"].nmse_db < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [STREET, ex.Rician(sector_deg=60), "scatterers"], ids=str)
def test_never_far_behind_another_estimator(scenario, monkeypatch):
    monkeypatch.setattr(ex.catalogue, "lmmse_with", lambda scenario: None)  # told, so left out
    methods = ex.all_estimators(scenario)
    slow = "sbl", "sbl, coupled", "nomp"  # for sbl, see the next test
    methods = {name: method for name, method in methods.items() if name not in slow}
    result = ex.sweep(methods, scenario, snr_db=[0, 10, 20, 40], trials=8)
    rivals = [result.column(name) for name in methods if name != "paths"]
    np.testing.assert_array_less(result.column("paths"), np.min(rivals, axis=0) + 0.5)


# Each has at least 48 samples. With half as many, a greedy search can miss what `sbl` finds.
LINE, SMALL = nf.Link(96, 1), nf.Link(64, 2)
RING = nf.Link.from_positions(nf.arrays.circular(112, LINK.spacing), carrier_hz=28e9)
BAND = nf.wideband.subcarriers(LINE, 4e8, 6)


def signs(link, slots, rng):
    return nf.Pilots(
        rng.choice([-1, 1], (slots, link.n_tx)), rng.choice([-1, 1], (slots, link.n_rx))
    )


def two_streams(link, slots, rng):
    return nf.random_pilots(link, slots // 2, rng, n_rf_rx=2)


def beam_sweep(link, slots, rng):
    return nf.Pilots(np.fft.fft(np.eye(link.n_tx)), np.ones((link.n_tx, 1)))


KINDS = {  # a scenario, the SNR, the pilots and the trials
    "clusters, 192 x 4": (ex.Clustered(link=LINK), 20, None, 3),
    "wide clusters": (ex.Clustered(link=LINE, spread_deg=10), 20, None, 12),
    "faint clusters": (ex.Clustered(link=LINE), -5, None, 12),
    "clusters, signs": (ex.Clustered(link=LINE, spread_deg=1), 15, signs, 12),
    "clusters, two streams": (ex.Clustered(link=SMALL), 15, two_streams, 12),
    "clusters, beam sweep": (ex.Clustered(link=LINE), 5, beam_sweep, 8),
    "clusters, ring": (ex.Clustered(link=RING), 20, None, 8),
    "clusters, band": (
        ex.Clustered(link=LINE, frequencies_hz=BAND, delay_spread_s=2e-9),
        10,
        None,
        4,
    ),
    "diffuse": (ex.Rician(-np.inf, link=SMALL), 20, None, 12),
    "buried in noise": (ex.Rician(link=SMALL), -12, None, 12),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_never_a_decibel_behind_sbl_least_squares_or_zero(kind):
    scenario, snr_db, pilots, trials = KINDS[kind]
    codebook, wide = nf.dft_codebook(scenario.link, 2), scenario.frequencies_hz is not None
    methods = {
        "ours": nf.wideband.estimate_paths if wide else nf.estimate_paths,
        "sbl": lambda y, pilots, link: nf.sbl(y, pilots, codebook),
        "least squares": lambda y, pilots, link: nf.least_squares(y, pilots),
    }
    told = {"pilots": pilots} if pilots else {}
    scores = ex.compare(methods, scenario, mu=0.5, snr_db=snr_db, trials=trials, **told)
    levels = {name: score.nmse_db for name, score in scores.items()}
    assert levels.pop("ours") < min(0, *levels.values()) + 1


def test_a_cluster_is_one_path_with_its_spread():
    link, rng = nf.Link(128, 1), np.random.default_rng(0)
    angles = np.linspace(17, 23, 25)
    H = sum(
        g * nf.los_channel(link, nf.position_at(9, a))
        for g, a in zip(gaussian(rng, 25), angles, strict=True)
    )
    pilots = nf.random_pilots(link, 64, rng)
    (path,) = nf.estimate_paths(pilots.measure(H, 20, rng), pilots, link).paths
    assert path.angle_deg == pytest.approx(20, abs=1) and nf.nmse_db(path.channel, H) < -22
    assert path.spread_deg == pytest.approx(np.std(angles), rel=0.35)


def test_single_antennas_that_miss_the_path():
    link, lit = nf.Link(192, 1), ~np.isin(np.arange(192), [17, 90, 151])
    H, pilots = nf.los_channel(link, (1, 5)) * lit, nf.random_pilots(link, 77, rng=1)
    (path,) = nf.estimate_paths(pilots.measure(H, 30, rng=1), pilots, link).paths
    assert np.array_equal(path.visible[0], lit) and path.spread_deg == 0


@pytest.mark.parametrize("angle_deg", [0, 33, 90, 140])
def test_a_straight_edge_at_any_angle_across_a_plane(angle_deg):
    panel = nf.arrays.planar((16, 12), LINK.spacing) + (4, -1, 3)
    link, ue = nf.Link.from_positions(panel, carrier_hz=28e9), (4.2, -0.5, 2.8)
    normal = np.cos(np.radians(angle_deg)), 0, np.sin(np.radians(angle_deg))
    lit = (panel - (4, -1, 3)) @ normal < 0.007
    H, pilots = nf.los_channel(link, ue) * lit, nf.random_pilots(link, 96, rng=0)
    (path,) = nf.estimate_paths(pilots.measure(H, 30, rng=1), pilots, link).paths
    assert np.array_equal(path.visible[0], lit)
    assert path.position == pytest.approx(ue, abs=0.03)
    assert path.elevation_deg == pytest.approx(
        np.degrees(np.arctan2(-0.2, np.hypot(0.2, 0.5))), abs=0.3
    )


@pytest.mark.parametrize(
    ("name", "most_db"), [("planar", -25), ("circular", -24), ("modular", -20)]
)
def test_the_traced_arrays(name, most_db):
    traced = nf.street_arrays(name)
    scenario = ex.Recorded(traced.H, link=traced.link)
    assert ex.compare({"": nf.estimate_paths}, scenario, snr_db=20, trials=3)[""].nmse_db < most_db


def test_an_uncalibrated_array_on_a_band_is_better_than_zero():
    link = nf.Link(64, 1, 2.6e9)
    f = nf.wideband.subcarriers(link, 20e6, 16)
    for seed in range(2):
        gains = np.exp(2j * np.pi * np.random.default_rng(seed).random(64))
        H, pilots = (
            nf.wideband.los_channel(link, (1, 3), f) * gains,
            nf.random_pilots(link, 26, seed),
        )
        found = nf.wideband.estimate_paths(nf.wideband.measure(H, pilots, 30, 1), pilots, link, f)
        assert np.linalg.norm(found.channel - H) < np.linalg.norm(H)


@pytest.mark.parametrize(
    "teeth", [np.r_[-28:0:2, -1:28:2, 28], np.cumsum([2, 3] * 8) - 20], ids=["wifi", "2 and 3"]
)
def test_delays_repeat_by_the_common_step_of_the_tones(teeth):
    link, offsets = nf.Link(32, 1, 5.18e9), 312.5e3 * teeth
    f, pilots = 5.18e9 + offsets, nf.random_pilots(link, 13, rng=0)
    H = (
        nf.wideband.los_channel(link, (1, 3), f)
        * np.exp(2j * np.pi * offsets * 2e-7)[:, None, None]
    )
    found = nf.wideband.estimate_paths(nf.wideband.measure(H, pilots, 20, 1), pilots, link, f)
    (path,) = found.paths
    assert path.delay_s == pytest.approx(3.2e-6 - 2e-7 + 10**0.5 / 3e8, abs=2e-9)
    assert abs(path.gain) == pytest.approx(10**-0.5, rel=0.1)


@pytest.mark.parametrize("snr_db", [10, 25])
def test_two_deviations_hold_the_truth_95_times_in_100(snr_db):
    link, rng, misses = nf.Link(64, 1), np.random.default_rng(0), []
    for _ in range(60):
        places = [(rng.uniform(0.8, 1.5), side * rng.uniform(10, 40)) for side in (-1, 1)]
        H = sum(nf.los_channel(link, nf.position_at(*place)) for place in places)
        pilots = nf.random_pilots(link, 48, rng)
        paths = nf.estimate_paths(pilots.measure(H, snr_db, rng), pilots, link).paths
        for distance, angle in places:
            path = min(paths, key=lambda path: abs(path.angle_deg - angle))
            off = path.angle_deg - angle, path.distance - distance
            misses.append(np.divide(off, (path.angle_std_deg, path.distance_std)))
    held = np.mean(np.abs(misses) < 2, axis=0)
    assert held == pytest.approx([0.95, 0.95], abs=3 * np.sqrt(0.95 * 0.05 / len(misses)))
    assert np.std(misses, axis=0) == pytest.approx([1, 1], abs=0.25)


PANEL = nf.Link.from_positions(nf.arrays.planar((16, 12), LINK.spacing), carrier_hz=28e9)


@pytest.mark.parametrize(
    ("link", "ue"), [(nf.Link(128, 1), (2, 3)), (LINK, (-3, 6)), (PANEL, (0.2, 0.3, -0.1))]
)
def test_the_error_bars_of_one_path_are_the_cramer_rao_bound(link, ue):
    pilots = nf.random_pilots(link, 600, rng=0)
    (path,) = nf.estimate_paths(pilots.measure(nf.los_channel(link, ue), 20, 1), pilots, link).paths
    bound, (x, y, *_) = nf.position_crb(pilots, link, ue, 20), ue
    outward, around = np.divide(ue, np.linalg.norm(ue)), np.array([y, -x, 0])[: len(ue)]
    assert path.distance_std == pytest.approx(np.sqrt(outward @ bound @ outward), rel=0.1)
    radians = np.sqrt(around @ bound @ around) / (x**2 + y**2)
    assert path.angle_std_deg == pytest.approx(np.degrees(radians), rel=0.1)


def test_a_distance_that_does_not_show_has_no_error_bar():
    (path,) = estimate(nf.los_channel(LINK, nf.position_at(1e5, 20)), 10).paths
    assert path.distance_std == np.inf and path.angle_std_deg < 0.02


def test_a_start_must_be_an_estimate_of_paths_on_these_arrays():
    y = np.ones(307)
    with pytest.raises(
        ValueError, match="start: expected a result of estimate_paths, got Estimate"
    ):
        nf.estimate_paths(y, PILOTS, LINK, start=nf.least_squares(y, PILOTS))
    other = nf.Link(16, 1)
    small = nf.estimate_paths(np.ones(8), nf.random_pilots(other, 8, 0), other)
    with pytest.raises(ValueError, match=r"start: expected.*\(4, 192\), got \(1, 16\)"):
        nf.estimate_paths(y, PILOTS, LINK, start=small)


def test_a_start_that_is_wholly_wrong_does_no_harm():
    H, elsewhere = nf.los_channel(LINK, (1, 5)), estimate(nf.street_canyon().H[0], 30)
    found = nf.estimate_paths(PILOTS.measure(H, 30, rng=1), PILOTS, LINK, start=elsewhere)
    assert nf.nmse_db(found.channel, H) < nf.nmse_db(estimate(H, 30).channel, H) + 1
