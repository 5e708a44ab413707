"""`unfringe.tomo`: slabs of sinograms through back-projection, and into a store."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._errors import InputError, note
from .._io.handles import Handles
from .._io.opening import UNFINISHED, open_source
from .._io.source import Frames, Source
from .._io.stacks import Blueprint
from .._io.writing import check_room, check_target, write_picture
from .._jobs import identity
from .._jobs.job import Unit
from .._jobs.running import run
from .._jobs.store import Entry, Store
from .._options.declarations import TomoOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._tomo.integrals import LineIntegrals
from .._tomo.stage import Slicer, require_algotom, slabs_of
from .._typing import Array, DaskClient, PathLike, ProgressCallback
from .inputs import InputSet, angles_of, announce
from .outputs import REASON, is_same_request, targets
from .projections import Tomogram, from_sinogram, line_integrals, plan_tomogram, symbol_of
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
        reasons: Why the slices are suspect, if they are. Each reason also gets a warning.
        seconds: How long this call took.
    """

    output: Path
    slices: tuple[int, ...]
    views: tuple[int, ...]
    quantity: str
    axis: float
    reasons: tuple[str, ...] = ()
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
        tomogram: Tomogram,
        rows: list[int],
        opened: tuple[LineIntegrals, Handles] | None = None,
    ) -> None:
        self._arguments, self._rows = (inputs.for_workers(), tomogram, rows), rows
        if opened is None:
            handles = Handles()
            opened = line_integrals(_as_scan(*inputs.open(handles)), tomogram.holds), handles
        self.slicer, self._handles = Slicer(opened[0], tomogram.plan), opened[1]
        reasons = tomogram.plan.reasons
        self._diagnostics = {"doubtful": bool(reasons), "reason": ", ".join(reasons)}

    def recipe(self) -> Callable[[], "SliceJob"]:
        return functools.partial(SliceJob, *self._arguments)

    def release(self) -> None:
        self._handles.release()

    def load(self, unit: Unit) -> np.ndarray:
        return self.slicer.sinograms([self._rows[position] for position in unit])

    def compute(self, unit: Unit, loaded: np.ndarray) -> list[Entry]:
        images = self.slicer.slices(loaded)
        return [
            Entry(position, [image], self._diagnostics)
            for position, image in zip(unit, images, strict=True)
        ]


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
        input: The output of `scan`, any stack of projections, or one sinogram.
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
        inputs, (source,) = inputs.open_for(handles, settings["angles"])
        announce([source])
        source, angles = _with_angles(inputs.names[0], source, settings)
        check_target(target, source.files, target.is_dir())
        if preview is not None:
            check_target(preview, source.files)
        height, width = source.frames.shape
        rows = selection(settings["slices"], height, "slices")
        if not (target.exists() or Path(f"{target}{UNFINISHED}").exists()):  # before a long survey
            check_room(target, 4 * len(rows) * width**2)
        tomogram, integrals = plan_tomogram(source, angles, settings)
        job = SliceJob(inputs, tomogram, rows, (integrals, handles))
        content = _content(source, angles, settings, tomogram, rows) | {"inputs": inputs.names}
        diagnostics = {"doubtful": np.array(False), "reason": REASON}
        store = Store(
            target,
            Blueprint(content, (job.slicer.size,) * 2, diagnostics),
            [0] * len(rows),
            settings["overwrite"],
            functools.partial(is_same_request, settings=settings),
        )
        with store.opened(source.files) as todo:
            run(job, slabs_of(todo, rows), store.put, client, len(rows), progress)
            store.finish()
    stored, seconds = store.content, time.perf_counter() - start
    found = tuple(stored["views"]), stored["quantity"], stored["axis"], tomogram.plan.reasons
    report = TomoReport(target, tuple(rows), *found, seconds)
    note(f"Wrote {output}: {report}.")
    if preview is not None:
        write_picture(preview, report.plot())
    return report


def _as_scan(source: Source) -> Source:
    return from_sinogram(source) if len(source.frames) == 1 else source


def _with_angles(name: str, source: Source, settings: Settings) -> tuple[Source, np.ndarray]:
    if source.record and source.record.get("kind") in ("slices", "slice"):
        raise InputError(f"{name} holds slices already. Give the output of `unfringe.scan`.")
    if len(source.frames) == 1:
        if source.record is not None:
            raise InputError(f"{name} holds one view. Slices need a scan of many angles.")
        note(f"{name} is one image, and is taken as a sinogram with a row for each angle.")
    source = _as_scan(source)
    if (angles := angles_of([source], settings["angles"], settings["angle_unit"])) is None:
        raise InputError(f"{name} has no angles. Give them, as in `angles='0:180deg'`.")
    return source, angles


def _content(
    source: Source, angles: np.ndarray, settings: Settings, tomogram: Tomogram, rows: list[int]
) -> dict[str, Any]:
    references = Frames.joined([source.darks, *(series for _, series in source.flats)])
    same = settings.compared() | {
        "geometry": tomogram.geometry,
        "axis": tomogram.plan.axis,
        "slices": identity.array_digest(rows),
        "angles": identity.array_digest(angles),
        "inputs": identity.stamp(source.frames.items),
        "flats and darks": [identity.stamp(references.items), source.dark_scale],
    }
    return {
        "kind": "slices",
        "settings": {"rings": settings["rings"]} | settings.recorded(),
        "quantity": tomogram.quantity,
        "units": tomogram.units,
        "geometry": tomogram.geometry,
        "axis": tomogram.plan.axis,
        "views": tomogram.plan.views,
        "channels": ["slice"],
        "indices": rows,
        "identity": same,
    } | ({} if source.aspect == 1 else {"pixel_aspect": source.aspect})
