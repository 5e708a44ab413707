"""`unfringe.tomo`: slabs of sinograms through back-projection, and into a store."""

import contextlib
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
from .._io.spool import Spool
from .._io.writers.layouts import Blueprint
from .._io.writing import check_room, check_target, write_picture
from .._options.declarations import TomoOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._plan.inputs import InputSet, angles_of, announce
from .._plan.optics import known_scale
from .._plan.selections import selection
from .._plan.tomogram import Tomogram, from_sinogram, line_integrals, plan_tomogram, symbol_of
from .._run import identity
from .._run.driver import run
from .._run.job import Unit
from .._run.store import Entry, Store, earlier_record
from .._tomo.integrals import LineIntegrals
from .._tomo.resolution import Shells
from .._tomo.slicer import Slab, Slicer, slabs_of
from .._typing import Array, DaskClient, PathLike, ProgressCallback
from .outputs import REASON, check_workers, is_same_request, targets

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
        tilt: The axis's tilt that was corrected, in degrees.
        shifts: `(views, 2)`, as `Volume.shifts`.
        resolution: With `resolution=True`: in m, or in voxels if their size is unknown.
    """

    output: Path
    slices: tuple[int, ...]
    views: tuple[int, ...]
    quantity: str
    axis: float
    reasons: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    tilt: float = 0.0
    shifts: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), compare=False, repr=False)
    resolution: float | None = None
    _shells: Shells | None = field(default=None, compare=False, repr=False)

    def plot(self) -> "Figure":
        """Return the figure that `preview` draws: three cuts, and any shifts and correlation."""
        from .._plots.figures import volume_figure

        with Handles() as handles:
            source = open_source(self.output, handles)
            voxel = source.geometry.get("effective_pixel")
            unit, curves = symbol_of(self.quantity), (self.shifts, self._shells)
            return volume_figure(source.frames, self.slices, unit, voxel, *curves)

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
            source = _as_scan(*inputs.open(handles))
            opened = line_integrals(source, tomogram.holds, _spool(source, rows, None)), handles
        self.slicer, self._handles = Slicer(opened[0], tomogram.plan), opened[1]
        reasons = tomogram.plan.reasons
        self._diagnostics = {"doubtful": bool(reasons), "reason": ", ".join(reasons)}

    def recipe(self) -> Callable[[], "SliceJob"]:
        return functools.partial(SliceJob, *self._arguments)

    def local_recipe(self) -> None:
        """Threads serve: a slab is a few long calls into libraries, and they share the spool."""

    @property
    def memory(self) -> float:
        return self.slicer.memory

    def free(self) -> None:
        """Its threads take their plans with them."""

    def release(self) -> None:
        self._handles.release()

    def load(self, unit: Unit) -> Slab:
        return self.slicer.slab(self._rows[unit[0]])

    def compute(self, unit: Unit, loaded: Slab) -> list[Entry]:
        images = self.slicer.slices(loaded, [self._rows[position] for position in unit])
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
    check_workers(client, settings)
    with Handles() as handles, contextlib.ExitStack() as stack:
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
        if spool := _spool(
            source, rows, target.parent, settings["align"] or settings["resolution"]
        ):
            stack.callback(spool.close)
        same = _identity(source, angles, settings, rows)
        if earlier := None if settings["overwrite"] else earlier_record(target, same):
            tomogram = Tomogram.restored(earlier, angles, settings)
            integrals = line_integrals(source, tomogram.holds, spool)
        else:
            tomogram, integrals = plan_tomogram(source, angles, settings, spool)
        job = SliceJob(inputs, tomogram, rows, (integrals, handles))
        content = {
            "kind": "slices",
            "inputs": inputs.names,
            "settings": {"rings": settings["rings"]} | settings.recorded(),
            **tomogram.recorded(),
            "channels": ["slice"],
            "indices": rows,
            "identity": same,
        } | ({} if source.aspect == 1 else {"pixel_aspect": source.aspect})
        diagnostics = {"doubtful": np.array(False), "reason": REASON}
        store = Store(
            target,
            Blueprint(content, (job.slicer.size,) * 2, diagnostics),
            [0] * len(rows),
            settings["overwrite"],
            functools.partial(is_same_request, settings=settings),
        )
        with store.opened(source.files) as todo:
            run(
                job,
                slabs_of(todo, rows),
                store.put,
                client,
                settings["workers"],
                len(rows),
                progress,
            )
            store.finish()
        measured = tomogram.measured(integrals) if settings["resolution"] else (None, None)
    stored, seconds = store.content, time.perf_counter() - start
    found = tuple(stored["views"]), stored["quantity"], stored["axis"], tomogram.plan.reasons
    pose = stored.get("tilt", 0.0), tomogram.shifts(len(angles)) * ("shifts" in stored)
    report = TomoReport(target, tuple(rows), *found, seconds, *pose, measured[1], measured[0])
    note(f"Wrote {output}: {report}.")
    if preview is not None:
        write_picture(preview, report.plot())
    return report


def _spool(
    source: Source, rows: list[int], folder: Path | None, again: bool = False
) -> Spool | None:
    """`again` says that the views will be read more often than the slices need."""
    few = len(slabs_of(range(len(rows)), rows)) < 3 and not again
    if few or all(item.windowed for item in source.frames.items):
        return None
    return Spool(folder, len(source.frames), source.frames.shape)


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


def _identity(
    source: Source, angles: np.ndarray, settings: Settings, rows: list[int]
) -> dict[str, Any]:
    references = Frames.joined([source.darks, *(series for _, series in source.flats)])
    return settings.compared() | {
        "geometry": known_scale(source.geometry, settings),
        "axis": settings["axis"],
        "slices": identity.array_digest(rows),
        "angles": identity.array_digest(angles),
        "inputs": identity.stamp(source.frames.items),
        "flats and darks": [identity.stamp(references.items), source.dark_scale],
    }
