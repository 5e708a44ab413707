"""Free-space propagation and its weak-object limit.

Frequencies f are in cycles per pixel; the paper's ξ is 2πf. `fresnel` is `(J, 2)`: each hologram's
Fresnel number along rows and columns. The exit wave of hologram j is exp(Σ_q γ_jq·x_q), where
`factors` holds γ: i + β/δ for the phase of one material, or (i, −1) for phase and absorption.
"""

import numpy as np

Frequencies = tuple[np.ndarray, np.ndarray]  # along rows, along columns


def propagator(f: np.ndarray, fresnel: np.ndarray) -> np.ndarray:
    """exp(−iπf²/F) along one axis, `(J, len(f))`."""
    return np.exp(-1j * np.pi * f**2 / fresnel[:, None])


def contrast_transfer(
    f: Frequencies, fresnel: np.ndarray, factors: np.ndarray, dtype: str
) -> np.ndarray:
    """The gain from unknown q to hologram j for a weak object, `(Q, J, rows, cols)`.

    It is 2·Re(γ·propagator), which for one material is 2(sin χ + β/δ·cos χ) with χ = πf²/F.
    """
    down = 2 * factors.T[:, :, None] * propagator(f[0], fresnel[:, 0])
    across = propagator(f[1], fresnel[:, 1])[:, None, :]
    gain = down.real[..., None].astype(dtype) * across.real.astype(dtype)
    gain -= down.imag[..., None].astype(dtype) * across.imag.astype(dtype)
    return gain


def mean_fresnel(fresnel: np.ndarray) -> float:
    """F̄: the mean of the finite |F|, or 1 if there are only contact images."""
    finite = np.abs(fresnel[np.isfinite(fresnel)])
    return float(finite.mean()) if finite.size else 1.0


def fringe_reach(fresnel: np.ndarray) -> np.ndarray:
    """How many pixels the finest fringes travel, along rows and columns."""
    return 0.5 / np.abs(fresnel).min(axis=0)
