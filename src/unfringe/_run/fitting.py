"""The joint fit's job: its steps on one slab, on a few views, or on one block of the spectrum."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.protocol import fast_length
from .._errors import InputError
from .._io.source import Frames
from .._joint.model import SLAB, Band, Model
from .._joint.start import Start
from .._joint.views import Detector, Measured
from .._joint.volume import Prior, Slabs, dot
from .._tomo.circle import outside_the_circle
from .._tomo.slicer import Slab
from .job import Compute
from .rounds import Arrays
from .views import ViewJob, ViewTask

BATCH = 8  # views of one task


class Point(NamedTuple):
    """At which the functional is taken. Texts are the names of arrays."""

    band: Band
    weight: float
    smoothing: float
    blur: float
    held_out: float  # the share of the pixels
    left_out: tuple[int, ...] = ()  # views that are compared, and not fitted
    x: str = "x"
    gains: str = ""  # or else they are 1
    sinograms: str = ""


class FitJob:
    """A task is a number, and a function that takes the `Steps`."""

    threads, cores = math.inf, 1  # a step is a few long calls into libraries

    def __init__(
        self, model: Model, start: Start, views: ViewJob, absorption: Frames | None, arrays: Arrays
    ) -> None:
        self.model, self.start, self.views, self.absorption = model, start, views, absorption
        self.arrays, self.handles = arrays, start.handles
        rows = len(model.shadows(model.band(range(model.options.shape[0])))[0])
        of_a_slab = 4.0 * model.size * (8 * SLAB * model.size + 4 * rows * len(model.angles))
        self.memory = max(start.memory, of_a_slab, views.memory)

    def load(self, task: Any) -> None:
        return None

    def set_up(self) -> Compute:
        steps = Steps(self)
        return lambda task, _: [(task[0], task[1](steps))]


def disk_for(views: int, images: int, rows: int, size: int, length: int, overlap: float = 1) -> int:
    """About the most bytes that a fit keeps: nine volumes, each view's `images`, and two more,
    in which the slabs' shadows cover each row so many times."""
    of_a_view = images + images // 4 + math.ceil(2 * overlap)
    return 4 * rows * (9 * fast_length(size) ** 2 + views * length * of_a_view)


def step(name: str, *arguments: Any) -> Callable[["Steps"], Any]:
    return operator.methodcaller(name, *arguments)


