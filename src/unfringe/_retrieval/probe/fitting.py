"""The beam's phase, fitted jointly with a few views, from coarse to fine. It runs on the CPU."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ..._engines.protocol import Array, Box
from ..._findings import Finding
from ..._images.filling import continued
from ..._physics.model import mean_fresnel
from ..._solvers.lbfgs import LBFGS
from ..buffers import Buffers
from ..choice import LEAST_NOISE, choose, chosen, middle
from ..functional import Functional
from ..level import Level, finest_level, resample
from ..methods.multilevel import Multilevel, margin_weight, set_l1_penalty
from ..options import Options
from ..result import Progress
from ..view import View, prepare_view
from .beam import PhaseMagnification, ProbeFlats
from .illumination import BackPropagator, GridProbe, Illumination, cropped, transform

MOST_PIXELS = 1400**2  # of the last grid that is fitted, which bounds the memory
# The rest are empirical.
STEPS, MOST_STEPS = 40, 120  # on the full grid for one view, and on any grid
STALL_GAIN, PAIRS = 2e-3, 4  # for `LBFGS.run`
PHASE_TO_AMPLITUDE = (
    4.0  # the phase's power is taken to be up to this many times the log amplitude's
)
LEAST_GAIN, OVERFIT_GAIN = 0.02, 0.1  # shares of the functional; see `Fit.least_gain`


class Fit:
    """`views` is `(V, J, rows, cols)`, and `shifts`, `(V, J, 2)`, were undone in them."""

    def __init__(self, views: Iterable[np.ndarray], shifts: np.ndarray, options: Options) -> None:
        options = dataclasses.replace(options, initial=None, probe=None)
        self._finest, self._views, self._shifts = finest_level(options, "cpu"), list(views), shifts
        self._buffers, self.findings = Buffers(self._finest.engine), list[Finding]()
        if options.follows_data:
            choices = [choose(self._view(k).statistics, options) for k in range(len(self._views))]
            self._finest = self._finest.under(chosen(options, middle(choices)))
        self._solver = Multilevel(self._finest, self._buffers)

    def phase(self, beam: ProbeFlats, views: list[int]) -> np.ndarray:
        """The beam's phase from the views with these numbers, `(beam.phases, rows, cols)`."""
        pyramid, finest = self._solver.pyramid, self._finest
        small = [level for level in pyramid.levels if math.prod(level.shape) <= MOST_PIXELS]
        levels = small or pyramid.levels[:1]
        on_grids, starts = zip(*(self._divided(k, len(levels)) for k in views), strict=True)
        x = np.concatenate([*starts, np.zeros((beam.phases, *levels[0].shape), starts[0].dtype)])
        moduli = continued(np.sqrt(beam.distinct().flats), finest.shape)
        moduli = transform(moduli.astype(np.complex64))
        for k, level in enumerate(levels):
            x = pyramid.refined(k, x) if k else level.engine.asarray(x)
            joint = _Joint(level, k, [s[k] for s in on_grids], self._shifts[views], beam, moduli, x)
            x = joint.minimum(x)
        x = x[-beam.phases :]
        for k in range(len(levels), len(pyramid.levels)):
            x = pyramid.refined(k, x)
        rows, cols = finest.options.shape
        return np.array(x[:, :rows, :cols], np.float32)

    def gain(self, waves: np.ndarray, views: list[int]) -> float:
        """The share by which this beam lowers the functional of those views, against dividing."""
        illumination, values = Illumination(waves, self._finest), []
        for k in views:
            view = self._view(k)
            illumination.move(self._shifts[k])
            with_probe = dataclasses.replace(view, illumination=illumination)
            values.append([self._solved(each)[1] for each in (view, with_probe)])
        divided, modelled = np.sum(values, axis=0)
        return float(1 - modelled / divided) if divided > 0 else 0.0

    def least_gain(self, on_other_views: bool) -> float:
        """The gain that a probe must reach. On the views of its fit, it gains from their noise."""
        return LEAST_GAIN + (0 if on_other_views else OVERFIT_GAIN / len(self._views))

    def _view(self, number: int) -> View:
        view = prepare_view(self._views[number], self._finest, self._buffers.contrast, quiet=True)
        self.findings += view.findings
        return view

    def _solved(self, view: View) -> tuple[Array, float]:
        contrasts = self._solver.contrasts(view)
        solution, value = self._solver.from_scratch(view, contrasts, Progress(Multilevel.max_iter))
        return solution.x, value

    def _divided(self, number: int, grids: int) -> tuple[list[View], np.ndarray]:
        """The view on each of the first grids, and on the very first its result by division."""
        view = self._view(number)
        start = np.array(self._solver.pyramid.coarsened(self._solved(view)[0])[0])
        contrasts = self._solver.contrasts(view)[:grids]
        return [dataclasses.replace(view, contrast=np.array(c)) for c in contrasts], start


