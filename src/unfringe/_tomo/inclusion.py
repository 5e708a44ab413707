"""A second material in a sample that was retrieved as if it had one.

Where it fills the share s of a voxel, it absorbs by e = β₂ − (β/δ)·δ₂ more than its phase explains.
The retrieval takes that for phase, so the slices are δ + e·R∗s, with R from `Imaging.filters`.
That is the halo. We look for the s between 0 and 1 that agrees with the δ which is left without its
halo: 0 where that is near the host's, and 1 where it is near δ₂. This is a convex problem on a box.

A halo reaches further than a block. So s is first found in a binned copy of the whole volume,
which gives each block the halo from outside it.
"""

from typing import NamedTuple

import numpy as np

from .._engines.devices import numpy_engine
from .._engines.protocol import Box
from .._solvers.admm import ADMM
from .imaging import Imaging, radial

STEPS = 15
RAMP = 0.5  # the middle part of the way from the host's δ to δ₂, over which s rises
LEAST_CONTRAST = 0.15  # of δ₂: a smaller difference from the host would let noise pass as grains


class Material(NamedTuple):
    delta: float
    ratio: float  # β/δ


class Segmentation:
    """For blocks of one shape, in units of δ₂."""

    def __init__(
        self, material: Material, imaging: Imaging, shape: tuple[int, ...], binning: int = 1
    ) -> None:
        excess = material.ratio - imaging.ratio
        self._sign = 1 if excess > 0 else -1
        self._halo = radial(excess * imaging.filters().absorption, shape, binning)

    def halo_of(self, shares: np.ndarray) -> np.ndarray:
        from scipy import fft

        return fft.idctn(fft.dctn(shares) * self._halo, overwrite_x=True)

    def contrast(self, host: float) -> float:
        return max(self._sign * (1 - host), LEAST_CONTRAST)

    def shares(self, block: np.ndarray, host: float) -> np.ndarray:
        from scipy import fft

        contrast = self.contrast(host)
        above = self._sign * (block - np.float32(host)) - np.float32((1 - RAMP) / 2 * contrast)
        start = np.zeros((2, 1, len(block), block[0].size), "f4")  # as the solver's images
        if above.max() <= 0:
            return start[0].reshape(block.shape)
        normal = np.float32(RAMP * contrast) + np.maximum(self._sign * self._halo, 0)
        rho = np.sqrt(normal.min() * normal.max())
        gains = rho / (normal + rho)

        def proximal(v: np.ndarray, out: np.ndarray) -> None:
            spectrum = fft.dctn(v.reshape(block.shape))
            spectrum *= gains
            out[...] = fft.idctn(spectrum, overwrite_x=True).reshape(out.shape)

        proximal(above / rho, offset := np.empty_like(start[0]))
        solver = ADMM(numpy_engine("float32"), proximal, offset, Box((0.0,), (1.0,)), *start)
        for _ in range(STEPS):
            solver.step()
        return solver.x.reshape(block.shape)


