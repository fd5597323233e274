"""Several estimators on the same channels, pilots and noise."""

import inspect
import re
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from .. import _checks as check
from .. import wideband
from .._checks import Complex, Real
from ..codebooks import Codebook
from ..geometry import AnyLink, ArrayLink
from ..metrics import beamforming_gain, beamforming_rate, nmse, to_db
from ..pilots import Pilots, check_pilots, random_pilots, slots_for
from ..recovery import Estimate, omp
from .montecarlo import run_trials, then
from .scenarios import Scenario, Truth, resolve

__all__ = ["Genie", "Score", "Scores", "compare", "each_subcarrier", "omp_with"]

# Processor time ignores other programs, but ticks every 16 ms on Windows and a browser lacks it.
CLOCK = time.perf_counter if sys.platform in ("win32", "emscripten") else time.thread_time


@dataclass(frozen=True)
class Genie:
    """Marks an estimator that may see the truth: ``estimator(y, pilots, link, truth, rng)``.

    No other estimator is given the `Truth`. In one trial, all genies get the same `rng`.

    Examples
    --------
    >>> told = ex.Genie(lambda y, pilots, link, truth, rng: 0.9 * truth.H)
    >>> round(ex.compare({"genie": told}, trials=2)["genie"].nmse_db)
    -20
    """

    estimator: Callable[
        [Complex, Pilots, AnyLink, Truth, np.random.Generator], Estimate | ArrayLike
    ]


Estimator: TypeAlias = Callable[..., Estimate | ArrayLike]
Methods: TypeAlias = Mapping[Any, Estimator | Genie]


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """How one estimator did in a comparison.

    Attributes
    ----------
    errors
        Linear NMSE, shape ``(trials, iterations)``. A run that ended early keeps its last value.
    gains, seconds
        The `beamforming_gain` and the processor time of each trial, shape ``(trials,)``.
        On Windows and in a browser it is the elapsed time.
    rates
        The `beamforming_rate` of each trial at the comparison's SNR, or None without noise.
    failures
        What went wrong in each trial in which the estimator raised an error or returned NaN.
        Such a trial is scored as an estimate of zero, with an NMSE of 0 dB.

    Examples
    --------
    >>> ex.Score(np.array([[0.1, 0.01], [0.1, 0.01]]), np.ones(2), np.ones(2))
    Score(-20.0 dB after 2 iterations, 2 trials)
    """

    errors: Real
    gains: Real
    seconds: Real
    rates: Real | None = None
    failures: tuple[str, ...] = ()

    def __repr__(self) -> str:
        trials, iterations = self.errors.shape
        return f"Score({self.nmse_db:.1f} dB after {iterations} iterations, {trials} trials)"

    @property
    def curve_db(self) -> Real:
        """The NMSE after each iteration, averaged in linear scale, in dB."""
        return np.asarray(to_db(self.errors.mean(axis=0)))

    @property
    def nmse_db(self) -> float:
        """The last value of `curve_db`."""
        return float(self.curve_db[-1])

    @property
    def interval_db(self) -> tuple[Real, Real]:
        """The low and the high end of a 95% interval around `curve_db`.

        It is Student's interval for the logarithm of the mean, so it cannot go below zero
        power. It is too narrow when rare trials decide the mean, and infinite for one trial.
        """
        trials, mean = len(self.errors), self.errors.mean(axis=0)
        if trials == 1:
            return np.full_like(mean, -np.inf), np.full_like(mean, np.inf)
        spread = (self.errors / np.where(mean > 0, mean, 1)).std(axis=0, ddof=1) / np.sqrt(trials)
        half_width = 10 / np.log(10) * stdtrit(trials - 1, 0.975) * spread
        return self.curve_db - half_width, self.curve_db + half_width

    def row(self, **more: Any) -> dict[str, Any]:
        """The final NMSE and its interval, the mean gain, the median time, and `more`.

        The mean ``rate`` follows if there was noise, and the count of ``failures`` if any.
        """
        low, high = np.array(self.interval_db)[:, -1].tolist()
        row = dict(nmse_db=self.nmse_db, low_db=low, high_db=high)
        row |= dict(
            beamforming_gain=self.gains.mean().item(), seconds=np.median(self.seconds).item()
        )
        row |= more
        if self.rates is not None:
            row["rate"] = self.rates.mean().item()
        if self.failures:
            row["failures"] = len(self.failures)
        return row


