"""How the views were retrieved, as far as the slices depend on it."""

from dataclasses import dataclass

import numpy as np

from .._physics.model import mean_fresnel


@dataclass(frozen=True)
class Imaging:
    fresnel: np.ndarray  # (J, 2)
    ratio: float  # β/δ

    @property
    def halo(self) -> float:
        """The voxels over which absorption outweighs phase contrast: Paganin's filter's reach."""
        return float((4 * np.pi * mean_fresnel(self.fresnel) * self.ratio) ** -0.5)
