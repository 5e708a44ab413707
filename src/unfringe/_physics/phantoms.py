"""The demo's object with a known phase, after the paper's spheres, and its noisy holograms."""

import numpy as np

# The Fresnel numbers of the paper's Table 1.
SPHERES_FRESNEL = np.array([1.59, 1.57, 1.49, 1.33]) * 1e-3
# A polystyrene sphere of 15 µm at 8 keV, on pixels of 196 nm.
SPHERE_RADIUS, SPHERE_PHASE = 7.5 / 0.196, -2.234


def add_ball(image: np.ndarray, row: float, col: float, radius: float, peak: float) -> None:
    """Add a ball's projection, averaged over each pixel on 3×3 points."""
    window = tuple(
        slice(
            min(max(0, int(centre - radius) - 1), size), max(0, min(size, int(centre + radius) + 3))
        )
        for centre, size in zip((row, col), image.shape, strict=True)
    )
    down, across = (
        (np.arange(part.start, part.stop)[:, None] + [-1 / 3, 0, 1 / 3] - centre) / radius
        for part, centre in zip(window, (row, col), strict=True)
    )
    squared = down[:, None, :, None] ** 2 + across[None, :, None, :] ** 2
    image[window] += peak * np.sqrt(np.maximum(1 - squared, 0)).mean(axis=(2, 3))


def spheres(size: int, rng: np.random.Generator, radius: float = SPHERE_RADIUS) -> np.ndarray:
    """A patch of close-packed spheres with vacancies, and one sphere at the very centre."""
    phase, pitch = np.zeros((size, size), np.float32), 2.03 * radius
    reach = int(size / pitch)
    for row in range(-reach, reach + 1):
        for col in range(-reach, reach + 1):
            y, x = pitch * row * np.sqrt(0.75), pitch * (col + row % 2 / 2)
            if np.hypot(y, x) < 0.32 * size and (rng.random() > 0.2 or row == col == 0):
                add_ball(phase, size // 2 + y, size // 2 + x, radius, SPHERE_PHASE)
    return phase


def with_noise(
    holograms: np.ndarray, rng: np.random.Generator, photons: float = 5000
) -> np.ndarray:
    return (rng.poisson(holograms * photons) / photons).astype(np.float32)
