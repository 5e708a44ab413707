"""The probe's modulus from the flats, and which distances share its phase."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engines.protocol import Shape
from ..._errors import InputError
from ..._images.filling import fill_holes
from ..._images.resampling import lanczos_taps, tap_matrix
from ..._physics.model import mean_fresnel

ENVELOPE = 6  # Fresnel zones; a beam that changes more slowly than this may be divided by
FINEST = 0.15  # cycles per pixel; finer structure in a flat is mostly the detector's own
LOBES = 3  # of the Lanczos kernel
MIN_CORRELATION = 0.8  # of two flats that show one beam; from trials


def without_envelope(flats: np.ndarray, fresnel: np.ndarray) -> np.ndarray:
    """Flats `(count, rows, cols)` with their holes filled, and with a local mean of 1."""
    from scipy.ndimage import uniform_filter

    flats = np.array(flats, np.float32)
    width = max(3, round(ENVELOPE / math.sqrt(mean_fresnel(fresnel))))
    for flat in flats:
        if (holes := ~(np.isfinite(flat) & (flat > 0))).all():
            raise InputError("The flat has no positive pixel. Give the empty beam's intensity.")
        if holes.any():
            fill_holes(flat, holes)
        flat /= uniform_filter(uniform_filter(flat, width), width)
    return flats


def structure(flat: np.ndarray, fresnel: np.ndarray) -> float:
    """The RMS contrast of a flat's middle, at the frequencies that interfere with an object's."""
    from scipy import fft

    middle = tuple(slice(max(0, size // 2 - 256), size // 2 + 256) for size in flat.shape)
    if not (flat[middle] > 0).any():
        return 0.0
    power = fft.dctn(without_envelope(flat[middle][None], fresnel)[0] - 1, norm="ortho") ** 2
    radius = np.hypot(*np.ix_(*(np.arange(size) / (2 * size) for size in power.shape)))
    band = (radius > math.sqrt(mean_fresnel(fresnel)) / 4) & (radius < FINEST)
    noise = power[radius > 2 * FINEST].mean() if min(power.shape) > 4 else np.inf
    return math.sqrt(max(float((power[band] - noise).sum()), 0) / power.size)


@dataclass(frozen=True)
class ProbeFlats:
    """In the holograms' pixels. Distances that share a phase see it magnified about `centre`."""

    flats: np.ndarray  # (J, rows, cols), without their envelope
    zooms: np.ndarray | None  # against the first distance; None if each has its own phase
    centre: tuple[float, float]

    @classmethod
    def of(
        cls, flats: np.ndarray, fresnel: np.ndarray, zooms: np.ndarray, centre: tuple[float, float]
    ) -> "ProbeFlats":
        """A detector that has moved between the distances sees another wave at each."""
        beam = cls(without_envelope(flats, fresnel), zooms, centre)
        shape = beam.flats.shape[1:]
        expected = PhaseMagnification(beam, shape, shape)(beam.flats[:1] - 1)
        for ours, flat in zip(expected[1:], beam.flats[1:] - 1, strict=True):
            if np.vdot(ours, flat) < MIN_CORRELATION * np.linalg.norm(ours) * np.linalg.norm(flat):
                return cls(beam.flats, None, centre)
        return beam

    @property
    def phases(self) -> int:
        return len(self.flats) if self.zooms is None else 1

    def distinct(self) -> "ProbeFlats":
        """This beam with a single distance, if all distances have the same flat and zoom."""
        same = (
            self.zooms is not None
            and not np.ptp(self.zooms)
            and (self.flats == self.flats[0]).all()
        )
        return ProbeFlats(self.flats[:1], np.ones(1), self.centre) if same else self

    def waves(self, phase: np.ndarray) -> np.ndarray:
        """q for each distance, from its phase, `(phases, rows, cols)`."""
        shape = self.flats.shape[1:]
        turned = phase if len(phase) > 1 else PhaseMagnification(self, shape, shape)(phase)
        return (np.sqrt(self.flats) * np.exp(1j * turned)).astype(np.complex64)


class PhaseMagnification:
    """The linear map from the beam's phases to each distance's, on a grid of `shape`.

    That grid spans `finest` pixels. Its margin repeats the window's border.
    """

    def __init__(self, beam: ProbeFlats, shape: Shape, finest: Shape) -> None:
        zooms = np.ones(len(beam.flats)) if beam.zooms is None else beam.zooms
        sizes = list(zip(shape, finest, beam.flats.shape[1:], beam.centre, strict=True))
        made = {zoom: [_magnifier(zoom, *axis) for axis in sizes] for zoom in set(zooms)}
        self._maps, self._phases = [made[zoom] for zoom in zooms], beam.phases

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        return np.array(
            [(b @ (a @ phases[j % len(phases)]).T).T for j, (a, b) in enumerate(self._maps)]
        )

    def adjoint(self, images: np.ndarray) -> np.ndarray:
        back = [(b.T @ (a.T @ x).T).T for x, (a, b) in zip(images, self._maps, strict=True)]
        return np.array(back) if self._phases > 1 else np.sum(back, axis=0, keepdims=True)


def _magnifier(zoom: float, length: int, finest: int, window: int, centre: float) -> Any:
    """The matrix that magnifies one axis of the grid about `centre`."""
    place = np.arange(length) * finest / length
    place = np.where(place < (window + finest) // 2, np.minimum(place, window - 1), 0)
    source = np.clip((place - centre) / zoom + centre, 0, window - 1) * length / finest
    pixels, weights = lanczos_taps(source, LOBES, dtype=float)
    last = math.ceil((window - 1) * length / finest)
    return tap_matrix(np.minimum(pixels, last), weights, length)
