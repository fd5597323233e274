"""The claims of book/reference/measured.md. Its files are not in the repository."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, gaussian

import nfnotes as nf

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "scripts/measured.py"))


def named_file(variable):
    if not (path := os.environ.get(variable)):
        pytest.skip(f"{variable} names no file")
    return path


def write_scan(path, field):
    """A field (2 tones, rows, columns) at steps of 4 mm, scanned to and fro as the robot does."""
    lines = ["Points (x): 35", "Frequency, X, Y, Z, 27e9, 27e9, 29e9, 29e9, "]
    for row in range(field.shape[1]):
        for column in range(35)[:: (-1) ** row]:
            parts = ", ".join(f"{h.real}, {h.imag}" for h in field[:, row, column])
            lines.append(
                f"Point {len(lines) - 1} , {4 * column - 68}, {4 * row - 68}, 105, {parts}"
            )
    path.write_text("\r\n".join(lines))
    return path


def test_a_scan_is_read_and_drawn_row_by_row(tmp_path):
    field = gaussian(np.random.default_rng(0), 2, 35, 35)
    H, link, f = SCRIPT["load_horn"](write_scan(tmp_path / "scan.txt", field))
    assert_close(H, field.reshape(2, 1, -1))
    assert_close(f, [27e9, 29e9])
    assert_close(link.tx_positions[35 + 2], [-0.060, 0, -0.064])
    measured, estimated, _, phase = SCRIPT["horn_picture"](H, 0.1j * H, link, f).axes[:4]
    level = 20 * np.log10(abs(field[0]) / abs(field[0]).max())
    assert_close(measured.collections[0].get_array(), level)
    assert_close(estimated.collections[0].get_array(), level - 20)
    assert_close(phase.collections[0].get_array(), np.angle(1j * field[0], deg=True))


def test_a_scan_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="expected a scan of 1225 points"):
        SCRIPT["load_horn"](write_scan(tmp_path / "scan.txt", np.ones((2, 34, 35))))


def test_a_lead_is_paired():
    ours = np.array([1.0, 10, 100, 3])
    assert SCRIPT["lead"](ours, 2 * ours) == pytest.approx((10 * np.log10(2), 0))
    # Over their means these differ by 1, −1, 1, −1; Student's factor for four trials is 3.182.
    half_width = 3.182 * 4.343 * np.sqrt(4 / 3) / 2
    assert SCRIPT["lead"]([1, 3, 1, 3], [3, 1, 3, 1]) == pytest.approx((0, half_width), abs=0.01)


@pytest.mark.slow
def test_the_measured_horn():
    path, tone = named_file("NFNOTES_HORN"), SCRIPT["HORN_TONES"][0]
    field, _, f = SCRIPT["load_horn"](path)
    names = ["sbl, polar x2", "coupled sbl, polar x2", "estimate_paths", "nomp"]
    found = SCRIPT["horn_estimates"](path, tone, [0], names)
    plain, coupled, paths, nomp = (nf.nmse_db(one[0], field[tone]) for one in found.values())
    assert f[tone] == 28.3e9
    assert max(coupled, paths) <= -29 and paths < plain and nomp > paths + 15


@pytest.mark.slow
def test_the_measured_wall_and_notch():
    rows = SCRIPT["results"](named_file("NFNOTES_MEASURED"), receivers=range(3, 64, 12))
    told, paths = rows.pop(SCRIPT["TOLD"]), rows["wideband.estimate_paths"]
    ties = [rows.pop(name).nmse_db for name in list(rows) if "sbl" in name]
    assert ties == pytest.approx([paths.nmse_db] * 4, abs=2.5)
    assert paths.nmse_db <= -15 and paths.nmse_db == min(row.nmse_db for row in rows.values())
    assert told.nmse_db <= -20
    # The array's focus at 80 mm is about 5 mm wide and 40 mm deep.
    assert paths.sideways_mm < 2.5 and paths.distance_mm == pytest.approx(80, abs=10)
