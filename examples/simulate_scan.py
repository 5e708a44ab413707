"""Write raw.nx: a simulated raw scan of polystyrene balls at 8 keV, for docs/tutorial.md.

It has the usual faults: an uneven beam that fades, dead pixels, a rotation axis 6 pixels off
centre, and a motor that reads 4 % too far.
"""

import h5py
import numpy as np

import unfringe

ROWS, COLS, VIEWS = 128, 256, 120
DELTA, BETA_DELTA, WAVENUMBER = 3.673e-6, 1.5e-3, 2 * np.pi / 1.5498e-10
DETECTOR_PIXEL, TO_SAMPLE, TO_DETECTOR = 6.5e-6, 0.2, 5.0
PIXEL, AXIS = DETECTOR_PIXEL * TO_SAMPLE / TO_DETECTOR, (COLS - 1) / 2 + 6
# Height, two horizontal coordinates and radius, in pixels.
BALLS = [
    (64, 10, -40, 15),
    (60, 45, 20, 12),
    (68, -40, 10, 13),
    (40, -5, 50, 9),
    (90, -20, -25, 10),
    (38, 25, -5, 8),
]


def phase_at(angle):
    y, x = np.indices((ROWS, COLS))
    thickness = 0
    for height, a, b, radius in BALLS:
        column = AXIS + a * np.cos(angle) - b * np.sin(angle)
        thickness += 2 * np.sqrt(np.maximum(radius**2 - (y - height) ** 2 - (x - column) ** 2, 0))
    return -WAVENUMBER * DELTA * thickness * PIXEL


def main():
    rng, angles = np.random.default_rng(0), np.arange(VIEWS) * 180 / VIEWS
    geometry = unfringe.Geometry(
        energy="8 keV",
        pixel_size=f"{DETECTOR_PIXEL} m",
        source_to_sample=f"{TO_SAMPLE} m",
        source_to_detector=f"{TO_DETECTOR} m",
    )
    y, x = np.indices((ROWS, COLS))
    beam = 20000 * np.exp(-(((x - 120) / 300) ** 2)) * (1 + 0.1 * np.sin(y / 7))
    beam[rng.integers(ROWS, size=5), rng.integers(COLS, size=5)] = 0
    views = [
        beam
        * (1 - angle / 1800)
        * unfringe.simulate(phase_at(np.radians(angle)), geometry, BETA_DELTA)[0]
        for angle in angles
    ]
    light = np.array([0 * beam] * 5 + [beam] * 10 + views)
    with h5py.File("raw.nx", "w") as file:
        entry = file.create_group("entry")
        entry["definition"] = "NXtomo"
        entry["instrument/detector/data"] = (100 + rng.poisson(light)).astype("u2")
        entry["instrument/detector/image_key"] = [2] * 5 + [1] * 10 + [0] * VIEWS
        for name, value, unit in (
            ("sample/rotation_angle", np.r_[np.zeros(15), angles], "degree"),
            ("instrument/beam/incident_energy", 8.0, "keV"),
            ("instrument/detector/x_pixel_size", DETECTOR_PIXEL, "m"),
            ("instrument/source/distance", -1.04 * TO_SAMPLE, "m"),
            ("instrument/detector/distance", TO_DETECTOR - 1.04 * TO_SAMPLE, "m"),
        ):
            entry[name] = value
            entry[name].attrs["units"] = unit


if __name__ == "__main__":
    main()
