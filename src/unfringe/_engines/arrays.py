"""Moving arrays between the caller's library and the engine's."""

from typing import Any

import numpy as np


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
