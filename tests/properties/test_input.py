"""Whatever is written in a known way is read back as the same numbers."""

import numpy as np
import pint
import pytest
from helpers import parse_angles
from hypothesis import given
from hypothesis import strategies as st

from unfringe import Geometry, InputError
from unfringe._physics import units
from unfringe._physics.geometry import binned_geometry, refocused
from unfringe._physics.units import quantities, quantity

METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "microns": 1e-6, "nm": 1e-9}
blanks = st.sampled_from(["", " ", "  "])


@given(st.floats(-1e6, 1e6), st.sampled_from(list(METRES)), st.sampled_from("ger"), blanks)
def test_a_length_in_any_unit_and_notation(value, unit, notation, blank):
    number = repr(value) if notation == "r" else f"{value:{notation}}"
    expected = pytest.approx(float(number) * METRES[unit], rel=1e-12, abs=1e-300)
    text = f"{blank}{number}{blank}{unit}{blank}"
    assert quantity(text, "length", "x") == expected
    assert list(quantities(f"{text},{text}", "length", "x")) == [expected] * 2


@given(st.text("0123456789.eE+-*/^() mukcV°_", max_size=12) | st.text(max_size=8))
def test_any_text_is_a_finite_length_or_is_refused(text):
    try:
        assert np.isfinite(quantity(text, "length", "distance"))
    except InputError as error:
        assert "distance" in str(error)


@given(
    angles=st.lists(st.integers(-72000, 72000), min_size=3, max_size=12),
    header=st.sampled_from(["", "# made by the stage\n", "Angle (deg)\n", "Scan 12\n\n"]),
    row=st.sampled_from(["{a}", " {a} ", "{k}\t{a}", "{k};{a}", '"{a}"', "{a} # read back"]),
    comma=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_an_angle_file_however_it_was_saved(
    tmp_path_factory, angles, header, row, comma, ending, encoding
):
    texts = [f"{angle / 100:.2f}".replace(".", "," if comma else ".") for angle in angles]
    lines = header + "\n".join(row.format(k=k, a=text) for k, text in enumerate(texts))
    path = tmp_path_factory.mktemp("angles") / "a.txt"
    path.write_bytes(lines.replace("\n", ending).encode(encoding))
    try:
        assert parse_angles(str(path), len(angles), "deg")[0].tolist() == [a / 100 for a in angles]
    except InputError as error:  # "0,25 / 1,50 / 2,75" may also be numbered lines
        assert comma and "decimal comma" in str(error)


@st.composite
def geometries(draw):
    near = draw(st.lists(st.floats(0.02, 0.4), min_size=1, max_size=4))
    lengths = {"source_to_sample": [f"{z} m" for z in near], "source_to_detector": "5 m"}
    return Geometry(
        energy=f"{draw(st.floats(5, 40))} keV",
        pixel_size=f"{draw(st.floats(0.5, 50))} um",
        **(lengths if draw(st.booleans()) else {"distance": lengths["source_to_sample"]}),
    )


@given(geometries())
def test_a_geometry_equals_its_effective_parallel_beam_and_its_repr(geometry):
    parallel = Geometry(
        wavelength=[f"{1.239841984 / energy} nm" for energy in geometry.energies],
        pixel_size=f"{geometry.effective_pixel} m",
        distance=[f"{z} m" for z in geometry.effective_distances],
    )
    np.testing.assert_allclose(parallel.fresnel_numbers, geometry.fresnel_numbers)
    assert np.allclose(eval(repr(geometry)).fresnel_numbers, parallel.fresnel_numbers, 1e-3, 0)
    np.testing.assert_allclose(
        binned_geometry(geometry, 3).fresnel_numbers, 9 * geometry.fresnel_numbers
    )


@given(geometries(), st.lists(st.floats(0.75, 1.35), min_size=4, max_size=4))
def test_refocusing_there_and_back(geometry, scales):
    numbers = geometry.fresnel_numbers
    moved = refocused(geometry, numbers * scales[: len(numbers)])
    np.testing.assert_allclose(moved.fresnel_numbers, numbers * scales[: len(numbers)])
    np.testing.assert_allclose(refocused(moved, numbers).distances, geometry.distances)


def test_the_usual_units_are_those_of_pint():
    for kind, factors in units.USUAL.items():
        for name, factor in factors.items():
            expected = pint.Quantity(1.0, name).to(units.KINDS[kind][0]).magnitude
            assert factor == pytest.approx(expected, rel=1e-14)
