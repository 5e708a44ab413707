"""`unfringe.tomo`: slabs of sinograms through back-projection, and into a store."""

import functools
import os
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._errors import InputError, heard, note, warn
from .._io.handles import Handles
from .._io.inputs import InputSet, announce
from .._io.opening import open_source
from .._io.scaling import TAILS, Scaling
from .._io.source import Source
from .._io.spool import Spool
from .._io.writing import check_room, write_picture
from .._options.declarations import TomoOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._plan.angles import Angles
from .._plan.optics import known_scale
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
from .._plan.volume import imaging_of, inclusion_of
from .._run.driver import run
from .._run.job import Entry
from .._run.slabs import BLANK_DIAGNOSTICS, SlabJob
from .._run.store import Blueprint, Store
from .._tomo.integrals import LineIntegrals
from .._tomo.resolution import Shells
from .._tomo.slicer import LEAST_VIEWS, Slicer, Slicing, slabs_of, slices_of
from .._typing import Array, DaskClient, PathLike, ProgressCallback
from .._version import __version__
from .html_report import report_on
from .outputs import Targets, check_workers, pool_for, say_done

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANGE_SAMPLE = 96  # slices, in which a range is found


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
        output: A `.h5` or `.nx` file, a `.tif` file, a `.ome.zarr`, or a folder for TIFFs.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of slices that are done, and their total. It may be
            called from another thread.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "source_to_sample": "200 mm"}
        >>> _ = unfringe.scan("raw.nx", "small.nx", bin=4, **sample)
        >>> report = unfringe.tomo("small.nx", "small.h5", slices="14:18")
        >>> report.quantity, report.slices, round(report.axis)
        ('delta', (14, 15, 16, 17), 33)
    """
    settings = Settings(TomoOptions, options)
    page = Targets.of(output, settings).report
    with heard() as warnings:
        report = tomo_with(input, output, settings, client, progress, page is not None)
    if page:
        names = InputSet.of([input], settings).names
        phase = input if isinstance(input, str | os.PathLike) else None
        results = phase, None, report.output, report._shells
        report_on(page, "tomo", names, output, settings, warnings, *results)
    return report


def check_storage(settings: Settings) -> int:
    """Return the bytes of a voxel."""
    if settings["range"] and not settings["bits"]:
        raise InputError("`range` is for whole numbers. Add `bits=16`, or leave it out.")
    return (settings["bits"] or 32) // 8


def tomo_with(
    input: PathLike | Array,
    output: PathLike,
    settings: Settings,
    client: DaskClient | None,
    progress: ProgressCallback | None,
    for_report: bool,
) -> TomoReport:
    start, targets = time.perf_counter(), Targets.of(output, settings)
    check_workers(client, settings)
    check_storage(settings)
    inputs = InputSet.of([input], settings, client is not None)
    store = Store(targets.output, settings["overwrite"])
    with Handles() as handles, heard() as warnings:
        source, angles = _open(inputs, settings, handles)
        store.check_inputs(source.files)
        targets.check(source.files)
        imaging = imaging_of(source.record)
        inclusion_of(settings, imaging, known_scale(source.geometry, settings))  # before the survey
        rows = selection(settings["slices"], source.frames.shape[0], "slices")
        content = {
            "kind": "slices",
            "inputs": inputs.names,
            "settings": {"rings": settings["rings"]} | settings.recorded(),
            "channels": ["slice"],
            "indices": rows,
            "identity": slices_identity(source, angles, settings, rows),
        } | ({} if source.aspect == 1 else {"pixel_aspect": source.aspect})

        def show() -> None:
            if progress is not None:
                progress(len(store.rows), len(rows))

        def put(entries: list[Entry]) -> None:
            for entry in store.written(entries):
                store.put(entry)
                show()

        def reconstruct(spool: Spool | None) -> TomoReport:
            store.require_same(lambda theirs: difference(theirs, content, settings))
            tomogram, integrals = _plan(store, source, angles, settings, len(rows), spool)
            store.drop(k for k, row in store.rows.items() if row["failed"])
            slicer: Slicing = Slicer(integrals, tomogram.plan)
            if len(store.rows) < len(rows):
                tomogram, slicer = tomogram.treated(integrals, imaging, settings)
            reasons, earlier = tomogram.reasons(rows), store.earlier or {}
            scaling = Scaling.of(earlier) or _scaling(slicer, rows, settings)
            found = tomogram.recorded() | (scaling._asdict() if scaling else {})
            found["warnings"] = earlier.get("warnings", warnings)
            blueprint = Blueprint(content | found, (slicer.size, slicer.size), BLANK_DIAGNOSTICS)
            store.begin(blueprint, len(rows))
            show()
            if slabs := slabs_of(rows, slicer.height, store.rows):
                job = store.shared(SlabJob(slicer, tomogram.plan, scaling, handles))
                run(slabs, pool_for(job, client, settings, len(slabs)), put)
            if scaling:
                clipped = float(np.mean([store.rows[k]["clipped"] for k in range(len(rows))]))
                blueprint.content["clipped"] = clipped
                _say_scaling(scaling, clipped, tomogram.quantity, settings)
            stored = store.finish(blueprint)
            has_views = len(stored["views"]) >= LEAST_VIEWS
            measures = settings["resolution"] or (for_report and has_views)
            shells, size = tomogram.measured(integrals) if measures else (None, None)
            return TomoReport(
                targets.output,
                tuple(rows),
                tuple(stored["views"]),
                stored["quantity"],
                stored["axis"],
                reasons,
                time.perf_counter() - start,
                stored.get("tilt", 0.0),
                tomogram.shifts(len(angles)) * ("shifts" in stored),
                size,
                shells,
                tomogram.denoise,
            )

        with spool_for(source, settings, rows, targets.output.parent) as spool:
            report = store.attempt(functools.partial(reconstruct, spool))
    say_done(output, report, store.is_finished)
    if targets.preview is not None:
        write_picture(targets.preview, report.plot())
    return report


def _scaling(slicer: Slicing, rows: list[int], settings: Settings) -> Scaling | None:
    if not settings["bits"] or settings["range"]:
        return settings["bits"] and Scaling.between(settings["bits"], *settings["range"])
    slabs = slabs_of(rows, slicer.height)
    count = min(len(slabs), RANGE_SAMPLE // slicer.height)
    chosen = (slabs[(2 * k + 1) * len(slabs) // (2 * count)] for k in range(count))
    return Scaling.found(
        settings["bits"], slices_of(slicer, [row for slab in chosen for row in slab.values()])
    )


def _say_scaling(scaling: Scaling, clipped: float, quantity: str, settings: Settings) -> None:
    low, high = scaling.range
    note(f"Stored in {scaling.text(symbol_of(quantity))}. {clipped:.3%} of the voxels are clipped.")
    if not settings["range"] and clipped > 5 * TAILS[scaling.bits]:
        warn(
            f"{100 * clipped:.2g} % of the voxels lie beyond the range that was found, and are "
            f"clipped. To keep their values, widen `range=({low:.3g}, {high:.3g})`."
        )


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
        check_room(store.output, check_storage(settings) * count * source.frames.shape[1] ** 2)
    elif any(row["failed"] for row in store.rows.values()):
        store.give_up("another release, and lacks some slices")
    return plan_tomogram(source, angles, settings, spool)