class Overview(NamedTuple):
    """Of the binned volume, in units of δ₂."""

    shares: np.ndarray
    halo: np.ndarray
    host: float
    binning: int
    size: int  # of the unbinned slices

    @classmethod
    def of(
        cls,
        volume: np.ndarray,
        material: Material,
        imaging: Imaging,
        binning: int,
        size: int,
        has_air: bool,
    ) -> "Overview":
        """The host's δ is the median in matter, which the halos raise until they are removed.

        No grains are assumed above and below the volume. A bound on the phase and levelling take
        a part of a broad halo away, which the air beside it shows.
        """
        from scipy.ndimage import maximum_filter, minimum_filter

        volume, more = volume / np.float32(material.delta), len(volume) // 2 + 1
        inner = Segmentation(material, imaging, volume.shape, binning)
        taller = Segmentation(
            material, imaging, (len(volume) + 2 * more, *volume.shape[1:]), binning
        )
        matter = minimum_filter(volume, (1, 3, 3)) > _level_of_matter(volume) / 2
        near, far = (maximum_filter(matter, (1, width, width)) for width in (5, 9))
        air = far & ~near & has_air
        shares, halo = np.zeros((2, *volume.shape), "f4")
        for _ in range(3):
            hosts = (volume - halo)[matter & (shares == 0)]
            host = float(np.median(hosts if hosts.size else volume))
            shares = inner.shares(volume - halo + inner.halo_of(shares), host)
            halo = taller.halo_of(np.pad(shares, ((more, more), (0, 0), (0, 0))))[more:-more]
            if air.any():
                there = np.median(halo[air])
                halo -= np.clip(there - np.median(volume[air]), min(there, 0), max(there, 0))
        return cls(shares, halo.copy(), host, binning, size)

    def enlarged(
        self, values: np.ndarray, corner: tuple[int, ...], shape: tuple[int, ...]
    ) -> np.ndarray:
        """Linearly, on a block of the unbinned volume. The slices' centres coincide."""
        for axis, (first, count, known) in enumerate(zip(corner, shape, values.shape, strict=True)):
            edge = (known - self.size / self.binning) / 2 if axis else 0
            places = ((first + np.arange(count) + 0.5) / self.binning - 0.5 + edge).clip(
                0, known - 1
            )
            left, share = (
                places.astype(int),
                (places % 1).astype("f4").reshape(-1, *[1] * (2 - axis)),
            )
            values = (1 - share) * values.take(left, axis) + share * values.take(
                left + 1, axis, mode="clip"
            )
        return values

    def densest(self) -> tuple[int, ...]:
        """The unbinned voxel at which the halo is strongest."""
        places = np.unravel_index(abs(self.halo).argmax(), self.halo.shape)
        return tuple(int((k + 0.5) * self.binning) for k in places)


def _level_of_matter(volume: np.ndarray) -> float:
    """The value that half of the mass lies below, which neither air nor a few grains move."""
    values = np.sort(volume.ravel()[:: volume.size // 100_000 | 1].clip(0)).astype(float)
    return float(values[np.searchsorted(mass := np.sqrt(values).cumsum(), mass[-1] / 2)])


class HaloRemover:
    """For blocks of one shape."""

    def __init__(
        self, overview: Overview, material: Material, imaging: Imaging, shape: tuple[int, ...]
    ) -> None:
        self._overview, self._unit = overview, np.float32(material.delta)
        self._segmentation = Segmentation(material, imaging, shape)

    def __call__(self, block: np.ndarray, corner: tuple[int, ...]) -> np.ndarray:
        return self._restored(block, corner)[0] * self._unit

    def fit(self, block: np.ndarray, corner: tuple[int, ...]) -> tuple[float, float, float]:
        """The share s and the δ over δ₂ in the grains' cores, and the slope of the slices around
        them over that of their halos. The right material has 1 for each."""
        from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

        restored, shares = self._restored(block, corner)
        around = uniform_filter(shares, 3)
        cores = around >= 0.9 * around.max()
        near, far = (maximum_filter(shares > 0.25, width) for width in (7, 17))
        plain = block / self._unit
        seen, expected = (
            np.array([gaussian_filter(x, 1, order=k)[far & ~near] for k in ((0, 1, 0), (0, 0, 1))])
            for x in (plain, plain - restored)
        )
        slope = 0.0
        if seen.size:  # without the steepest places, which are other edges
            slopes = np.hypot(*(seen - expected / 2))
            used = slopes <= np.quantile(slopes, 0.7)
            slope = np.sum((seen * expected)[:, used]) / (np.sum(expected[:, used] ** 2) + 1e-30)
        return float(shares[cores].mean()), float(np.median(restored[cores])), float(slope)

    def _restored(
        self, block: np.ndarray, corner: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        whole, segmentation = self._overview, self._segmentation
        rough, halo = (whole.enlarged(x, corner, block.shape) for x in (whole.shares, whole.halo))
        own = block / self._unit - halo + segmentation.halo_of(rough)
        shares = segmentation.shares(own, whole.host)
        return own - segmentation.halo_of(shares), shares
