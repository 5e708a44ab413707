"""`batch`: one run after another, with a ledger of what each was made from and came to."""

import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from .._errors import InputError, Warned, listed, marked, note, without_notes
from .._findings import Findings
from .._io.folders import UNFINISHED, natural_order
from .._io.guard import check_target
from .._io.writing import atomically, check_report, writing
from .._plan.batch import BatchPlan, Sample
from .._plan.outputs import Output
from .._records.encoding import plain
from .._records.values import Row
from .._report.index import Listing, check_table, listing_of, tally, write_index, write_table
from .._run.locking import locked
from .._run.store import Occupied, Store
from .._run.stream import GRACE
from .._typing import Progress, ProgressCallback
from .run import run_stages

INDEX, TABLE, LEDGER = "index.html", "summary.csv", ".batch.json"


@dataclass
class Entry:
    inputs: list[str] = field(default_factory=list)  # their full names
    own: list[str] = field(default_factory=list)  # the outputs that the batch has begun from those
    steps: list[str] = field(default_factory=list)  # the volumes of a time series
    state: str = ""  # of its sample, once that was run to its end
    listing: Listing | None = None


@dataclass
class Ledger:
    software: str = "unfringe"
    format_version: int = 1
    samples: dict[str, Entry] = field(default_factory=dict)


def run_batch(
    plan: BatchPlan, stages: Progress, progress: ProgressCallback | None
) -> tuple[list[Listing], list[str]]:
    """Return those of this call's samples, with the worst first, and the names that it has run."""
    folder, findings = plan.output.path, Findings()
    if plan.patience is None and not plan.samples():
        raise plan.nothing_found()
    check_target(folder / INDEX, [])
    check_report(folder / INDEX)
    check_table(folder / TABLE)
    ours, done = dict[str, Sample](), list[str]()
    with locked(folder / ".batch.lock", folder, findings):
        ledger = _read(folder / LEDGER)
        for sample, state, total in _arrivals(plan):
            entry = ledger.samples.get(sample.name) or Entry()
            is_new, ours[sample.name] = sample.name not in ours, sample
            if (is_new and plan.output.overwrite) or not _is_done(entry, state, folder):
                note(f"{sample.name} ({len(ours)} of {total}):", is_heading=True)
                ledger.samples[sample.name] = entry
                _run(plan, sample, state, entry, stages, lambda: _write(ledger, plan))
                done.append(sample.name)
            if progress is not None:
                progress(len(ours), total)
        _write(ledger, plan)
    if not ours:
        raise plan.nothing_found()
    listings = [one for one in _worst_first(ledger) if one.name in ours]
    kept = f" {len(ours.keys() - done)} were finished already." if ours.keys() - done else ""
    note(
        f"Of {len(ours)} sample(s), {tally(listings)}.{kept} See {folder / INDEX}.", is_heading=True
    )
    if unused := plan.unused(list(ours.values())):
        findings.add("samples.unused", names=listed(unused))
    has_failed = any(one.verdict == "failed" for one in listings)
    if plan.output.strict and not has_failed and (findings or any(x.findings for x in listings)):
        raise Warned("All is written, but there are warnings. Heed them, or leave out `strict`.")
    return listings, done


def _arrivals(plan: BatchPlan) -> Iterator[tuple[Sample, str, int]]:
    """Each sample with its state, and how many there are.

    One that is followed comes once its files are at rest, and again if they change after all.
    """
    patience, news = plan.patience or 0.0, time.monotonic()
    rest, seen, given = min(GRACE, patience / 3), dict[str, tuple[str, float]](), dict[str, str]()
    while True:
        is_last = time.monotonic() - news >= patience
        for sample in (samples := plan.samples()):
            if seen.get(sample.name, ("",))[0] != (state := sample.state()):
                seen[sample.name], news = (state, time.monotonic()), time.monotonic()
                is_last = not patience
            is_ready = time.monotonic() - seen[sample.name][1] >= rest and not sample.lack
            if given.get(sample.name) != state and (is_ready or is_last):
                given[sample.name] = state
                yield sample, state, len(samples)
                news = time.monotonic()
        if is_last:
            return
        time.sleep(rest / 2)