class Scores(dict[Any, Score]):
    """The result of `compare`: a dict of each method's `Score`, which `plots.save` can write.

    ``settings`` holds what decides the numbers, and a line on each method that failed.

    Examples
    --------
    >>> list(ex.compare({"two-step": nf.two_step}, snr_db=10, trials=2).rows()[0])[:4]
    ['method', 'snr_db', 'mu', 'nmse_db']
    """

    settings: dict[str, Any]

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each method, with the columns of the CSV file."""
        point = {"snr_db": self.settings["snr_db"], "mu": self.settings["mu"][0]}
        return [{"method": name} | point | score.row() for name, score in self.items()]


def omp_with(codebook: Codebook, n_iter: int | str = 45) -> Estimator:
    """`omp` in this codebook, as an estimator of ``(y, pilots, link)``; on a band, `somp`.

    Examples
    --------
    >>> dft = ex.omp_with(nf.dft_codebook(nf.Link()), n_iter=10)
    >>> ex.compare({"dft": dft}, trials=3)["dft"].errors.shape
    (3, 10)
    """
    check.instance("codebook", codebook, Codebook)
    return partial(_omp, codebook, n_iter)


def _omp(
    codebook: Codebook,
    n_iter: int | str,
    y: Complex,
    pilots: Pilots,
    link: AnyLink,
    f: object = None,
) -> Estimate:
    return (omp if f is None else wideband.somp)(y, pilots, codebook, n_iter)


def each_subcarrier(estimator: Estimator) -> Estimator:
    """A narrowband estimator run on each subcarrier alone, told that subcarrier's frequency.

    Examples
    --------
    >>> link, f = nf.Link(32, 1), [26e9, 30e9]
    >>> band = ex.Recorded([nf.wideband.los_channel(link, (1, 1), f)], 28e9, frequencies_hz=f)
    >>> ex.compare({"a": ex.each_subcarrier(nf.estimate_paths)}, band, trials=1)["a"].nmse_db < -50
    True
    """

    def alone(Y: Complex, pilots: Pilots, link: AnyLink, f: Real) -> Complex:
        found = (estimator(y, pilots, link.at_frequency(hz)) for y, hz in zip(Y, f, strict=True))
        return np.array([getattr(one, "channel", one) for one in found])

    return alone


def compare(
    methods: Methods,
    scenario: Scenario | str = "paper",
    *,
    mu: float = 0.4,
    snr_db: float | None = None,
    n_iter: int = 1,
    pilots: Pilots | Callable[..., Pilots] = random_pilots,
    trials: int = 100,
    seed: int = 0,
    **run: Any,
) -> Scores:
    """Score each estimator over Monte Carlo trials.

    In a trial all methods get the same channel, pilots and noise. With the same seed, trial i
    also has the same channel at every μ and SNR. If a method raises an error or returns NaN,
    the run goes on, and a warning names it; see `Score`.

    Parameters
    ----------
    methods
        Names, and callables of ``(y, pilots, link)`` that return an `Estimate` or a channel
        ``(n_rx, n_tx)``. In a scenario with ``frequencies_hz`` they are called as in
        `nfnotes.wideband`, with ``(Y, pilots, link, f)``, or without f if they need only three.
        One that has a parameter ``told_snr_db=None`` is given the SNR there.
    mu, snr_db
        The compression ratio, and the SNR as in `Pilots.measure`.
    n_iter
        Extend every curve to at least this many iterations with its last value.
    pilots
        A function of ``(link, n_slots, rng)`` that draws each trial's `Pilots`. Or the `Pilots`
        of all trials, whose slots then decide μ.
    trials, seed, **run
        As in `run_trials`, with its `jobs`, `scheduler` and `progress`.

    Examples
    --------
    >>> def mine(y, pilots, link):
    ...     return nf.least_squares(y, pilots).channel
    >>> scores = ex.compare({"mine": mine, "two-step": nf.two_step}, "paper", trials=5)
    >>> round(scores["mine"].nmse_db), scores["two-step"].nmse_db < -15
    (-2, True)
    """
    scenario = resolve(scenario)
    if not isinstance(methods, Mapping) or not all(
        callable(method) or isinstance(method, Genie) for method in methods.values()
    ):
        raise TypeError(f"methods: expected a dict of callables, got {check.describe(methods)}")
    link, f = scenario.link, scenario.frequencies_hz
    if isinstance(pilots, Pilots):
        mu = pilots.n_slots / (link.n_rx * link.n_tx)
    n_slots = slots_for(link, mu)
    settings: dict[str, Any] = dict(
        model=_text(scenario), trials=trials, seed=seed, snr_db=snr_db, mu=[mu]
    )
    if isinstance(link, ArrayLink):  # its repr does not say where the antennas are
        settings |= {"tx_positions": link.tx_positions, "rx_positions": link.rx_positions}

    def trial(index: int, rng: np.random.Generator) -> list[Any]:
        truth, genie_seed = scenario.draw(rng, index), rng.integers(2**63)
        sent = pilots(link, n_slots, rng) if callable(pilots) else pilots
        check_pilots(sent, link)
        measure = sent.measure if f is None else partial(wideband.measure, pilots=sent)
        y, outcomes = measure(truth.H, snr_db=snr_db, rng=rng), []
        for name, method in methods.items():
            if isinstance(method, Genie):
                method, told = method.estimator, [truth, np.random.default_rng(genie_seed)]
            else:
                told = [f] if f is not None and _takes_frequencies(method) else []
            call = partial(_with_snr(method, snr_db), y.copy(), sent, link, *told)
            outcomes.append(_attempt(name, call, np.asarray(truth.H), snr_db))
        return outcomes

    def finish(done: list[list[Any]]) -> Scores:
        scores = Scores(
            {name: _score([one[i] for one in done], n_iter) for i, name in enumerate(methods)}
        )
        failures = [
            f"{name} failed in {len(score.failures)} of {len(done)} trials, which count as 0 dB; "
            f"first with {score.failures[0]}"
            for name, score in scores.items()
            if score.failures
        ]
        for line in failures:
            warnings.warn(line, stacklevel=4)
        scores.settings = settings | dict(
            pilots=_text(pilots), trials_finished=[len(done)], failures=failures
        )
        return scores

    return then(finish, partial(run_trials, trial, trials, seed, **run))


def _text(value: object) -> str:
    """Its repr without addresses in memory, so that equal runs get equal records."""
    return re.sub(r" at 0x\w+", "", repr(value))


def _takes_frequencies(method: Estimator) -> bool:
    """Whether it has a fourth argument that is required, or named for them."""
    fourth = list(inspect.signature(method).parameters.values())[3:4]
    wanted = (p for p in fourth if p.default is p.empty or p.name in ("f", "frequencies_hz"))
    return any(p.kind < p.KEYWORD_ONLY for p in wanted)


def _with_snr(method: Estimator, snr_db: float | None) -> Estimator:
    asked = inspect.signature(method).parameters.get("told_snr_db")
    return partial(method, told_snr_db=snr_db) if asked and asked.default is None else method


def _attempt(name: object, call: Any, H: Complex, snr_db: float | None) -> tuple[Any, ...]:
    """The fields of a `Score` for one trial."""
    started, failure = CLOCK(), None
    try:
        found = call()
        seconds = CLOCK() - started
        steps = [*found.history()[:-1], found.channel] if isinstance(found, Estimate) else [found]
        *history, channel = check.complex_array("its result", steps)
    except Exception as error:
        seconds, history, channel = CLOCK() - started, [], 0 * H
        failure = f"{type(error).__name__}: {error}"
    if channel.shape == H.shape[1:] and len(H) == 1:  # a band of one subcarrier
        channel = channel[None]
    # A wrong shape is no bad luck of one trial, so it ends the run.
    channel = check.channel(f"the result of {name!r}", channel, H.shape)
    rate = None if snr_db in (None, np.inf) else beamforming_rate(channel, H, snr_db)
    return nmse([*history, channel], H), beamforming_gain(channel, H), seconds, rate, failure


def _score(outcomes: list[Any], n_iter: int) -> Score:
    curves, gains, seconds, rates, failures = zip(*outcomes, strict=True)
    length = max(n_iter, *map(len, curves))
    errors = [np.pad(curve, (0, length - len(curve)), mode="edge") for curve in curves]
    known = None if None in rates else np.array(rates)
    failed = tuple(filter(None, failures))
    return Score(np.array(errors), np.array(gains), np.array(seconds), known, failed)
