"""Other people's measurements."""

import re

import fabio
import numpy as np
import pytest
import tifffile
from helpers import holograms_of, open_source, phases_in
from scipy.ndimage import gaussian_filter

DIATOM = "--energy 29.6keV --pixel-size 2.6um --source-to-sample 28.95mm --source-to-detector 754mm"


def references(measured):
    return "--flat", measured / "diatom/flat.edf", "--dark", measured / "diatom/dark.edf"


def unexplained(phase, hologram, fresnel):
    inner = np.s_[64:-64, 64:-64]
    residual = holograms_of(phase, [fresnel], pad=400)[0] - hologram
    # Smoothed, since the noise should be left unexplained.
    return gaussian_filter(residual, 2)[inner].std() / gaussian_filter(hologram, 2)[inner].std()


@pytest.mark.slow
def test_diatom(cli, measured):
    printed = cli(
        "retrieve",
        measured / "diatom/data.edf",
        *references(measured),
        DIATOM,
        "--phase-max 0 -o p.tif",
    )
    raw, flat, dark = (
        fabio.open(measured / f"diatom/{name}.edf").data * 1.0 for name in ("data", "flat", "dark")
    )
    assert "8.546e-03" in printed.out and "doubtful" not in printed.err
    assert unexplained(tifffile.imread("p.tif"), (raw - dark) / (flat - dark), 8.546e-3) < 0.25


def test_spider_hair_has_no_ghost(cli, measured):
    path = measured / "spider-hair/hologram_spider_hair.tiff"
    assert "doubtful" not in cli("retrieve", path, "--fresnel 1.2338e-3 --phase-max 0 -o p.tif").err
    phase = tifffile.imread("p.tif")
    assert unexplained(phase, tifffile.imread(path), 1.2338e-3) < 0.25
    assert np.ptp(phase[200:450, :30].mean(axis=1)) < 0.1 * np.ptp(
        phase[200:450, -30:].mean(axis=1)
    )


@pytest.mark.slow
@pytest.mark.parametrize("error", [0.85, 1.15])
def test_focus(cli, measured, error):
    for arguments, true in (
        ([measured / "spider-hair/hologram_spider_hair.tiff"], 1.2338e-3),
        ([measured / "diatom/data.edf", *references(measured)], 8.52e-3),
    ):
        out = cli("focus", *arguments, f"--fresnel {true * error}").out
        assert float(out.split()[-1]) == pytest.approx(true, rel=0.015)


def backgrounds(cli, measured, flags):
    """Each view's mean phase in its two empty upper corners, as a share of the diatom's depth."""
    frames = measured / "diatom/ID16B_diatomee.edf"
    cli("scan", frames, *references(measured), DIATOM, f"--phase-max 0 {flags} -o p.nx")
    phases = phases_in("p.nx")
    assert len(phases) == 6
    corners = [phases[:, 20:100, 20:100], phases[:, 20:100, -100:-20]]
    return np.mean(corners, axis=(2, 3)) / abs(phases.min())


def test_backgrounds_agree_despite_the_beams_decay(cli, measured):
    assert np.ptp(backgrounds(cli, measured, "--alpha 1e-3,0.1")) < 0.1  # measured: 0.09


def test_backgrounds_agree_and_are_empty_with_the_chosen_regularization(cli, measured):
    # Its weaker α low lets more of the beam's change into the late views. Measured: 0.13 and 0.04.
    corners = backgrounds(cli, measured, "")
    assert np.ptp(corners) < 0.14 and np.abs(corners).mean() < 0.05


@pytest.mark.parametrize("flags", ["--alpha 1e-3,0.1", ""])
def test_backgrounds_disagree_if_the_decay_is_left(cli, measured, flags):
    assert np.ptp(backgrounds(cli, measured, f"--no-decay {flags}")) > 0.2


def test_tiff_frames_have_their_zero_pixel_left_out(cli, measured):
    assert (
        "weight 0"
        in cli("scan", measured / "tiff-frames", "--fresnel 0.1 --beta-delta 0.1 -o p.nx").out
    )
    assert phases_in("p.nx").shape == (3, 135, 160) and np.isfinite(phases_in("p.nx")).all()


def test_tooth(cli, measured):
    path = measured / "tooth/tooth.h5"
    assert "181 of 2×640" in cli("info", path).out
    assert float(
        re.search(r"column ([\d.]+)", cli("tomo", path, "-o t.h5").out)[1]
    ) == pytest.approx(295.5, abs=1)
    image = open_source("t.h5").frames.read(0)
    assert image[80:160, 280:360].std() < 0.06 * np.quantile(image, 0.99)  # the air is clean


def test_a_dangling_link_names_its_file(refused, measured):
    assert "pco1-112482.hdf" in refused("info", measured / "nxtomo-dangling-link/112482.nxs")


def test_neutron_sinogram(cli, measured):
    np.savetxt("angles.txt", np.linspace(0, 360, 459))
    cli("tomo", measured / "neutron-sinogram", "--angles angles.txt -o n.h5")
    source = open_source("n.h5")
    image = source.frames.read(0)
    assert source.record.axis == pytest.approx(245, abs=0.5)
    assert image[134:154, 240:260].mean() > 0.025 > 50 * abs(image[30:70, 230:270].mean())
