"""Moving arrays between the caller's library and the engine's."""

from typing import Any

import numpy as np

from .._errors import InputError


def is_foreign(values: Any) -> bool:
    """Whether `values` is an array of a library other than NumPy."""
    return hasattr(values, "__dlpack__") and not isinstance(values, np.ndarray)


def is_off_host(values: Any) -> bool:
    """Whether `values` lies on a device other than the CPU."""
    return is_foreign(values) and "cpu" not in str(getattr(values, "device", "cpu")).lower()


def namespace(values: Any) -> Any:
    import array_api_compat as compat

    return compat.array_namespace(values)


def detached(values: Any) -> Any:
    """Drop PyTorch's autograd record, if there is one."""
    return values.detach() if hasattr(values, "detach") else values


def to_numpy(values: Any) -> np.ndarray:
    if isinstance(values, list | tuple) and values and is_foreign(values[0]):
        return np.asarray(list(map(to_numpy, values)))
    if not is_foreign(values):
        return np.asarray(values)
    import array_api_compat as compat

    if compat.is_torch_array(values):
        return values.detach().cpu().numpy()
    if compat.is_cupy_array(values):
        return values.get()
    if is_off_host(values):
        devices = namespace(values).__array_namespace_info__().devices()
        host = next((device for device in devices if "cpu" in str(device).lower()), None)
        values = values if host is None else compat.to_device(values, host)
    return np.from_dlpack(values)


def like(values: Any, template: Any) -> Any:
    """Return `values` in the library of `template`, and on its device."""
    if not is_foreign(template):
        return to_numpy(values)
    import array_api_compat as compat

    if type(values) is not type(template):
        values = to_numpy(values)
    return compat.array_namespace(template).asarray(values, device=compat.device(template))


def real_array(values: Any, name: str) -> np.ndarray:
    try:
        array = to_numpy(values)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The parts of `{name}` differ in shape. Give one regular array."
        ) from error
    if array.dtype.kind == "c":
        raise InputError(f"`{name}` is complex. Give real numbers: intensities, not waves.")
    if array.dtype.kind not in "buif":
        raise InputError(f"`{name}` does not hold numbers. Give a real number or array.")
    if array.size == 0:
        raise InputError(f"`{name}` is empty, with shape {array.shape}. Give at least one value.")
    return array
