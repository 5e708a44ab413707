"""What methods and solvers may ask of an engine.

Images are real arrays `(count, rows, cols)` on a periodic grid. Operations write into `out`, so
that a loop need not allocate. Whatever comes back as a number or a NumPy array is on the host,
and costs a GPU one synchronisation.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Array = Any  # of the engine's own array library
Shape = tuple[int, int]
Terms = Sequence[tuple[float, Array]]  # stands for the sum of factor × image

# Bounds on the logarithm of the exit wave's amplitude. They keep a wild trial step finite.
LOG_AMPLITUDE = (-30.0, 8.0)
# Added to an intensity before dividing by its root.
INTENSITY_EPSILON = 1e-12
BLEND_AT_BOUND = 0.3  # the preconditioner's part on a bound (see `Steps`); empirical


@dataclass(frozen=True)
class Box:
    """A range for each unknown, and optionally a 0/1 image outside which all unknowns are 0."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    support: Array | None = None

    @property
    def binds(self) -> bool:
        return self.support is not None or any(map(math.isfinite, self.lower + self.upper))


@dataclass(frozen=True)
class WaveModel:
    """Hologram j is |D_j exp(Σ_q factors[j, q]·x_q)|², with a separable propagator D_j."""

    factors: np.ndarray  # complex, (J, Q)
    row_transfer: np.ndarray  # complex, (J, rows), in the order of `fftfreq`; 1 at frequency 0
    col_transfer: np.ndarray  # complex, (J, cols)
    exponential: bool = True  # if not, the sum itself is the exit wave
    amplitude: bool = False  # compare the intensities' square roots

    @property
    def shape(self) -> Shape:
        return self.row_transfer.shape[1], self.col_transfer.shape[1]

    @property
    def new_wave(self) -> np.ndarray:
        """For each hologram, whether its exit wave differs from the one before."""
        return np.append(True, (self.factors[1:] != self.factors[:-1]).any(axis=1))


class Workspace(Protocol):
    """The memory of one owner, such as a solver. It is kept, so that a loop need not allocate."""

    def buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return uninitialised memory that is valid until `name` is asked for again."""


class Misfit(Protocol):
    """Σ weights·(model − holograms)², over a window at the grid's top left."""

    def load(
        self,
        holograms: Array,
        weights: Array | None,
        half_precision: bool = False,
        offset: float = 0.0,
    ) -> None:
        """Set the data, `(J, r, c)`, and weights `(1 or J, r, c)`. Both must outlive their use.

        `half_precision` allows float16, in which intensities err by about 3e-4 of the contrast.
        `offset` has been subtracted from the holograms.
        """

    def illuminate(self, probe: Array | None, gradient: Array | None = None) -> None:
        """Multiply each exit wave by `probe`: `(J, 2, rows, cols)`, real and imaginary parts.

        Each call then adds the gradient by the probe to `gradient`, if that is given.
        """

    def __call__(self, x: Array, gradient: Array | None) -> float:
        """Return the value at `x`, and add the gradient to `gradient` if that is given."""


class Waves(Misfit, Protocol):
    """A misfit that also has its two halves, for a detector that does more than compare."""

    def predict(self, x: Array, out: Array) -> None:
        """out = the holograms less the empty beam's 1, on the whole grid: `(J, rows, cols)`."""

    def pull_back(self, x: Array, slopes: Array, gradient: Array) -> None:
        """Add N′[x]*·`slopes` to `gradient`. It must follow `predict` of the same `x`, once."""


class FourierMap(Protocol):
    """out_q = F⁻¹ Σ_j gains[q, j]·F x_j, cropping or padding the spectrum between two grids."""

    def __call__(self, x: Array, out: Array) -> None: ...


