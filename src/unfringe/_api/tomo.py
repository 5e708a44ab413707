"""`unfringe.tomo`: slabs of sinograms through back-projection, and into a store."""

import functools
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._errors import InputError, note
from .._io.handles import Handles
from .._io.inputs import InputSet, announce
from .._io.opening import open_source
from .._io.source import Source
from .._io.spool import Spool
from .._io.writing import check_room, check_target, write_picture
from .._options.declarations import TomoOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._plan.angles import Angles
from .._plan.records import difference, slices_identity
from .._plan.selections import selection
from .._plan.tomogram import (
    Tomogram,
    from_sinogram,
    line_integrals,
    plan_tomogram,
    spool_for,
    symbol_of,
)
from .._plan.volume import check_inclusion, imaging_of
from .._run.driver import run
from .._run.job import Entry
from .._run.slabs import BLANK_DIAGNOSTICS, SlabJob
from .._run.store import Blueprint, Store
from .._tomo.integrals import LineIntegrals
from .._tomo.resolution import Shells
from .._tomo.slicer import Slicer, Slicing, slabs_of
from .._typing import Array, DaskClient, PathLike, ProgressCallback
from .._version import __version__
from .outputs import check_workers, pool_for, say_done, targets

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
        denoise: The weight of the denoising, or 0.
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
    denoise: float = 0.0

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
    target, preview = targets(output, settings)
    check_workers(client, settings)
    inputs = InputSet.of([input], settings, client is not None)
    store = Store(target, settings["overwrite"])
    with Handles() as handles:
        source, angles = _open(inputs, settings, handles)
        store.check_inputs(source.files)
        if preview is not None:
            check_target(preview, source.files)
        imaging = imaging_of(source.record)
        check_inclusion(settings, imaging, source)
        rows = selection(settings["slices"], source.frames.shape[0], "slices")
        content = {
            "kind": "slices",
            "inputs": inputs.names,
            "settings": {"rings": settings["rings"]} | settings.recorded(),
            "channels": ["slice"],
            "indices": rows,
            "identity": slices_identity(source, angles, settings, rows),
        } | ({} if source.aspect == 1 else {"pixel_aspect": source.aspect})

        def put(entry: Entry | None = None) -> None:
            if entry is not None:
                store.put(entry)
            if progress is not None:
                progress(len(store.rows), len(rows))

        def reconstruct(spool: Spool | None) -> TomoReport:
            store.require_same(lambda theirs: difference(theirs, content, settings))
            tomogram, integrals = _plan(store, source, angles, settings, len(rows), spool)
            store.drop(k for k, row in store.rows.items() if row["failed"])
            slicer: Slicing = Slicer(integrals, tomogram.plan)
            if len(store.rows) < len(rows):
                tomogram, slicer = tomogram.treated(integrals, imaging, settings)
            shape, reasons = (slicer.size, slicer.size), tomogram.reasons(rows)
            blueprint = Blueprint(content | tomogram.recorded(), shape, BLANK_DIAGNOSTICS)
            store.begin(blueprint, len(rows))
            put()
            if slabs := slabs_of(rows, store.rows, slicer.height):
                job = SlabJob(slicer, tomogram.plan, handles)
                run(slabs, pool_for(job, client, settings, len(slabs)), put)
            stored = store.finish(blueprint)
            shells, size = tomogram.measured(integrals) if settings["resolution"] else (None, None)
            found = tuple(stored["views"]), stored["quantity"], stored["axis"], reasons
            pose = stored.get("tilt", 0.0), tomogram.shifts(len(angles)) * ("shifts" in stored)
            seconds = time.perf_counter() - start
            return TomoReport(
                target, tuple(rows), *found, seconds, *pose, size, shells, tomogram.denoise
            )

        with spool_for(source, settings, rows, target.parent) as spool:
            report = store.attempt(functools.partial(reconstruct, spool))
    say_done(output, report, store.is_finished)
    if preview is not None:
        write_picture(preview, report.plot())
    return report


def _open(inputs: InputSet, settings: Settings, handles: Handles) -> tuple[Source, np.ndarray]:
    name, given = inputs.names[0], Angles.of(settings["angles"], settings["angle_unit"])
    (source,) = given.matched(inputs.open(handles))
    announce([source])
    if source.record and source.record.get("kind") in ("slices", "slice"):
        raise InputError(f"{name} holds slices already. Give the output of `unfringe.scan`.")
    if len(source.frames) == 1:
        if source.record is not None:
            raise InputError(f"{name} holds one view. Slices need a scan of many angles.")
        note(f"{name} is one image, and is taken as a sinogram with a row for each angle.")
        source = from_sinogram(source)
    if (angles := given.of_views([source])) is None:
        raise InputError(f"{name} has no angles. Give them, as in `angles='0:180deg'`.")
    given.announce(angles)
    return source, angles


def _plan(
    store: Store,
    source: Source,
    angles: np.ndarray,
    settings: Settings,
    count: int,
    spool: Spool | None,
) -> tuple[Tomogram, LineIntegrals]:
    """That of the earlier work, which saves a pass over the views, or else a new one."""
    if store.earlier is not None and store.earlier["version"] == __version__:
        tomogram = Tomogram.restored(store.earlier, angles, settings)
        return tomogram, line_integrals(source, tomogram.holds, spool)
    if store.earlier is None:  # before the long survey
        check_room(store.output, 4 * count * source.frames.shape[1] ** 2)
    elif any(row["failed"] for row in store.rows.values()):
        store.give_up("another release, and lacks some slices")
    return plan_tomogram(source, angles, settings, spool)
