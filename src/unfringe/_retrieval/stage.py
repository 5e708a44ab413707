"""The retrieval of one view after another, with one set-up."""

import math
import threading
from typing import Any

from .._engines.arrays import is_off_host, like
from .._engines.devices import advice_on_memory, device_for
from .._errors import InputError
from . import doubt
from .level import finest_level
from .methods import METHODS
from .options import Options
from .result import Progress, Retrieved
from .view import prepare_view


class Retrieval:
    """It reports on convergence and doubt in its result, and leaves warning of them to callers."""

    def __init__(self, options: Options, example: Any = None) -> None:
        """`example` is an array like the holograms to come, if that is known."""
        self.options, device = options, device_for(options["device"], example)
        self._follows_input = isinstance(device, str) and device == "auto"
        self._lock = threading.Lock()  # calls share the buffers
        self._set_up(device)

    def __reduce__(self) -> tuple[type, tuple[Options]]:
        """Buffers and compiled code are made anew where it is unpickled."""
        return Retrieval, (self.options,)

    def __call__(self, holograms: Any, quiet: bool = False) -> Retrieved:
        """`quiet` is for callers that mark bad pixels as NaN, and report them on their own."""
        with self._lock:
            if self._follows_input and is_off_host(holograms):
                self._follows_input = False
                if not self.finest.engine.holds(holograms):
                    self._set_up(holograms)
            with advice_on_memory(), self.finest.engine.context():
                return self._retrieve(holograms, quiet)

    def _set_up(self, device: Any) -> None:
        with advice_on_memory():
            self.finest = finest_level(self.options, device)
            with self.finest.engine.context():
                self.method = METHODS[self.options["method"]](self.finest)
        self.limit: int = self.options["max_iter"] or self.method.max_iter

    def _retrieve(self, holograms: Any, quiet: bool) -> Retrieved:
        options, engine = self.options, self.finest.engine
        view = prepare_view(holograms, self.finest, quiet)
        progress = Progress(self.limit, options.settings.get("callback"))
        x, misfit, binning = self.method(view, progress)
        rows, cols = options.shape
        images = [x[q, :rows, :cols] + 0.0 for q in range(options.unknowns)]  # copies
        if not math.isfinite(float(engine.xp.sum(images[0][::8, :]))):
            raise InputError("The retrieval overflowed. Check the holograms, or raise `alpha`.")
        if len(images) == 1:
            ratio = float(options.factors[0, 0].real)
            images.append(-ratio * images[0] if ratio else engine.zeros(options.shape))
        rms = doubt.rms_misfit(view, misfit)
        return Retrieved(
            phase=like(images[0], holograms),
            absorption=like(images[1], holograms),
            converged=progress.stop.converged,
            iterations=len(progress.steps),
            history=tuple(progress.steps),
            misfit=rms,
            doubtful=doubt.is_doubtful(view, rms, binning),
            stop_reason=str(progress.stop),
        )