class Steps:
    """What one worker does. Each step reads arrays, writes its part of others, and returns JSON.

    An array that goes from one kind of step to another is cut into a piece for each of its readers.
    """

    def __init__(self, job: FitJob) -> None:
        from .._engines.kernels import FusedWorkspace

        self._job, self._model, self._arrays = job, job.model, job.arrays
        self._room = (work := FusedWorkspace()).buffer
        self._batches = range(-(-len(job.model.angles) // BATCH))
        self._slab = SLAB, job.model.size, job.model.size
        self._shadows = functools.cache(job.model.shadows)
        self._slabs = functools.cache(functools.partial(Slabs, job.model, work))
        self._detector = functools.lru_cache(1)(functools.partial(Detector, job.model))

    def prepare(self, batch: int, tasks: Sequence[ViewTask], rows: range) -> list[Any]:
        """Store the holograms, row by row. Return the shifts that registered each view."""
        job, options, found = self._job, self._model.options, []
        images = np.zeros(
            (len(rows), BATCH, options.count + options.unknowns - 1, options.shape[1]), "f4"
        )
        for k, task in enumerate(tasks):
            if isinstance(prepared := job.views.load(task).prepared, str):
                raise InputError(f"The joint fit needs view {task.view} again. {prepared}")
            images[:, k, : options.count] = prepared.holograms[:, rows].swapaxes(0, 1)
            if job.absorption:
                images[:, k, -1] = job.absorption.read(task.position)[rows]
            found.append(prepared.binned_shifts.tolist())
        job.views.handles.release()
        self._arrays.write("holograms", batch, images)
        return found

    def begin(self, rows: range) -> None:
        for first, slab in self._job.start.slabs(rows):
            self._arrays.write("start", first // SLAB, slab)

    def extend(self, slab: int, known: range) -> None:
        """Beyond the `known` rows, the start goes on as it ends, which casts no false fringes."""
        rows = np.clip(slab * SLAB + np.arange(SLAB), known[0], known[-1])
        x = np.empty(self._slab, np.float32)
        for image, row in zip(x, rows.tolist(), strict=True):
            self._arrays.read("start", row // SLAB, image, row % SLAB * image.size)
        self._arrays.write("x", slab, x)

    def project(
        self,
        slab: int,
        at: Point,
        x: str = "",
        terms: Sequence[tuple[float, str]] = (),
        s: str = "",
    ) -> None:
        """First take any step `s` from `x` to this point. It is the sum of `terms`, as spectra."""
        band, arrays = at.band, self._arrays
        slabs = self._slabs(len(band.slabs))
        values = arrays.read(x or at.x, slab, self._room("slab", self._slab))
        if terms:
            total, term = slabs.room("spectra", slabs.blocks), slabs.room("term", 1)[0]
            total[:] = 0
            for block, (factor, name) in itertools.product(range(slabs.blocks), terms):
                if name.startswith("step"):  # a piece at a time, which stays in the cache
                    arrays.read(name, slab, term, block * term.size)
                else:
                    arrays.read(name, block, term, band.slabs.index(slab) * term.size)
                term *= np.float32(factor)
                total[block] += term
            arrays.write(s, slab, total)
            slabs.add_to(values, total)
            arrays.write(at.x, slab, values)
        shape = len(self._batches) * BATCH, len(self._shadows(band)[0]), self._model.length
        sinograms, seen = self._room("sinograms", shape), slabs.project(values, slab * SLAB)
        count, rows, _ = seen.shape
        sinograms[:count, :rows], sinograms[count:], sinograms[:, rows:] = seen, 0, 0
        arrays.write(at.sinograms, slab, sinograms)

    def compare(
        self, batch: int, at: Point, first: int, views: Sequence[Any], slopes: str, aligns: bool
    ) -> list[Any]:
        """Each of the `views` has its own shift and its distances'. The stored holograms begin
        at the row `first`. Without a name for the `slopes`, only the misfits are returned."""
        band, arrays, options = at.band, self._arrays, self._model.options
        detector, (count, cols) = self._detector(band, at.blur), (options.count, options.shape[1])
        images = self._room("slab", (len(band.rows), BATCH, count + options.unknowns - 1, cols))
        arrays.read("holograms", batch, images, (band.rows.start - first) * images[0].size)
        sinograms = self._sinograms(band, at.sinograms, band.slabs, batch)
        depth, first = len(band.slabs) * SLAB, band.slabs.start * SLAB
        places = (np.array(self._shadows(band)) - first) % depth  # on the periodic grid
        is_flat = places.size == depth
        gains, pulls, fits = self._gains(at), np.zeros((2, count, len(images), cols), "f4"), []
        for k, (shift, registration) in enumerate(views):
            own = np.ascontiguousarray(images[:, k].swapaxes(0, 1))
            absorption = own[-1] if options.unknowns == 2 else None
            is_fitted = batch * BATCH + k not in at.left_out
            held = at.held_out, batch * BATCH + k
            view = Measured(own[:count], absorption, np.array(shift), np.array(registration), held)
            shadows = sinograms[:, k]
            projection = shadows.reshape(depth, -1) if is_flat else _summed(shadows, places, depth)
            fit, slope = detector(
                projection, view, gains, pulls if slopes and is_fitted else None, aligns
            )
            if slope is None:
                sinograms[:, k] = 0
            else:
                sinograms[:, k] = slope.reshape(*places.shape, -1) if is_flat else slope[places]
            fits.append(fit)
        if slopes:
            arrays.write(slopes, batch, sinograms)
            arrays.write(f"{slopes}-gains", batch, pulls)
        return fits

    def back_project(self, slab: int, at: Point, slopes: str, gradient: str) -> float:
        """Return the prior's value."""
        band, arrays = at.band, self._arrays
        slabs, place = self._slabs(len(band.slabs)), band.slabs.index(slab)
        sinograms = self._sinograms(band, slopes, self._batches, place)
        own, project = range(slab * SLAB, (slab + 1) * SLAB), slabs.project
        sinograms = sinograms.reshape(-1, *sinograms.shape[2:])[: len(self._model.angles)]
        found = np.ascontiguousarray(
            project.adjoint(sinograms[:, : len(project.rows_of(own))], own)
        )
        x = self._room("slab", (SLAB + 2, *self._slab[1:]))
        x[0], x[-1] = arrays.read(at.x, slab, x[1:-1])[[0, -1]]
        if slab - 1 in band.slabs:
            arrays.read(at.x, slab - 1, x[0], (SLAB - 1) * x[0].size)
        if slab + 1 in band.slabs:
            arrays.read(at.x, slab + 1, x[-1])
        value = Prior.of(self._model, at.weight, at.smoothing).add_to(found, x)
        arrays.write(gradient, slab, slabs.spectra(found))
        return value

    def adjust_gains(self, at: Point, slopes: str, name: str) -> float:
        """Store the best gains for this volume. Return the prior's value for the present ones."""
        gains = self._gains(at)
        total, pulls = np.zeros((2, 2, *gains.shape), np.float32)
        for batch in self._batches:
            total += self._arrays.read(f"{slopes}-gains", batch, pulls)
        stiffness = (self._model.spreads[:, None, None] ** -2.0).astype(np.float32)
        self._arrays.write(
            name, 0, gains - (total[0] + stiffness * (gains - 1)) / (total[1] + stiffness)
        )
        return float(np.sum(stiffness * (gains - 1) ** 2, dtype=float) / 2)

    def precondition(
        self, block: int, at: Point, gradient: str, out: str, before: str, s: str
    ) -> list[float]:
        """Return the gradient's inner products with the result, and with any `before` and `s`."""
        band, arrays = at.band, self._arrays
        slabs = self._slabs(len(band.slabs))
        spectra = arrays.gather(gradient, band.slabs, block, slabs.room("spectra", len(band.slabs)))
        other = slabs.preconditioned(
            block, spectra, Prior.of(self._model, at.weight, at.smoothing), at.blur, at.left_out
        )
        arrays.write(out, block, other)
        products = [dot(spectra, other)]
        if s:
            products.append(dot(spectra, arrays.read(before, block, other)))
            products.append(dot(spectra, arrays.gather(s, band.slabs, block, other)))
        return products

    def _sinograms(self, band: Band, name: str, parts: range, piece: int) -> np.ndarray:
        room = self._room(
            "sinograms", (len(parts), BATCH, len(self._shadows(band)[0]), self._model.length)
        )
        return self._arrays.gather(name, parts, piece, room)

    def _gains(self, at: Point) -> np.ndarray:
        options = self._model.options
        gains = np.ones((options.count, len(at.band.rows), options.shape[1]), np.float32)
        return self._arrays.read(at.gains, 0, gains) if at.gains else gains


def _summed(shadows: np.ndarray, places: np.ndarray, depth: int) -> np.ndarray:
    """One view, from the slabs' `shadows` and the `places` of their rows, which overlap."""
    view = np.zeros((depth, shadows.shape[2]), np.float32)
    for rows, own in zip(shadows, places, strict=True):
        view[own] += rows
    return view


class Fitted:
    """Slices that are read from the fit's volume `x`."""

    def __init__(self, arrays: Arrays, x: str, start: Start) -> None:
        self._arrays, self._x, self._rim, self._scale = arrays, x, start.rim, start.scale
        self.size, self.height = start.size - 2 * start.rim, SLAB
        self.memory = 12.0 * SLAB * start.size**2

    def slab(self, row: int) -> Slab:
        room = np.empty((SLAB, *[self.size + 2 * self._rim] * 2), np.float32)
        return Slab(row // SLAB * SLAB, self._arrays.read(self._x, row // SLAB, room))

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        middle = slice(self._rim, self._rim + self.size)
        scale = np.float32(self._scale) * ~outside_the_circle(self.size)
        return [slab.sinograms[row - slab.first, middle, middle] * scale for row in rows]
