import numpy as np
import pytest
from helpers import assert_close, gaussian, small_problem, vec
from scipy.linalg import block_diag

import nfnotes as nf


@pytest.mark.parametrize("slots", [10, 48, 90])
def test_least_squares_is_the_pseudo_inverse(slots):
    _, H, pilots, _ = small_problem(n_slots=slots)
    y = pilots.measure(H, 10, rng=0)
    assert_close(
        vec(nf.least_squares(y, pilots).channel), np.linalg.pinv(pilots.matrix()) @ y, 1e-7
    )


@pytest.mark.parametrize("streams", [1, 2])
def test_lmmse_matches_the_dense_formula_with_coloured_noise(streams):
    rng = np.random.default_rng(0)
    _, _, pilots, y = small_problem(n_rf_rx=streams)
    tx, rx = (root @ root.conj().T for root in (gaussian(rng, 16, 5), gaussian(rng, 3, 3)))
    Phi, C = pilots.matrix(), np.kron(tx.conj(), rx)
    signal = Phi @ C @ Phi.conj().T
    noise = block_diag(*(W @ W.conj().T for W in pilots.stream_combiners))
    noise *= np.trace(signal).real / np.trace(noise).real / 10
    estimate = nf.lmmse(y, pilots, 10, tx_covariance=tx, rx_covariance=rx)
    assert_close(vec(estimate.channel), C @ Phi.conj().T @ np.linalg.solve(signal + noise, y))


@pytest.mark.parametrize("bad", [np.eye(2), np.triu(np.ones((3, 3))), -np.eye(3)])
def test_a_bad_covariance_is_named(bad):
    _, _, pilots, y = small_problem()
    with pytest.raises(ValueError, match="rx_covariance: expected"):
        nf.lmmse(y, pilots, rx_covariance=bad)


def sparse_channel(book, rng, count, subcarriers=1):
    gains = np.zeros((subcarriers, book.size), complex)
    gains[:, rng.choice(book.size, count, replace=False)] = gaussian(rng, subcarriers, count)
    return (gains @ book.matrix().T).reshape(-1, *book.shape[::-1]).swapaxes(1, 2)


@pytest.mark.parametrize("scale", [1, 1e-170])
@pytest.mark.parametrize("streams", [1, 2])
def test_sbl_finds_a_few_codewords_exactly(streams, scale):
    link, rng = nf.Link(16, 3), np.random.default_rng(0)
    book, pilots = nf.dft_codebook(link), nf.random_pilots(link, 24, rng, n_rf_rx=streams)
    (H,) = scale * sparse_channel(book, rng, 4)
    assert_close(nf.sbl(pilots.measure(H), pilots, book).channel, H, 1e-4)


@pytest.mark.parametrize("coupled", [False, True])
def test_sbl_shares_the_powers_over_a_band(coupled):
    link, rng = nf.Link(32, 2), np.random.default_rng(0)
    book, pilots = nf.dft_codebook(link), nf.random_pilots(link, 20, rng)
    H = sparse_channel(book, rng, 12, subcarriers=16)
    Y = nf.wideband.measure(H, pilots, 30, rng)
    alone = [nf.sbl(y, pilots, book).channel for y in Y]
    together = nf.sbl(Y, pilots, book, coupled=coupled).channel
    assert nf.nmse_db(together, H) < -20 < -10 < nf.nmse_db(alone, H)


@pytest.mark.parametrize("snr_db", [0, 20])
def test_sbl_stays_near_the_genie_that_knows_the_codewords(snr_db):
    link, rng = nf.Link(64, 1), np.random.default_rng(0)
    book, pilots = nf.dft_codebook(link), nf.random_pilots(link, 48, rng)
    H = np.concatenate([sparse_channel(book, rng, 3) for _ in range(30)])
    found = [nf.sbl(pilots.measure(one, snr_db, rng), pilots, book).channel for one in H]
    genie = 3 / 48 * 10 ** (-snr_db / 10)
    assert 1 < nf.nmse(found, H) / genie < 2 * np.log(book.size)  # the usual price of the search


