"""How the way of recording a scan changes its volume's error."""

import numpy as np
import specimens
from harness import table
from volumes import ANGLES, SHAPE, slices_of

import unfringe

USUAL = {"fresnel": [0.015], "photons": 2000, "flats": 20, "step": 1, "dust": 0, "moves": 0}
CHANGES = {
    "One distance, 200 views, 2000 photons a pixel, 20 flats": {},
    "A quarter of the photons": {"photons": 500},
    "Four times the photons": {"photons": 8000},
    "A quarter of the views, with four times the photons": {"step": 4, "photons": 8000},
    "Two distances, each with half the photons": {"fresnel": [0.015, 0.0102], "photons": 1000},
    "Four distances, each with a quarter": {
        "fresnel": [0.015, 0.0144, 0.0128, 0.0102],
        "photons": 500,
    },
    "One distance, a tenth as far": {"fresnel": [0.15]},
    "One flat": {"flats": 1},
    "Dust that came after the flats": {"dust": 40},
    "That dust, and moves of up to 12 pixels": {"dust": 40, "moves": 12},
}


def _errors(folder, rod, fresnel, photons, flats, step, dust, moves):
    rng, angles = np.random.default_rng(1), ANGLES[::step]
    shifts, (y, x) = rng.uniform(-moves, moves, (len(angles), 2)), np.indices(SHAPE)
    beam = np.ones(SHAPE)
    for row, col in rng.random((dust, 2)) * SHAPE:
        beam *= 1 - 0.1 * np.exp(-((y - row) ** 2 + (x - col) ** 2) / 8)
    scan = specimens.recorded(rng, rod.holograms(fresnel, angles, shifts), photons, beam, flats)
    scan |= {"shifts": shifts + rng.normal(0, 0.5, shifts.shape)} if moves else {}
    scan |= {"fresnel_numbers": specimens.geometry(fresnel), "angles": angles, "overwrite": True}
    unfringe.scan(**scan, output=folder / "phase.nx", beta_delta=0)
    known = {"axis": (SHAPE[1] - 1) / 2, "tilt": 0}
    volumes = (slices_of(folder, denoise=weight, **known) for weight in (0, "auto"))
    return [specimens.error(volume, rod.volume(), wide=True) for volume in volumes]


def recording(case, folder):
    rod = specimens.grainy_rod(np.random.default_rng(0), SHAPE, 0.8 * SHAPE[1], 0.01, 0.0, 0.15)
    rows = ([name, *_errors(folder, rod, **USUAL | more)] for name, more in CHANGES.items())
    table("Ways of recording", ["Scan", "Error", "Denoised"], rows)