class Steps(Protocol):
    """The pointwise parts of a solver's step on a box, each of which is one pass over memory.

    A pixel is *free* unless a step against the gradient would take it out of the box. Its *blend* w
    of filtered and plain step is BLEND_AT_BOUND + `ramp`·(its distance to a bound), up to 1. With
    a `ramp` of 0 it is 1. Below, v is the gradient plus `terms` on free pixels, and else 0.
    """

    def remember(
        self, x: Array, gradient: Array, steps: Sequence[Array], change: Array
    ) -> np.ndarray:
        """Replace the last of `steps` by x minus it, and `change` by the gradient minus it.

        Return each step's inner products with the free pixels' gradient and with `change`.
        """

    def before_filter(
        self, out: Array, x: Array, gradient: Array, terms: Terms, ramp: float
    ) -> None:
        """out = w·v."""

    def after_filter(
        self, out: Array, x: Array, gradient: Array, terms: Terms, ramp: float, plain: float
    ) -> np.ndarray:
        """out = w·out + (1 − w²)·`plain`·v on free pixels, and else 0.

        Return its inner products with the gradient and with each image of `terms`.
        """

    def move(self, out: Array, x: Array, gradient: Array, terms: Terms) -> None:
        """out = x, plus `terms` on free pixels, projected on the box."""

    def split(
        self,
        filtered: Array,
        offset: Array,
        now: Sequence[Array],
        old: Sequence[Array],
        momentum: float,
    ) -> np.ndarray:
        """ADMM's second half. `now` and `old` are (ψ, λ), and the next ones replace `old`.

        With φ = filtered + offset, and hats for `now` + momentum·(`now` − `old`), those are
        ψ = the projection of φ + λ̂, and λ = λ̂ + φ − ψ. Return ‖φ − ψ‖², ‖ψ − ψ̂‖² and ‖ψ‖².
        """


class Engine(Protocol):
    xp: Any  # the array API namespace
    context: Callable[[], Any]  # makes the engine's device the current one, in a `with`

    def asarray(self, values: Any) -> Array:
        """Return `values` on the device, in the working precision. May not be a copy."""

    def holds(self, values: Any) -> bool:
        """Whether `values` is an array of this engine's library and device."""

    def zeros(self, shape: tuple[int, ...]) -> Array: ...

    def workspace(self) -> Workspace:
        """Return a new work space, which shares no memory with any other."""

    def each(self, task: Callable[[int], None], count: int) -> None:
        """Run `task(0)` to `task(count - 1)` in any order. Tasks use `xp` alone."""

    def misfit(self, model: WaveModel) -> Waves: ...

    def fourier_map(self, gains: np.ndarray, source: Shape, target: Shape) -> FourierMap:
        """`gains` is real, `(Q, J, rows // 2 + 1, cols // 2 + 1)` for the target's grid: it is
        even along both axes, so the frequencies from 0 up say all. `out` may be `x`.

        Between different grids, a gain of 1 keeps the images' values, and the gains must vanish
        from the smaller grid's Nyquist frequency on.
        """

    def combine(self, out: Array, terms: Terms, box: Box | None = None) -> None:
        """out = the sum of `terms`, projected on `box`."""

    def dots(self, left: Sequence[Array], right: Sequence[Array]) -> np.ndarray:
        """Return the matrix of inner products."""

    def steps(self, box: Box, shape: tuple[int, ...]) -> Steps:
        """For images of this shape."""

    def penalties(
        self,
        x: Array,
        gradient: Array,
        ridge: Sequence[float],
        l1_weights: Array | None,
        weight: float,
        smoothing: float,
    ) -> np.ndarray:
        """Add to `gradient` ridge_q·x_q, then −`l1_weights`, then that of the total variation.

        Return x·gradient after the first of those, x·l1_weights, and the total variation, which is
        weight·Σ(√(|∇x|² + smoothing²) − smoothing).
        """


def signed_frequencies(length: int) -> np.ndarray:
    """The frequencies of an axis in whole cycles, in the order of `fftfreq`."""
    return np.rint(np.fft.fftfreq(length) * length).astype(np.int64)


def fast_length(least: int) -> int:
    """The first length from `least` up that is 16 times a product of 2s, 3s and 5s."""
    return _FAST_LENGTHS[bisect.bisect_left(_FAST_LENGTHS, least)]


_FAST_LENGTHS = sorted(
    16 * 2**a * 3**b * 5**c for a in range(40) for b in range(4) for c in range(3)
)
