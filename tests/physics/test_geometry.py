import numpy as np
import pint
import pytest

from unfringe import Geometry, InputError
from unfringe._physics.geometry import refocused
from unfringe._physics.materials import beta_over_delta
from unfringe._physics.units import quantity


@pytest.mark.parametrize(
    ("energy", "far", "near", "expected"),
    [
        ("8 keV", "5.178 m", [156, 158, 166, 187], [1.59, 1.57, 1.49, 1.33]),
        ("13.8 keV", "5.040 m", [134, 138, 147, 156], [2.47, 2.39, 2.25, 2.12]),
        ("8 keV", "5.047 m", [60.7], [0.650]),
    ],
)
def test_the_papers_table_1(energy, far, near, expected):
    distances = [f"{z} mm" for z in near]
    geometry = Geometry(
        energy=energy, pixel_size="6.5 um", source_to_sample=distances, source_to_detector=far
    )
    np.testing.assert_allclose(np.array(expected) * 1e-3, geometry.fresnel_numbers, rtol=0.04)


def test_parallel_beam_with_back_focus_and_contact():
    geometry = Geometry(wavelength="500 nm", pixel_size="2 µm", distance=["4 mm", "-0.4 cm", "0 m"])
    np.testing.assert_allclose(geometry.fresnel_numbers, [2e-3, -2e-3, np.inf])


def test_magnification_enters_both_the_pixel_and_the_distance():
    cone = Geometry(
        energy="10 keV", pixel_size="10 um", source_to_sample="0.1 m", source_to_detector="1 m"
    )
    parallel = Geometry(energy="10 keV", pixel_size="1 um", distance="90 mm")
    np.testing.assert_allclose(cone.fresnel_numbers, parallel.fresnel_numbers)


@pytest.mark.parametrize(
    "lengths",
    [{"distance": "20mm,30mm"}, {"source_to_sample": "20mm,30mm", "source_to_detector": "1m"}],
)
def test_refocusing_moves_the_sample_to_the_given_numbers(lengths):
    geometry = Geometry(energy="8 keV", pixel_size="2 um", **lengths)
    wanted = geometry.fresnel_numbers * [1.1, 0.95]
    np.testing.assert_allclose(refocused(geometry, wanted).fresnel_numbers, wanted)


@pytest.mark.parametrize(
    "text",
    ["6.5um", " 6.5 µm", "6.5μm", "6500 nm", "6.5e-3mm", "6.5 microns", pint.Quantity(6.5, "um")],
)
def test_spellings_of_a_length(text):
    assert quantity(text, "length", "pixel") == pytest.approx(6.5e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"distance": 5}, "no unit.*'156 mm'"),
        ({"distance": "5"}, "no unit"),
        ({"distance": "5e-3"}, "no unit"),
        ({"distance": "5 keV"}, "no unit of length"),
        ({"distance": "9**9**9 mm"}, "cannot be read"),
        ({"energy": "-8 keV"}, "above zero"),
        ({"energy": None}, "either an energy"),
        ({"source_to_sample": "1 m"}, "either distance"),
        ({"energy": "8keV,9keV", "distance": "1m,2m,3m"}, "2 and 3"),
        ({"distance": None, "source_to_sample": "2 m", "source_to_detector": "1 m"}, "not less"),
    ],
)
def test_bad_geometry_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Geometry(**{"energy": "8 keV", "pixel_size": "1 um", "distance": "5 mm"} | change)


def test_glass_has_the_papers_beta_over_delta():
    assert beta_over_delta("SiO2", "2.2 g/cm3", np.array([8.0]))[0] == pytest.approx(
        0.0135, rel=0.05
    )
    with pytest.raises(InputError, match="Unknown material"):
        beta_over_delta("unobtainium", None, np.array([8.0]))
