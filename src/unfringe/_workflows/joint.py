"""`joint`: the volume that `run` has made, fitted to all the holograms."""

import contextlib
import functools
from pathlib import Path

import numpy as np

from .._errors import listed, note
from .._findings import Findings
from .._images.stack import spread_over
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.writing import check_room
from .._joint.choice import is_better
from .._joint.model import SLAB, Model, noise_variance
from .._joint.start import Start
from .._plan.slices import VolumePlan
from .._records.values import JointFit
from .._retrieval.choice import LEAST_NOISE
from .._run.fitting import BATCH, FitJob, Fitted, Point, disk_for, step
from .._run.rounds import Arrays, Rounds
from .._run.views import ViewTask
from .._tomo.slicer import Slicing
from .._tomo.stage import Reconstruction
from .._typing import Progress
from .descent import Counter, Problem, settled
from .joint_search import HELD_OUT, search
from .pipeline import SAMPLES
from .scan import Holograms
from .tomogram import Tomogram


def fit_jointly(
    plan: VolumePlan,
    tomogram: Tomogram,
    treated: Slicing,
    holograms: Holograms,
    handles: Handles,
    folder: Path,
    progress: Progress,
    findings: Findings,
    like: JointFit | None,
) -> tuple[Slicing, JointFit, np.ndarray]:
    """Return the slices, how they were fitted, and the views' shifts.

    A later step of a time series is fitted `like` the first, and needs no search.
    """
    assert plan.joint is not None
    found, start = tomogram.reconstruction, Start(tomogram.plain_slicer(), treated, handles)
    model, rows = _model(holograms, found, start.size), tomogram.record.indices
    reach, height = model.margins[0], model.options.shape[0]  # a slice's fringes go that far
    whole = model.band(range(max(min(rows) - reach, 0), min(max(rows) + 1 + reach, height)))
    absorption = None
    if model.options.unknowns == 2:
        absorption = open_source(f"{plan.inputs.names[0]}::absorption", handles).frames
    job = FitJob(model, start, holograms.job, absorption, Arrays(folder))
    pool = functools.partial(plan.output.pool, job, None, findings)
    with contextlib.closing(Rounds(folder, pool)) as rounds:
        images, depth = model.options.count + model.options.unknowns - 1, len(whole.slabs) * SLAB
        if rounds.is_resuming:
            note("Resuming the joint fit.")
        else:
            overlap = len(model.shadows(whole)[0]) / SLAB
            need = disk_for(len(found.views), images, depth, model.size, model.length, overlap)
            check_room(folder, need + (plan.output.bits or 32) // 8 * len(rows) * treated.size**2)
        problem = Problem(rounds, model, whole, [], plan.joint.aligns)
        _store_the_start(problem, start, [holograms.tasks[k] for k in found.views])
        if like:
            at = Point(whole, like.weight, like.smoothing, like.blur, HELD_OUT[1])
            expected = len(like.by_pass)
        else:
            at, expected = search(problem, found, plan.joint, holograms.blur, progress)
        with progress("passes") as show:
            counter = Counter(show, expected, plan.joint.passes)
            fit = settled(problem, at, found.shifts, plan.joint.passes, counter)
            counter.finish()
        weight, blur = at.weight, at.blur
        # The start holds some of the blur, or all of it.
        starts = [problem.compared(at._replace(blur=b), found.shifts) for b in sorted({0.0, blur})]
    left_out, history = fit.at.left_out, fit.history
    before = min(starts, key=lambda fits: fits.means(left_out)[1])
    was, views = before.means(left_out)[1], [found.views[k] for k in left_out]
    by_pass, by_view = np.array(history), np.array([before.by_view, fit.fits.by_view])
    record = JointFit(
        weight, at.smoothing, blur, is_better(was, *history[-1]), by_pass, by_view, views
    )
    note(
        f"The joint fit took {len(history)} passes, with `joint_weight={weight:g}` and a blur of "
        f"{blur * holograms.job.preparer.plan.binning:.3g} pixels. Its misfit is "
        f"{history[-1][1] ** 0.5:.2f} times the noise on held-out pixels. The start, which has "
        f"seen those, has {was**0.5:.2f}."
    )
    if not record.is_better:
        note("The fit explains the holograms no better, so the start is kept.")
        return treated, record, found.shifts
    if not fit.has_settled:
        count = len(left_out) - len(fit.rejected)
        waiting = f", with {count} hard view(s) yet to come in" if count else ""
        note(f"The fit was still going on{waiting}. More `passes` may improve it.")
    if fit.rejected:
        numbers = (holograms.tasks[found.views[k]].view for k in fit.rejected)
        findings.add("joint.left-out", views=listed(numbers))
    return Fitted(rounds.arrays, fit.at.x, start), record, fit.shifts


def _model(holograms: Holograms, plan: Reconstruction, size: int) -> Model:
    job, options, count = holograms.job, holograms.job.options, len(plan.views)
    some = (job.load(holograms.tasks[plan.views[k]]).prepared for k in spread_over(count, SAMPLES))
    found = [list(map(noise_variance, x.holograms)) for x in some if not isinstance(x, str)]
    variances = np.maximum(np.median(found or [[1.0] * options.count], axis=0), LEAST_NOISE / 100)
    patterns = [0 if one.pattern is None else one.pattern.std() for one in job.preparer.corrections]
    # A pattern that is weaker than the noise of the mean view has gone unseen.
    spreads = np.maximum(np.divide(patterns, job.preparer.plan.binning), np.sqrt(variances / count))
    down, across = abs(plan.shifts).max(axis=0).tolist()
    place = plan.angles, plan.axis, plan.tilt
    is_positive = options.has_empty_bound and plan.has_air
    return Model(options, *place, size, (down, across), variances, spreads, is_positive, plan.cone)


def _store_the_start(problem: Problem, start: Start, tasks: list[ViewTask]) -> None:
    """And the holograms, whose registration goes into the `problem`."""
    rounds, whole, height = problem.rounds, problem.whole, start.height
    firsts = range(0, len(tasks), BATCH)
    for some in rounds.run(
        step("prepare", k // BATCH, tasks[k : k + BATCH], whole.rows) for k in firsts
    ):
        problem.registration.extend(some)
    top, bottom = max(whole.slabs.start * SLAB, 0), whole.slabs.stop * SLAB
    known = range(top // height * height, min(bottom, problem.model.options.shape[0]))
    rounds.run(step("begin", known[k : k + height]) for k in range(0, len(known), height))
    rounds.run(step("extend", slab, known) for slab in whole.slabs)
    rounds.arrays.drop("start")
    rounds.arrays.drop_spares()
