"""Stand-ins for the paper's second and third samples."""

import numpy as np

from unfringe._physics.phantoms import add_ball

# The Fresnel numbers of the paper's Table 1.
NEURONS_FRESNEL = np.array([2.47, 2.39, 2.25, 2.12]) * 1e-3
CAPILLARY_FRESNEL = 6.5e-4


def neurons(size: int, rng: np.random.Generator) -> np.ndarray:
    """Stained cell bodies, each with dendrites that taper as they wander."""
    phase = np.zeros((size, size), np.float32)
    for _ in range(max(2, size // 80)):
        body = rng.uniform(0.2, 0.8, 2) * size
        add_ball(phase, body[0], body[1], rng.uniform(12, 24), -2.4)
        for _ in range(5):
            place, heading = body.copy(), rng.uniform(0, 2 * np.pi)
            for thickness in np.linspace(5, 2, size // 6):
                heading += rng.normal(0, 0.08)
                place += 2 * np.array([np.sin(heading), np.cos(heading)])
                add_ball(phase, place[0], place[1], thickness, -0.06 * thickness)
    return phase


def capillary(size: int, angle: float, peak: float = -20.0, seed: int = 0) -> np.ndarray:
    """A square glass tube turned by `angle` in degrees, with beads in its lower half.

    `peak` is the phase along a wall. The same seed gives the same tube at every angle.
    """
    outer, inner, turn = 0.54 * size, 0.34 * size, np.radians(angle)
    cosine, sine = np.maximum(np.abs([np.cos(turn), np.sin(turn)]), 1e-9)
    x = (np.arange(3 * size) - 1) / 3 - (size - 1) / 2

    def chord(side: float) -> np.ndarray:
        slope = (side * (cosine + sine) / 2 - abs(x)) / (cosine * sine)
        return np.clip(slope, 0, side / max(cosine, sine)).reshape(size, 3).mean(axis=1)

    phase = np.tile((peak / outer * (chord(outer) - chord(inner))).astype(np.float32), (size, 1))
    radius, rng = size / 160, np.random.default_rng(seed)
    for _ in range(400):
        row, (a, b) = rng.uniform(0.5, 0.97) * size, rng.uniform(-1, 1, 2) * (inner / 2 - radius)
        col = (size - 1) / 2 + a * np.cos(turn) + b * np.sin(turn)
        add_ball(phase, row, col, radius, peak / outer * 2 * radius)
    return phase
