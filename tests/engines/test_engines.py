import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from engines.agreement import FRESNEL, MODELS, assert_agrees, problem, reference_engine
from helpers import rms, run_python

import unfringe
from unfringe._engines.fused.engine import FusedEngine
from unfringe._engines.fused.simd import CONVERTS_HALVES
from unfringe._engines.protocol import WaveModel, fast_length
from unfringe._physics import model


@pytest.mark.parametrize("name", MODELS)
def test_gradient_matches_finite_differences(name):
    misfit, x = problem(reference_engine(), (21, 30), (17, 23), name)
    gradient, direction = np.zeros_like(x), np.random.default_rng(1).normal(size=x.shape)
    misfit(x, gradient)
    above, below = (misfit(x + step * direction, np.zeros_like(x)) for step in (1e-6, -1e-6))
    assert (above - below) / 2e-6 == pytest.approx(np.vdot(gradient, direction), rel=1e-6)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "free wave"])
@pytest.mark.parametrize(("make", "error"), [(reference_engine, 1e-10), (FusedEngine, 2e-5)])
def test_the_misfit_equals_the_reference_models(make, error, name):
    grid, (rows, cols), rng = (48, 80), (41, 67), np.random.default_rng(1)
    misfit, x = problem(engine := make(), grid, (rows, cols), name)
    data, weights = np.zeros((2, 3, *grid))
    data[:, :rows, :cols], weights[:, :rows, :cols] = rng.uniform(0.5, 1.5, (2, 3, rows, cols))
    misfit.load(*(engine.asarray(images[:, :rows, :cols]) for images in (data, weights)))
    factors, gradient = np.array(MODELS[name]["factors"]), np.zeros_like(x)
    value, expected = model.misfit(x.astype(float), data, weights, FRESNEL, factors)
    assert misfit(x, gradient) == pytest.approx(value, rel=error)
    assert abs(gradient - expected).max() < error * abs(expected).max()


@pytest.mark.parametrize("depth", [1e-3, 1.0])
def test_half_precision_errs_in_proportion_to_the_contrast(depth):
    grid, fresnel, rng = (512, 512), np.full((2, 2), 0.01), np.random.default_rng(0)
    x = depth * rng.normal(size=(1, *grid)).astype("f4")
    data = 1 + depth * rng.normal(size=(2, *grid)).astype("f4")
    transfer = np.tile(np.exp(-1j * np.pi * np.fft.fftfreq(512) ** 2 / 0.01), (2, 1))
    factors = np.full((2, 1), 1j + 0.05)
    value, expected = model.misfit(x.astype(float), data, np.ones(data.shape), fresnel, factors)
    misfit, errors = FusedEngine().misfit(WaveModel(factors, transfer, transfer)), []
    for half_precision in (False, True):
        misfit.load(data, None, half_precision)
        gradient = np.zeros_like(x)
        assert misfit(x, gradient) == pytest.approx(value, rel=2e-4)
        errors.append(rms(gradient - expected) / rms(expected))
    assert errors[1] < 1e-3 and (errors[1] > 2 * errors[0]) == CONVERTS_HALVES


def test_total_variation_of_a_step_and_its_gradient():
    engine, step = reference_engine(), np.zeros((1, 10, 12))
    step[:, :, 3:7] = 2
    assert engine.total_variation(step, step * 0, 1.5, 1e-9) == pytest.approx(1.5 * 10 * 2 * 2)
    x, direction = np.random.default_rng(0).normal(size=(2, 1, 10, 12))
    gradient = np.zeros_like(x)
    engine.total_variation(x, gradient, 1.5, 0.1)
    above, below = (
        engine.total_variation(x + h * direction, x * 0, 1.5, 0.1) for h in (1e-6, -1e-6)
    )
    assert (above - below) / 2e-6 == pytest.approx(np.vdot(gradient, direction), rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("grid", "window"),
    [((80, 96), (73, 85)), ((48, 240), (48, 240)), ((1200, 16), (1025, 3)), ((16, 720), (1, 545))],
)
def test_fused_equals_portable(grid, window, name):
    assert_agrees(FusedEngine(), grid, window, name)


