"""No bad pixel or frame counts, and what is left out is named."""

from pathlib import Path

import numpy as np
import pytest
import scans
import tifffile
from helpers import balls, holograms_of, noisy, rms
from scans import SAMPLE, blanks, counts, holograms, write_raw

import unfringe

ANGLES = [0, 50, 110]
CLEAN = holograms(ANGLES)
pytestmark = pytest.mark.filterwarnings("ignore:.*weight 0")


@pytest.fixture(autouse=True)
def _folder(cli):
    """Each test runs in an empty folder."""


def prepared(*arguments, **options):
    with unfringe.prepare(*arguments or ["raw.nx"], **options) as views:
        return views[:][:, 0]


def assert_right(found):
    error = (found - CLEAN)[np.isfinite(found)]
    assert rms(error) < 0.0095 and abs(error.mean()) < 5e-4 and abs(error).max() < 0.06


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 3), (2, 3), (1, 9), (7, 1), (4, 4)], ids=str)
def test_zingers_are_left_out_and_nothing_else(shape):
    views, hit = counts(CLEAN), np.zeros(CLEAN.shape, bool)
    for k, (y, x) in enumerate([(0, 0), (22, 52), (30, 95), (40, 130), (3, 70), (12, 20)]):
        hit[k % 3, y : y + shape[0], x : x + shape[1]] = True
    views[hit] = np.random.default_rng(0).integers(48000, 60000, hit.sum())
    write_raw("raw.nx", views, ANGLES)
    np.testing.assert_array_equal(np.isnan(prepared()), hit)


@pytest.mark.parametrize("fresnel", [0.005, 0.02, 0.04])
def test_the_foci_of_strong_lenses_are_not_zingers(fresnel):
    phase = -balls((192, 192), peak=-4, radius=12, count=20, reach=0.4)
    hologram = noisy(holograms_of(phase, [fresnel], pad=64))
    assert hologram.max() > 3 and not np.isnan(prepared(hologram[0], fresnel)[hologram > 0]).any()


@pytest.mark.parametrize(
    ("dtype", "top"), [("u2", 65535), ("u4", 2**32 - 1), ("i4", 2**31 - 1), ("u2", 32767)]
)
@pytest.mark.parametrize("where", ["views", "flats", "both"])
def test_the_largest_value_is_a_gap_or_saturation(dtype, top, where):
    views, flats = counts(CLEAN).clip(0, 32000).astype(dtype), blanks(1).astype(dtype)
    for frames in {"views": [views], "flats": [flats], "both": [views, flats]}[where]:
        frames[:, 10:, 100:112] = top
    write_raw("raw.nx", views, ANGLES, flats, blanks(0).astype(dtype))
    found = prepared()
    assert np.isnan(found[:, 10:, 100:112]).all() and np.isnan(found).sum() == 3 * 38 * 12
    assert_right(found)


SPOILT = {
    "flats are unlit": {"flats": np.r_[blanks(0, 5), blanks(1, 4)]},
    "flats are unlike": {"flats": np.r_[blanks(1, 7), counts(CLEAN[:1])]},
    "flats are unlike the": {"flats": np.r_[blanks(0.7, 2), blanks(1, 6)]},
    "flats are saturated": {"flats": np.r_[blanks(1, 5), blanks(0, 1) * 0 + 65535]},
    "darks are lit": {"darks": np.r_[blanks(1, 5), blanks(0, 3)]},
    "darks are unlike": {"darks": np.r_[blanks(0, 6), blanks(0.03, 1)]},
}


@pytest.mark.parametrize("fault", SPOILT)
def test_spoilt_references_are_named_and_left_out(fault):
    write_raw("raw.nx", counts(CLEAN), ANGLES, **SPOILT[fault])
    with pytest.warns(UserWarning, match=rf"{fault}.*left out: frame \d+ of raw.nx"):
        assert_right(prepared(decay=False))


def test_a_zinger_in_one_flat_or_dark_does_not_count():
    flats, darks = blanks(1), blanks(0)
    flats[2, 5:8, 5:7], darks[3, 30:32, 60:62] = 50000, 30000
    write_raw("raw.nx", counts(CLEAN), ANGLES, flats, darks)
    found = prepared()
    assert np.isfinite(found).all()
    assert_right(found)


@pytest.mark.filterwarnings("ignore:.*unlit")
@pytest.mark.parametrize(("flat", "dark"), [("flat", "dark"), ("a", "a9")])
def test_a_folder_of_flats_that_holds_the_darks_too(flat, dark):
    Path("refs").mkdir()
    for name, frames in ((flat, blanks(1, 4)), (dark, blanks(0, 6))):
        for k, frame in enumerate(frames):
            tifffile.imwrite(f"refs/{name}{k}.tif", frame)
    darks = {} if dark == "dark" else {"dark": blanks(0)}
    assert_right(prepared(counts(CLEAN), flat="refs", decay=False, **darks))


@pytest.mark.parametrize("method", ["ctf", "nltikh"])
def test_any_method_marks_a_view_that_it_cannot_explain(method):
    weak, strong = balls((128, 128), peak=-0.1), balls((128, 128), peak=-2.5)
    views = [holograms_of(weak, [0.01, 0.006], pad=64), holograms_of(strong, [0.02, 0.004], pad=64)]
    views = noisy(np.array(views))
    with pytest.warns(UserWarning, match=r"1 of 2 views \(1\) are doubtful"):
        unfringe.scan(views, "p.nx", [0.01, 0.006], method=method)
    assert unfringe.open("p.nx").record["frames"]["reason"] == ["", "misfit"]


def test_slices_say_how_many_suspect_views_they_hold(cli):
    angles = np.arange(0, 180, 6.0)
    write_raw("raw.nx", counts(holograms(angles)), angles)
    with pytest.warns(UserWarning, match="did not converge"):
        unfringe.scan("raw.nx", "p", max_iter=2, **SAMPLE)
    assert "not converged (max_iter)" in unfringe.open("p").record["frames"]["reason"][0]
    assert "30 of 30 views are used, 30 of them suspect" in cli("tomo p -o s.tif --slices 24").out
    assert unfringe.open("s.tif").record["frames"]["reason"] == ["suspect views"]


def test_refining_the_focus_registers_with_the_refined_numbers():
    phase, true = balls((256, 256), peak=-0.8, count=25), [0.008, 0.005]
    views = noisy(holograms_of(phase, true, pad=128))
    views[1] = np.roll(views[1], (3, -4), axis=(0, 1))
    options = {"align": True, "refine_focus": True, "phase_max": 0}
    unfringe.scan(views[None], "p.nx", [0.0068, 0.0059], **options)
    assert unfringe.open("p.nx").record["frames"]["shifts"][0][1] == pytest.approx([3, -4], abs=0.1)


def test_a_formulas_case_counts_and_scattering_is_mentioned(cli):
    nitride, tin = (unfringe.beta_delta(name, "20 keV") for name in ("TiN", "Sn"))
    assert nitride == unfringe.beta_delta("NTi", "20 keV") < 0.6 * tin
    assert tin == unfringe.beta_delta("tin", "20 keV") == unfringe.beta_delta("Tin", "20 keV")
    np.save("h.npy", CLEAN[0])
    printed = cli(
        f"retrieve h.npy --fresnel {scans.FRESNEL} --energy 30keV --material water -o p.tif"
    )
    total = float(printed.out.partition("--beta-delta ")[2].split()[0])
    assert total == pytest.approx(4.8e-4, rel=0.05)  # 0.376 cm²/g at 30 keV, and δ = 2.56e-7
