import numpy as np
import pytest
from helpers import assert_close
from scipy.special import fresnel, hankel2

import nfnotes as nf
from nfnotes.shadows import edge_factor

LINK = nf.Link(7, 2, 10e9, spacing_m=0.12)


def diffracted(link, ue, screen_y, start, stop):
    """Rayleigh-Sommerfeld in the plane: the field through an opening, over that of free space."""
    k, step = link.wavenumber, link.wavelength / 10
    x = np.arange(start + step / 2, stop, step)
    fade = np.exp(-((x / 3.5) ** 8))  # so that the far end of the opening is no edge itself
    incoming = hankel2(0, k * np.hypot(x - link.tx_offsets[:, None], screen_y))
    r = np.hypot(ue[0] + link.rx_offsets[:, None] - x, ue[1] - screen_y)
    onward = -0.5j * k * hankel2(1, k * r) * (ue[1] - screen_y) / r
    free = hankel2(0, k * nf.geometry.element_distances(link, ue))
    return (onward * fade * step) @ incoming.T / free


@pytest.mark.parametrize("ue, edge", [((0, 5), (0.05, 1.5)), ((3, 4), (1.1, 1.5))])
def test_both_sides_match_the_diffraction_integral(ue, edge):
    for covers, opening in [("left", (edge[0], 5)), ("right", (edge[0] - 6, edge[0]))]:
        expected = diffracted(LINK, ue, edge[1], *opening)
        assert abs(expected).min() < 0.25 and abs(expected).max() > 0.9
        assert_close(nf.knife_edge(LINK, ue, edge, covers), expected, 0.025)


def test_a_post_is_the_sum_of_its_edges():
    ue = (0.3, 5)
    post = nf.knife_edge(LINK, ue, (-0.1, 1), "right") + nf.knife_edge(LINK, ue, (0.1, 1), "left")
    expected = diffracted(LINK, ue, 1, -5.1, -0.1) + diffracted(LINK, ue, 1, 0.1, 5)
    assert_close(post, expected, 0.025)


def test_the_bare_factor_is_the_fresnel_integral():
    nu = np.linspace(-30, 30, 101)
    S, C = fresnel(nu)
    assert_close(edge_factor(nu), (1 + 1j) / 2 * (0.5 - C - 1j * (0.5 - S)))


def test_each_subcarrier_is_the_same_arrays_at_another_carrier():
    band = nf.knife_edge(LINK, (1, 5), (0.2, 1), frequencies_hz=[9e9, 12e9])
    alone = [nf.knife_edge(nf.Link(7, 2, f, 0.12), (1, 5), (0.2, 1)) for f in (9e9, 12e9)]
    assert_close(band, alone)


@pytest.mark.parametrize(
    "bad",
    [{"edge": (0, 5)}, {"edge": (0, -1)}, {"covers": "up"}]
    + [{"frequencies_hz": f} for f in ([28.0], [], [[28e9]])],
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}: expected .* got"):
        nf.knife_edge(LINK, (0, 5), **{"edge": (0, 1)} | bad)


def test_offsets_from_the_carrier_are_not_taken_for_frequencies():
    with pytest.raises(ValueError, match="frequencies_hz: expected.*offsets"):
        nf.knife_edge(nf.Link(64, 1), (0, 4), (0.1, 1), frequencies_hz=np.arange(1, 9) * 12.5e6)
