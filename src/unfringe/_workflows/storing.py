"""Slices through the driver and into a store, whatever they are made from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xxhash

from .._errors import InputError, note, size_text
from .._findings import Finding, Findings, finding
from .._io.handles import Handles
from .._plan.outputs import Output
from .._records.encoding import plain
from .._records.scaling import TAILS, Scaling
from .._records.values import SliceRow, StackRecord, VolumeRecord
from .._run.driver import run
from .._run.identity import array_digest, differences
from .._run.job import Entry
from .._run.slabs import SlabJob
from .._run.store import Store
from .._tomo.slicer import InMemory, Slicing, slabs_of, slices_of
from .._typing import ProgressCallback

RANGE_SAMPLE = 96  # slices, in which a range is found


def scaling_for(output: Output, slicers: Iterable[Slicing], rows: list[int]) -> Scaling | None:
    """One for all their volumes."""

    def sample() -> Iterator[np.ndarray]:
        for slicer in slicers:
            slabs = slabs_of(rows, slicer.height)
            count = min(len(slabs), -(-RANGE_SAMPLE // slicer.height))
            chosen = (slabs[(2 * k + 1) * len(slabs) // (2 * count)] for k in range(count))
            yield from slices_of(slicer, [row for slab in chosen for row in slab.values()])

    return output.scaling or (Scaling.found(output.bits, sample()) if output.bits else None)


def fill(
    store: Store[SliceRow],
    slicer: Slicing,
    record: VolumeRecord,
    output: Output,
    handles: Handles,
    progress: ProgressCallback | None,
    findings: Findings,
) -> VolumeRecord:
    """Make the slices that the store lacks, and finish it."""
    rows = record.indices

    def show() -> None:
        if progress is not None:
            progress(len(store.rows), len(rows))

    def put(entries: list[Entry]) -> None:
        for entry in store.written(entries):
            store.put(entry)
            show()

    store.begin(record, (slicer.size, slicer.size), len(rows))
    show()
    if slabs := slabs_of(rows, slicer.height, store.rows):
        job = store.shared(SlabJob(slicer, record, handles))
        run(slabs, output.pool(job, len(slabs), findings), put)
    if record.scaling:
        done = [store.rows[k] for k in range(len(rows))]
        record = replace(record, clipped=float(np.mean([x.clipped for x in done])), frames=done)
        every = dict.fromkeys([*record.findings, *_of_clipping(record, output)])
        record = replace(record, findings=list(every))
    return store.finish(record)


def write_volume(
    slicer: Slicing,
    record: VolumeRecord,
    output: Output,
    inputs: Sequence[Path],
    handles: Handles,
    progress: ProgressCallback | None,
    findings: Findings,
) -> tuple[VolumeRecord, Store[SliceRow]]:
    """For slices whose record's `identity` says all that they depend on."""
    store = Store[SliceRow](output.path, output.overwrite, findings)
    ends = {"range": list(output.scaling.range)} if output.scaling else {}
    stored = ends | ({"bits": output.bits} if output.bits else {})
    record = replace(record, identity=record.identity | stored, settings=record.settings | stored)
    store.check_inputs(inputs)
    output.check(set(inputs))

    def difference(theirs: StackRecord) -> str:
        names = differences(plain(record.identity), theirs.identity)
        return f"other {', '.join(names) if theirs.kind == 'slices' else 'inputs'}" if names else ""

    def attempt() -> VolumeRecord:
        store.require_same(difference)
        store.drop([k for k, row in store.rows.items() if row.failed])
        earlier, rows = store.earlier, record.indices
        scaling = earlier.scaling if earlier else scaling_for(output, [slicer], rows)
        return fill(
            store, slicer, replace(record, scaling=scaling), output, handles, progress, findings
        )

    tell_the_range(done := store.attempt(attempt), output, findings)
    return done, store


def save_slices(slices: np.ndarray, record: VolumeRecord, output: Output) -> None:
    rows, shape = record.indices, np.shape(slices)
    if len(shape) != 3 or shape[:2] != (len(rows), shape[2]):
        raise InputError(f"The slices are {size_text(shape)}. Give a square one for each row.")
    stack = np.ascontiguousarray(slices, np.float32)
    identity = {"values": xxhash.xxh3_64_hexdigest(stack.data), "slices": array_digest(rows)}
    with Handles() as handles:
        record = replace(record, identity=identity)
        _, store = write_volume(
            InMemory(stack, rows), record, output, [], handles, None, Findings()
        )
    store.say_done(output.name, f"{len(rows)} slice(s) of {record.symbol}")


def tell_the_range(record: VolumeRecord, output: Output, findings: Findings) -> None:
    if record.scaling:
        text = record.scaling.text(record.symbol)
        note(f"Stored in {text}. {record.clipped:.3%} of the voxels are clipped.")
        findings.take(_of_clipping(record, output))


def _of_clipping(record: VolumeRecord, output: Output) -> list[Finding]:
    scaling, clipped = record.scaling, record.clipped or 0
    if scaling is None:
        return []
    low, high = scaling.range
    if output.scaling:
        total, lost = np.sum([(row.total, row.lost) for row in record.frames], axis=0)
        return [finding("range-ruins", low=low, high=high)] if lost * total > total**2 / 2 else []
    is_much = clipped > 5 * TAILS[scaling.bits]
    return [finding("clipped", percent=100 * clipped, low=low, high=high)] if is_much else []
