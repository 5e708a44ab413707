"""Errors with default settings, on objects and set-ups that are drawn at random."""

import numpy as np
import samples
from harness import isolated, rms, table
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe._physics import phantoms

SIZE, CUT, DRAWS = 384, 48, 4  # the detector misses CUT pixels of the object on each side


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _droplets(rng, n):
    phase = np.zeros((n, n), np.float32)
    for _ in range(12):
        phantoms.add_ball(phase, *rng.uniform(0.35 * n, 0.65 * n, 2), rng.uniform(5, 40), -1)
    return phase / -phase.min() * _between(rng, 0.15, 1), 0.0, 0


def _spheres(rng, n):
    phase = phantoms.spheres(n, rng, rng.uniform(12, 30))
    return phase / -phase.min() * _between(rng, 0.8, 2.5), 0.0, 0


def _neurons(rng, n):
    return samples.neurons(n, rng) * _between(rng, 0.3, 1), _between(rng, 0.03, 0.15), 0


def _fibre(rng, n):
    y, x = np.indices((n, n)) - n / 2
    across = (x + rng.uniform(-0.3, 0.3) * y) / rng.uniform(0.12 * n, 0.25 * n)
    depth = gaussian_filter(np.sqrt(np.maximum(1 - across**2, 0)), 0.7)
    return -depth * _between(rng, 3, 12), _between(rng, 0.005, 0.05), 0


def _foam(rng, n):
    phase = np.tanh(60 * gaussian_filter(rng.normal(size=(n, n)), rng.uniform(3, 6)))
    return phase * _between(rng, 0.1, 0.5), 0.0, None


KINDS = {
    "weak droplets": _droplets,
    "packed spheres": _spheres,
    "stained neurons": _neurons,
    "a thick fibre": _fibre,
    "foam that fills the field": _foam,
}


def _errors(kind, seed):
    import peer

    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    phase, ratio, bound = KINDS[kind](rng, SIZE + 2 * CUT)
    fresnel = _between(rng, 2e-3, 3e-2) * np.array([1, 0.9, 0.7])[: rng.choice([1, 3])]
    holograms = unfringe.simulate(phase, fresnel, beta_delta=ratio)[:, CUT:-CUT, CUT:-CUT]
    holograms = phantoms.with_noise(holograms, rng, _between(rng, 200, 20000))
    options = {"beta_delta": ratio, "phase_max": bound}
    alpha = 1e-5 if ratio else 1e-3, 0.1  # absorption lets α low fall
    ours = unfringe.retrieve(holograms, fresnel, **options).phase
    theirs = peer.retriever(ours.shape, fresnel, "nltikh", alpha=alpha, **options)(holograms)
    return [rms(found - phase[CUT:-CUT, CUT:-CUT]) for found in (ours, theirs)]


def _row(kind):
    errors = np.array([_errors(kind, seed) for seed in range(DRAWS)])
    ours, theirs = np.exp(np.log(errors).mean(axis=0))
    return [kind, ours, theirs, ours / theirs, max(errors[:, 0] / errors[:, 1])]


def accuracy(case, folder):
    header = ["Object", "Error (rad)", "HoToPy", "Ratio", "Worst ratio"]
    table("Accuracy on random objects", header, (isolated(_row, kind) for kind in KINDS))
