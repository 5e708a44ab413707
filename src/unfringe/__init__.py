"""Phase retrieval for near-field X-ray holography, from raw files to slices.

The names in `__all__` are the public interface. Each is imported at its first use, so that the
command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

from ._errors import InputError
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._physics.geometry import Geometry
    from ._retrieval.result import Step
    from ._workflows.datasets import Dataset, Frames, open  # noqa: F401
    from ._workflows.preparing import Views, prepare
    from ._workflows.probing import find_probe
    from ._workflows.reconstructing import Volume, reconstruct
    from ._workflows.results import Focus, Result
    from ._workflows.retrieving import Retriever, beta_delta, focus, retrieve, simulate
    from ._workflows.scan_report import ScanReport
    from ._workflows.scanning import scan
    from ._workflows.slicing import TomoReport, tomo

# `open` is public too. It is not listed, or `from unfringe import *` would hide Python's own.
__all__ = [
    "Dataset",
    "Focus",
    "Frames",
    "Geometry",
    "InputError",
    "Result",
    "Retriever",
    "ScanReport",
    "Step",
    "TomoReport",
    "Views",
    "Volume",
    "beta_delta",
    "find_probe",
    "focus",
    "prepare",
    "reconstruct",
    "retrieve",
    "scan",
    "simulate",
    "tomo",
]

_MODULES = {
    "_physics.geometry": ("Geometry",),
    "_retrieval.result": ("Step",),
    "_workflows.datasets": ("Dataset", "Frames", "open"),
    "_workflows.preparing": ("Views", "prepare"),
    "_workflows.probing": ("find_probe",),
    "_workflows.reconstructing": ("Volume", "reconstruct"),
    "_workflows.results": ("Focus", "Result"),
    "_workflows.retrieving": ("Retriever", "beta_delta", "focus", "retrieve", "simulate"),
    "_workflows.scan_report": ("ScanReport",),
    "_workflows.scanning": ("scan",),
    "_workflows.slicing": ("TomoReport", "tomo"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "open", "__version__"])
