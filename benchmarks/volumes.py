"""The volume's error on whole raw scans, beside HoToPy's CTF with filtered back-projection."""

import dataclasses

import numpy as np
import specimens
from harness import table

import unfringe

SHAPE, ANGLES, GRAIN = (96, 160), np.arange(0, 180, 0.9), (1.7, 0.06)
# The radius over the width, rad a voxel, β/δ, the grains' contrast, Fresnel numbers and photons.
KINDS = {
    "a pillar, one distance": (0.38, 0.015, 0.003, 0.3, [0.015], 2000),
    "a pillar, three distances": (0.38, 0.015, 0.003, 0.3, [0.015, 0.013, 0.009], 2000),
    "tissue that is wider than the field": (0.8, 0.01, 0.0, 0.15, [0.015], 2000),
    "a rock with dense grains": (0.38, 0.08, 0.012, 1.0, [0.2], 5000),
}


def with_dense_grains(rod):
    """The rod's densest grains become a second material, and the other ones pores."""
    dense = rod.indices.real > 0.9 * rod.index.real
    grain = GRAIN[0] * rod.index.real * (1 + 1j * GRAIN[1])
    return dataclasses.replace(rod, indices=np.where(dense, grain, 0) - rod.index)


def raw_scan(name, seed=0):
    """The specimen, and keywords for `scan`."""
    (radius, phase, ratio, contrast, fresnel, photons), rng = (
        KINDS[name],
        np.random.default_rng(seed),
    )
    rod = specimens.grainy_rod(rng, SHAPE, radius * SHAPE[1], phase, ratio, contrast)
    rod = with_dense_grains(rod) if "dense" in name else rod
    return rod, specimens.recorded(rng, rod.holograms(fresnel, ANGLES), photons) | {
        "fresnel_numbers": specimens.geometry(fresnel),
        "angles": ANGLES,
        "beta_delta": ratio,
        "phase_max": 0 if ratio else None,
        "overwrite": True,
    }


def slices_of(folder, **options):
    unfringe.tomo(folder / "phase.nx", folder / "slices.h5", overwrite=True, **options)
    with unfringe.open(folder / "slices.h5") as slices:
        return slices.frames[:]


def _hotopy(scan):
    import peer

    geometry, ratio = scan["fresnel_numbers"], scan["beta_delta"]
    alpha = 0.5e-5 if ratio else 0.5e-3, 0.05
    retrieve = peer.retriever(SHAPE, geometry.fresnel_numbers, "ctf", ratio, alpha=alpha)
    holograms = np.array(scan["inputs"]) / np.mean(scan["flat"], axis=1, keepdims=True)
    phases = np.array([retrieve(view) for view in holograms.swapaxes(0, 1)])
    return unfringe.reconstruct(phases, ANGLES, geometry, axis=(SHAPE[1] - 1) / 2, tilt=0).slices


def _rows(folder):
    for name in KINDS:
        rod, scan = raw_scan(name)
        second = (GRAIN[0] * rod.index.real / specimens.RAD, GRAIN[1]) if "dense" in name else None
        unfringe.scan(**scan, output=folder / "phase.nx")
        found = [
            _hotopy(scan),
            slices_of(folder),
            slices_of(folder, denoise="auto", inclusion=second),
        ]
        unfringe.scan(**scan, output=folder / "phase.nx", blur=specimens.BLUR)
        found.append(slices_of(folder, denoise="auto", inclusion=second))
        yield [name, *(specimens.error(x, rod.volume(), "wider" in name) for x in found)]


def volumes(case, folder):
    header = ["Specimen", "HoToPy's CTF", "Default", "`--denoise auto`", "And `--blur`"]
    table("Errors of volumes", header, _rows(folder))
