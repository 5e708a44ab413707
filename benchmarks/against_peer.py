"""Unfringe and HoToPy on the same holograms."""

import os
from unittest import mock

import numpy as np
import samples
from harness import isolated, peak_gb, rms, table, timed

import unfringe
from unfringe._physics import phantoms

CASES = {
    "CTF": (4, {"method": "ctf"}),
    "cCTF, φ ≤ 0": (4, {"method": "ctf", "phase_max": 0}),
    "NLTikh, φ ≤ 0": (4, {"method": "nltikh", "phase_max": 0}),
    "NLTikh, φ ≤ 0, J = 1": (1, {"method": "nltikh", "phase_max": 0}),
}
# Numba, NumPy, PyTorch and its FFTs keep to these instructions.
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+avx,+fma,+f16c,+bmi,+bmi2,+sse4.2",
    "NPY_ENABLE_CPU_FEATURES": "X86_V3"
    if np.lib.NumpyVersion(np.__version__) >= "2.4.0"
    else "AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
}
SPAN = 20  # seconds
HEADER = [
    "Method",
    "Time (s)",
    "HoToPy",
    "Speed-up",
    "Error (rad)",
    "HoToPy",
    "Peak (GB)",
    "HoToPy",
]


def _measure(ours, path, count, options):
    case = np.load(path)
    holograms, fresnel = case["holograms"][:count], case["fresnelNumbers"][:count]
    if ours:
        retriever = unfringe.Retriever(holograms.shape, fresnel, **options)
        once = timed(lambda: retriever(holograms), repeats=3)[0]
        # A shared machine's speed drifts, and the peer's one call averages over that too.
        seconds, phase = timed(lambda: retriever(holograms).phase, 1 + int(SPAN / once))
    else:
        import peer

        retriever = peer.retriever(holograms.shape[1:], fresnel, **options)
        seconds, phase = timed(lambda: retriever(holograms), 1 if "phase_max" in options else 25)
    peak, truth = peak_gb(), case["phase"]
    if not np.corrcoef(phase.ravel(), truth.ravel())[0, 1] > 0.5:
        seconds = np.nan  # it has not retrieved the object, so its time does not count
    return seconds, rms(phase - truth), peak


def _row(name, path, count, options, **peers):
    ours, theirs = (
        isolated(_measure, True, path, count, options),
        isolated(_measure, False, path, count, options | peers),
    )
    pairs = [value for pair in zip(ours, theirs, strict=True) for value in pair]
    return [name, *pairs[:2], f"{theirs[0] / ours[0]:.0f}×", *pairs[2:]]


def peer(case, folder):
    table(
        "Beside HoToPy", HEADER, (_row(name, case, *settings) for name, settings in CASES.items())
    )


def peer_avx2(case, folder):
    with mock.patch.dict(os.environ, AVX2):
        rows = (_row(name, case, *CASES[name]) for name in ("CTF", "NLTikh, φ ≤ 0"))
        table("Beside HoToPy, both held to AVX2", HEADER, rows)


def two_materials(case, folder):
    """HoToPy gets 1000 iterations on a given case. On ours, 100 do better than more."""
    steps = 1000
    if "absorption" not in np.load(case) or not np.load(case)["absorption"].any():
        rng, fresnel, case = (
            np.random.default_rng(0),
            [8e-3, 6e-3, 4.4e-3, 3e-3],
            folder / "two.npz",
        )
        steps = 100
        light, heavy = (
            0.5 * phantoms.spheres(512, rng, 20),
            np.tanh(0.4 * samples.neurons(512, rng)),
        )
        holograms = unfringe.simulate(light + heavy, fresnel, absorption=-0.2 * heavy)
        np.savez(
            case,
            holograms=phantoms.with_noise(holograms, rng),
            fresnelNumbers=fresnel,
            phase=light + heavy,
        )
    options = {"method": "nltikh", "phase_max": 0, "beta_delta": None}
    table(
        "Two materials",
        HEADER,
        [_row("NLTikh, free μ, 512²", case, 4, options, max_iter=steps, rtol=0)],
    )
