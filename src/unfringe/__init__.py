"""Phase retrieval for near-field X-ray holography, from raw files to slices.

The names in `__all__` are the public interface. Each is imported at its first use, so that the
command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

from ._errors import InputError
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._api.batch import BatchReport, batch
    from ._api.datasets import Dataset, Frames, open  # noqa: F401
    from ._api.prepare import Views, prepare
    from ._api.reconstruct import Volume, reconstruct
    from ._api.results import Focus, Result
    from ._api.retrieve import Retriever, beta_delta, find_probe, focus, retrieve, simulate
    from ._api.run import RunReport, run
    from ._api.scan import ScanReport, scan
    from ._api.stitch import StitchReport, stitch
    from ._api.sweep import Sweep, sweep
    from ._api.tomo import TomoReport, tomo
    from ._physics.geometry import Geometry
    from ._retrieval.result import Step

# `open` is public too. It is not listed, or `from unfringe import *` would hide Python's own.
__all__ = [
    "BatchReport",
    "Dataset",
    "Focus",
    "Frames",
    "Geometry",
    "InputError",
    "Result",
    "Retriever",
    "RunReport",
    "ScanReport",
    "Step",
    "StitchReport",
    "Sweep",
    "TomoReport",
    "Views",
    "Volume",
    "batch",
    "beta_delta",
    "find_probe",
    "focus",
    "prepare",
    "reconstruct",
    "retrieve",
    "run",
    "scan",
    "simulate",
    "stitch",
    "sweep",
    "tomo",
]

_MODULES = {
    "_physics.geometry": ("Geometry",),
    "_retrieval.result": ("Step",),
    "_api.batch": ("BatchReport", "batch"),
    "_api.stitch": ("StitchReport", "stitch"),
    "_api.sweep": ("Sweep", "sweep"),
    "_api.datasets": ("Dataset", "Frames", "open"),
    "_api.prepare": ("Views", "prepare"),
    "_api.reconstruct": ("Volume", "reconstruct"),
    "_api.results": ("Focus", "Result"),
    "_api.retrieve": ("Retriever", "beta_delta", "find_probe", "focus", "retrieve", "simulate"),
    "_api.run": ("RunReport", "run"),
    "_api.scan": ("ScanReport", "scan"),
    "_api.tomo": ("TomoReport", "tomo"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "open", "__version__"])
