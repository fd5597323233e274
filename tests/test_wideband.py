import os
import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, gaussian, vec
from scipy.constants import c

import nfnotes as nf
from nfnotes import experiments as ex
from nfnotes import wideband

LINK = nf.Link(64, 2)
F = wideband.subcarriers(LINK, 4e9, 12)
PILOTS = nf.random_pilots(LINK, 40, rng=0)
ROOT = Path(__file__).parents[1]


def named_file(variable):
    if not (path := os.environ.get(variable)):
        pytest.skip(f"{variable} names no file")
    return path


def test_the_channel_is_a_pure_delay_between_fixed_antennas():
    x = (np.arange(64) - 31.5) * c / 56e9
    r = np.hypot(1 + c / 112e9 - x, 2)  # to the second UE antenna
    expected = np.exp(-2j * np.pi * np.outer(F, r) / c) / r
    assert_close(wideband.los_channel(LINK, (1, 2), F)[:, 1], expected)


def test_all_subcarriers_get_one_noise_power_through_the_combiners():
    pilots = nf.Pilots(np.ones((3000, 1)), np.tile([[1, 1], [2, 2]], (3000, 1, 1)))
    H = np.array([1, 10])[:, None, None] * np.ones((2, 1))
    clean = wideband.measure(H, pilots)
    noise = wideband.measure(H, pilots, snr_db=10, rng=0) - clean
    assert_close(clean, [pilots.matrix() @ vec(one) for one in H])
    assert_close(np.mean(abs(noise) ** 2, axis=1), [np.mean(abs(clean) ** 2) / 10] * 2, 0.06)
    assert_close(noise[:, 1::2], 2 * noise[:, ::2])


@pytest.mark.parametrize("streams", [1, 2])
def test_somp_is_the_textbook_one_on_the_whitened_problem(streams):
    link, rng = nf.Link(16, 3), np.random.default_rng(0)
    pilots = nf.random_pilots(link, 20, rng, n_rf_rx=streams)
    book = nf.Codebook(gaussian(rng, 16, 30), gaussian(rng, 3, 4))
    Y, W = gaussian(rng, 5, 20 * streams), pilots.stream_combiners
    both = np.hstack([pilots.matrix() @ book.matrix(), Y.T])
    root = np.linalg.cholesky(W @ W.conj().swapaxes(1, 2))
    white = np.linalg.solve(root, both.reshape(20, streams, -1)).reshape(both.shape)
    A, samples = white[:, :-5], white[:, -5:]
    support, residual, history = [], samples, []
    for _ in range(6):
        scores = np.linalg.norm(A.conj().T @ residual, axis=1) / np.linalg.norm(A, axis=0)
        support.append(int(scores.argmax()))
        gains = np.linalg.lstsq(A[:, support], samples, rcond=None)[0]
        residual = samples - A[:, support] @ gains
        history.append((book.matrix()[:, support] @ gains).T)
    estimate = wideband.somp(Y, pilots, book, 6)
    assert list(estimate.support) == support
    assert_close([[vec(H) for H in step] for step in estimate.history()], history)
    assert_close(estimate.channel, estimate.history()[-1])


def test_somp_stops_by_itself_at_the_codewords_that_are_there():
    book, rng = nf.dft_codebook(LINK), np.random.default_rng(0)
    H = np.einsum("rp,kp,tp->krt", book.rx, gaussian(rng, 12, 2), book.tx[:, [7, 40]].conj())
    estimate = wideband.somp(wideband.measure(H, PILOTS, 10, rng), PILOTS, book)
    assert sorted(estimate.support) == [14, 81]


def test_two_step_follows_the_beam_across_the_band_where_somp_cannot():
    H = wideband.los_channel(LINK, (1.5, 1.5), F)
    Y = wideband.measure(H, PILOTS)
    ours = wideband.two_step(Y, PILOTS, LINK, F, n_iter=12)
    rival = wideband.somp(Y, PILOTS, nf.polar_codebook(LINK), n_iter=12)
    assert len(ours.history()) == 12 and nf.distance_and_angle(ours.position)[1] == pytest.approx(
        45, abs=1
    )
    assert nf.nmse_db(ours.channel, H) < min(-35, nf.nmse_db(rival.channel, H) - 15)