def _is_done(entry: Entry, state: str, folder: Path) -> bool:
    if entry.state != state or entry.listing is None:
        return False
    names = entry.listing.volume, entry.listing.report, *entry.steps
    return all((folder / name).exists() for name in names)


def _run(
    plan: BatchPlan,
    sample: Sample,
    state: str,
    entry: Entry,
    stages: Progress,
    save: Callable[[], None],
) -> None:
    """What an earlier batch made from the same scan is replaced, and nothing else is."""
    inputs = [os.path.realpath(Path(name).expanduser()) for name in sample.inputs]
    if set(inputs).isdisjoint(entry.inputs):  # such as another day's scan of the same name
        entry.own = []
    entry.inputs = inputs
    try:
        run = plan.run_of(sample, plan.output.overwrite)
        outputs, has_steps = (run.scan.output, run.volume.output), bool(run.volume.per_volume)
        found = {output.path.name: _earlier(output, has_steps) for output in outputs}
        entry.own = sorted({*entry.own, *(name for name, paths in found.items() if not paths)})
        entry.state = ""
        save()
        try:
            made = run_stages(run, stages)[1]
        except Occupied:
            stores = (Store[Row](x, False, Findings()) for paths in found.values() for x in paths)
            if found.keys() - entry.own or any(store.is_foreign for store in stores):
                raise
            note("Its files or its settings have changed, so it is made anew.")
            made = run_stages(plan.run_of(sample, overwrite=True), stages)[1]
        entry.listing = listing_of(sample.name, made.output, made.verdict, made.sliced.resolution)
        entry.own, entry.state = sorted({*entry.own, *found}), state
        entry.steps = [step.output.path.name for step in made.steps]
    except Exception as error:  # whatever it is, the other samples are still to be done
        text = marked(error) if isinstance(error, InputError) else f"Its run broke off: {error!r}."
        note(f"{sample.name} failed: {text}", logging.ERROR)
        entry.listing = Listing(sample.name, "failed", [("error", text)])
    save()


def _earlier(output: Output, has_steps: bool) -> list[Path]:
    """Those of it and of its steps that exist, finished or not."""
    paths = [output.path]
    if has_steps:
        names = " ".join(path.name for path in output.path.parent.iterdir())
        numbers = set(re.findall(r"_(\d{3,6})\b", names))
        paths += [output.numbered(int(number)).path for number in numbers]
    return [x for x in paths if x.exists() or x.with_name(x.name + UNFINISHED).exists()]


def _worst_first(ledger: Ledger) -> list[Listing]:
    listings = (entry.listing for entry in ledger.samples.values() if entry.listing)
    return sorted(listings, key=lambda one: (one.rank, natural_order(Path(one.name))))


def _read(path: Path) -> Ledger:
    """A sample is forgotten once its volume is gone, or its inputs if it has none."""
    try:
        ledger = msgspec.convert(json.loads(path.read_bytes()), Ledger)
    except FileNotFoundError:
        return Ledger()
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path} cannot be read. Delete it: no finished work is lost.") from error
    if ledger.format_version != Ledger.format_version:
        raise InputError(f"{path} has format version {ledger.format_version}. Upgrade Unfringe.")
    for entry in ledger.samples.values():
        volume = entry.listing and entry.listing.volume
        if not any(
            x.exists() for x in ([path.parent / volume] if volume else map(Path, entry.inputs))
        ):
            entry.listing = None
    return ledger


def _write(ledger: Ledger, plan: BatchPlan) -> None:
    folder, listings = plan.output.path, _worst_first(ledger)
    with writing(folder / LEDGER), atomically(folder / LEDGER) as file:
        file.write(json.dumps(plain(ledger)).encode())
    with without_notes():
        write_index(folder / INDEX, plan.output.name, listings)
    write_table(folder / TABLE, listings)
