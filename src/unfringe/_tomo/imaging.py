"""How the views were retrieved, and what that implies for the slices.

The CTF commutes with projection. So each of its filters acts on the volume as it does on a view,
at the length f of a frequency in three dimensions. Frequencies are in cycles per voxel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._operators.gradient import frequencies
from .._physics.model import mean_fresnel, undoable_blur
from .._physics.regularization import first_maximum, smooth_step

RADII = np.linspace(0, 0.87, 4096)  # up to a corner of the spectrum
REACH = 16  # voxels; a block cannot hold the longer tails of the CTF's zeros


class Filters(NamedTuple):
    """Each at `RADII`."""

    transfer: np.ndarray  # from the true δ to the slices'
    noise: np.ndarray  # from white noise's power in the holograms to its power in the phase
    absorption: np.ndarray  # from the β that the one material does not explain to the slices' δ


@dataclass(frozen=True)
class Imaging:
    fresnel: np.ndarray  # (J, 2)
    ratio: float  # β/δ
    alpha: tuple[float, float]  # low and high
    is_paganin: bool = False
    blur: float = 0.0  # the detector's in voxels, if the retrieval had it in its model
    is_filter: bool = False  # no bound or penalty can have filled in what α took
    blur_left: float = 0.0  # or else this, which the views still have

    @property
    def halo(self) -> float:
        """The voxels over which absorption outweighs phase contrast: Paganin's filter's reach."""
        return float((4 * np.pi * mean_fresnel(self.fresnel) * self.ratio) ** -0.5)

    def filters(self) -> Filters:
        from scipy.ndimage import gaussian_filter1d

        chi = np.pi * np.mean(1 / self.fresnel, axis=1, keepdims=True) * RADII**2
        blur = blur_at_radii(self.blur)
        true = 2 * (np.sin(chi) + self.ratio * np.cos(chi)) * blur
        assumed = 2 * (chi + self.ratio) * blur if self.is_paganin else true
        beyond = smooth_step(RADII / first_maximum(self.fresnel), 0.25)
        alpha = self.alpha[0] + (self.alpha[1] - self.alpha[0]) * beyond + 1e-12
        normal = np.sum(assumed**2, axis=0) + alpha
        exact = (
            np.sum(assumed * true, axis=0) / normal,
            (normal - 0.97 * alpha) / normal**2,  # where nothing is measured, some noise is left
            np.sum(assumed * 2 * np.cos(chi), axis=0) * blur / normal,
        )
        width = 1 / (2 * np.pi * REACH * RADII[1])
        outer = [np.where(beyond > 0, x, x[np.argmax(beyond > 0)]) for x in exact]
        transfer, noise, absorption = (
            x + beyond * (gaussian_filter1d(y, width) - x)
            for x, y in zip(exact, outer, strict=True)
        )
        # What α low has removed is broader than a block, and cannot be restored within one.
        return Filters(1 + beyond * (transfer - 1), noise, absorption)


def blur_at_radii(width: float) -> np.ndarray:
    return undoable_blur((RADII, np.zeros(1)), width)[:, 0]


def radial(values: np.ndarray, shape: tuple[int, ...], binning: int = 1) -> np.ndarray:
    """A filter that is given at `RADII`, on a block's cosine transform."""
    places = np.sqrt(sum(f**2 for f in frequencies(shape))) / np.float32(binning * RADII[1])
    below, values = places.astype(np.intp), values.astype("f4")  # `interp` would search for these
    return values.take(below) + np.diff(values).take(below) * (places - np.floor(places))