COMBS = {
    "even": F,
    "with gaps": F[[0, 1, 2, 5, 6, 10, 11]],
    "uneven": np.sort(np.random.default_rng(0).uniform(26e9, 30e9, 12)),
    "off the carrier": F + 6e9,
}


@pytest.mark.parametrize("f", COMBS.values(), ids=COMBS)
@pytest.mark.parametrize("streams", [1, 2])
def test_each_path_has_its_place_and_its_delay(f, streams):
    places, pilots = [(0.3, 0.4), (-0.45, 0.6)], nf.random_pilots(LINK, 30, 0, n_rf_rx=streams)
    H = wideband.los_channel(LINK, places[0], f) + wideband.los_channel(LINK, places[1], f)[:, ::-1]
    found = wideband.estimate_paths(wideband.measure(H, pilots, 40, rng=1), pilots, LINK, f)
    assert_close([path.position for path in found.paths], places, 0.005)
    assert_close([path.delay_s * c for path in found.paths], [0.5, 0.75], 0.002)
    assert found.paths[0].channel.shape == H.shape and nf.nmse_db(found.channel, H) < -50


def test_a_smooth_response_over_frequency_is_one_path():
    response = np.exp(-(np.linspace(-1, 1.5, 12) ** 2))[:, None, None]
    H = wideband.los_channel(LINK, (0.5, 2), F) * response
    found = wideband.estimate_paths(wideband.measure(H, PILOTS, 30, rng=1), PILOTS, LINK, F)
    assert len(found.paths) == 1 and nf.nmse_db(found.channel, H) < -38


def test_one_subcarrier_is_the_narrowband_estimator():
    y = PILOTS.measure(nf.rician_channel(LINK, (1, 3), rng=0), 20, rng=1)
    wide = wideband.estimate_paths([y], PILOTS, LINK, [28e9])
    assert_close(wide.channel[0], nf.estimate_paths(y, PILOTS, LINK).channel)


@pytest.mark.parametrize("estimator", [wideband.two_step, wideband.estimate_paths])
class TestBothEstimators:
    def test_the_hold_out_score_is_near_the_truth(self, estimator):
        diffuse = 0.05 * gaussian(np.random.default_rng(0), 4, 2, 64)
        H = wideband.los_channel(LINK, (0.5, 2), F[::3]) + diffuse
        seen = wideband.measure(H, PILOTS), PILOTS, LINK, F[::3]
        truth = nf.nmse_db(estimator(*seen).channel, H)
        # It errs high: what is learnt of diffuse scattering predicts no other slot.
        assert 0 < nf.holdout_nmse_db(estimator, *seen, folds=10, rng=0) - truth < 3

    def test_the_residual_norms_are_those_of_the_history(self, estimator):
        Y = 50 * wideband.measure(wideband.los_channel(LINK, (0.5, 2), F), PILOTS, 20, rng=0)
        found = estimator(Y, PILOTS, LINK, F)
        norms = [np.linalg.norm(Y - wideband.measure(H, PILOTS)) for H in found.history()]
        assert_close(found.residual_norms, norms, 1e-4)

    def test_mixing_the_streams_changes_nothing(self, estimator):
        pilots = nf.random_pilots(LINK, 20, rng=0, n_rf_rx=2)
        mixed = nf.Pilots(pilots.precoders, [[1, 0], [5, 0.3j]] @ pilots.combiners)
        H = wideband.los_channel(LINK, (0.5, 2), F)
        one, other = (estimator(wideband.measure(H, p), p, LINK, F) for p in (pilots, mixed))
        assert nf.nmse_db(one.channel, H) < -30
        assert_close(other.history()[0], one.history()[0], 1e-3)

    def test_zeros_and_scale(self, estimator):
        Y = wideband.measure(wideband.los_channel(LINK, (0.5, 2), F), PILOTS, 20, rng=0)
        zero, plain, tiny = (estimator(k * Y, PILOTS, LINK, F) for k in (0, 1, 1e-13))
        assert zero.channel.shape == (12, 2, 64) and not zero.channel.any()
        assert_close(tiny.channel, 1e-13 * plain.channel, 1e-4)

    @pytest.mark.parametrize(
        ("f", "words"),
        [
            (F[::-1], "increasing"),
            (np.r_[F[0], F[:-1]], "none repeated"),
            (F / 1e9, "not GHz"),
            (F - 28e9, "offsets"),
            (F[1:], "12 rows, got 11"),
            (F[:, None], "flat"),
        ],
    )
    def test_bad_frequencies(self, estimator, f, words):
        with pytest.raises(ValueError, match=f"frequencies_hz: expected.*{words}"):
            estimator(np.ones((12, 40)), PILOTS, LINK, f)

    def test_transposed_samples(self, estimator):
        with pytest.raises(ValueError, match=r"Y: expected.*40.*got \(40, 12\)"):
            estimator(np.ones((40, 12)), PILOTS, LINK, F)


