"""The public entry points to phase retrieval."""

import inspect
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from .._engines.arrays import is_off_host, like
from .._engines.devices import advice_on_memory, choose_engine, require_memory
from .._errors import InputError, size_text, warn
from . import doubt
from .ctf import CTF
from .grids import finest_grid
from .level import Level
from .multilevel import Multilevel
from .options import Options, check_options
from .paper import PaperSolver
from .projections import Projections
from .result import Progress, Result, Solution, Step
from .thorough import Thorough
from .view import View, as_stack, prepare_view

Alpha = float | Sequence[float] | None


class Method(Protocol):
    max_iter: int

    def __call__(self, view: View, progress: Progress) -> Solution: ...


def _method(finest: Level) -> Method:
    options = finest.options
    if options.method != "nltikh":
        return CTF(finest) if options.method == "ctf" else Projections(finest)
    if options.solver == "paper":
        return PaperSolver(finest)
    return Thorough(finest) if options.solver == "thorough" else Multilevel(finest)


def finest_level(options: Options, device: Any) -> Level:
    grid = finest_grid(options.shape, options.fresnel, options.margin)
    images = 6 * options.count + (8 if options.method == "ctf" else 18) * options.unknowns
    require_memory(
        math.prod(grid) * images * (4 if options.dtype == "float32" else 8),
        f"A retrieval on {size_text(grid)} pixels, margin included,",
        "Bin or crop the holograms, or narrow the margin.",
    )
    return Level(choose_engine(device, options.dtype, grid), options, grid, grid)


class Retriever:
    """Phase retrieval for holograms of one shape: set up once, then call it for each view.

    Args:
        shape: `(rows, cols)` or `(J, rows, cols)`.
        fresnel_numbers: one for each hologram, or a `(J, 2)` array of pairs along rows and
            columns, or a `Geometry`. They may be negative, and some may be infinite.
        method: "nltikh", "ctf" (constrained if there are constraints), "ap" or "raar".
        beta_delta: β/δ of the one material, or a value for each hologram's energy. With None,
            absorption is a second unknown.
        alpha: a number, `(low, high)` or `(low, high, beyond_na)`. None chooses by `beta_delta`.
        phase_min, phase_max: bounds in rad. `phase_max=0` holds for all matter in X-rays.
        support: an image that is false where the object is known to be absent.
        weights: an image, or one for each hologram. 0 leaves a pixel out of the fit.
        margin: the least number of unmeasured pixels on each side, or "auto". 0 is periodic.
        solver: "multilevel", "paper", or "thorough" for steep objects.
        initial: a phase from which NLTikh, AP and RAAR start, in place of the CTF's.
        tol, max_iter: the stopping rule's threshold, and a limit on all grids' iterations together.
        callback: called with each iteration's entry in `Result.history`.
        device: "auto", "cpu", "cuda", "cuda:1", "cupy:0", "torch:cuda:0" or "torch:cpu". The GPU
            path has not been run on a GPU.
        dtype: "float32", or "float64", which is several times slower.
        energies: one for each hologram, such as `["8 keV", "12 keV"]`, if they differ and no
            `Geometry` gives them. The phase is the one at the first.
        tv: the weight of the phase's total variation, which keeps edges.
        alpha_absorption, absorption_min: `alpha` and a lower bound for a free absorption.

    Raises:
        InputError: if the input cannot be used.
    """

    def __init__(
        self,
        shape: Sequence[int],
        fresnel_numbers: Any,
        method: str = "nltikh",
        *,
        beta_delta: float | Sequence[float] | None = 0.0,
        alpha: Alpha = None,
        phase_min: float | None = None,
        phase_max: float | None = None,
        support: Any = None,
        weights: Any = None,
        margin: int | str = "auto",
        solver: str = "multilevel",
        initial: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        callback: Callable[[Step], object] | None = None,
        device: Any = "auto",
        dtype: Any = "float32",
        energies: Any = None,
        tv: float | None = None,
        alpha_absorption: Alpha = None,
        absorption_min: float | None = 0.0,
    ) -> None:
        self._options = check_options(shape, fresnel_numbers, locals())
        self._follows_input = isinstance(device, str) and device == "auto"
        self._lock = threading.Lock()  # calls share the buffers
        self._set_up(device)

    def __call__(self, holograms: Any) -> Result:
        """Retrieve one view from flat-corrected holograms, `(J, rows, cols)` or `(rows, cols)`."""
        result = self._retrieve(holograms, quiet=False)
        if not result.converged:
            warn(
                f"The retrieval did not converge within max_iter={self._limit}. "
                "Raise max_iter, or loosen tol."
            )
        if result.doubtful:
            warn(
                f"The image is doubtful: the misfit left ({result.misfit:.3f} RMS) is far above "
                f"the noise. {doubt.ADVICE}"
            )
        return result

    def _set_up(self, device: Any) -> None:
        with advice_on_memory():
            self._finest = finest_level(self._options, device)
            with self._finest.engine.context():
                self._method = _method(self._finest)
        self._limit = self._options.max_iter or self._method.max_iter

    def _retrieve(self, holograms: Any, quiet: bool) -> Result:
        options, progress = self._options, Progress(self._limit, self._options.callback)
        with self._lock:
            if self._follows_input and is_off_host(holograms):
                self._follows_input = False
                self._set_up(holograms)
            with advice_on_memory(), self._finest.engine.context():
                view = prepare_view(holograms, self._finest, quiet)
                x, misfit = self._method(view, progress)
                xp, (rows, cols) = self._finest.engine.xp, options.shape
                images = [x[q, :rows, :cols] + 0.0 for q in range(options.unknowns)]  # copies
                if not math.isfinite(float(xp.sum(images[0][::8, :]))):
                    raise InputError(
                        "The retrieval overflowed. Check the holograms, or raise alpha."
                    )
                if len(images) == 1:
                    ratio = float(options.factors[0, 0].real)
                    images.append(
                        -ratio * images[0] if ratio else self._finest.engine.zeros(options.shape)
                    )
                rms = doubt.rms_misfit(view, misfit)
                return Result(
                    phase=like(images[0], holograms),
                    absorption=like(images[1], holograms),
                    converged=progress.converged,
                    iterations=len(progress.steps),
                    history=tuple(progress.steps),
                    misfit=rms,
                    doubtful=doubt.is_doubtful(view, rms),
                )


def options_of(shape: Sequence[int], fresnel_numbers: Any, given: dict[str, Any]) -> Options:
    """Check `Retriever`'s keyword arguments without setting one up."""
    arguments = inspect.signature(Retriever).bind(shape, fresnel_numbers, **given)
    arguments.apply_defaults()
    return check_options(shape, fresnel_numbers, arguments.arguments)


def retrieve(
    holograms: Any, fresnel_numbers: Any, method: str = "nltikh", **options: Any
) -> Result:
    """Retrieve the phase of one view. The options are those of `Retriever`.

    `holograms` are flat-corrected intensities, `(J, rows, cols)` or `(rows, cols)`, and are never
    changed. NaN and Inf pixels get weight 0.
    """
    stack = as_stack(holograms)
    return Retriever(tuple(stack.shape), fresnel_numbers, method, **options)(stack)
