"""Retrieving through a structured beam."""

import numpy as np
import pytest
from helpers import cone_beam_phase, noisy, rms
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import unfringe
from unfringe._retrieval.probe.fitting import Fit

SIZE, ZOOM, VIEWS = 128, 1.12, 5
CONE = {"energy": "8 keV", "pixel_size": "13 um", "source_to_detector": "5 m"}
CONE["source_to_sample"] = ["0.3 m", f"{0.3 * ZOOM} m"]
FRESNEL = unfringe.Geometry(**CONE).fresnel_numbers
TRUTH = np.array([cone_beam_phase(k, -1.0, SIZE) for k in range(VIEWS)])


def propagated(wave, fresnel):
    squares = np.fft.fftfreq(len(wave))[:, None] ** 2 + np.fft.fftfreq(len(wave)) ** 2
    return np.fft.ifft2(np.fft.fft2(wave) * np.exp(-1j * np.pi * squares / fresnel))


_LINES = gaussian_filter1d(np.random.default_rng(0).normal(size=(2, 2 * SIZE)), 2.5, mode="wrap")
BEAM = propagated(np.exp(0.15j * np.add.outer(*_LINES) / _LINES.std()), 5e-3)
SEEN = np.s_[SIZE // 2 : -SIZE // 2, SIZE // 2 : -SIZE // 2]
FLAT = abs(BEAM[SEEN]) ** 2


def raw(phase, fresnel, beam=BEAM):
    wave = propagated(beam, -fresnel) * np.exp(1j * np.pad(phase, SIZE // 2))
    return abs(propagated(wave, fresnel)[SEEN]) ** 2


VIEW = noisy(np.array([raw(TRUTH[0], f) for f in FRESNEL]), 2e4) / FLAT
SHIFTS = np.random.default_rng(1).uniform(-5, 5, (VIEWS, 2))
FRAMES = noisy(
    np.array(
        [
            [
                raw(TRUTH[k], FRESNEL[0]),
                raw(cone_beam_phase(k, -1.0, SIZE, ZOOM, SHIFTS[k]), FRESNEL[1] * ZOOM**2),
            ]
            for k in range(VIEWS)
        ]
    ),
    2e4,
)
OPTIONS = {"flat": FLAT, "phase_max": 0, "decay": False, **CONE}


def stored(report):
    with unfringe.open(report.output) as data:
        return data.frames[:]


def error(**options):
    return rms(unfringe.retrieve(VIEW, FRESNEL, phase_max=0, **options).phase - TRUTH[0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": "float64"},
        {"blur": 0.3},
        {"weights": np.arange(SIZE) != np.full((SIZE, 1), 70)},
    ],
    ids=["fused", "portable", "blur", "weights"],
)
def test_the_true_beam_removes_the_artefacts(options):
    assert error(probe=BEAM[SEEN], **options) < 0.4 * error(**options)


def test_one_view_finds_it():
    probe = unfringe.find_probe(VIEW, FLAT, FRESNEL, phase_max=0)
    assert probe.shape == (2, SIZE, SIZE) and error(probe=probe) < 0.5 * error()


def test_a_pattern_of_the_detector_is_divided_by():
    views = noisy(np.array([[raw(p, FRESNEL[0], 1 + 0 * BEAM)] for p in TRUTH]), 2e4)
    gains = 1 + 2 * gaussian_filter(np.random.default_rng(0).normal(size=(SIZE, SIZE)), 3)
    with pytest.warns(UserWarning, match="no better than dividing"):
        assert (unfringe.find_probe(views, gains, FRESNEL[:1], phase_max=0) == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.nx", "out.tif", "out"])
def test_a_scan_finds_it_once_and_stores_it(tmp_path, monkeypatch, name):
    """The beam follows the second distance's magnification, and not the sample's shifts."""
    divided = stored(unfringe.scan(FRAMES, tmp_path / "divided.nx", **OPTIONS))

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unfringe.scan(FRAMES, tmp_path / name, probe="auto", progress=interrupt, **OPTIONS)
    monkeypatch.delattr(Fit, "phase")
    report = unfringe.scan(FRAMES, tmp_path / name, probe="auto", **OPTIONS)
    assert rms(stored(report) - TRUTH) < 0.5 * rms(divided - TRUTH)
    again = unfringe.scan(FRAMES, tmp_path / "again.nx", probe=report.output, **OPTIONS)
    np.testing.assert_array_equal(stored(again), stored(report))
    assert "The probe's phase" in [panel.get_title() for panel in again.plot().axes]


def test_the_command_suggests_it_and_passes_it_on(cli, refused):
    np.save("raw.npy", VIEW * FLAT)
    np.save("flat.npy", FLAT)
    given = f"retrieve raw.npy --fresnel {FRESNEL[0]},{FRESNEL[1]} --phase-max 0 --no-align"
    assert "--probe auto" in cli(given, "--flat flat.npy -o a.npy").out
    cli(given, "--flat flat.npy --probe auto -o b.npy --preview b.png")
    cli(given, "--flat flat.npy --probe b.npy -o c.npy")
    assert rms(np.load("b.npy") - TRUTH[0]) < 0.5 * rms(np.load("a.npy") - TRUTH[0])
    np.testing.assert_array_equal(np.load("c.npy"), np.load("b.npy"))
    assert "holds no probe" in refused(given, "--flat flat.npy --probe a.npy -o d.npy")
    assert "same --crop" in refused(given, "--flat flat.npy --probe b.npy --bin 2 -o d.npy")
    assert "Give --flat" in refused(given, "--probe auto -o d.npy")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"probe": FLAT}, "complex wave"),
        ({"probe": BEAM}, "128×128"),
        ({"probe": "auto"}, "find_probe"),
        ({"probe": BEAM[SEEN], "method": "ctf"}, "nltikh"),
    ],
)
def test_bad_probes_are_refused(options, cause):
    with pytest.raises(unfringe.InputError, match=cause):
        error(**options)


def test_a_displaced_sample_in_a_cone_beam(tmp_path):
    moves = np.random.default_rng(2).uniform(-25, 25, (2, VIEWS, 2))
    phases = [
        [cone_beam_phase(0, -1.0, SIZE, zoom, move) for move in own]
        for zoom, own in zip((1, ZOOM), moves, strict=True)
    ]
    numbers = FRESNEL * [1, ZOOM**2]
    frames = [
        noisy(np.array([raw(p, f) for p in own]), 2e4)
        for own, f in zip(phases, numbers, strict=True)
    ]
    errors, given = [], OPTIONS | {"shifts": [moves[0].round(), (moves[1] / ZOOM).round()]}
    for probe in None, "auto":
        report = unfringe.scan(frames, tmp_path / f"{probe}.nx", probe=probe, **given)
        with unfringe.open(report.output) as out:
            errors.append(rms(out.frames[:] - phases[0]))
            assert rms(np.array(out.record["frames"]["shifts"])[:, 1] - moves[1] + moves[0]) < 0.2
    assert errors[1] < 0.6 * errors[0]
