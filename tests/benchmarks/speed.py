"""Whole estimates, timed side by side on one thread. `make bench` runs this.

book/reference/benchmarks.md gives the method and the figures.
"""

import platform
import time
import tracemalloc
from functools import partial

import numpy as np
import pylops
import scipy
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

import nfnotes as nf

N_ITER, MU = 45, 0.4
PROBLEMS = [(192, 1, 25), (192, 3, 15), (1920, 1, 1)]  # BS antennas, β, rounds


def ours(y, pilots, link, beta):
    return nf.omp(y, pilots, nf.dft_codebook(link, beta), N_ITER).channel


def multiplied(pilots, codebook):
    """ΦΨ as a solver with no knowledge of the structure gets it."""
    return pilots.matrix() @ codebook.matrix()


def from_factors(pilots, codebook):
    """The same matrix, much sooner: each row is a Kronecker product."""
    tx, rx = pilots.precoders @ codebook.tx.conj(), pilots.combiners @ codebook.rx
    return (tx[:, :, None] * rx[:, None, :]).reshape(len(tx), -1)


def dense(solver, build, y, pilots, link, beta):
    codebook = nf.dft_codebook(link, beta)
    A = build(pilots, codebook)
    norms = np.linalg.norm(A, axis=0)
    A *= 1 / norms
    X = (solver(A, y) / norms).reshape(-1, codebook.rx.shape[1]).T
    return codebook.rx @ X @ codebook.tx.conj().T


def numpy_omp(A, y):
    q, r = np.zeros((N_ITER, len(y)), complex), np.zeros((N_ITER, N_ITER), complex)
    residual, support = y.copy(), []
    for k in range(N_ITER):
        support.append(np.argmax(abs(residual.conj() @ A)))
        column = A[:, support[-1]]
        r[:k, k] = (q[:k] @ column.conj()).conj()
        column = column - r[:k, k] @ q[:k]
        r[k, k] = np.linalg.norm(column)
        q[k] = column / r[k, k]
        residual -= np.vdot(q[k], residual) * q[k]
    x = np.zeros(A.shape[1], complex)
    x[support] = solve_triangular(r, q.conj() @ y)
    return x


def pylops_omp(A, y):
    operator = pylops.MatrixMult(A, dtype=complex)
    return pylops.optimization.sparsity.omp(operator, y, N_ITER, niter_inner=100, sigma=0)[0]


METHODS = {
    "nfnotes": ours,
    "dense NumPy": partial(dense, numpy_omp, multiplied),
    "PyLops": partial(dense, pylops_omp, multiplied),
    "dense NumPy, from factors": partial(dense, numpy_omp, from_factors),
}


def bare_products(pilots):
    """One (n_rx x slots) by (slots x n_tx) product an iteration, in real arithmetic."""
    thin = np.vstack([pilots.combiners.T.real, pilots.combiners.T.imag])
    wide = pilots.precoders.view(float)
    for _ in range(N_ITER):
        thin @ wide


def median_ms(calls, rounds):
    """The calls take turns, so that a busy moment slows them alike."""
    seconds = np.empty((rounds, len(calls)))
    for row in seconds:
        for k, call in enumerate(calls):
            started = time.perf_counter()
            call()
            row[k] = time.perf_counter() - started
    return 1e3 * np.median(seconds, axis=0)


