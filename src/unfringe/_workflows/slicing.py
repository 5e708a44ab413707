"""`unfringe.tomo`: slabs of sinograms through back-projection, and into a store."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._errors import InputError, note, warn
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.source import Source
from .._io.stacks import Blueprint
from .._io.writing import check_target, write_picture
from .._jobs import identity
from .._jobs.running import Unit, run
from .._jobs.store import Entry, Store
from .._options.declarations import TomoOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._tomo.integrals import LineIntegrals
from .._tomo.stage import Reconstruction, Slicer, plan_reconstruction, require_algotom, slabs_of
from .._typing import Array, DaskClient, PathLike, ProgressCallback
from .inputs import InputSet, angles_of, announce
from .outputs import stored_identity, targets
from .reconstructing import Scale, scale_of, symbol_of
from .selections import selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class TomoReport:
    """What `tomo` returns.

    Attributes:
        output: The file or folder that was written.
        slices: The detector rows that it holds.
        views: The views that they were made from.
        quantity: What the slices hold, such as "delta".
        axis: The rotation axis as a column of the views.
        seconds: How long this call took.
    """

    output: Path
    slices: tuple[int, ...]
    views: tuple[int, ...]
    quantity: str
    axis: float
    seconds: float = field(default=0.0, compare=False)

    def plot(self) -> "Figure":
        """Return the figure that `preview` draws: three orthogonal cuts."""
        from .._plots.figures import volume_figure

        with Handles() as handles:
            source = open_source(self.output, handles)
            voxel = source.geometry.get("effective_pixel")
            return volume_figure(source.frames, self.slices, symbol_of(self.quantity), voxel)

    def __str__(self) -> str:
        return (
            f"{len(self.slices)} slice(s) of {symbol_of(self.quantity)} from {len(self.views)} "
            f"views in {self.seconds:.1f} s"
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{self.output}: {self}")


class SliceJob:
    """Positions count through `rows`. `opened` saves opening the input again."""

    def __init__(
        self,
        inputs: InputSet,
        plan: Reconstruction,
        rows: list[int],
        opened: tuple[LineIntegrals, Handles] | None = None,
    ) -> None:
        self._arguments, self._rows = (inputs.for_workers(), plan, rows), rows
        if opened is None:
            handles = Handles()
            opened = LineIntegrals(inputs.open(handles)[0]), handles
        self.slicer, self._handles = Slicer(opened[0], plan), opened[1]

    def recipe(self) -> Callable[[], "SliceJob"]:
        return functools.partial(SliceJob, *self._arguments)

    def release(self) -> None:
        self._handles.release()

    def load(self, unit: Unit) -> np.ndarray:
        return self.slicer.sinograms([self._rows[position] for position in unit])

    def compute(self, unit: Unit, loaded: np.ndarray) -> list[Entry]:
        images = self.slicer.slices(loaded)
        return [Entry(position, [image], {}) for position, image in zip(unit, images, strict=True)]


@spelt_out
def tomo(
    input: PathLike | Array,
    output: PathLike,
    *,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[TomoOptions],
) -> TomoReport:
    """Reconstruct slices from a retrieved scan, into a file. The same call resumes.

    Args:
        input: The output of `scan`, or any stack of projections.
        output: A `.h5` or `.nx` file, a `.tif` file, or a folder for TIFFs.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of slices that are done, and their total. It may be
            called from another thread.
        {options}

    Examples:
        >>> _ = unfringe.scan("raw.nx", "small.nx", bin=4, material="C8H8", phase_max=0)
        >>> report = unfringe.tomo("small.nx", "small.h5", slices="14:18")
        >>> report.quantity, report.slices, round(report.axis)
        ('delta', (14, 15, 16, 17), 33)
    """
    start, settings = time.perf_counter(), Settings(TomoOptions, options)
    (target, preview), inputs = targets(output, settings), InputSet.of([input], settings)
    require_algotom()
    with Handles() as handles:
        (source,) = inputs.open(handles)
        angles = _checked_angles(inputs.names[0], source, settings)
        check_target(target, source.files, target.is_dir())
        if preview is not None:
            check_target(preview, source.files)
        rows = selection(settings["slices"], source.frames.shape[0], "slices")
        scale, integrals = scale_of(source, settings), LineIntegrals(source)
        plan = plan_reconstruction(integrals, angles, source.invalid, settings, scale.factor)
        job = SliceJob(inputs, plan, rows, (integrals, handles))
        content = _content(source, angles, settings, scale, plan, rows) | {"inputs": inputs.names}
        blueprint = Blueprint(content, (job.slicer.size,) * 2, {})
        store = Store(target, blueprint, [0] * len(rows), settings["overwrite"], _stored_identity)
        with store.opened(source.files) as todo:
            run(job, slabs_of(todo, rows), store.put, client, len(rows), progress)
            store.finish()
    seconds = time.perf_counter() - start
    report = TomoReport(target, tuple(rows), tuple(plan.views), scale.quantity, plan.axis, seconds)
    note(f"Wrote {output}: {report}.")
    if preview is not None:
        write_picture(preview, report.plot())
    return report


def _checked_angles(name: str, source: Source, settings: Settings) -> np.ndarray:
    announce([source])
    if source.record and source.record.get("kind") == "slices":
        raise InputError(f"{name} holds slices already. Give the output of `unfringe.scan`.")
    if (angles := angles_of([source], settings["angles"], settings["angle_unit"])) is None:
        raise InputError(f"{name} has no angles. Give them, as in `angles='0:180deg'`.")
    if source.flats:
        warn(
            f"{name} is a raw scan, so its attenuation is reconstructed. For δ, "
            "run `unfringe.scan` first."
        )
    return angles


def _content(
    source: Source,
    angles: np.ndarray,
    settings: Settings,
    scale: Scale,
    plan: Reconstruction,
    rows: list[int],
) -> dict[str, Any]:
    same = settings.compared() | {
        "geometry": scale.geometry,
        "axis": plan.axis,
        "slices": identity.array_digest(rows),
        "angles": identity.array_digest(angles),
        "inputs": identity.stamp(source.frames.items),
    }
    return {
        "kind": "slices",
        "settings": {"rings": settings["rings"]} | settings.recorded(),
        "quantity": scale.quantity,
        "units": scale.units,
        "geometry": scale.geometry,
        "axis": plan.axis,
        "views": plan.views,
        "channels": ["slice"],
        "indices": rows,
        "identity": same,
    }


def _stored_identity(content: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1 compared the energy and the pixel size as they were typed."""
    same = stored_identity(content, TomoOptions) | {"geometry": content.get("geometry")}
    return {name: value for name, value in same.items() if name not in ("energy", "pixel_size")}
