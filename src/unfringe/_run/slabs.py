"""A reconstruction's job: the work on one slab of slices."""

import math
from dataclasses import replace

from .._io.handles import Handles
from .._records.values import SliceRow, VolumeRecord
from .._tomo.slicer import Slab, Slicing, finite_slices
from .job import Compute, Entry

SlabTask = dict[int, int]  # the rows of one slab, by their position in the output
LARGE = 1024  # beyond this side, two cores share a slab, which halves the memory


class SlabJob:
    threads = math.inf  # a slab is a few long calls into libraries, and threads share a spool

    def __init__(self, slicer: Slicing, record: VolumeRecord, handles: Handles) -> None:
        self._record, self.cores = record, 2 if slicer.size > LARGE else 1
        self._slicer, self.handles, self.memory = slicer, handles, slicer.memory

    def load(self, task: SlabTask) -> Slab:
        return self._slicer.slab(min(task.values()))

    def set_up(self) -> Compute:
        return self._compute

    def _compute(self, task: SlabTask, slab: Slab) -> list[Entry]:
        entries, images = [], finite_slices(self._slicer, slab, list(task.values()))
        for (position, row), image in zip(task.items(), images, strict=True):
            reason, scaling = ", ".join(self._record.reasons_for([row])), self._record.scaling
            stored, clipped = scaling.numbers(image) if scaling else (image, 0.0)
            found = SliceRow(index=row, doubtful=bool(reason), reason=reason, clipped=clipped)
            if scaling and "range" in self._record.settings:
                total = float(image.sum(dtype=float))
                if abs(total) > abs(image).sum(dtype=float) / 4:  # and not just the noise of air
                    found = replace(found, total=total, lost=scaling.lost(image, stored))
            entries.append(Entry(position, found, [stored]))
        return entries
