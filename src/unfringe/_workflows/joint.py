"""`joint`: the volume that `run` has made, fitted to all the holograms."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import listed, note
from .._findings import Findings
from .._images.stack import spread_over
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.writing import check_room
from .._joint.choice import STAGE, Admission, has_settled, is_better, lowest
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
from .._typing import Progress, ProgressCallback
from .descent import Descent, Problem
from .pipeline import SAMPLES
from .scan import Holograms
from .tomogram import Tomogram

WEIGHT, BLUR = 0.2, 0.7  # at which the search begins
PART = 32  # rows, at least, on which it is done
HELD_OUT = 0.08, 0.02  # of the part's pixels, and of the whole's


def fit_jointly(
    plan: VolumePlan,
    tomogram: Tomogram,
    treated: Slicing,
    holograms: Holograms,
    handles: Handles,
    folder: Path,
    progress: Progress,
    findings: Findings,
) -> tuple[Slicing, JointFit, np.ndarray]:
    """Return the slices, how they were fitted, and the views' shifts."""
    assert plan.joint is not None
    found, start = tomogram.reconstruction, Start(tomogram.plain_slicer(), treated, handles)
    model, rows = _model(holograms, found, start.size), tomogram.record.indices
    whole = model.band(range(min(rows), max(rows) + 1))
    absorption = None
    if model.options.unknowns == 2:
        absorption = open_source(f"{plan.inputs.names[0]}::absorption", handles).frames
    job = FitJob(model, start, holograms.job, absorption, Arrays(folder))
    pool = functools.partial(plan.output.pool, job, None, findings)
    with contextlib.closing(Rounds(folder, pool)) as rounds:
        if rounds.is_resuming:
            note("Resuming the joint fit.")
        images, depth = model.options.count + model.options.unknowns - 1, len(whole.slabs) * SLAB
        need = disk_for(len(found.views), images, depth, model.size, model.length)
        check_room(folder, need - rounds.arrays.bytes())
        problem = Problem(rounds, model, whole, [], plan.joint.aligns)
        _store_the_start(problem, start, [holograms.tasks[k] for k in found.views])
        weight, blur, most, expected = plan.joint.weight, holograms.blur, plan.joint.passes, 0
        if weight is None or blur is None:
            with progress("passes on a part") as show:
                weight, blur, expected = _chosen(problem, found, weight, blur, most, show)
        with progress("passes") as show:
            at = Point(whole, weight, blur, HELD_OUT[1])
            fit = _settled(problem, at, found.shifts, most, _shown(show, expected, most))
            _shown(show, 0, len(fit.history))(len(fit.history))
        # The start holds some of the blur, or all of it.
        starts = [problem.compared(at._replace(blur=b), found.shifts) for b in sorted({0.0, blur})]
    left_out, history = fit.at.left_out, fit.history
    before = min(starts, key=lambda fits: fits.means(left_out)[1])
    was, views = before.means(left_out)[1], [found.views[k] for k in left_out]
    by_pass, by_view = np.array(history), np.array([before.by_view, fit.fits.by_view])
    record = JointFit(weight, blur, is_better(was, *history[-1]), by_pass, by_view, views)
    note(
        f"The joint fit took {len(history)} passes, with `joint_weight={weight:g}` and a blur of "
        f"{blur * holograms.job.preparer.plan.binning:.3g} pixels. Its misfit is "
        f"{history[-1][1] ** 0.5:.2f} times the noise on held-out pixels. The start, which has "
        f"seen those, has {was**0.5:.2f}."
    )
    if not record.is_better:
        note("The fit explains the holograms no better, so the start is kept.")
        return treated, record, found.shifts
    if views:
        findings.add("joint.left-out", views=listed(holograms.tasks[k].view for k in views))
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
    return Model(options, *place, size, (down, across), variances, spreads, is_positive)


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


def _shown(show: ProgressCallback | None, expected: int, most: int) -> Callable[[int], None]:
    """Only the held-out pixels know the total, so it grows once the `expected` passes are done."""

    def update(done: int) -> None:
        if show is not None:
            show(done, min(max(expected, done + 1), most) if expected else most)

    return update


def _settled(
    problem: Problem, at: Point, shifts: np.ndarray, most: int, show: Callable[[int], None]
) -> Descent:
    show(0)
    views = Admission(problem.compared(at, shifts).by_view, problem.model.angles.order)
    descent = Descent(problem, at._replace(left_out=views.left_out), shifts)
    descent.settle(views, most, show)
    descent.stop()
    return descent


def _chosen(
    problem: Problem,
    plan: Reconstruction,
    weight: float | None,
    blur: float | None,
    most: int,
    show: ProgressCallback | None,
) -> tuple[float, float, int]:
    """The weight and the blur that predict held-out pixels best, and the passes to expect.

    A part of the volume is fitted until it settles, and each candidate goes on from the best so
    far. The blur is sought under one weight, so that giving the chosen weight repeats a result.
    """
    model, seen = problem.model, problem.whole.rows
    height = min(max(PART, model.margins[0] // 2), len(seen))
    middle = seen[len(seen) // 2] if plan.busy_row is None else plan.busy_row
    top = min(max(middle - height // 2, seen.start), seen.stop - height)
    part = model.band(range(top, top + height), problem.whole)
    at = Point(part, WEIGHT, BLUR if blur is None else blur, HELD_OUT[0])
    update = _shown(show, 10 * STAGE, 100 * most)
    trials = [_settled(problem, at, plan.shifts, most, update)]

    def best() -> Descent:
        return min(trials, key=lambda trial: trial.held_out[-1])

    def keep_only(point: Point) -> None:
        names = {name for trial in trials for name in (trial.at.x, trial.at.gains)}
        problem.rounds.arrays.drop(*names - {at.x, point.x, point.gains})

    def misfit(**changed: Any) -> float:
        done, last = sum(len(trial.history) for trial in trials), best()
        trials.append(trial := Descent(problem, last.at._replace(**changed), last.shifts))
        for passes in range(1, min(3 * STAGE, most)):
            if has_settled(trial.held_out, STAGE // 2):
                break
            update(done + passes)
            trial.step()
        trial.stop()
        keep_only(best().at)
        return trial.held_out[-1]

    if blur is None:
        steps = lowest(best().held_out[-1], lambda k: misfit(blur=BLUR * (1 + k / 2)), range(-2, 8))
        blur = round(BLUR * (1 + steps / 2), 2)
    if weight is None:
        steps = lowest(best().held_out[-1], lambda k: misfit(weight=WEIGHT / 2.0**k), range(-7, 5))
        weight = float(f"{WEIGHT / 2**steps:.2g}")
    keep_only(at)
    done = sum(len(trial.history) for trial in trials)
    _shown(show, 0, done)(done)
    return weight, blur, len(trials[0].history)
