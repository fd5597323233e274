"""One comparison repeated over the SNR or over μ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Real
from ..pilots import Pilots
from .comparison import Methods, Scores, compare
from .montecarlo import gather
from .scenarios import Scenario

__all__ = ["Sweep", "sweep"]


@dataclass(frozen=True, repr=False)
class Sweep:
    """The result of `sweep`: the `Scores` at each of its ``points``.

    ``over`` is ``"snr_db"`` or ``"mu"``.

    Examples
    --------
    >>> result = ex.sweep({"two-step": nf.two_step}, mu=[0.2, 0.4], trials=2)
    >>> result, result.column("two-step", "mu"), result.points[0]["two-step"].errors.shape
    (Sweep(over mu, 2 points), array([0.2, 0.4]), (2, 45))
    """

    over: str
    points: list[Scores]
    settings: dict[str, Any]

    def __repr__(self) -> str:
        return f"Sweep(over {self.over}, {len(self.points)} points)"

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each point and method, with the columns of the CSV file."""
        return [row for scores in self.points for row in scores.rows()]

    def column(self, method: object, name: str = "nmse_db") -> Real:
        """One method's values in one column of `rows`, shape ``(points,)``."""
        values = [row[name] for row in self.rows() if row["method"] == method and name in row]
        wanted = "a method and a column of rows()"
        check.expect(len(values) == len(self.points), "method, name", wanted, (method, name))
        return np.array(values)


def sweep(
    methods: Methods,
    scenario: Scenario | str = "paper",
    *,
    snr_db: Sequence[float] | float | None = None,
    mu: Sequence[float] | float = 0.4,
    **options: Any,
) -> Sweep:
    """`compare` at each of a list of SNRs, or of compression ratios.

    The trials are paired: trial i has the same channel at every point, and over the SNR the
    same pilots and the same noise, scaled. `options` are those of `compare`, such as `trials`,
    `seed`, `pilots`, `jobs` and `progress`.

    Examples
    --------
    >>> clusters = ex.Clustered(link=nf.Link(64, 1))
    >>> methods = {"dft x2": ex.omp_with(nf.dft_codebook(clusters.link, 2), "auto")}
    >>> low, high = ex.sweep(methods, clusters, snr_db=[0, 20], mu=0.8, trials=8).column("dft x2")
    >>> bool(high < low - 5)
    True
    """
    point: dict[str, Any] = {"snr_db": snr_db, "mu": mu}
    over, other = ("snr_db", "mu") if np.ndim(point["snr_db"]) else ("mu", "snr_db")
    check.expect(np.ndim(point[other]) == 0, "snr_db, mu", "one list", "two")
    values = numbers(over, point[over], 1e-9 if over == "mu" else -300)
    fixed = isinstance(options.get("pilots"), Pilots)
    check.expect(over != "mu" or not fixed, "pilots", "a function, as μ varies", "fixed ones")
    runs = (
        compare(methods, scenario, **options, **dict(point, **{over: value})) for value in values
    )
    return gather(runs, lambda done: Sweep(over, done, settings_of(done) | {over: values}))


def numbers(name: str, values: Sequence[float], least: float) -> list[float]:
    """The distinct values of a sweep, checked before any of them is run."""
    checked = [check.number(name, value, least) for value in np.ravel(values).tolist()]
    check.expect(checked, name, "at least one value", "none")
    return list(dict.fromkeys(checked))


def settings_of(runs: list[Scores]) -> dict[str, Any]:
    """The settings of the first of these comparisons, with the trials and failures of all."""
    lists = "trials_finished", "failures"
    return runs[0].settings | {k: [x for run in runs for x in run.settings[k]] for k in lists}
