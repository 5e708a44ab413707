"""A whole scan: each view through the pipeline and into a store."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, log, warn
from .._io.source import Frames
from .._io.stacks import Plan
from .._io.writing import check_target
from .._physics.geometry import Geometry
from .._retrieval import doubt
from . import identity, parsing
from .choices import IMAGES
from .pipeline import Pipeline, Prepared, facts_of
from .running import Unit, run
from .settings import Rotation, Settings, SetUp
from .store import Entry, Store

PathLike = str | os.PathLike[str]
_FILES = ("flat", "dark", *IMAGES)


@dataclass(frozen=True)
class ScanReport:
    """Views are numbered as in the input."""

    output: Path
    views: tuple[int, ...]
    failed: tuple[int, ...]  # could not be read or retrieved, and are marked in the output
    unconverged: tuple[int, ...]
    doubtful: tuple[int, ...]


class ScanJob:
    def __init__(self, inputs: Sequence[str], pipeline: Pipeline, views: list[int]) -> None:
        self._inputs, self._pipeline, self._views = inputs, pipeline, views
        self._retriever = functools.cache(pipeline.retriever)

    def recipe(self) -> Callable[[], "ScanJob"]:
        given = self._pipeline.settings.given()
        given |= {name: identity.absolute(given[name]) for name in _FILES if name in given}
        given |= {"angles": self._pipeline.angles, "angle_unit": "deg"}
        inputs, scales = identity.absolute(self._inputs), self._pipeline.focus_scales
        return functools.partial(_make_job, inputs, given, self._views, scales)

    def load(self, unit: Unit) -> Prepared | InputError:
        try:
            return self._pipeline.prepare(self._views[unit[0]])
        except InputError as error:
            return error

    def compute(self, unit: Unit, loaded: Prepared | InputError) -> list[Entry]:
        pipeline, retrieve = self._pipeline, self._retriever()
        try:
            if isinstance(loaded, InputError):
                raise loaded
            result = retrieve(loaded.holograms)
        except InputError as error:
            nothing = np.full(pipeline.shape, np.nan, np.float32)
            return [Entry(unit[0], [nothing] * len(pipeline.channels), {}, str(error))]
        facts = facts_of(result) | {"bad_pixels": loaded.bad_pixels, "shifts": loaded.shifts}
        return [Entry(unit[0], [getattr(result, channel) for channel in pipeline.channels], facts)]


def _make_job(
    inputs: list[str], given: dict[str, Any], views: list[int], scales: np.ndarray | None
) -> ScanJob:
    pipeline = Pipeline(inputs, Settings.from_keywords(given), as_scan=True)
    if scales is not None:
        pipeline.refocus(scales)
    return ScanJob(inputs, pipeline, views)


def scan(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    fresnel_numbers: Any = None,
    *,
    views: Any = None,
    refine_focus: bool = False,
    overwrite: bool = False,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> ScanReport:
    """Retrieve every view of a raw scan, as `unfringe scan` does. The same call resumes.

    Args:
        inputs: one file, folder or pattern for each distance. Its frames are the views.
        output: a `.nx`, `.nxs` or `.h5` file, a `.tif` file, or a folder for TIFFs.
        fresnel_numbers: the numbers, or a `Geometry`. By default, the files' or `settings`'.
        views: the ones to do, as a slice, a sequence, or text such as "::100".
        refine_focus: first refine the Fresnel numbers on the scan's first view.
        overwrite: replace an output that was made with other settings or inputs.
        client: a `distributed.Client` whose workers are to do the work.
        progress: called with the number of views that are done, and their total. It may be
            called from another thread.
        settings: the command's other flags, such as `flat="flats/"`, `energy="8 keV"` or
            `phase_max=0`. As in `retrieve`, `beta_delta=None` frees the absorption.

    Returns:
        A report with `output`, and the numbers of the `views` and of those that `failed`, are
        `unconverged` or are `doubtful`. Each of the three also gets a warning.
    """
    if "beta_delta" in settings and settings["beta_delta"] is None:
        settings["beta_delta"] = "free"
    if isinstance(fresnel_numbers, Geometry):
        settings = fresnel_numbers._arguments() | settings
    elif fresnel_numbers is not None:
        settings["fresnel"] = fresnel_numbers
    chosen = Settings.from_keywords(settings)
    return run_scan(
        parsing.paths(inputs),
        Path(output),
        chosen,
        views,
        refine_focus,
        overwrite,
        client,
        progress,
    )


def run_scan(
    inputs: Sequence[str],
    output: Path,
    settings: Settings,
    wanted: Any,
    refine_focus: bool,
    overwrite: bool,
    client: Any,
    progress: Callable[[int, int], object] | None,
    also_writes: Path | None = None,
) -> ScanReport:
    pipeline = Pipeline(inputs, settings, as_scan=True)
    if also_writes is not None:
        check_target(also_writes, pipeline.files)
    views = parsing.selection(wanted, pipeline.views, "views")
    if refine_focus:
        pipeline.refine_focus(_first_readable(pipeline))
    output = Path(os.path.realpath(output))
    stamps = [
        identity.stamp(source.frames.items[view] for source in pipeline.sources) for view in views
    ]
    store = Store(output, _plan(inputs, pipeline, views), stamps, overwrite)
    errors: dict[int, str] = {}

    def put(entry: Entry) -> None:
        if entry.error:
            errors[entry.position] = entry.error
            log.warning(f"View {views[entry.position]} failed: {entry.error}")
        store.put(entry)

    with store.opened(pipeline.files) as todo:
        run(
            ScanJob(inputs, pipeline, views),
            [(k,) for k in todo],
            put,
            client,
            len(views),
            progress,
        )
        if len(errors) == len(views):
            raise InputError(f"No view could be retrieved. The first: {errors[0]}")
        frames = store.finish()

    def where(mask: np.ndarray) -> tuple[int, ...]:
        return tuple(views[k] for k in np.flatnonzero(mask))

    unconverged = where(~frames["converged"] & ~frames["failed"])
    report = ScanReport(
        output, tuple(views), where(frames["failed"]), unconverged, where(frames["doubtful"])
    )
    _warn_about(report, int(frames["bad_pixels"].max()))
    return report


def _first_readable(pipeline: Pipeline) -> np.ndarray:
    for view in range(min(pipeline.views - 1, 10)):
        with contextlib.suppress(InputError):
            return pipeline.prepare(view).holograms
    return pipeline.prepare(pipeline.views - 1).holograms


def _plan(inputs: Sequence[str], pipeline: Pipeline, views: list[int]) -> Plan:
    angles = None if pipeline.angles is None else pipeline.angles[views]
    content = pipeline.description()
    references = [
        frames for s in pipeline.sources for frames in (s.darks, *(series for _, series in s.flats))
    ]
    images = {
        k: identity.array_digest(v)
        for k, v in pipeline.options.items()
        if k in _FILES and v is not None
    }
    # What can be said in several ways is compared by what it came to.
    resolved = {
        name: content[name] for name in ("fresnel_numbers", "geometry", "alpha", "beta_delta")
    }
    settled = {
        *_FILES,
        *resolved,
        *vars(SetUp()),
        *vars(Rotation()),
        "material",
        "density",
        "device",
    }
    same = {
        name: value for name, value in content["settings"].items() if name not in settled
    } | images
    same |= {
        "views": identity.array_digest(views),
        "angles": None if angles is None else identity.array_digest(angles),
        "magnifications": pipeline.zooms,
        **resolved,
        "inputs": [
            pipeline.views,
            *pipeline.shape,
            identity.stamp(Frames.joined(references).items),
        ],
    }
    content |= {
        "kind": "scan",
        "inputs": list(inputs),
        "channels": pipeline.channels,
        "indices": views,
    }
    facts = {
        "converged": np.array(False),
        "iterations": np.array(0, "<i4"),
        "misfit": np.array(np.nan, "<f8"),
        "doubtful": np.array(False),
        "bad_pixels": np.array(0, "<i8"),
        "shifts": np.zeros((len(pipeline.sources), 2), "<f8"),
    }
    return Plan(content | {"angles": angles, "identity": same}, pipeline.shape, facts)


def _warn_about(report: ScanReport, bad_pixels: int) -> None:
    if bad_pixels:
        warn(f"Up to {bad_pixels} dead, hot or non-finite pixel(s) in a view were given weight 0.")
    for views, text in (
        (
            report.failed,
            "failed, and are marked. Mend their frames and run the same command again.",
        ),
        (report.unconverged, "did not converge. Raise --max-iter, or loosen --tol."),
        (report.doubtful, f"are doubtful: their misfit is far above the noise. {doubt.ADVICE}"),
    ):
        if views:
            listed = ", ".join(map(str, views[:8])) + ", …" * (len(views) > 8)
            warn(f"{len(views)} of {len(report.views)} views ({listed}) {text}")
