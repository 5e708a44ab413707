"""`unfringe.scan`: every view through preparation and retrieval, and into a store."""

import functools
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._engines.threads import where_possible
from .._errors import InputError, listed, note, warn
from .._images.stack import spread_over
from .._io import probes
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.source import Frames
from .._io.stacks import Blueprint
from .._io.writing import check_target, write_picture
from .._jobs import identity
from .._jobs.running import run
from .._jobs.store import Entry, Store
from .._options.declarations import ScanOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._prepare.correction import BAD_PIXELS, BEAM_CHANGED
from .._retrieval import doubt
from .._retrieval.choice import Choice, choice_of, chosen, middle
from .._retrieval.options import Options
from .._retrieval.stage import CUT, Retrieval
from .._typing import DaskClient, Inputs, Numbers, PathLike, ProgressCallback
from .outputs import REASON, check_workers, is_same_request, targets
from .pipeline import Pipeline, note_beam, open_pipeline, warn_of_suspects, with_fresnel
from .probing import earlier_probe, probe_for, with_probe
from .results import channels_of, description_of
from .retrieving import note_choice
from .scan_job import ScanJob
from .selections import selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAMPLES = 5  # views that the regularization is chosen from


@dataclass(frozen=True)
class ScanReport:
    """What `scan` returns. Views are numbered as in the input.

    Attributes:
        output: The file or folder that was written.
        views: The views that it holds.
        failed: Those that could not be read or retrieved. They are marked in the output.
        unconverged: Those whose solver did not reach its minimum.
        doubtful: Those whose image may be wrong. The output's record gives each one's reason.
        misfit: The median over the views of their RMS misfit.
        seconds: How long this call took.
        alpha: The levels of regularization that all views got, as `Result.alpha`.
        tv: Their weight of total variation.
    """

    output: Path
    views: tuple[int, ...]
    failed: tuple[int, ...]
    unconverged: tuple[int, ...]
    doubtful: tuple[int, ...]
    misfit: float = field(default=math.nan, compare=False)
    seconds: float = field(default=0.0, compare=False)
    alpha: tuple[float, ...] = field(default=(), compare=False)
    tv: float = field(default=0.0, compare=False)

    def plot(self) -> "Figure":
        """Return the figure that `preview` draws: three views, and the misfit by angle."""
        from .._plots.figures import scan_figure

        with Handles() as handles:
            source = open_source(self.output, handles)
            ours: Any = source.record
            pixel = source.geometry.get("effective_pixel")
            fits = ours.get("probe", {}).get("shape", [])[1:] == list(source.frames.shape)
            beam = probes.decode(ours["probe"])[0] if fits else None
            frames = source.frames, ours["indices"], source.angles, ours["frames"]
            return scan_figure(*frames, pixel, beam)

    def __str__(self) -> str:
        parts = [f"{len(self.views) - len(self.failed)} view(s) in {self.seconds:.1f} s"]
        parts += [f"typical misfit {self.misfit:.4f} RMS"] * math.isfinite(self.misfit)
        names = ("failed", "unconverged", "doubtful")
        parts += [f"{len(getattr(self, name))} {name}" for name in names if getattr(self, name)]
        return ", ".join(parts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{self.output}: {self}")


@spelt_out
def scan(
    inputs: Inputs,
    output: PathLike,
    fresnel_numbers: Numbers | Geometry | None = None,
    *,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[ScanOptions],
) -> ScanReport:
    """Prepare and retrieve every view of a scan, into a file. The same call resumes.

    Views that failed, did not converge or are doubtful get a warning, and are in the report.

    Args:
        inputs: One file, folder, pattern or array for each distance. Its frames are the views.
        output: A `.nx`, `.nxs` or `.h5` file, a `.tif` file, or a folder for TIFFs.
        fresnel_numbers: The numbers or a `Geometry`, for unbinned pixels. By default, the files'.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of views that are done, and their total. It may be
            called from another thread.
        {options}

    Examples:
        >>> report = unfringe.scan("raw.nx", "few.nx", views="::40", material="C8H8", phase_max=0)
        >>> report.views, report.failed
        ((0, 40, 80), ())
    """
    start, settings = (
        time.perf_counter(),
        Settings(ScanOptions, with_fresnel(options, fresnel_numbers)),
    )
    target, preview = targets(output, settings)
    check_workers(client, settings)
    with Handles() as handles:
        pipeline = open_pipeline(inputs, settings, handles, as_scan=True)
        checked, views = (
            pipeline.plan.retrieval(),
            selection(settings["views"], pipeline.plan.count, "views"),
        )
        if preview is not None:
            check_target(preview, pipeline.files)
        if settings["refine_focus"]:
            pipeline = pipeline.in_focus()
            checked = pipeline.plan.retrieval()
        if follows_data := checked.follows_data:
            checked = chosen(checked, _choice(pipeline, checked))
        store = _store(target, pipeline, checked, views)
        with store.opened(pipeline.files, functools.partial(probe_for, pipeline, checked)) as todo:
            # A resumed run keeps the choice that it began with. Release 0.1 recorded no `tv`.
            tv = store.content.get("tv", settings["tv"] or 0.0)
            choice = Choice(tuple(store.content["alpha"][0]), tv)
            if follows_data and todo:
                note_choice(choice)
                checked = chosen(checked, choice)
            if todo:
                checked = with_probe(checked, pipeline, store.content)
            opened = pipeline.sources, pipeline.prepare, handles
            job = ScanJob(pipeline.inputs, pipeline.plan.preparation, checked, views, opened)
            errors: list[str] = []

            def put(entry: Entry) -> None:
                if entry.error:
                    errors.append(entry.error)
                    note(f"View {views[entry.position]} failed: {entry.error}", logging.WARNING)
                store.put(entry)

            run(job, [(k,) for k in todo], put, client, settings["workers"], len(views), progress)
            if len(errors) == len(views):
                raise InputError(f"No view could be retrieved. The first: {errors[0]}")
            frames = store.finish()
    report = _report(target, views, frames, time.perf_counter() - start, choice)
    _warn_about(report, frames)
    note(f"Wrote {output}: {report}.")
    if preview is not None:
        write_picture(preview, report.plot())
    return report


def _choice(pipeline: Pipeline, options: Options) -> Choice:
    """One regularization for all views, from a few all over the scan, whichever are to be done."""
    retrieval = Retrieval(options)
    for most in (SAMPLES, 10 * SAMPLES):
        views = spread_over(pipeline.plan.count, most)
        if found := where_possible(
            lambda k: retrieval.choose(pipeline.prepare(k).holograms), views
        ):
            return middle(list(found.values()))
    return choice_of(options)


def _store(output: Path, pipeline: Pipeline, options: Options, views: list[int]) -> Store:
    plan, sources, settings = pipeline.plan, pipeline.sources, pipeline.plan.settings
    angles = None if plan.angles is None else plan.angles[views]
    content = description_of(options, plan.optics)
    references = [f for s in sources for f in (s.darks, *(series for _, series in s.flats))]
    same = {
        **settings.compared(),
        **{name: identity.array_digest(settings[name]) for name in settings.images},
        # What can be said in several ways is compared by what it came to.
        **{name: content[name] for name in ("fresnel_numbers", "geometry", "beta_delta")},
        "alpha": None if settings["alpha"] is None else content["alpha"],
        "views": identity.array_digest(views),
        "angles": None if angles is None else identity.array_digest(angles),
        "magnifications": plan.preparation.zooms,
        "inputs": [plan.count, *options.shape, identity.stamp(Frames.joined(references).items)],
        "dark scales": [source.dark_scale for source in sources],
    }
    if stored := earlier_probe(options):
        same["probe"] = identity.array_digest(probes.decode(stored))
    elif options.probe is not None:
        same["probe"] = identity.array_digest([options.probe.real, options.probe.imag])
    content |= {"kind": "scan", "inputs": pipeline.inputs.names, "channels": channels_of(options)}
    content |= {"indices": views, "angles": angles, "identity": same}
    content["labels"] = sources[0].labels
    content["translations"] = {axis: v[views] for axis, v in sources[0].translations.items()}
    diagnostics = {
        "converged": np.array(False),
        "iterations": np.array(0, "<i4"),
        "misfit": np.array(np.nan, "<f8"),
        "doubtful": np.array(False),
        "reason": REASON,
        "bad_pixels": np.array(0, "<i8"),
        "shifts": np.zeros((len(sources), 2), "<f8"),
        "beam": np.ones(len(sources), "<f8"),
    }
    return Store(
        output,
        Blueprint(content, options.shape, diagnostics),
        [identity.stamp(source.frames.items[view] for source in sources) for view in views],
        settings["overwrite"],
        functools.partial(is_same_request, settings=settings),
    )


def _report(
    output: Path, views: list[int], frames: dict[str, np.ndarray], seconds: float, choice: Choice
) -> ScanReport:
    def where(mask: np.ndarray) -> tuple[int, ...]:
        return tuple(views[k] for k in np.flatnonzero(mask))

    misfits = frames["misfit"][np.isfinite(frames["misfit"])]
    return ScanReport(
        output,
        tuple(views),
        failed=where(frames["failed"]),
        unconverged=where(~frames["converged"] & ~frames["failed"]),
        doubtful=where(frames["doubtful"]),
        misfit=float(np.median(misfits)) if misfits.size else math.nan,
        seconds=seconds,
        alpha=choice.alpha,
        tv=choice.tv,
    )


def _warn_about(report: ScanReport, frames: dict[str, np.ndarray]) -> None:
    def counted(views: Sequence[int]) -> str:
        return f"{len(views)} of {len(report.views)} views ({listed(views)})"

    def having(reason: str) -> list[int]:
        return [k for k, own in zip(report.views, frames["reason"], strict=True) if reason in own]

    note_beam(frames["beam"])
    if bad := int(frames["bad_pixels"].max()):
        warn(f"Up to {bad} {BAD_PIXELS} in a view were given weight 0.")
    if changed := having(BEAM_CHANGED):
        warn_of_suspects([BEAM_CHANGED], f"{counted(changed)} are")
    misfit = having("misfit") if any(frames["reason"]) else report.doubtful  # release 0.1 has none
    for views, text in (
        (report.failed, "failed, and are marked. Mend their frames and run the scan again."),
        (report.unconverged, "did not converge. Raise `max_iter`, or loosen `tol`."),
        (having(CUT), "are doubtful: the support that was found has cut the object."),
        (misfit, f"are doubtful: their misfit is far above the noise. {doubt.ADVICE}"),
    ):
        if views:
            warn(f"{counted(views)} {text}")
