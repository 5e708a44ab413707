"""What a structured beam costs, in time and in error."""

import numpy as np
from harness import isolated, peak_gb, rms, table, timed
from scipy.ndimage import gaussian_filter1d

import unfringe
from unfringe._physics import model, phantoms


def _row(size, count):
    rng, fresnel = np.random.default_rng(0), np.array(phantoms.SPHERES_FRESNEL) * 2048 / size
    pairs = np.column_stack([fresnel, fresnel])
    down, across = gaussian_filter1d(rng.normal(size=(2, size)), 3 * size / 1024, mode="wrap")
    rough = np.exp(0.15j * (down[:, None] / down.std() + across / across.std())).astype("c8")
    beam = model.propagate(rough, pairs[0] / 3)
    lit, flat = [model.propagate_adjoint(beam, pair) for pair in pairs], abs(beam) ** 2
    phases = [phantoms.spheres(size, rng) for _ in range(count)]
    clean = (model.holograms(x[None], pairs, np.full((4, 1), 1j), lit) for x in phases)
    views = np.array([phantoms.with_noise(raw, rng) / flat for raw in clean], np.float32)
    finding, probe = timed(lambda: unfringe.find_probe(views, flat, fresnel, phase_max=0))
    peak, runs = peak_gb(), []
    for given in (None, probe):
        retriever = unfringe.Retriever(flat.shape, fresnel, phase_max=0, probe=given)
        seconds, result = timed(lambda retriever=retriever: retriever(views[-1]), repeats=5)
        runs.append((seconds, rms(result.phase - phases[-1])))
    (plain, divided), (modelled, error) = runs
    return [f"{size}²", count, divided, error, modelled / plain, finding / plain, peak]


def probe(case, folder):
    header = ["Size", "Views", "Error, divided (rad)", "With the probe", "A view's time ratio"]
    header += ["Finding it, in views' time", "Peak (GB)"]
    cases = (1024, 1), (1024, 8), (2048, 8)
    table("A structured beam", header, (isolated(_row, *case) for case in cases))
