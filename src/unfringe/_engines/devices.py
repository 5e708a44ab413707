"""Choosing the engine for a device, and turning a lack of memory into advice."""

import contextlib
import ctypes
import importlib.util
import re
import sys
from collections.abc import Iterator
from typing import Any

from .._errors import InputError, OutOfMemory, marked
from .arrays import is_foreign, is_off_host
from .portable import PortableEngine
from .protocol import Engine, Shape, fast_length

DEVICES = "'auto', 'cpu', 'cuda', 'cuda:1', 'cupy:0', 'torch:cuda:0' or 'torch:cpu'"
FFT_PLANS = 64  # CuPy keeps 16, and a retrieval of 2048² alone uses as many
_USE_THE_CPU = " Use `device='cpu'`."


def _has_cuda_driver() -> bool:
    """Asking the driver takes microseconds where there is none; importing a library, seconds."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return driver.cuInit(0) == 0


def _cupy(index: int, dtype: str) -> Engine:
    try:
        import array_api_compat.cupy as xp
        import cupy

        device = cupy.cuda.Device(index)
        with device:
            float(cupy.fft.fft(cupy.ones(2)).real.sum())
    except Exception as error:  # CuPy raises its own kinds for a missing driver, card or library
        raise InputError(f"CuPy cannot use GPU {index} ({error}).{_USE_THE_CPU}") from error

    @contextlib.contextmanager
    def context() -> Iterator[None]:
        with cupy.cuda.Device(index):
            plans = cupy.fft.config.get_plan_cache()  # each thread has one for each device
            if 0 <= plans.get_size() < FFT_PLANS:
                plans.set_size(FFT_PLANS)
            yield

    return PortableEngine(xp, device, dtype, context)


def _torch(name: str, dtype: str) -> Engine:
    try:
        import array_api_compat.torch as xp
        import torch

        device = torch.ones(1, dtype=getattr(torch, dtype), device=name).device
    except Exception as error:  # ImportError, RuntimeError or AssertionError, by the cause
        reason = str(error).partition("\n")[0]
        raise InputError(f"PyTorch cannot use {name!r} ({reason}).{_USE_THE_CPU}") from error
    return PortableEngine(xp, device, dtype)


def _gpu(index: int, dtype: str) -> Engine | str:
    """Or why there is none."""
    if not _has_cuda_driver():
        return ""
    causes = []
    for library, start in (
        ("cupy", lambda: _cupy(index, dtype)),
        ("torch", lambda: _torch(f"cuda:{index}", dtype)),
    ):
        if importlib.util.find_spec(library):
            try:
                return start()
            except InputError as error:
                causes.append(marked(error).removesuffix(_USE_THE_CPU))
    return " ".join(causes) or "Neither CuPy nor PyTorch is installed."


def device_text(device: Any, dtype: str) -> str:
    """A remark on where the work is done. A machine without a GPU needs none."""
    if (name := str(device).lower()) != "auto":
        return "" if name.endswith("cpu") else f"The retrieval runs on {device}."
    if isinstance(found := _gpu(0, dtype), str):
        return found and f"There is a GPU's driver, but the retrieval runs on the CPU. {found}"
    return "The retrieval runs on GPU 0."


def _cpu(dtype: str, grid: Shape) -> Engine:
    if dtype == "float32" and all(fast_length(length) == length for length in grid):
        from .fused.engine import FusedEngine
        from .fused.precompile import load_kernels

        load_kernels()
        return FusedEngine()
    return numpy_engine(dtype)


def numpy_engine(dtype: str) -> Engine:
    import array_api_compat.numpy as xp

    return PortableEngine(xp, "cpu", dtype)


def is_cpu(device: Any) -> bool:
    """Whether this `device` means the host."""
    name = str(device).lower()
    return name.endswith("cpu") or (name == "auto" and isinstance(_gpu(0, "float32"), str))


def device_for(device: Any, example: Any) -> Any:
    """With "auto", the work is done where the `example` array lies, if that is not the host."""
    return (
        example if isinstance(device, str) and device == "auto" and is_off_host(example) else device
    )


def choose_engine(device: Any, dtype: str, grid: Shape) -> Engine:
    """`device` is a name, or an array whose library and device are to do the work."""
    if is_foreign(device):
        import array_api_compat as compat

        if compat.is_cupy_array(device):
            return _cupy(device.device.id, dtype)
        return PortableEngine(compat.array_namespace(device), compat.device(device), dtype)
    name = str(device).lower()
    if name == "cpu":
        return _cpu(dtype, grid)
    if name == "auto":
        return _cpu(dtype, grid) if isinstance(found := _gpu(0, dtype), str) else found
    if name.startswith("torch:"):
        return _torch(name.removeprefix("torch:"), dtype)
    match = re.fullmatch(r"(cuda|gpu|cupy)(?::(\d+))?", name)
    if match is None:
        raise InputError(f"Unknown `device` {device!r}. Use {DEVICES}.")
    index = int(match[2] or 0)
    engine = _cupy(index, dtype) if match[1] == "cupy" else _gpu(index, dtype)
    if isinstance(engine, str):
        raise InputError(
            f"Device {name!r} is not usable: it needs an NVIDIA GPU with its driver, and CuPy or a "
            f"CUDA build of PyTorch. {engine and engine + ' '}Install those, or use `device='cpu'`."
        )
    return engine


@contextlib.contextmanager
def advice_on_memory() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:  # CuPy's is the first kind, PyTorch's the second
        said = re.search("out of memory|allocate memory|ALLOC_FAILED", str(error), re.IGNORECASE)
        if not (said or isinstance(error, MemoryError)):
            raise
        raise OutOfMemory(
            "The device ran out of memory. Bin or crop the holograms, narrow the margin, "
            "or use a device with more memory."
        ) from error
