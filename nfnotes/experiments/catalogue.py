"""The rows of a ranking: each estimator at a fair setting, if it fits in memory."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import joblib
import numpy as np

from .. import _checks as check
from .. import wideband
from ..baselines import least_squares, lmmse, sbl
from ..codebooks import dft_codebook, polar_codebook
from ..estimators import two_step
from ..grids import PolarGrid
from ..localization import MOST_FOCI
from ..multipath import estimate_paths
from ..pursuits import nomp, polar_somp
from .comparison import omp_with
from .covariance import lmmse_with
from .lasso import fista_with
from .scenarios import Scenario

__all__: list[str] = []

COVARIANCE, OWN, FISTA = "lmmse, told the covariance", "somp, own wavenumbers", "fista, dft x2"
FINE_GRIDS = "dft x4", "polar", "polar x2", OWN, COVARIANCE
FINE_BYTES = 2**28  # past this, a table of a fine grid would take most of the run's time
SBL_WORK = 4e9  # (n_rx n_tx)² × codewords; at μ = 0.4, an estimate then takes about two seconds


class Catalogue:
    """The ``methods`` that fit, their ``sizes`` in codewords, and why others were ``skipped``."""

    def __init__(self, scenario: Scenario, snr_db: float | None, n_samples: int) -> None:
        link, n, f = scenario.link, scenario.link.n_tx, scenario.frequencies_hz
        self._pilots, self._peak = 16 * n * n_samples, 0.0
        self.skipped: dict[str, str] = {}
        band, solver = (1, "") if f is None else (len(f), "somp, ")
        side, unknowns = max(n, n_samples), link.n_rx * n
        height = max(side, 2 * link.n_rx * band)  # of a table with a column for each tx atom
        polar = partial(polar_codebook, link, min_distance=scenario.min_distance)
        # A line has twice the atoms at β = 2, and any other array four times.
        finer, points = 2 ** min(link.tx.rank, 2), PolarGrid(link, 1, scenario.min_distance).size
        # With their tx atoms, fewest first, so that a large one cannot crowd out a small one.
        grids: dict[str, Any] = {
            "dft": (n, partial(dft_codebook, link)),
            "spherical": (n, scenario.spherical),
            "dft x2": (finer * n, partial(dft_codebook, link, 2)),
            "dft x4": (finer**2 * n, partial(dft_codebook, link, 4)),
            "polar": (points, polar),
            "polar x2": (finer * points, partial(polar, 2)),
        }
        methods: dict[str, Any] = {
            "least squares": lambda y, pilots, link: least_squares(y, pilots),
            "lmmse, told the snr": lambda y, pilots, link, told_snr_db=snr_db: lmmse(
                y, pilots, told_snr_db
            ),
        }
        methods = {name: row for name, row in methods.items() if self._fits(name, n_samples**2)}
        greedy: dict[str, Any] = {}
        if self._fits("two-step", band * n * side):
            greedy["two-step"] = wideband.two_step if solver else partial(two_step, n_iter="auto")
            greedy["two-step, refined"] = partial(greedy["two-step"], refine=True)
            greedy["nomp"] = nomp
        if self._fits("paths", side * max(3 * side // 2, 32 * band * link.n_rx)):
            greedy["paths"] = wideband.estimate_paths if solver else estimate_paths
        books = {
            name: make()
            for name, (atoms, make) in grids.items()
            if self._fits(solver + name, atoms * height, stored=atoms * n)
        }
        greedy = {solver + name: omp_with(book, "auto") for name, book in books.items()} | greedy
        self.sizes = {solver + name: book.size for name, book in books.items()}
        self.sizes["two-step"] = self.sizes["two-step, refined"] = link.n_rx * (n + 2 * points)
        if solver and self._fits(OWN, min(band, MOST_FOCI) * finer * points * side // 4):
            greedy[OWN] = polar_somp
        methods |= (
            {name: partial(_last_only, row) for name, row in greedy.items()} if solver else greedy
        )
        quick = [
            k
            for k in ("polar x2", "dft x2")
            if k in books and unknowns**2 * books[k].size < SBL_WORK
        ]
        if not quick:
            self.skipped["sbl"] = "too slow"
        elif self._fits("sbl", n_samples * (book := books[quick[0]]).size):
            methods["sbl"] = lambda y, pilots, link: sbl(y, pilots, book)
            self.sizes["sbl"] = book.size
        if self._fits(COVARIANCE, 3 * unknowns * max(unknowns, n_samples)):
            methods[COVARIANCE] = lmmse_with(scenario, snr_db)
        if not solver and self._fits(FISTA, finer * n * height) and "dft x2" in books:
            methods[FISTA], self.sizes[FISTA] = (
                fista_with(books["dft x2"], snr_db),
                books["dft x2"].size,
            )
        check.expect(methods, "mu", "fewer slots", f"{n_samples}, too many for the memory")
        self.methods = methods

    def _fits(self, name: str, entries: int, stored: int = 0) -> bool:
        """Whether a method fits whose largest table has so many entries. It holds about three.

        A codebook stays in memory, so its `stored` entries must leave room for the rows before it.
        """
        need = 3 * 16 * entries + 2 * self._pilots
        limit = FINE_BYTES if name.endswith(FINE_GRIDS) else check.MAX_BYTES
        too_large = 16 * entries > limit or self._pilots > check.MAX_BYTES
        if too_large or not _available(max(need, self._peak + 16 * stored)):
            self.skipped[name] = f"too large, at about {need / 2**30:.1f} GiB"
            return False
        self._peak = max(self._peak, need)
        return True

    def most_jobs(self) -> int:
        """The number of cores, or less if that many workers would not fit in memory."""
        return next((n for n in range(joblib.cpu_count(), 1, -1) if _available(n * self._peak)), 1)


def _last_only(estimator: Callable[..., Any], Y: Any, pilots: Any, link: Any, f: Any) -> Any:
    return estimator(Y, pilots, link, f).channel  # a band's history could fill the memory


def _available(size: float) -> bool:
    """Whether the system grants this many bytes. They are never touched, so asking is free."""
    try:
        return size < FINE_BYTES or np.empty(math.ceil(size) + FINE_BYTES, np.uint8).size > 0
    except (MemoryError, ValueError):
        return False
