"""The forward model in plain NumPy: what the engines compute, written to be read.

Equation numbers are those of Huhn et al., Opt. Express 30, 32871 (2022).

    φ, μ   the object's phase shift in rad and its absorption; the exit wave is exp(iφ − μ)
    x      the unknowns, `(Q, rows, cols)`: φ alone for one material, or φ and μ
    γ      `factors`, `(J, Q)`: hologram j has the exit wave exp(Σ_q γ_jq·x_q). For one material
           (Eq. 3) γ = i + β/δ. For a free absorption γ = (i, −1)
    F      `fresnel`, `(J, 2)`: each hologram's Fresnel number along rows and along columns
    P      `probe`, `(J, rows, cols)`: the beam's wave at the sample, which multiplies the exit wave
    f      frequencies in cycles per pixel; the paper's ξ is 2πf

The paper prints γ = i − β/δ. With φ ≤ 0 in matter that would amplify the beam, so we use the plus.
Images are periodic here. A caller that wants a margin pads them first.
"""

from collections.abc import Iterator

import numpy as np

Frequencies = tuple[np.ndarray, np.ndarray]  # along rows, along columns
Probe = np.ndarray | None


def propagator(f: np.ndarray, fresnel: np.ndarray) -> np.ndarray:
    """exp(−iπf²/F) along one axis, `(J, len(f))`."""
    return np.exp(-1j * np.pi * f**2 / fresnel[:, None])


def propagate(wave: np.ndarray, fresnel: np.ndarray) -> np.ndarray:
    """The Fresnel propagation D of Eq. 1, for one pair of Fresnel numbers."""
    from scipy import fft

    spectrum = fft.fft2(wave)
    down, across = (
        propagator(fft.fftfreq(size), fresnel[k : k + 1]).astype(spectrum.dtype)
        for k, size in enumerate(wave.shape)
    )
    return fft.ifft2(spectrum * down.T * across, overwrite_x=True)


def propagate_adjoint(wave: np.ndarray, fresnel: np.ndarray) -> np.ndarray:
    """D is unitary, so its adjoint is its inverse: the same distance backwards."""
    return propagate(wave, -fresnel)


def _exponent(x: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return sum(
        (complex(factor) * image for factor, image in zip(factors, x, strict=True)), x[0] * 0
    )


def _waves(
    x: np.ndarray, fresnel: np.ndarray, factors: np.ndarray, probe: Probe
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each hologram, the exit wave and the wave at the detector."""
    for j, (numbers, gamma) in enumerate(zip(fresnel, factors, strict=True)):
        exit_wave = np.exp(_exponent(x, gamma)) * (1 if probe is None else probe[j])
        yield exit_wave, propagate(exit_wave, numbers)


def holograms(
    x: np.ndarray, fresnel: np.ndarray, factors: np.ndarray, probe: Probe = None
) -> np.ndarray:
    """N(x) = |D P exp(γx)|², the intensities of Eq. 1, `(J, rows, cols)`."""
    return np.array([abs(wave) ** 2 for _, wave in _waves(x, fresnel, factors, probe)])


def derivative(
    x: np.ndarray, change: np.ndarray, fresnel: np.ndarray, factors: np.ndarray, probe: Probe = None
) -> np.ndarray:
    """N′[x]: how the holograms follow a small `change` of x. See the paper's appendix."""
    return np.array(
        [
            2
            * (wave.conj() * propagate(exit_wave * _exponent(change, factors[j]), fresnel[j])).real
            for j, (exit_wave, wave) in enumerate(_waves(x, fresnel, factors, probe))
        ]
    )


def derivative_adjoint(
    x: np.ndarray, images: np.ndarray, fresnel: np.ndarray, factors: np.ndarray, probe: Probe = None
) -> np.ndarray:
    """N′[x]* of Eq. 10, summed over the holograms: from `(J, ...)` back to `(Q, ...)`."""
    total = np.zeros_like(x)
    for j, (exit_wave, wave) in enumerate(_waves(x, fresnel, factors, probe)):
        back = exit_wave.conj() * propagate_adjoint(wave * images[j], fresnel[j])
        total += 2 * (factors[j, :, None, None].conj() * back).real
    return total


def misfit(
    x: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    fresnel: np.ndarray,
    factors: np.ndarray,
    probe: Probe = None,
) -> tuple[float, np.ndarray]:
    """The data term of Eq. 7b, with weights, and its gradient, the first term of Eq. 9."""
    residual = holograms(x, fresnel, factors, probe) - data
    gradient = 2 * derivative_adjoint(x, weights * residual, fresnel, factors, probe)
    return float(np.sum(weights * residual**2)), gradient


def contrast_transfer(
    f: Frequencies, fresnel: np.ndarray, factors: np.ndarray, dtype: str
) -> np.ndarray:
    """The CTF of Eq. 2: the spectrum of N′[0], from unknown q to hologram j, `(Q, J, rows, cols)`.

    It is 2·Re(γ·propagator), which for one material is 2(sin χ + β/δ·cos χ) with χ = πf²/F.
    """
    down = 2 * factors.T[:, :, None] * propagator(f[0], fresnel[:, 0])
    across = propagator(f[1], fresnel[:, 1])[:, None, :]
    gain = down.real[..., None].astype(dtype) * across.real.astype(dtype)
    gain -= down.imag[..., None].astype(dtype) * across.imag.astype(dtype)
    return gain


def short_distance_transfer(
    f: Frequencies, fresnel: np.ndarray, factors: np.ndarray, dtype: str
) -> np.ndarray:
    """The CTF to first order in χ, which for one material is 2(χ + β/δ)."""
    chi = np.pi * (f[0][:, None] ** 2 / fresnel[:, :1, None] + f[1] ** 2 / fresnel[:, 1:, None])
    gamma = factors.T[:, :, None, None]
    return (2 * (gamma.imag * chi + gamma.real)).astype(dtype)


def blur_transfer(f: Frequencies, blur: float) -> np.ndarray:
    """The spectrum of a Gaussian whose standard deviation is `blur` pixels."""
    return np.outer(*(np.exp(-2 * (np.pi * blur * axis) ** 2) for axis in f))


def undoable_blur(f: Frequencies, blur: float) -> np.ndarray:
    """Its spectrum as far as a filter may undo it: a detector's is Gaussian only at its core."""
    return np.maximum(blur_transfer(f, blur), 1 / 8)


def mean_fresnel(fresnel: np.ndarray) -> float:
    """F̄: the mean of the finite |F|, or 1 if there are only contact images."""
    finite = np.abs(fresnel[np.isfinite(fresnel)])
    return float(finite.mean()) if finite.size else 1.0


def fringe_reach(fresnel: np.ndarray) -> np.ndarray:
    """How many pixels the finest fringes travel, along rows and columns."""
    return 0.5 / np.abs(fresnel).min(axis=0)
