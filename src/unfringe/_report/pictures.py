"""The figure of each result. Matplotlib is imported only when one is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError
from .._io import probes
from .._io.handles import Handles
from .._io.opening import open_source
from .._records.values import Record, ScanRecord, ViewRecord, VolumeRecord
from .._retrieval.focus.refining import Refinement
from .._retrieval.result import Outcome
from .._tomo.resolution import Shells

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Origin(NamedTuple):
    """How one view's result was made."""

    record: Record = Record(kind="phase")
    channels: tuple[str, ...] = ("phase",)
    hologram: Any = None  # a sample of the first one
    beam: np.ndarray | None = None  # a sample of the probe's phase


def title_of(outcome: Outcome, origin: Origin) -> str:
    is_marked = isinstance(origin.record, ViewRecord) and origin.record.doubtful
    return "Phase (doubtful)" if outcome.doubtful or is_marked else "Phase"


def view_picture(outcome: Outcome, origin: Origin) -> "Figure":
    from .._plots.figures import BEAM, view_figure

    images = [(to_numpy(outcome.phase), title_of(outcome, origin), "rad")]
    if origin.hologram is not None:
        images.insert(0, (to_numpy(origin.hologram), "Hologram", "intensity"))
    if "absorption" in origin.channels:
        images.append((to_numpy(outcome.absorption), "Absorption", "μ"))
    if origin.beam is not None:
        images.append((origin.beam, BEAM, "rad"))
    shape, pixel = tuple(outcome.phase.shape), origin.record.pixel
    return view_figure(images, pixel, shape, outcome.history, outcome.support)


def focus_picture(refinement: Refinement, guess: np.ndarray) -> "Figure":
    """`guess` has the Fresnel numbers that it began from, `(J, 2)`."""
    from .._plots.figures import focus_figure

    numbers, scale = guess[refinement.first], refinement.scales[refinement.first]
    first = float(numbers[np.isfinite(numbers)][0])
    return focus_figure(refinement.series, first, None if refinement.failure else first * scale)


def scan_picture(path: Path) -> "Figure":
    from .._plots.figures import scan_figure

    with Handles() as handles:
        source = open_source(path, handles)
        if not isinstance(record := source.record, ScanRecord):
            raise InputError(f"{path} no longer holds a scan. Make it again.")
        fits = record.probe and record.probe["shape"][1:] == list(source.frames.shape)
        beam = probes.decode(record.probe)[0] if record.probe and fits else None
        return scan_figure(source.frames, record, beam)


def stored_volume_picture(path: Path, shifts: np.ndarray, shells: Shells | None) -> "Figure":
    from .._plots.figures import volume_figure

    with Handles() as handles:
        source = open_source(path, handles)
        if not isinstance(record := source.record, VolumeRecord):
            raise InputError(f"{path} no longer holds a volume. Make it again.")
        rows, symbol = record.indices, record.symbol
        return volume_figure(source.frames, rows, symbol, record.pixel, shifts, shells)
