"""The detector's fixed pattern is divided out, and what really stays put is left."""

import numpy as np
import pytest
import scans
from helpers import rms
from recordings import folder
from scans import counts, holograms, write_raw

import unfringe

ANGLES = np.arange(0, 180, 2.5)
GAINS = np.random.default_rng(5).normal(1, 0.01, (scans.ROWS, scans.COLS))
pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("error::UserWarning")]


def mean_view(**options):
    with unfringe.prepare("raw.nx", decay=False, **options) as views:
        return np.mean(views, axis=0)[0]


def test_gains_go_and_a_rods_fringes_and_a_bead_on_the_axis_stay():
    clean = holograms(ANGLES, rod=55, balls=[(0, 0, 0, 5), (30, 10, 12, 6)])
    write_raw("raw.nx", counts(clean * GAINS), ANGLES)
    truth = clean.mean(axis=0)
    before, after = (mean_view(refine_flat=on) - truth for on in (False, None))
    assert rms(after) < 0.5 * rms(before)
    for part in np.s_[14:34, 63:84], np.s_[:, 10:28]:
        detail = truth[part] - truth[part].mean()
        assert abs(np.sum(after[part] * detail) / np.sum(detail**2)) < 0.04


def test_scan_says_so_and_a_view_does_not_depend_on_the_others_that_are_done(cli):
    write_raw("raw.nx", counts(holograms(ANGLES) * GAINS), ANGLES)
    command = "scan raw.nx --method ctf --beta-delta 0.012"
    assert "fixed pattern of 0.9" in cli(command, "-o a.nx --views 3,9").out
    cli(command, "-o b.nx --views 9")
    assert "fixed pattern" not in cli(command, "-o c.nx --views 9 --no-refine-flat").out
    a, b, c = (unfringe.open(f"{name}.nx").frames[-1] for name in "abc")
    assert (a == b).all() and (a != c).any()


@pytest.mark.parametrize("angles", [None, np.zeros(40)], ids=["no angles", "one angle"])
def test_a_sample_that_may_not_turn_is_never_taken_for_a_pattern(angles):
    views = counts(holograms([0]) * GAINS * np.ones((40, 1, 1)))
    with unfringe.prepare(views, 0.04, flat=scans.blanks(1), angles=angles) as found:
        assert np.corrcoef(np.mean(found, axis=0)[0, :6].ravel(), GAINS[:6].ravel())[0, 1] > 0.7


def test_without_evidence_nothing_changes_and_only_who_asked_is_warned():
    write_raw("raw.nx", counts(holograms(ANGLES)), ANGLES, scans.blanks(1, 600))
    plain = mean_view(refine_flat=False)
    np.testing.assert_array_equal(mean_view(), plain)
    with pytest.warns(UserWarning, match="no fixed pattern"):
        np.testing.assert_array_equal(mean_view(refine_flat=True), plain)


def test_a_followed_scan_says_that_it_goes_without(cli):
    folder("raw", 3)
    said = cli("scan raw -o p.nx --fresnel 0.02 --phase-max 0 --follow --timeout 0.2s")
    assert "goes without --refine-flat" in said.out
