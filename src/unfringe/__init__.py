"""Phase retrieval for near-field X-ray holography.

The names in `__all__` are the public interface. Each is imported at its first use, so that the
command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import InputError

if TYPE_CHECKING:
    from ._physics.geometry import Geometry
    from ._retrieval.focusing import focus
    from ._retrieval.result import Result
    from ._retrieval.retriever import Retriever, retrieve
    from ._retrieval.simulation import simulate
    from ._scan.scanning import scan

__all__ = ["Geometry", "InputError", "Result", "Retriever", "focus", "retrieve", "scan", "simulate"]
__version__ = "0.1.0"

_HOMES = {
    "Geometry": "_physics.geometry",
    "Result": "_retrieval.result",
    "Retriever": "_retrieval.retriever",
    "focus": "_retrieval.focusing",
    "scan": "_scan.scanning",
    "retrieve": "_retrieval.retriever",
    "simulate": "_retrieval.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