def test_sbl_stops_before_it_fits_the_noise(monkeypatch):
    link, rng = nf.Link(64, 1), np.random.default_rng(0)
    book, pilots = nf.dft_codebook(link, 4), nf.random_pilots(link, 32, rng)
    H = np.concatenate([sparse_channel(book, rng, 3) for _ in range(10)])
    Y = [pilots.measure(one, 0, rng) for one in H]
    stopped = nf.nmse_db([nf.sbl(y, pilots, book).channel for y in Y], H)
    monkeypatch.setattr(nf.baselines, "LEAST_GAIN", 1e-4)
    assert stopped < min(0, nf.nmse_db([nf.sbl(y, pilots, book).channel for y in Y], H) - 1)


def test_sbl_on_silence_and_on_codewords_that_no_pilot_excites():
    pilots, book = nf.Pilots(np.eye(4)[:3], np.ones((3, 1))), nf.Codebook(np.eye(4), [[1]])
    assert not nf.sbl(np.zeros(3), pilots, book).channel.any()
    assert_close(nf.sbl([2, 0, 0], pilots, book).channel, [[2, 0, 0, 0]], 1e-3)
    with pytest.raises(ValueError, match="codebook: expected"):
        nf.sbl(np.ones(3), pilots, nf.Codebook(np.eye(5), [[1]]))


def test_lmmse_takes_each_subcarrier_of_a_band_alone():
    _, _, pilots, y = small_problem(n_rf_rx=2)
    Y = np.array([y, y[::-1], 2j * y])
    assert_close(nf.lmmse(Y, pilots, 5).channel, [nf.lmmse(one, pilots, 5).channel for one in Y])


def test_coupled_sbl_beats_the_plain_one_on_clusters():
    link, rng = nf.Link(64, 1), np.random.default_rng(0)
    book, pilots = nf.dft_codebook(link, 2), nf.random_pilots(link, 28, rng)
    sines = rng.uniform(-0.8, 0.8, (12, 2, 1)) + rng.uniform(-0.08, 0.08, (12, 2, 20))
    rays = np.exp(1j * np.pi * sines.reshape(12, 40, 1) * np.arange(64))
    H = gaussian(rng, 12, 1, 40) @ rays
    Y = [pilots.measure(one, 30, rng) for one in H]
    plain, coupled = ([nf.sbl(y, pilots, book, coupled=c).channel for y in Y] for c in (0, 1))
    assert nf.nmse_db(coupled, H) < min(nf.nmse_db(plain, H) - 3, -20)


def test_neighbours_are_the_squared_overlaps_under_a_sine_window():
    book = nf.dft_codebook(nf.Link(100, 1), 3)  # more atoms than a block has rows
    window = np.sin(np.pi * np.arange(1, 101) / 101)
    overlaps = abs(book.tx.conj().T * window @ book.tx * 100 / window.sum()) ** 2
    assert_close(book._neighbours.toarray(), np.maximum(overlaps - 0.2, 0), 1e-5)


@pytest.mark.parametrize("coupled", [False, True])
def test_sbl_on_one_antenna_is_sbl_beside_a_deaf_one(coupled):
    link = nf.Link(32, 1)
    tx, pilots = nf.dft_codebook(link, 2).tx, nf.random_pilots(link, 20, rng=0)
    y = pilots.measure(nf.los_channel(link, (1, 2)), 20, rng=1)
    alone = nf.sbl(y, pilots, nf.Codebook(tx, [[0, 1j, 2]]), coupled=coupled).channel
    pair = nf.Pilots(pilots.precoders, np.c_[pilots.combiners, np.zeros(20)])
    both = nf.sbl(y, pair, nf.Codebook(tx, [[1], [0]]), coupled=coupled).channel
    assert alone.any() and np.allclose(alone, both[:1])