def test_a_bandwidth_in_megahertz_is_refused():
    with pytest.raises(ValueError, match="bandwidth_hz: expected"):
        wideband.subcarriers(LINK, 2000, 32)


def test_the_traced_paths_are_those_of_the_geometry():
    f = wideband.subcarriers(nf.Link(), 2e9, 3)
    clear, shaded = nf.street_paths(f), nf.street_paths(f, post=True)
    for H, ue in zip(clear.H_los, clear.ue_xy, strict=True):
        exact = clear.link.wavelength / (4 * np.pi) * wideband.los_channel(clear.link, ue, f)
        assert nf.nmse_db(H, exact) < -55
    assert_close(clear.H[:, 1], nf.street_paths().H)
    for H, ue, (x, y, _) in zip(shaded.H_los, shaded.ue_xy, shaded.posts, strict=True):
        behind_the_post = ue[0] + (x - ue[0]) * ue[1] / (ue[1] - y)
        assert 0.13 < np.mean(H != 0) < 0.74
        assert not H[..., abs(clear.link.tx_offsets - behind_the_post).argmin()].any()


@pytest.mark.slow
@pytest.mark.parametrize(("post", "most_db"), [(False, -22), (True, -19)])
def test_the_street_with_24_slots(post, most_db):
    f = wideband.subcarriers(nf.Link(), 2e9, 32)
    street = ex.Recorded(nf.street_paths(f, post=post).H[:, :, :1], 28e9, frequencies_hz=f)
    score = ex.compare({"": wideband.estimate_paths}, street, mu=1 / 8, snr_db=10, trials=16)[""]
    assert score.nmse_db <= most_db and score.errors[:, -1].max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lead_db"), [("snr0", 3), ("snr10", 3), ("snr20", 3), ("split", 12)]
)
def test_the_lead_over_published_estimators(name, lead_db):
    peers = runpy.run_path(str(ROOT / "tests/benchmarks/wideband.py"))["peer_row"]
    errors = peers(named_file("NFNOTES_PEER_TRIALS"), name)[0]
    assert errors["nfnotes"] <= errors["BPD" if name == "split" else "P-SIGW"] - lead_db


def test_auto_stops_in_time_when_the_model_does_not_fit():
    link = nf.Link(192, 1)
    f, pilots = wideband.subcarriers(link, 1e8, 32), nf.random_pilots(link, 48, rng=0)
    H = wideband.los_channel(link, (1, 4), f) + 0.5 * wideband.los_channel(link, (-4, 6), f)
    Y = wideband.measure(H, pilots, 30, rng=1)
    dft = nf.dft_codebook(link, 2)
    for run in wideband.two_step(Y, pilots, link, f), wideband.somp(Y, pilots, dft):
        curve = nf.nmse_db(run.history(), H)
        assert curve[-1] < curve.min() + 2


def test_two_step_takes_little_memory_on_many_subcarriers():
    link = nf.Link(192, 1)
    f, pilots = wideband.subcarriers(link, 4e8, 256), nf.random_pilots(link, 48, rng=0)
    Y = wideband.measure(H := wideband.los_channel(link, (1, 4), f), pilots, 10, rng=1)
    tracemalloc.start()
    found = wideband.two_step(Y, pilots, link, f)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * H.nbytes and nf.nmse_db(found.channel, H) < -18


def paths_from(H, link, f, slots, snr_db):
    pilots = nf.random_pilots(link, slots, rng=0)
    return wideband.estimate_paths(wideband.measure(H, pilots, snr_db, rng=1), pilots, link, f)


