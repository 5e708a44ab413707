"""The retrieval of one view after another, with one set-up."""

import dataclasses
import math
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._engines.arrays import is_off_host, like, to_numpy
from .._engines.devices import advice_on_memory, device_for
from .._errors import InputError
from .._findings import Finding, Reason, finding
from .._solvers.stopping import Stop
from . import doubt
from .buffers import Buffers
from .choice import Choice, choice_of, choose, chosen
from .level import finest_level
from .methods import METHODS, Method
from .options import Options
from .probe.illumination import Illumination
from .result import Progress, Retrieved
from .statistics import Statistics
from .support import find_support
from .view import View, prepare_view

SUPPORTED_LOW = 1e-5  # α low within a found support, at most; empirical
# A support has cut the object if it raises the misfit by this factor, over a floor. Empirical.
MISFIT_RISE, LEAST_MISFIT = 1.1, 2e-3


class Run(NamedTuple):
    x: Any  # on the finest grid; valid until the next run
    images: list[Any]
    progress: Progress
    misfit: float  # RMS
    doubtful: bool


class Retrieval:
    """Its results say whether they converged or are doubtful. Callers issue the findings."""

    def __init__(self, options: Options, example: Any = None) -> None:
        """`example` is an array like the holograms to come, if that is known."""
        self.options, device = options, device_for(options.device, example)
        self._follows_input = isinstance(device, str) and device == "auto"
        self._lock = threading.Lock()  # calls share the buffers
        self.method: Method | None = None
        self._choice: Choice | None = None  # that `method` was made for
        self._set_up(device)

    def __reduce__(self) -> tuple[type, tuple[Options]]:
        """Buffers and compiled code are made anew where it is unpickled."""
        return Retrieval, (self.options,)

    def __call__(
        self, holograms: Any, quiet: bool = False, shifts: np.ndarray | None = None
    ) -> Retrieved:
        """`quiet` is for callers that mark bad pixels as NaN, and report them on their own.

        `shifts` were undone in the holograms, and so move the probe.
        """
        with self._lock:
            if self._follows_input and is_off_host(holograms):
                self._follows_input = False
                if not self.finest.engine.holds(holograms):
                    self._set_up(holograms)
            with advice_on_memory(), self.finest.engine.context():
                if self._illumination is not None:
                    self._illumination.move(shifts)
                return self._retrieve(holograms, quiet)

    def statistics(self, holograms: Any) -> Statistics:
        """From which these holograms' regularization is chosen."""
        with self._lock, advice_on_memory(), self.finest.engine.context():
            return prepare_view(holograms, self.finest, self._buffers.contrast, True).statistics

    def _set_up(self, device: Any) -> None:
        with advice_on_memory():
            self.finest, self._choice = finest_level(self.options, device), None
            self._buffers, probe = Buffers(self.finest.engine), self.options.probe
            self._illumination = None if probe is None else Illumination(probe, self.finest)
            if not self.options.follows_data:
                with self.finest.engine.context():
                    self._prepare(self.options)

    def _prepare(self, options: Options) -> None:
        """Make the method's filters, unless the last view had the same regularization."""
        if self._choice != (choice := choice_of(options)):
            self._choice = self.method = None  # frees their memory first
            self.method, self._choice = self._method_for(options), choice

    def _method_for(self, options: Options) -> Method:
        return METHODS[options.method](self.finest.under(options), self._buffers)

    def _retrieve(self, holograms: Any, quiet: bool) -> Retrieved:
        options, engine = self.options, self.finest.engine
        view = prepare_view(holograms, self.finest, self._buffers.contrast, quiet)
        view = dataclasses.replace(view, illumination=self._illumination)
        if options.follows_data:
            options = chosen(options, choose(view.statistics, options))
        self._prepare(options)
        assert self.method is not None
        support, cut = None, False
        if options.finds_support:
            run, support, cut = self._within_a_support(view, options)
        else:
            run = self._run(self.method, view)
        images, progress, (rows, cols) = run.images, run.progress, options.shape
        if len(images) == 1:
            ratio = float(options.factors[0, 0].real)
            images.append(-ratio * images[0] if ratio else engine.zeros(options.shape))
        alpha, tv = choice_of(options)
        return Retrieved(
            phase=like(images[0], holograms),
            absorption=like(images[1], holograms),
            converged=progress.stop.converged,
            iterations=len(progress.steps),
            history=tuple(progress.steps),
            misfit=run.misfit,
            doubtful=run.doubtful or cut,
            stop_reason=str(progress.stop),
            alpha=alpha,
            tv=tv,
            support=support,
            margins=(run.x[:, rows:, :] + 0.0, run.x[:, :rows, cols:] + 0.0),
            noise=math.sqrt(view.statistics.noise) if run.misfit >= 0 else math.nan,
            levels=view.levels,
            of_input=view.findings,
            of_outcome=tuple(self._findings(run, support, cut)),
            reason=Reason.CUT if cut else Reason.MISFIT if run.doubtful else None,
        )

    def _findings(self, run: Run, support: np.ndarray | None, cut: bool) -> Iterator[Finding]:
        if run.progress.stop is Stop.MAX_ITER:
            yield finding("unconverged.limit", limit=run.progress.limit)
        elif not run.progress.stop.converged:
            yield finding("unconverged.stalled")
        if self.options.finds_support and support is None:
            yield finding("support.none")
        if cut:
            yield finding("support.cuts")
        elif run.doubtful:
            yield finding("misfit", misfit=run.misfit)

    def _run(self, method: Method, view: View) -> Run:
        options, (rows, cols) = self.options, self.options.shape
        progress = Progress(options.max_iter or method.max_iter, options.callback)
        x, misfit, binning = method(view, progress)
        images = [self._copy(x[q, :rows, :cols]) for q in range(options.unknowns)]
        if not math.isfinite(float(self.finest.engine.xp.sum(images[0][::8, :]))):
            raise InputError("The retrieval overflowed. Check the holograms, or raise `alpha`.")
        rms = doubt.rms_misfit(view, misfit)
        return Run(x, images, progress, rms, doubt.is_doubtful(view, rms, binning))

    def _copy(self, image: Any) -> Any:
        """On the host, threads share the copy, since its page faults are the main cost."""
        if not isinstance(image, np.ndarray):
            return image + 0.0
        out = np.empty(image.shape, image.dtype)
        parts = [slice(top, top + 256) for top in range(0, len(image), 256)]
        self.finest.engine.each(lambda k: np.copyto(out[parts[k]], image[parts[k]]), len(parts))
        return out

    def _within_a_support(
        self, view: View, options: Options
    ) -> tuple[Run, np.ndarray | None, bool]:
        """The support is read from a first result. Also return whether it cuts the object."""
        assert self.method is not None
        first = self._run(self.method, view)
        if (support := find_support(to_numpy(first.images[0]))) is None:
            return first, None, False
        # Empty background fixes the low frequencies, so that α low need not.
        (low, high, beyond), *others = options.alpha
        if not options.alpha_given or options.emptiness:  # α was chosen, now or in an earlier run
            low = min(low, SUPPORTED_LOW)
        held = dataclasses.replace(options, support=support, alpha=((low, high, beyond), *others))
        run = self._run(self._method_for(held), dataclasses.replace(view, earlier=first.x + 0.0))
        # Only the first result could use the background's pixels to fit the noise.
        noise = math.sqrt(view.statistics.noise * (1 - support.mean()) / options.count)
        cut = run.misfit > MISFIT_RISE * math.hypot(first.misfit, noise, LEAST_MISFIT)
        return run, support, cut
