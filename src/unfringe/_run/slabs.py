"""A reconstruction's job: the work on one slab of slices."""

from .._io.handles import Handles
from .._io.scaling import Scaling
from .._tomo.slicer import Slab, Slicing
from .._tomo.stage import Reconstruction
from .job import Compute, Entry

SlabTask = dict[int, int]  # the rows of one slab, by their position in the output
LARGE = 1024  # beyond this side, two cores share a slab, which halves the memory
BLANK_DIAGNOSTICS = {"doubtful": False, "reason": "", "clipped": 0.0}


class SlabJob:
    needs_processes = False  # a slab is a few long calls into libraries, and threads share a spool

    def __init__(
        self, slicer: Slicing, plan: Reconstruction, scaling: Scaling | None, handles: Handles
    ) -> None:
        self._scaling, self.cores = scaling, 2 if slicer.size > LARGE else 1
        self._slicer, self._plan, self.handles, self.memory = slicer, plan, handles, slicer.memory

    def load(self, task: SlabTask) -> Slab:
        return self._slicer.slab(min(task.values()))

    def set_up(self) -> Compute:
        return self._compute

    def _compute(self, task: SlabTask, slab: Slab) -> list[Entry]:
        entries, images = [], self._slicer.slices(slab, list(task.values()))
        for (position, row), image in zip(task.items(), images, strict=True):
            reasons = self._plan.reasons_for([row])
            found: dict[str, object] = {"doubtful": bool(reasons), "reason": ", ".join(reasons)}
            if self._scaling:
                image, found["clipped"] = self._scaling.numbers(image)
            entries.append(Entry(position, row, [image], found))
        return entries
