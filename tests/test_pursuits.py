import numpy as np
import pytest
from helpers import gaussian

import nfnotes as nf

LINE = nf.Link(64, 2)
RING = nf.Link.from_positions(nf.arrays.circular(64, 0.005) + (0, 0, 2), carrier_hz=28e9)


@pytest.mark.parametrize("scale", [1, 1e-170])
@pytest.mark.parametrize(
    ("link", "places"), [(LINE, [(0.4, 1), (-2, 3), (2, 2)]), (RING, [(1, 1, 1.5), (-2, 1, 1)])]
)
def test_nomp_is_as_good_as_its_few_unknowns_allow(link, places, scale):
    H = scale * sum(nf.los_channel(link, ue) for ue in places)
    pilots = nf.random_pilots(link, 60, rng=0)
    found = [nf.nomp(scale * pilots.measure(H / scale, 40, rng=i), pilots, link) for i in range(3)]
    unknowns = len(places) * (link.n_rx + link.dimensions / 2)
    expected = nf.to_db(unknowns / 60) - 40
    assert nf.nmse_db([one.channel for one in found], [H] * 3) == pytest.approx(expected, abs=4)


def test_nomp_on_a_band_and_on_nothing():
    f, pilots = nf.wideband.subcarriers(LINE, 6e9, 4), nf.random_pilots(LINE, 40, rng=0)
    H = sum(nf.wideband.los_channel(LINE, ue, f) for ue in [(1, 1), (-2, 3)])
    Y = nf.wideband.measure(H, pilots, 30, rng=1)
    assert nf.nmse_db(nf.nomp(Y, pilots, LINE, f).channel, H) < -35
    assert not nf.nomp(0 * Y, pilots, LINE, f).channel.any()
    noises = gaussian(np.random.default_rng(0), 8, 40)
    assert sum(nf.nomp(y, pilots, LINE).channel.any() for y in noises) <= 4


def test_own_wavenumbers_find_a_path_that_one_codebook_smears():
    link = nf.Link(64, 1)
    f, pilots = nf.wideband.subcarriers(link, 8e9, 8), nf.random_pilots(link, 24, rng=0)
    point = nf.codebooks.polar_points(link, 2)[-30]
    H = nf.wideband.los_channel(link, point, f)
    Y = nf.wideband.measure(H, pilots, 20, rng=1)
    own, shared = nf.polar_somp(Y, pilots, link, f), nf.omp(Y, pilots, nf.polar_codebook(link, 2))
    assert own.position == pytest.approx(point)
    assert nf.nmse_db(own.history()[0], H) < -28 < -15 < nf.nmse_db(shared.channel, H)
