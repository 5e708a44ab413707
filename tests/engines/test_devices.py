"""The GPU path, on stand-ins: array-api-strict's second device, and PyTorch on the CPU."""

import subprocess
import sys
import warnings
from pathlib import Path

import array_api_strict
import numpy as np
import pytest
from engines.agreement import MODELS, assert_agrees
from helpers import balls, holograms_of, noisy, rms, run_python

import unfringe
from unfringe._engines import devices, portable
from unfringe._engines.arrays import to_numpy
from unfringe._retrieval import level, view

FRESNEL = [0.02, 0.013]
PHASE = balls((45, 60))
HOLOGRAMS = noisy(holograms_of(PHASE, FRESNEL, -0.05 * PHASE, pad=32)).astype("f4")


@pytest.fixture(params=["strict", "torch"])
def library(request):
    """A function that puts an array on the stand-in, and the `device` that computes there."""
    if request.param == "strict":
        device = array_api_strict.Device("device1")
        return lambda values: array_api_strict.asarray(values, device=device), "auto"
    return pytest.importorskip("torch").from_numpy, "torch:cpu"


@pytest.mark.parametrize("name", MODELS)
def test_operations_equal_numpys(library, name):
    engine = devices.choose_engine(library[0](np.zeros(1)), "float32", (21, 30))
    assert_agrees(engine, (21, 30), (17, 23), name)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ctf", "phase_max": None},
        {"method": "ctf", "support": PHASE < -1e-4},
        {"tv": 0.01, "weights": np.arange(45 * 60).reshape(45, 60) % 50 > 0},
        {"solver": "paper"},
        {"solver": "thorough", "max_iter": 150},
        {"beta_delta": None, "support": PHASE < -1e-4},
        {"method": "raar", "tol": 3e-3},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The retrieval did not converge")
def test_solvers_equal_the_fused_engines_and_return_the_callers_type(library, options):
    convert, device = library
    options = {"phase_max": 0, "beta_delta": 0.05} | options
    given = convert(HOLOGRAMS)
    result = unfringe.retrieve(given, FRESNEL, device=device, **options)
    for image in (result.phase, result.absorption):
        assert type(image) is type(given) and image.device == given.device
    expected = unfringe.retrieve(HOLOGRAMS, FRESNEL, device="cpu", **options).phase
    assert rms(to_numpy(result.phase) - expected) < 0.03 * rms(expected)


@pytest.mark.slow
def test_an_iteration_brings_only_a_few_numbers_to_the_host(library, monkeypatch):
    convert, device = library
    fetched, counts = [], []

    def counted(x):
        fetched.extend([] if isinstance(x, np.ndarray) else [np.prod(x.shape)])
        return to_numpy(x)

    monkeypatch.setattr(portable, "to_numpy", counted)
    options = {"phase_max": 0, "device": device, "callback": lambda _: counts.append(len(fetched))}
    unfringe.retrieve(convert(HOLOGRAMS), FRESNEL, **options)
    assert max(fetched) <= 10 and len(counts) > 10
    assert 0 < np.median(np.diff(counts)) <= 3 and np.diff(counts).max() <= 5


@pytest.mark.slow
def test_pytorch_scales_a_lone_2048_square_once():
    torch = pytest.importorskip("torch")
    phase = np.kron(balls((256, 256)), np.ones((8, 8)))
    hologram = unfringe.simulate(phase.astype("f4"), 1.5e-3, margin=0)
    for options in ({"method": "ctf"}, {"initial": 0.9 * phase, "tol": 1e9}):
        expected = unfringe.retrieve(hologram, 1.5e-3, margin=0, **options).phase
        found = unfringe.retrieve(
            torch.from_numpy(hologram), 1.5e-3, margin=0, device="torch:cpu", **options
        )
        assert rms(found.phase.numpy() - expected) < 1e-3 * rms(expected)


def test_auto_imports_no_gpu_library_without_a_driver():
    if devices._has_cuda_driver():
        pytest.skip("this machine has a GPU")
    run_python(
        "import sys, numpy, unfringe; unfringe.retrieve(numpy.ones((8, 8)), 0.1, 'ctf')\n"
        "assert not {'torch', 'cupy'} & set(sys.modules)"
    )


@pytest.mark.parametrize("device", ["cuda:99", "cupy:99", "torch:cuda:99", "abacus"])
def test_a_missing_device_is_named(device):
    with pytest.raises(unfringe.InputError, match=r"99|abacus"):
        unfringe.retrieve(HOLOGRAMS, FRESNEL, device=device)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("CUDA out of memory. Tried to")])
def test_running_out_of_memory_gets_advice(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(portable.PortableWorkspace, "buffer", fail)
    with pytest.raises(unfringe.InputError, match="ran out of memory. Bin or crop"):
        unfringe.retrieve(HOLOGRAMS, FRESNEL, dtype="float64")


@pytest.mark.slow
def test_auto_sets_up_once_and_on_the_arrays_own_device(monkeypatch):
    chosen, choose = [], devices.choose_engine
    monkeypatch.setattr(level, "choose_engine", lambda *a: chosen.append(a[0]) or choose(*a))
    given = array_api_strict.asarray(HOLOGRAMS, device=array_api_strict.Device("device1"))
    unfringe.retrieve(given, FRESNEL, "ctf")
    assert len(chosen) == 1
    with warnings.catch_warnings(action="ignore"):
        unfringe.focus(given[:1, ...], FRESNEL[:1])
    assert len(chosen) == 2 and all(device.device == given.device for device in chosen)


def test_a_nan_does_not_send_the_stack_to_the_host(library, monkeypatch):
    convert, device = library
    damaged, sizes = HOLOGRAMS.copy(), []
    damaged[1, 20, 30] = np.nan
    monkeypatch.setattr(view, "to_numpy", lambda x: sizes.append(np.prod(x.shape)) or to_numpy(x))
    with pytest.warns(UserWarning, match="1 NaN"):
        found = unfringe.retrieve(convert(damaged), FRESNEL, "ctf", beta_delta=0.05, device=device)
    assert sizes and max(sizes) == 1
    expected = unfringe.retrieve(HOLOGRAMS, FRESNEL, "ctf", beta_delta=0.05).phase
    assert rms(to_numpy(found.phase) - expected) < 0.01 * rms(expected)


def test_a_device_without_float64():
    device = array_api_strict.Device("no_float64")
    found = unfringe.retrieve(array_api_strict.asarray(HOLOGRAMS, device=device), FRESNEL).phase
    expected = unfringe.retrieve(HOLOGRAMS, FRESNEL).phase
    assert found.device == device and rms(to_numpy(found) - expected) < 0.03 * rms(expected)


def gpu_check(*arguments):
    script = Path(__file__).parents[2] / "benchmarks" / "gpu.py"
    return subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True)


@pytest.mark.slow
def test_the_check_of_a_gpu_fails_without_one():
    done = gpu_check("--device", "cuda:99")
    assert done.returncode == 1 and done.stderr.startswith("There is no GPU to check.")


@pytest.mark.slow
def test_the_check_of_a_gpu_passes_on_a_stand_in():
    pytest.importorskip("torch")
    done = gpu_check("--device", "torch:cpu", "--size", "128")
    assert done.returncode == 0 and done.stdout.count("| True |") == 9, done.stdout + done.stderr