class _Joint:
    """The sum of the views' functionals on grid number `grid`. x is their unknowns, then θ."""

    def __init__(
        self,
        level: Level,
        grid: int,
        views: list[View],
        shifts: np.ndarray,
        beam: ProbeFlats,
        moduli: np.ndarray,
        x: Array,
    ) -> None:
        self._level, self._spread = (
            level,
            PhaseMagnification(beam.distinct(), level.shape, level.finest),
        )
        spectra = np.array(cropped(moduli, level.shape))
        self._modulus = transform(spectra.copy(), back=True).real.copy()
        unknowns, count = level.options.unknowns, len(views)
        self._parts = [slice(k * unknowns, (k + 1) * unknowns) for k in range(count)]
        self._phase = slice(count * unknowns, None)
        self._functionals, self._groups = [], dict[bytes, tuple[BackPropagator, list[int]]]()
        for k, view in enumerate(views):
            shift = np.round(2 * shifts[k]) / 2 + 0.0  # so that views share their probe
            key = shift.tobytes()
            back, members = self._groups.setdefault(key, (BackPropagator(level, shift), []))
            members.append(k)
            functional, probe = Functional(level), GridProbe(level, spectra, back)
            functional.load(view, view.contrast, margin_weight(grid, view), probe)
            set_l1_penalty(
                functional, x[self._parts[k]], view.statistics.fringes, 0.5**grid, level.zeros()
            )
            self._functionals.append(functional)
        self._by_probe = level.engine.zeros((len(beam.flats), 2, *level.shape))
        alpha = self._alpha(max(float(np.mean([v.statistics.noise for v in views])), LEAST_NOISE))
        self._regularize = level.filter(2 * alpha[None, None])
        # θ changes the holograms only where the object has fringes, and fades below f = √F/4.
        squares = level.frequencies[0][:, None] ** 2 + level.frequencies[1] ** 2
        shown = (squares + 1e-9) / (squares + mean_fresnel(level.fresnel) / 16)
        strength = sum(view.statistics.fringes for view in views) * len(beam.flats) / beam.phases
        self._precondition = level.filter(0.5 / (2 * strength * shown + alpha)[None, None])

    def _alpha(self, noise: float) -> np.ndarray:
        """Wiener's weight for θ, whose spectrum is taken to be like the log amplitude's.

        That carries stripes across empty parts of the field, and leaves a smooth beam plane. It
        also gives a smooth phase, which the data cannot assign, to the object and not the beam.
        """
        from scipy import fft
        from scipy.ndimage import gaussian_filter

        level, rows = self._level, self._level.shape[0]
        # The two empirical floors keep the logarithm finite, and the weight below 1000.
        amplitude = np.log(np.maximum(self._modulus[0], 0.05))
        power = abs(fft.rfft2(amplitude - amplitude.mean(), norm="ortho")) ** 2
        power = (power + np.roll(power[::-1], 1, axis=0))[: rows // 2 + 1] / 2
        power = gaussian_filter(power, 1.0, mode="mirror") * level.binning**2
        return (noise / (PHASE_TO_AMPLITUDE * power + 1e-3 * noise)).astype(level.options.dtype)

    def __call__(self, x: Array, gradient: Array) -> float:
        phase, engine = x[self._phase], self._level.engine
        resample(self._regularize, phase, gradient[self._phase])
        value = engine.dots([phase], [gradient[self._phase]]).item() / 2
        angle = self._spread(phase)
        waves = np.empty(angle.shape, np.result_type(angle, np.complex64))
        waves.real, waves.imag = self._modulus * np.cos(angle), self._modulus * np.sin(angle)
        spectra, by_spectra = transform(waves.copy()), None
        for back, members in self._groups.values():
            probe = engine.asarray(back.to_sample(spectra))
            self._by_probe[...] = 0.0
            for k in members:
                self._functionals[k].misfit.illuminate(probe, self._by_probe)
                value += self._functionals[k](x[self._parts[k]], gradient[self._parts[k]])
            term = back.adjoint(self._by_probe)
            by_spectra = term if by_spectra is None else np.add(by_spectra, term, out=term)
        assert by_spectra is not None
        if len(waves) < len(by_spectra):
            by_spectra = by_spectra.sum(axis=0, keepdims=True)
        by_waves = transform(by_spectra, back=True)
        gradient[self._phase] += self._spread.adjoint((by_waves * waves.conj()).imag)
        return float(value)

    def _preconditioned(self, gradient: Array, out: Array) -> None:
        for part, functional in zip(self._parts, self._functionals, strict=True):
            functional.precondition(gradient[part], out[part])
        resample(self._precondition, gradient[self._phase], out[self._phase])

    def minimum(self, x: Array) -> Array:
        level, count = self._level, len(self._parts)
        free = (math.inf,) * len(x[self._phase])
        box = Box(level.box.lower * count + tuple(-v for v in free), level.box.upper * count + free)
        level.engine.combine(x, [(1, x)], box=box)
        solver = LBFGS(level.engine, self, self._preconditioned, box, x, PAIRS)
        return solver.run(min(MOST_STEPS, round(STEPS * level.binning**2 / count)), STALL_GAIN)
