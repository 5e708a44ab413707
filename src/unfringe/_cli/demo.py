"""`unfringe demo`."""

import time
from pathlib import Path

import numpy as np

from .._errors import log
from .._io.writing import check_target
from .._physics import phantoms
from .._retrieval.retriever import Retriever
from .._retrieval.simulation import simulate
from . import pictures, terminal

SIZE, PIXEL = 1024, 196e-9


def run_demo(output: Path) -> None:
    pictures.check_name(output)
    check_target(output, [])
    rng, fresnel = np.random.default_rng(0), phantoms.SPHERES_FRESNEL
    log.info(f"Simulating four {SIZE}×{SIZE} holograms of 15 µm polystyrene spheres at 8 keV.")
    truth = phantoms.spheres(SIZE, rng)
    holograms = phantoms.with_noise(simulate(truth, fresnel), rng)
    phases = {}
    for name, method, phase_max in (("CTF", "ctf", None), ("NLTikh, φ ≤ 0", "nltikh", 0)):
        with terminal.activity(name):
            retriever = Retriever(truth.shape, fresnel, method, phase_max=phase_max)
            retriever(holograms)  # loads the compiled code, which is not to be timed
            start = time.perf_counter()
            phase = retriever(holograms).phase
            seconds = time.perf_counter() - start
        error = np.sqrt(np.mean((phase - truth) ** 2))
        phases[name] = phase
        log.info(f"{name}: {seconds:.2f} s, {error:.3f} rad RMS from the truth.")
    pictures.draw_comparison(output, holograms[0], phases, truth, PIXEL)
