"""The authors' published curves, and their estimator under their own assumptions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Complex
from ..codebooks import Codebook, dpss_codebook
from ..estimators import two_step
from ..geometry import AnyLink
from ..localization import localize
from ..pilots import Pilots
from ..recovery import Estimate, omp
from .comparison import Genie, Methods, Score, compare
from .curves import displaced
from .scenarios import Scatterers, Truth

__all__ = ["PUBLISHED_CURVES", "authors_assumptions"]

N_ITER = 45
SETTINGS = (0.25, 1), (0.4, 1), (0.6, 1), (0.4, 2), (0.4, 3)

#: NMSE in dB after 45 iterations, by method and then by (μ, β). Quoted from the curves saved
#: at github.com/scliubit/DPSS-Slides-Codes for the later version of the paper, whose setting
#: is ``"scatterers"``.
PUBLISHED_CURVES: dict[str, dict[tuple[float, float], float]] = {
    "dft": dict(zip(SETTINGS, (-8.4, -9.6, -10.0, -15.5, -18.4), strict=True)),
    "spherical": dict(zip(SETTINGS, (-6.4, -8.8, -10.3, -15.6, -19.4), strict=True)),
    "dpss": dict(zip(SETTINGS, (-21.7, -23.3, -23.0, -25.6, -30.5), strict=True)),
}


def authors_assumptions(mu: float = 0.4, beta: float = 1, **options: Any) -> dict[str, Score]:
    """The DPSS estimator in ``"scatterers"``, told more and more of the truth.

    The authors' script for Fig. 3 starts OMP from the true scatterers; in that for Fig. 4 they
    are merely in the dictionary. Both move the true position by a stored error in place of
    step 1. Their published Fig. 3 therefore belongs beside the last two of these.
    `options` are those of `compare`.

    Returns
    -------
    A `Score` after 45 iterations for each of

    - ``"two-step, told nothing"``, with the spherical step 1 at `beta`;
    - ``"genie: position"``, the exact one;
    - ``"genie: scatterers"``, in the starting support, with the position from step 1;
    - ``"genie: scatterers and position"``.

    Examples
    --------
    >>> scores = ex.authors_assumptions(trials=2)
    >>> scores["genie: scatterers and position"].nmse_db < scores["genie: position"].nmse_db
    True
    """
    scenario = Scatterers()
    locator = scenario.spherical(beta)
    methods: Methods = {
        "two-step, told nothing": partial(two_step, n_iter=N_ITER, locator=locator),
        "genie: position": Genie(partial(displaced, 0, N_ITER)),
        "genie: scatterers": Genie(partial(_told_scatterers, locator)),
        "genie: scatterers and position": Genie(partial(_told_scatterers, None)),
    }
    return compare(methods, scenario, mu=mu, n_iter=N_ITER, **options)


def _told_scatterers(
    locator: Codebook | None, y: Complex, pilots: Pilots, link: AnyLink, truth: Truth, rng: object
) -> Estimate:
    assert truth.ue is not None and truth.paths is not None
    position = truth.ue if locator is None else localize(y, pilots, link, locator).position
    dpss = dpss_codebook(link, np.asarray(position))
    # A bounce has rank one, so a row and a column of it are its atoms. The last repeats the first.
    bounces = truth.paths[1:-1]
    codebook = Codebook(
        np.hstack([bounces[:, 0].conj().T, dpss.tx]), np.hstack([bounces[:, :, 0].T, dpss.rx])
    )
    start = [i * codebook.rx.shape[1] + i for i in range(len(bounces))]
    estimate = omp(y, pilots, codebook, len(start) + N_ITER, start=start)
    # The starting support costs no iterations.
    return replace(estimate, steps=lambda: estimate.history()[len(start) :])