def test_noise_is_not_added_back_under_orthogonal_pilots():
    link = nf.Link(64, 1)
    f, sweep = (
        wideband.subcarriers(link, 4e8, 16),
        nf.Pilots(np.fft.fft(np.eye(64)), np.ones((64, 1))),
    )
    H = wideband.los_channel(link, (1, 4), f)
    found = wideband.estimate_paths(wideband.measure(H, sweep, -10, rng=1), sweep, link, f)
    assert nf.nmse_db(found.channel, H) < -12


@pytest.mark.parametrize(
    ("f", "offset_s"),
    [
        (np.r_[27.6e9 + np.arange(16) * 1.44e6, 28.4e9 + np.arange(16) * 1.44e6], 400e-9),
        (28e9 + 120e3 * np.r_[np.arange(0, 792, 24), 791], 0),
    ],
    ids=["two carriers", "a comb and its edge"],
)
def test_the_delay_on_an_uneven_list(f, offset_s):
    link = nf.Link(64, 1)
    H = wideband.los_channel(link, (1, 4), f) * np.exp(-2j * np.pi * f * offset_s)[:, None, None]
    (path,) = paths_from(H, link, f, 32, 20).paths
    assert path.delay_s == pytest.approx(17**0.5 / c + offset_s, abs=3e-10)


def test_an_uncalibrated_band_gets_few_paths_and_no_less_than_least_squares():
    link, rng = nf.Link(64, 1, 2.61e9, spacing_m=0.07), np.random.default_rng(0)
    f, pilots = wideband.subcarriers(link, 20e6, 5), nf.random_pilots(link, 26, rng=0)
    H = wideband.los_channel(link, (-1.4, 1.2), f) + 0.6 * wideband.los_channel(link, (4, 9), f)
    H = H * np.exp(2j * np.pi * rng.random(64))
    found, plain = (
        paths_from(H, link, f, 26, 30),
        nf.least_squares(wideband.measure(H, pilots), pilots),
    )
    assert len(found.paths) <= 4
    assert nf.nmse_db(found.channel, H) < nf.nmse_db(plain.channel, H) + 1


def test_a_rippled_source_is_one_path():
    link, rng = nf.Link(100, 1, 2.6e9, spacing_m=0.03), np.random.default_rng(0)
    f = wideband.subcarriers(link, 2.8e9, 13)
    response = np.exp(0.4 * rng.normal(size=13) + 0.8j * rng.normal(size=13))
    H = wideband.los_channel(link, (-0.2, 5.3), f) * response[:, None, None]
    (path,) = paths_from(H, link, f, 40, 30).paths
    assert path.delay_spread_s > 0 and nf.nmse_db(path.channel, H) < -35


@pytest.mark.parametrize(
    ("bandwidth_hz", "tones", "snr_db", "most_db"),
    [(5e8, 12, 30, -48), (1e8, 4, 15, -30)],  # the second gains few nats, but 10 dB
)
def test_a_simulator_without_beam_split(bandwidth_hz, tones, snr_db, most_db):
    link = nf.Link(128, 1)
    f = wideband.subcarriers(link, bandwidth_hz, tones)
    H = nf.los_channel(link, (3, 4)) * np.exp(-2j * np.pi * f * 5 / c)[:, None, None]
    found = paths_from(H, link, f, 40, snr_db)
    assert len(found.paths) == 1 and nf.nmse_db(found.channel, H) < most_db


@pytest.mark.parametrize("first_delay_s", [0, 9e-9])
def test_the_channel_between_the_pilots(first_delay_s):
    link, rng = nf.Link(64, 1), np.random.default_rng(0)
    f = wideband.subcarriers(link, 4e8, 61)
    delays = first_delay_s + np.append(0, 14e-9 + np.linspace(0, 5e-9, 9))
    gains = np.append(1, 0.2 * gaussian(rng, 9))
    H = sum(
        gain
        * wideband.los_channel(link, ue, f)
        * np.exp(2j * np.pi * f * (5 / c - delay))[:, None, None]
        for gain, delay, ue in zip(gains, delays, [(3, 4)] + [(-4, 3)] * 9, strict=True)
    )
    found = paths_from(H[::4], link, f[::4], 32, 25)
    assert nf.nmse_db(found.at(f), H) < -33
    assert_close(found.at(f[::4]), found.channel, 1e-4)
    with pytest.raises(ValueError, match="frequencies_hz: expected"):
        found.at(f / 1e9)
