"""What `unfringe demo` makes: a comparison of the methods, and the tutorial's raw scan."""

import io
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._api.retrieve import Retriever, simulate
from .._errors import InputError, note
from .._io.guard import check_target
from .._io.writing import atomically, check_picture, write_picture, writing
from .._physics import phantoms
from .._physics.geometry import KEV_METRES, Geometry
from .._workflows.view import Activity

SIZE, SPHERES_PIXEL = 1024, 196e-9

# The tutorial's scan: polystyrene balls at 8 keV. Lengths are in m.
ROWS, COLS, VIEWS = 128, 256, 120
ENERGY, DELTA, BETA_DELTA = 8.0, 3.673e-6, 1.5e-3
DETECTOR_PIXEL, TO_SAMPLE, TO_DETECTOR = 6.5e-6, 0.2, 5.0
PIXEL, AXIS = DETECTOR_PIXEL * TO_SAMPLE / TO_DETECTOR, (COLS - 1) / 2 + 6
MOTOR_ERROR = 1.04
# Height, two horizontal coordinates and radius, in pixels.
BALLS = [
    (64, 10, -40, 15),
    (60, 45, 20, 12),
    (68, -40, 10, 13),
    (40, -5, 50, 9),
    (90, -20, -25, 10),
    (38, 25, -5, 8),
]


def compare_methods(output: Path, activity: Activity) -> None:
    from .._plots.figures import comparison_figure

    check_picture(output)
    check_target(output, [])
    rng, fresnel = np.random.default_rng(0), phantoms.SPHERES_FRESNEL
    note(f"Simulating four {SIZE}×{SIZE} holograms of 15 µm polystyrene spheres at 8 keV.")
    truth = phantoms.spheres(SIZE, rng)
    holograms = phantoms.with_noise(simulate(truth, fresnel), rng)
    phases = {}
    methods: dict[str, dict[str, Any]] = {
        "CTF": {"method": "ctf"},
        "NLTikh, φ ≤ 0": {"phase_max": 0},
    }
    for name, options in methods.items():
        with activity(name), warnings.catch_warnings():
            if name == "CTF":  # which is shown because it fails on spheres this strong
                warnings.filterwarnings("ignore", "The image is doubtful")
            retriever = Retriever(truth.shape, fresnel, **options)
            retriever(holograms)  # loads the compiled code, which is not to be timed
            start = time.perf_counter()
            phases[name] = retriever(holograms).phase
            seconds = time.perf_counter() - start
        error = np.sqrt(np.mean((phases[name] - truth) ** 2))
        note(f"{name}: {seconds:.2f} s, {error:.3f} rad RMS from the truth.")
    note("CTF is linear, and so fails on spheres as strong as these.")
    write_picture(output, comparison_figure(holograms[0], phases, truth, SPHERES_PIXEL))


def _phase_at(degrees: float) -> np.ndarray:
    (y, x), angle = np.indices((ROWS, COLS)), np.radians(degrees)
    thickness = np.zeros((ROWS, COLS))
    for height, a, b, radius in BALLS:
        column = AXIS + a * np.cos(angle) - b * np.sin(angle)
        thickness += 2 * np.sqrt(np.maximum(radius**2 - (y - height) ** 2 - (x - column) ** 2, 0))
    return -2 * np.pi * ENERGY / KEV_METRES * DELTA * thickness * PIXEL


def write_scan(path: Path) -> None:
    """It has the usual faults: an uneven beam that fades, dead pixels, a rotation axis that is off
    centre, and a motor that reads too far."""
    import h5py

    if path.exists():
        raise InputError(f"{path} exists already. Choose another name, or remove it.")
    check_target(path, [])
    rng, angles = np.random.default_rng(0), np.arange(VIEWS) * 180 / VIEWS
    geometry = Geometry(
        energy=f"{ENERGY} keV",
        pixel_size=f"{DETECTOR_PIXEL} m",
        source_to_sample=f"{TO_SAMPLE} m",
        source_to_detector=f"{TO_DETECTOR} m",
    )
    y, x = np.indices((ROWS, COLS))
    beam = 20000 * np.exp(-(((x - 120) / 300) ** 2)) * (1 + 0.1 * np.sin(y / 50))
    beam[rng.integers(ROWS, size=5), rng.integers(COLS, size=5)] = 0
    views = [
        beam * (1 - a / 1800) * simulate(_phase_at(a), geometry, BETA_DELTA)[0] for a in angles
    ]
    light = np.array([0 * beam] * 5 + [beam] * 10 + views)
    with h5py.File(content := io.BytesIO(), "w") as file:
        entry = file.create_group("entry")
        entry["definition"] = "NXtomo"
        entry["instrument/detector/data"] = (100 + rng.poisson(light)).astype("u2")
        entry["instrument/detector/image_key"] = [2] * 5 + [1] * 10 + [0] * VIEWS
        for name, value, unit in (
            ("sample/rotation_angle", np.r_[np.zeros(15), angles], "degree"),
            ("instrument/beam/incident_energy", ENERGY, "keV"),
            ("instrument/detector/x_pixel_size", DETECTOR_PIXEL, "m"),
            ("instrument/source/distance", -MOTOR_ERROR * TO_SAMPLE, "m"),
            ("instrument/detector/distance", TO_DETECTOR - MOTOR_ERROR * TO_SAMPLE, "m"),
        ):
            entry[name] = value
            entry[name].attrs["units"] = unit
    with writing(path), atomically(path) as target:
        target.write(content.getbuffer())
    note(f"Wrote {path}: {VIEWS} raw views of six polystyrene balls.")
