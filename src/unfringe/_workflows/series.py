"""What `tomo` and `run` make: one volume or a time series of them, with the reports."""

from dataclasses import replace
from typing import NamedTuple

from .._errors import note, without_notes
from .._findings import Finding, Findings
from .._io.handles import Handles
from .._io.opening import open_source
from .._plan.outputs import Command, Output
from .._plan.slices import VolumePlan
from .._records.values import Row
from .._report.index import listing_of, write_index
from .._report.page import write_page
from .._report.verdict import Verdict
from .._run.store import Store
from .._typing import PathLike, Progress
from .scan import Scanned
from .volume import Sliced, make_volume


class Made(NamedTuple):
    """A time series has the figures of its first step, and the findings of all."""

    output: Output
    sliced: Sliced
    verdict: Verdict
    steps: tuple["Made", ...] = ()


def make_volumes(
    plan: VolumePlan,
    command: Command,
    stages: Progress,
    phase: PathLike | None,
    scanned: Scanned | None = None,
) -> Made:
    """`phase` is the file of the views, and `scanned` how this call came by them."""

    def make(own: VolumePlan, first: Made | None) -> Made:
        holograms, findings = scanned.holograms if scanned else None, Findings()
        sliced = make_volume(own, stages, findings, holograms, first and first.sliced.record)
        every = [*(scanned.findings if scanned else ()), *findings]
        verdict = Verdict.of(sliced.scan, sliced.record, every)
        write_page(own.output, command, verdict, phase, scanned and scanned.example, sliced.seen)
        return Made(own.output, sliced, verdict)

    if plan.per_volume is None:
        made = make(plan, None)
    else:
        store, steps = Store[Row](plan.output.path, plan.output.overwrite, Findings()), list[Made]()
        for k in range(count := _count_of_steps(plan, store)):
            note(f"Step {k}, of {count} from 0 on:", is_heading=True)
            steps.append(make(plan.step(k), steps[0] if steps else None))
        if (extra := plan.step(count).output).path.exists():
            note(f"{extra.name} and any later steps are not of this series. Move them away.")
        made = _series(plan.output, steps, store)
    made.verdict.conclude(made.output, command, made.sliced.resolution)
    return made


def _count_of_steps(plan: VolumePlan, store: Store[Row]) -> int:
    """The outputs of the whole series are checked too."""
    with Handles() as handles, without_notes():
        source, angles = plan.open(handles, Findings(is_trial=True))
        plan.output.check(files := plan.files(handles))
        source, slices = plan.of_source(source)
        if store.takes_time_axis:
            store.check_inputs(files)
            earlier, ours = store.finished(), plan.record(source, angles, slices)
            if earlier and not (plan.output.overwrite or plan.is_alike(earlier, ours)):
                store.refuse("exists already, and was made with other settings or inputs")
    steps = plan.steps(len(angles))
    if left := len(plan.views(len(angles))) % len(steps[0]):
        note(f"The last {left} view(s) fill no step, and are left out.")
    return len(steps)


def _series(output: Output, steps: list[Made], store: Store[Row]) -> Made:
    first, verdicts = steps[0], [step.verdict for step in steps]
    findings = [
        one if all(one in other.findings for other in verdicts) else _in_step(k, one)
        for k, verdict in enumerate(verdicts)
        for one in verdict.findings
    ]
    record = replace(first.sliced.record, steps=len(steps), findings=list(dict.fromkeys(findings)))
    if store.takes_time_axis:
        with Handles() as handles:
            shape = open_source(first.output.path, handles).frames.shape
        store.join([step.output.path for step in steps], record, shape)
    if output.report:
        rows = [
            listing_of(x.output.path.name, x.output, x.verdict, x.sliced.resolution) for x in steps
        ]
        write_index(output.report, output.name, rows)
    whole = output if store.takes_time_axis else replace(output, path=first.output.path)
    verdict = Verdict(first.verdict.scan, record, record.findings)
    return Made(whole, first.sliced, verdict, tuple(steps))


def _in_step(step: int, one: Finding) -> Finding:
    return Finding(one.code, f"Step {step}: {one.text}")
