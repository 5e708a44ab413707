"""Every operator against its adjoint, and against an independent answer."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
from scipy import fft, ndimage

from unfringe import _operators
from unfringe._engines.kernels import RealFFT
from unfringe._operators.blur import Blur
from unfringe._operators.gradient import laplacian
from unfringe._operators.projection import Projection
from unfringe._operators.shift import Shift
from unfringe._physics import model
from unfringe._physics.angles import Angles
from unfringe._physics.cone import Cone

ANGLES = Angles(np.array([0, 17.3, 90, 123.4, 200, 359]))
# Each with its input's shape and type.
OPERATORS = {
    "projection": (lambda: Projection(ANGLES, 37, 48, 22.8), (3, 37, 37), "f4"),
    "weighted projection": (
        lambda: Projection(ANGLES, 20, 32, 15.5, np.arange(6), 3),
        (20,) * 3,
        "f4",
    ),
    "cone": (
        lambda: Projection(ANGLES, 37, 48, 22.8, cone=Cone(90, -4.2, 25, -1), reach=50),
        (41, 37, 37),
        "f4",
    ),
    "fan": (lambda: Projection(ANGLES, 37, 48, 22.8, cone=Cone(90, 0, 25, 1)), (3, 37, 37), "f4"),
    "blur": (lambda: Blur(1.3), (2, 21, 30), "f8"),
    "shift": (lambda: Shift((21, 30), (2.3, -7.6)), (21, 30), "f4"),
    "shift and tilt": (lambda: Shift((21, 30), (-0.4, 1.2), 7.0), (21, 30), "f4"),
    "no shift": (lambda: Shift((21, 30)), (21, 30), "f4"),
}


def random(rng, shape, dtype):
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


@pytest.mark.parametrize("name", OPERATORS)
def test_the_adjoint(name):
    make, shape, dtype = OPERATORS[name]
    operator, x = make(), random(rng := np.random.default_rng(0), shape, dtype)
    image = operator(x)
    # Correlated with the image, so that the products are far from 0 and any error shows.
    y = image + random(rng, image.shape, image.dtype) * image.std()
    back = operator.adjoint(y, range(len(x))) if name == "cone" else operator.adjoint(y)
    assert back.shape == x.shape and back.dtype == x.dtype
    assert np.vdot(x, back) == pytest.approx(
        np.vdot(image, y), rel=200 * float(np.finfo(dtype).eps)
    )


def test_every_operator_is_tested():
    modules = pkgutil.iter_modules(_operators.__path__, "unfringe._operators.")
    classes = (
        inspect.getmembers(importlib.import_module(m.name), inspect.isclass) for m in modules
    )
    found = {kind for some in classes for _, kind in some if hasattr(kind, "adjoint")}
    assert found == {type(make()) for make, _, _ in OPERATORS.values()}


def bump(shape, centre, width=3.0):
    return np.exp(
        -sum((x - c) ** 2 for x, c in zip(np.indices(shape), centre, strict=True)) / width**2
    )


def test_a_bump_is_projected_where_it_lies():
    found = Projection(ANGLES, 37, 48, 22.8)(bump((37, 37), (18 - 5, 18 + 7))[None].astype("f4"))
    turn = np.radians(ANGLES.degrees)[:, None]
    away = np.arange(48) - 22.8 - 7 * np.cos(turn) - 5 * np.sin(turn)
    np.testing.assert_allclose(found[:, 0], 3 * np.pi**0.5 * np.exp(-(away**2) / 9), atol=0.01)


def test_a_gaussian_beam_widens_as_it_should():
    wave = model.propagate(bump((128, 128), (64, 64), 5.0), np.array([0.01, 0.01]))
    width = 5 * np.hypot(1, 1 / (np.pi * 0.01 * 25))
    np.testing.assert_allclose(abs(wave), 5 / width * bump((128, 128), (64, 64), width), atol=1e-9)


def test_blur_and_shift_agree_with_scipy():
    image = bump((40, 50), (18, 27), 5.0).astype("f4")
    np.testing.assert_allclose(Blur(1.3)(image), ndimage.gaussian_filter(image, 1.3), atol=1e-4)
    expected = ndimage.shift(image, (-2.3, 7.6))
    np.testing.assert_allclose(Shift(image.shape, (2.3, -7.6))(image), expected, atol=0.01)


def test_the_gradients_normal_operator_is_diagonal_in_the_cosine_transform():
    x = np.random.default_rng(0).normal(size=(4, 6, 5))
    found = fft.idctn(fft.dctn(x) * laplacian(x.shape))
    np.testing.assert_allclose(found, -ndimage.laplace(x, mode="nearest"), atol=1e-5)


@pytest.mark.parametrize("tilt", [0.0, -4.0])
def test_a_stack_of_views_is_moved_as_each_of_them_is(tilt):
    rng, rows = np.random.default_rng(0), range(9, 14)
    views, shifts = rng.normal(size=(3, 30, 41)).astype("f4"), [(0, 1), (2.3, -50), (-12.5, 0.4)]
    expected = [Shift(x.shape, s, tilt)(x)[rows] for x, s in zip(views, shifts, strict=True)]
    found = Shift((30, 41), shifts, tilt).rows(lambda band: views[:, band], rows)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("shape", [(16, 16), (48, 80), (21, 30)])
def test_the_real_transform_agrees_with_scipy(shape):
    image, transform = random(rng := np.random.default_rng(0), shape, "f4"), RealFFT(shape)
    np.testing.assert_allclose(transform(image), fft.rfft2(image, norm="ortho"), atol=1e-5)
    spectrum = random(rng, (shape[0], shape[1] // 2 + 1), "c8")
    expected = fft.irfft2(spectrum, shape, norm="ortho")
    np.testing.assert_allclose(transform.inverse(spectrum), expected, atol=1e-5)
