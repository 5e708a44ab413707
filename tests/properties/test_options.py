"""What must hold for any combination of a scan's options."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cone_beam_phase, holograms_of, noisy, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import binary_dilation

import unfringe

SIZE, ZOOM = 96, 1.06
NEAR = ["0.5 m", f"{0.5 * ZOOM} m"]
CONE = {"energy": "8 keV", "pixel_size": "13 um", "source_to_detector": "5 m"}
FRESNEL = unfringe.Geometry(source_to_sample=NEAR, **CONE).fresnel_numbers
TRUTH = cone_beam_phase(0, -0.15, SIZE)


@st.composite
def scans(draw):
    """Raw frames with references, and the options to go with them."""
    count, cone = draw(st.sampled_from([(1, False), (2, False), (2, True)]))
    align = count > 1 and draw(st.booleans())
    zoom, shift = ZOOM if cone else 1.0, (2.4, -3.1) if align else (0, 0)
    phases = [TRUTH, cone_beam_phase(0, -0.15, SIZE, zoom, shift)][:count]
    numbers = FRESNEL * [1, zoom**2]
    clean = [holograms_of(p, [f], pad=64)[0] for p, f in zip(phases, numbers, strict=False)]
    options = {"align": align, "phase_max": 0, "bin": draw(st.sampled_from([1, 2]))}
    options |= {"source_to_sample": NEAR, **CONE} if cone else {"fresnel": FRESNEL[:count]}
    options["crop"] = draw(st.sampled_from([None, "4:92,6:", ":-7,3:90"]))
    frames = noisy(np.array([clean, clean]), 20000)
    if draw(st.booleans()):
        beam = 9000 * (1 + 0.1 * np.cos(np.arange(SIZE) / 5)) * np.ones((3, SIZE, SIZE))
        frames = frames * beam[0] * draw(st.sampled_from([1, 0.8])) + 100
        options |= {"flat": beam + 100, "dark": np.full((2, SIZE, SIZE), 100.0)}
    if draw(st.booleans()):
        options["support"] = binary_dilation(TRUTH < 0, iterations=4)
    left_out = np.zeros((SIZE, SIZE), bool)
    left_out[draw(st.sampled_from([np.s_[:, 41], np.s_[50, 33], np.s_[20:25, 60:67]]))] = True
    return frames, options | {"weights": ~left_out * draw(st.sampled_from([1, 0.5]))}


def run(folder, name, frames, options):
    with unfringe.open(unfringe.scan(frames, Path(folder, name), **options).output) as data:
        return data.frames[:]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(scans(), st.sampled_from(["out.nx", "out.tif", "out"]), st.sampled_from([0, 6e4, np.nan]))
def test_any_combination(tmp_path_factory, scan, layout, garbage):
    (frames, options), folder = scan, tmp_path_factory.mktemp("scan")
    found = run(folder, "usual.nx", frames, options)

    # The image is right, on the pixels that were asked for, and within its constraints.
    window = eval(f"np.s_[{options['crop'] or ':, :'}]")
    (rows, cols), k = found.shape[1:], options["bin"]

    def reduced(image):
        return image[window][: rows * k, : cols * k].reshape(rows, k, cols, k).mean(axis=(1, 3))

    assert rms(found - reduced(TRUTH)) < 0.3 * rms(TRUTH) and found.max() <= 0
    assert "support" not in options or not found[:, reduced(options["support"]) == 0].any()

    # Neither a left-out pixel's value, nor the layout, nor the other views change a bit.
    def spoilt(images):
        return np.where(options["weights"] == 0, garbage, images)

    changed = {name: spoilt(options[name]) for name in ("flat", "dark") if name in options}
    again = run(folder, layout, spoilt(frames), options | changed | {"views": 1})
    np.testing.assert_array_equal(again, found[1:])