def result_and_mib(call):
    tracemalloc.start()
    result, peak = call(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak / 2**20


def problem(link):
    pilots = nf.random_pilots(link, nf.slots_for(link, MU), rng=0)
    return pilots.measure(nf.rician_channel(link, (2.0, 6.0), rng=1)), pilots


def compare_omp(n_tx, beta, rounds):
    link = nf.Link(n_tx)
    y, pilots = problem(link)
    calls = [partial(method, y, pilots, link, beta) for method in METHODS.values()]
    channels, memory = zip(*map(result_and_mib, calls), strict=True)
    for name, channel in zip(METHODS, channels, strict=True):
        if nf.nmse(channel, channels[0]) > 1e-8:
            raise SystemExit(f"{name} disagrees with nfnotes, so the times would mean nothing")
    *ms, floor = median_ms([*calls, partial(bare_products, pilots)], rounds)
    print(f"{f'OMP, {n_tx} x 4, beta = {beta}':<28}{'ms':>10}{'ratio':>8}{'peak MiB':>10}")
    for name, one, mib in zip(METHODS, ms, memory, strict=True):
        print(f"  {name:<26}{one:10.1f}{one / ms[0]:8.1f}{mib:10.1f}")
    print(f"  {'floor: bare products':<26}{floor:10.1f}\n", flush=True)


def time_estimators():
    link, street = nf.Link(), nf.street_canyon()
    y, pilots = problem(link)
    for name, estimator, samples in [
        ("two_step, Rician", nf.two_step, [y] * 25),
        ("two_step, refined", partial(nf.two_step, refine=True), [y] * 25),
        ("estimate_paths, Rician", nf.estimate_paths, [y] * 25),
        ("estimate_paths, street", nf.estimate_paths, [pilots.measure(H) for H in street.H]),
    ]:
        calls = [partial(estimator, one, pilots, link) for one in samples]
        mib = result_and_mib(calls[0])[1]
        print(f"{name:<28}{np.median(median_ms(calls, 1)):7.0f} ms{mib:14.0f} MiB")


def time_a_huge_array():
    link = nf.Link(1920)
    pilots = nf.random_pilots(link, nf.slots_for(link, MU), rng=0)
    H = nf.los_channel(link, (6, 15)) + 0.5 * nf.los_channel(link, (-12, 20))[::-1]
    y = pilots.measure(H, snr_db=30, rng=1)
    calls = {
        "omp, DFT": partial(ours, y, pilots, link, 1),
        "two_step": partial(nf.two_step, y, pilots, link),
        "estimate_paths": partial(nf.estimate_paths, y, pilots, link),
        "least_squares": partial(nf.least_squares, y, pilots),
    }
    ms = median_ms(list(calls.values()), 3)
    print(f"\n{'1920 x 4, two paths':<28}{'ms':>10}{'ratio':>8}")
    for name, one in zip(calls, ms, strict=True):
        print(f"  {name:<26}{one:10.0f}{one / ms[0]:8.1f}")


def time_the_largest_problems():
    plane = nf.planar.PlanarLink((100, 100), (1, 1))
    line = nf.Link(192, 1)
    f = nf.wideband.subcarriers(line, 4e8, 3300)
    pilots, few = nf.random_pilots(plane, 1000, rng=0), nf.random_pilots(line, 48, rng=0)
    on_plane, on_band = (
        nf.los_channel(plane, (0.5, 2, -0.7)),
        nf.wideband.los_channel(line, (1, 4), f),
    )
    y, Y = pilots.measure(on_plane, 20, rng=1), nf.wideband.measure(on_band, few, 20, rng=1)
    print(f"\n{'two_step, 20 dB SNR':<36}{'s':>6}{'peak MiB':>10}{'NMSE dB':>9}")
    for name, H, call in [
        ("100 x 100, 1,000 slots", on_plane, partial(nf.two_step, y, pilots, plane, "auto")),
        ("192 x 1, 3,300 subcarriers", on_band, partial(nf.wideband.two_step, Y, few, line, f)),
    ]:
        found, mib = result_and_mib(call)
        seconds = median_ms([call], 1)[0] / 1e3
        print(f"  {name:<34}{seconds:6.1f}{mib:10.0f}{nf.nmse_db(found.channel, H):9.0f}")


if __name__ == "__main__":
    versions = ", ".join(
        f"{module.__name__} {module.__version__}" for module in (np, scipy, pylops)
    )
    print(f"Python {platform.python_version()}, {versions}, {platform.machine()}, one thread\n")
    with threadpool_limits(1):
        for settings in PROBLEMS:
            compare_omp(*settings)
        time_estimators()
        time_a_huge_array()
        time_the_largest_problems()
