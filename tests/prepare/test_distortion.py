"""A detector's distortion, against closed forms and against Discorpy."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from discorpy.post.postprocessing import unwarp_image_backward
from helpers import rms
from PIL import Image
from scipy import ndimage

import unfringe

SHAPE, CENTRE, FACTORS = (80, 112), np.array([41.3, 52.8])[:, None, None], [1.0, 0.0, -1.5e-5]
TEXT = "xcenter = 52.8\nycenter = 41.3\nfactor0 = 1.0\nfactor1 = 0\nfactor2 = -1.5e-5\n"
PIXELS = np.indices(SHAPE).astype(float)
MAP = CENTRE + (PIXELS - CENTRE) * np.polyval(FACTORS[::-1], np.hypot(*PIXELS - CENTRE))
INNER = np.s_[..., 8:-8, 8:-8]


def pattern(down, across):
    return 1 + 0.2 * np.sin(0.9 * down + 0.3 * across) * np.cos(1.2 * across)


def recorded(image=pattern):
    """Each detector pixel shows the point that the lens has moved there."""
    radii, true = np.hypot(*PIXELS - CENTRE), np.linspace(0, 100, 4000)
    stretch = np.interp(radii, true * np.polyval(FACTORS[::-1], true), true) / radii
    return image(*CENTRE + (PIXELS - CENTRE) * stretch)


@pytest.fixture(autouse=True)
def _files(cli):
    Path("d.txt").write_text(TEXT)


def undistorted(image, distortion="d.txt", **options):
    return unfringe.prepare(image, distortion=distortion, decay=False, **options)[0]


def test_fine_fringes_come_out_in_their_place_and_the_flat_stays_with_the_detector():
    gains = np.random.default_rng(0).uniform(900, 1100, SHAPE)
    found = undistorted(recorded() * gains, flat=gains)[0]
    assert (
        rms((found - pattern(*PIXELS))[INNER]) < 0.002 < 0.05 < rms(recorded() - pattern(*PIXELS))
    )


def test_crop_and_binning_come_after_it():
    whole, part = undistorted(recorded()), undistorted(recorded(), crop="10:70,20:100", bin=2)
    np.testing.assert_allclose(
        part[0], whole[0, 10:70, 20:100].reshape(30, 2, 40, 2).mean((1, 3)), 1e-6
    )


def test_a_pixel_of_weight_0_moves_with_the_image():
    weights, image = np.ones(SHAPE), recorded()
    weights[10, 12], image[10, 12] = 0, 3
    found = undistorted(image, weights=weights)[0]
    assert (
        np.argwhere(np.isnan(found)).tolist()
        == np.argwhere((np.rint(MAP.T) == [10, 12]).all(axis=2).T).tolist()
    )
    assert np.nanmax(found) < 1.3


def test_a_shifted_distance_is_resampled_with_it():
    rng = np.random.default_rng(0)
    waves = rng.uniform(-1.3, 1.3, (2, 200, 1, 1)), rng.uniform(0, 7, (200, 1, 1))

    def texture(down, across):
        return 1 + 0.01 * np.sin(waves[0][0] * down + waves[0][1] * across + waves[1]).sum(axis=0)

    second = recorded(lambda down, across: texture(down - 3.4, across + 5.7))
    found = undistorted([recorded(texture), second], fresnel_numbers=[0.05, 0.05], align=True)
    assert rms((found - texture(*PIXELS))[..., 14:-14, 14:-14]) < 0.004


def write_map(name):
    if name == "d.json":
        Path(name).write_text(json.dumps({"xcenter": 52.8, "ycenter": 41.3, "list_fact": FACTORS}))
    elif name == "d.csv":
        Path(name).write_text("Camera 2\r\n" + TEXT.replace(" = ", ";").replace(".", ","), "utf-16")
    elif name == "d.h5":
        with h5py.File(name, "w") as file:
            file["coords_source_z"], file["coords_source_x"] = MAP
    elif name == "d.npz":
        np.savez(name, x=MAP[1], y=MAP[0])
    elif name == "d.tif":
        tifffile.imwrite(name, MAP.astype("f4"))
    else:
        np.save(name, np.moveaxis(MAP[::-1], 0, 2))
    return name


@pytest.mark.parametrize("name", ["d.json", "d.csv", "d.h5", "d.npz", "d.tif", "d.npy"])
def test_every_form_means_the_same(name):
    np.testing.assert_allclose(
        undistorted(recorded(), write_map(name)), undistorted(recorded(), MAP), atol=2e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("52.8", "1280", "far from the middle"),
        ("52.8\nycenter = 41.3", "27.5\nycenter = 19.5", "size and binning"),
        ("-1.5e-5", "-1.5e-2", "no lens does"),
        ("factor1 = 0\n", "", "no factor1"),
        ("1.0", "one", "Line 3"),
        ("factor1", "factor0", "repeats"),
    ],
)
def test_bad_coefficients_are_refused(refused, old, new, message):
    np.save("h.npy", recorded())
    Path("d.txt").write_text(TEXT.replace(old, new))
    assert message in refused("retrieve h.npy --fresnel 0.1 -o p.tif --distortion d.txt")


@pytest.mark.parametrize(("values", "message"), [(MAP[:, ::2], "80×112"), (MAP - PIXELS, "change")])
def test_bad_maps_are_refused(values, message):
    with pytest.raises(unfringe.InputError, match=message):
        undistorted(recorded(), values)


def test_a_scan_resumes_only_with_the_same_distortion(cli, refused):
    np.save("h.npy", recorded())
    command = "scan h.npy --fresnel 0.1 --method ctf -o p.nx --distortion d.txt"
    cli(command)
    Path("d.txt").write_text(TEXT.replace("-1.5", "-1.6"))
    assert "other settings (distortion)" in refused(command)


def largest_bend(image):
    """Of the rows of dots, each against its own straight line, in pixels."""
    dark = ndimage.gaussian_filter(image, 12) - ndimage.gaussian_filter(image, 1)
    labels, count = ndimage.label(dark > 0.4 * np.quantile(dark, 0.99))
    dots = np.array(ndimage.center_of_mass(dark, labels, range(1, count + 1)))
    dots = dots[
        (abs(dots - np.array(image.shape) / 2) < np.array(image.shape) / 2 - 12).all(axis=1)
    ]
    bends = []
    for dot in dots[dots[:, 1] < 28]:
        row = [dot]
        while len(ahead := dots[(abs(dots - row[-1] - (0, 15)) < (4, 7)).all(axis=1)]):
            row.append(ahead[0])
        if len(row) > 60:
            down, across = np.transpose(row)
            bends.append(rms(down - np.polyval(np.polyfit(across, down, 1), across)))
    assert len(bends) > 30
    return max(bends)


def test_the_measured_dots(measured):
    path, image = (
        measured / "dots/coef_dot_05.txt",
        Image.open(measured / "dots/dot_pattern_05.jpg"),
    )
    image = np.asarray(image.convert("L"), "f4") / 255 + 0.1
    ours = np.nan_to_num(undistorted(image, path)[0], nan=image.mean())
    col, row, *factors = np.loadtxt(path, usecols=2)
    theirs = unwarp_image_backward(image, col, row, factors, order=3)
    assert rms((ours - theirs)[INNER]) < 0.02 * image.std()
    assert largest_bend(ours) < 0.25 < 0.5 < largest_bend(image)
