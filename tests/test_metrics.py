import numpy as np
import pytest
from helpers import assert_close, small_problem

import nfnotes as nf


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_stack_is_averaged_in_linear_scale_each_by_its_own_power(scale):
    H = scale * np.array([np.ones((2, 3)), 100j * np.ones((2, 3))])
    assert nf.nmse_db(H * [[[0.9]], [[0.999]]], H) == pytest.approx(10 * np.log10(0.0050005))


def test_a_perfect_estimate_is_minus_infinity():
    assert nf.nmse_db([[1j]], [[1j]]) == -np.inf


@pytest.mark.parametrize(
    "estimate, H, name",
    [
        (np.ones((3, 2)), np.ones((2, 3)), "estimate"),
        ([[1]], [[0]], "H"),
        ([[np.nan]], [[1]], "estimate"),
    ]
    + [(np.ones((1, 3)), np.ones((2, 3)), "estimate")],
)
def test_bad_input_is_named(estimate, H, name):
    with pytest.raises(ValueError, match=f"{name}: expected .* got"):
        nf.nmse_db(estimate, H)


def test_beamforming_gain_ignores_scale_and_phase_and_sees_a_wrong_beam():
    H = np.diag([2, 1j])
    assert nf.beamforming_gain(3j * H, H) == pytest.approx(1)
    assert nf.beamforming_gain(np.diag([0, 1]), H) == pytest.approx(1 / 4)
    assert nf.beamforming_gain(0 * H, H) == 0


def test_a_band_and_its_history_weigh_subcarriers_equally():
    H = np.ones((2, 2, 3)) * [[[1]], [[100]]]
    assert_close(nf.nmse([H * [[[0]], [[1]]], 0.9 * H], H), [0.5, 0.01])


@pytest.mark.parametrize("flaw", ["reflections", "phase errors"])
def test_the_holdout_score_is_near_the_true_nmse(flaw):
    traced, rng = nf.street_canyon(), np.random.default_rng(0)
    errors = np.exp(0.4j * rng.normal(size=192))
    codebook = nf.dft_codebook(traced.link)
    for H in (traced.H if flaw == "reflections" else traced.H_los * errors)[::16]:
        pilots = nf.random_pilots(traced.link, 307, rng)
        problem = pilots.measure(H), pilots, traced.link
        for method in nf.two_step, lambda y, pilots, _: nf.omp(y, pilots, codebook):
            true = nf.nmse_db(method(*problem).channel, H)
            assert nf.holdout_nmse_db(method, *problem) == pytest.approx(true, abs=2.5)


def test_noise_is_the_floor_of_the_holdout_score_and_zero_scores_zero():
    link, H, pilots, _ = small_problem(n_slots=2000)
    problem = pilots.measure(H, 10, rng=0), pilots, link
    assert nf.holdout_nmse_db(lambda *_: H, *problem) == pytest.approx(nf.to_db(1 / 11), abs=0.5)
    assert nf.holdout_nmse_db(lambda *_: 0 * H, *problem) == 0


@pytest.mark.parametrize("subcarriers", [1, 2])
def test_whole_slots_of_a_band_are_hidden_in_turn(subcarriers):
    link, H, pilots, _ = small_problem(n_slots=20, n_rf_rx=2)
    band, hidden = np.array([H, 100 * H[::-1]])[:subcarriers], []

    def estimator(Y, fewer, given_link, first, *, second):
        assert given_link is link
        assert_close(Y, [fewer.forward(one) for one in band])
        hidden.append(frozenset(pilots.precoders[:, 0]) - set(fewer.precoders[:, 0]))
        return nf.Estimate(band * np.reshape([first, second][:subcarriers], (-1, 1, 1)))

    Y = [pilots.forward(one) for one in band]
    score = nf.holdout_nmse_db(estimator, Y, pilots, link, 0.9, second=1, folds=10)
    assert score == pytest.approx(nf.to_db(0.01 / subcarriers))
    assert [len(slots) for slots in hidden] == [2] * 10 and len(frozenset.union(*hidden)) == 20
    nf.holdout_nmse_db(estimator, Y, pilots, link, 0.9, second=1, folds=1, rng=1)
    assert len(hidden) == 11 and hidden[-1] != hidden[0]


def test_bad_holdout_input_is_named():
    link, H, pilots, y = small_problem()
    good = {"estimator": lambda *_: H, "y": y, "pilots": pilots, "link": link}
    for name, bad in [
        ("estimator", {"estimator": H}),
        ("estimator", {"estimator": lambda *_: H.T}),
        ("estimator", {"estimator": lambda *_: None}),
        ("estimator", {"y": [y, y]}),
        ("y", {"y": y[1:]}),
        ("y", {"y": 0 * y}),
        ("folds", {"folds": 11}),
        ("pilots", {"pilots": nf.random_pilots(link, 1, rng=0), "y": [1]}),
    ]:
        with pytest.raises((TypeError, ValueError), match=f"{name}: expected .* got"):
            nf.holdout_nmse_db(**good | bad)


def test_a_perfect_complex_estimate_has_the_full_beamforming_gain():
    H = small_problem()[1]
    assert nf.beamforming_gain(H, H) == pytest.approx(1)


@pytest.mark.parametrize("fresh_combiners", [False, True])
def test_a_repeated_beam_does_not_give_a_hidden_slot_away(fresh_combiners):
    link, rng = nf.Link(64, 2), np.random.default_rng(0)
    once, H = nf.random_pilots(link, 20, rng), nf.los_channel(link, (1, 4))
    precoders = np.tile(once.precoders, (4, 1)) * np.exp(2j * np.pi * rng.random((80, 1)))
    fresh, same = nf.random_pilots(link, 80, rng).combiners, np.tile(once.combiners, (4, 1))
    pilots = nf.Pilots(precoders, fresh if fresh_combiners else same)
    y = pilots.measure(H, 30, rng)
    score = nf.holdout_nmse_db(lambda y, p, link: nf.least_squares(y, p), y, pilots, link, folds=10)
    assert score == pytest.approx(nf.nmse_db(nf.least_squares(y, pilots).channel, H), abs=2.5)


def test_beams_that_are_mixtures_of_a_few_are_refused():
    link, H, pilots, _ = small_problem()
    mixed = nf.Pilots(
        np.random.default_rng(0).random((24, 5)) @ pilots.precoders[:5], pilots.combiners
    )
    with pytest.raises(ValueError, match="pilots: expected"):
        nf.holdout_nmse_db(nf.two_step, mixed.measure(H), mixed, link)


def test_an_empty_subcarrier_is_left_out_of_the_holdout_score():
    link, H, pilots, y = small_problem()
    score = nf.holdout_nmse_db(lambda *_: [0.9 * H] * 3, [y, 0 * y, y], pilots, link)
    assert score == pytest.approx(-20)


def test_gain_and_rate_on_a_band():
    H = np.array([[[2, 2]], [[1j, 1j]], [[1, -1]]])  # a mean power of 2
    estimate = [[[1, 1]], [[1, 0]], [[0, 0]]]
    assert nf.beamforming_gain(estimate, H) == pytest.approx((1 + 0.5 + 0) / 3)
    rate = np.mean(np.log2(1 + 10 * np.array([8, 1, 0]) / 2))
    assert nf.beamforming_rate(estimate, 1e-170 * H, 10) == pytest.approx(rate)