@pytest.mark.parametrize("length", sorted({fast_length(least) for least in range(1, 5200, 16)}))
def test_a_filter_of_each_fast_length_equals_numpys(length):
    engine, rng = FusedEngine(), np.random.default_rng(length)
    x, gains = rng.normal(size=(1, 16, length)).astype("f4"), rng.random(length // 2 + 1)
    out = np.empty_like(x)
    engine.fourier_map(np.tile(gains, (1, 1, 9, 1)), (16, length), (16, length))(x, out)
    np.testing.assert_allclose(out, np.fft.irfft(np.fft.rfft(x) * gains), atol=3e-6)


CHECK = """
import sys; sys.path.insert(0, {tests!r})
{prelude}
from engines.agreement import assert_agrees
from unfringe._engines.fused.engine import FusedEngine, LANES
assert_agrees(FusedEngine(), (80, 96), (73, 85), "two energies")
print(LANES)
"""
WIDE = """
import numba
numba.config.CPU_FEATURES = "+avx512f"
import unfringe._engines.fused.simd
numba.config.CPU_FEATURES = None
"""


def check_in_a_process(environment, prelude=""):
    code = CHECK.format(tests=str(Path(__file__).parents[1]), prelude=prelude)
    return run_python(code, env=os.environ | environment)


@pytest.mark.slow
def test_sixteen_lanes_as_on_avx512(tmp_path):
    assert check_in_a_process({"NUMBA_CACHE_DIR": str(tmp_path)}, WIDE).stdout.strip() == "16"


EVERYTHING = """
import numpy as np, unfringe
holograms = 1 + 0.02 * np.random.default_rng(0).normal(size=(2, 500, 500))
with unfringe.prepare(list(holograms), [0.01, 0.007], align=True) as views:
    for options in [{}, {"solver": "paper"}, {"method": "ctf"}, {"beta_delta": None}]:
        unfringe.retrieve(views[0], [0.01, 0.007], phase_max=0, max_iter=9, **options)
print(unfringe.__file__)
"""


@pytest.mark.slow
def test_one_compilation_serves_every_method_and_another_environment(tmp_path):
    """On a processor without AVX, and without a home that can be written to."""
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], f"{tmp_path}/file/cache")
    environment = os.environ | nowhere | {"NUMBA_CPU_NAME": "generic", "TMPDIR": str(tmp_path)}
    first = "import unfringe; unfringe.Retriever((16, 16), 0.1, 'ctf')"
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: run_python(first, env=environment).stderr, range(2)))
    assert sorted(text.count("Compiling") for text in runs) == [0, 1]
    shutil.copytree(
        Path(unfringe.__file__).parent, tmp_path / "unfringe", copy_function=shutil.copy
    )
    other = run_python(EVERYTHING, env=environment, cwd=tmp_path)
    assert str(tmp_path) in other.stdout and "Compiling" not in other.stderr
    assert "Compiling" not in check_in_a_process(environment).stderr


@pytest.mark.parametrize("name", [name for name in MODELS if name != "free wave"])
@pytest.mark.parametrize(("make", "error"), [(reference_engine, 1e-10), (FusedEngine, 2e-5)])
def test_the_misfits_halves_equal_the_reference_models(make, error, name):
    waves, x = problem(engine := make(), (48, 80), (41, 67), name)
    factors, slopes = np.array(MODELS[name]["factors"]), engine.zeros((3, 48, 80))
    waves.predict(x, slopes)
    assert abs(slopes + 1 - model.holograms(x.astype(float), FRESNEL, factors)).max() < 10 * error
    slopes[:] = np.random.default_rng(1).normal(size=slopes.shape)
    waves.pull_back(x, slopes, gradient := np.zeros_like(x))
    expected = model.derivative_adjoint(x.astype(float), slopes, FRESNEL, factors)
    assert abs(gradient - expected).max() < error * abs(expected).max()


def test_no_two_compiled_routines_share_a_name():
    """Cached kernels from different processes would be linked to each other's."""
    modules = [m for name, m in sys.modules.items() if name.startswith("unfringe._engines.fused.")]
    functions = {x.py_func for m in modules for x in vars(m).values() if hasattr(x, "py_func")}
    assert len({(f.__module__, f.__qualname__) for f in functions}) == len(functions) > 20
