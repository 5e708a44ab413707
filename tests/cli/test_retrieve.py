import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import balls, holograms_of, noisy, rms, run_python
from PIL import Image

import unfringe
from unfringe._physics.units import quantity

PHASE, FRESNEL = balls((96, 128), radius=12), [0.02, 0.01]
HOLOGRAMS = noisy(holograms_of(PHASE, FRESNEL, pad=64)).astype("f4")
GEOMETRY = "--energy 12.39842keV --pixel-size 1um --distance 50cm,1m"


@pytest.fixture(autouse=True)
def _files(cli):
    np.save("h.npy", HOLOGRAMS)
    np.savez("h.npz", holograms=HOLOGRAMS, fresnelNumbers=FRESNEL)


@pytest.mark.parametrize("given", ["h.npz", "h.npy --fresnel 0.02,0.01:0.01", f"h.npy {GEOMETRY}"])
def test_the_output_equals_the_librarys_and_records_its_settings(cli, given):
    printed = cli(f"retrieve {given} --phase-min -5 --phase-max 0 -o new/p.tif --preview p.png")
    assert "Fresnel numbers: 2.000e-02, 1.000e-02" in printed.out
    with tifffile.TiffFile("new/p.tif") as tiff:
        phase, record = tiff.asarray(), json.loads(tiff.pages[0].description)
    assert phase.dtype == "f4"
    assert (
        rms(phase - unfringe.retrieve(HOLOGRAMS, FRESNEL, phase_min=-5, phase_max=0).phase) < 1e-3
    )
    assert (record["format_version"], record["settings"]["phase_min"], record["converged"]) == (
        1,
        -5,
        True,
    )
    assert np.asarray(Image.open("p.png")).std() > 10


def test_npy_output_with_both_images_and_its_record(cli):
    cli("retrieve h.npz --beta-delta free -o p.npy --preview p.png")
    expected = unfringe.retrieve(HOLOGRAMS, FRESNEL, beta_delta=None)
    np.testing.assert_array_equal(np.load("p.npy"), expected.phase)
    np.testing.assert_array_equal(np.load("p_absorption.npy"), expected.absorption)
    assert unfringe.open("p.npy").record["format_version"] == 1


def test_crop_and_bin_scale_the_fresnel_numbers_and_the_support(cli):
    np.save("s.npy", PHASE < -1e-3)
    cli("retrieve h.npz --crop 4:92,:-8 --bin 2 --support s.npy --phase-max 0 -o p.npy")
    assert rms(np.load("p.npy") - PHASE[4:92, :-8].reshape(44, 2, 60, 2).mean((1, 3))) < 0.03


def test_a_material_is_looked_up_at_each_energy(cli):
    cli("retrieve h.npz --energy 8keV,16keV --material SiO2 --density 2.2g/cm^3 -o p.tif")
    first, second = unfringe.open("p.tif").record["beta_delta"]
    assert first == pytest.approx(0.0135, rel=0.05) and second == pytest.approx(first / 4, rel=0.15)


def test_warnings_are_plain_lines(cli):
    np.save("h.npy", np.where(np.eye(96, 128) > 0, 0, HOLOGRAMS))
    errors = cli("retrieve h.npy --fresnel 0.02,0.01 --beta-delta 74 --max-iter 1 -o p.tif").err
    for text in (
        "warning: 192 dead",
        "warning: --beta-delta is 74",
        "--material",
        "warning: The retrieval did not converge",
    ):
        assert errors.count(text) == 1


def test_focus_prints_the_distance_and_refine_focus_uses_it(cli):
    np.save("one.npy", noisy(holograms_of(balls((256, 256), count=25), [0.01], pad=128)))
    flags = "one.npy --energy 12.39842keV --pixel-size 1um --distance 1.1m --phase-max 0"
    refined = [
        line for line in cli(f"focus {flags} --preview f.png").out.splitlines() if "Refined" in line
    ]
    assert quantity(refined[0].split("'")[-2], "length", "") == pytest.approx(1, rel=0.005)
    cli(f"retrieve {flags} --refine-focus -o p.tif")
    assert unfringe.open("p.tif").record["fresnel_numbers"][0] == pytest.approx(
        [0.01] * 2, rel=0.005
    )


def test_focus_that_is_not_found_fails_and_still_draws(refused):
    np.save("blank.npy", np.ones((64, 64)))
    assert "not found" in refused("focus blank.npy --fresnel 0.01 --preview f.png")
    assert Path("f.png").exists()
    assert "not found" in refused("retrieve blank.npy --fresnel 0.01 --refine-focus -o p.tif")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("h.npy -o p.tif", "--energy, --pixel-size, --distance are missing"),
        ("h.npy --fresnel 0.01 -o p.tif", "pick one with --view"),
        ("h.npy --fresnel 0.01 -o p.tif", "2 hologram(s) in a view but 1 Fresnel"),
        (
            "h.npy --energy 8keV --pixel-size 1um --distance 1m -o p.tif",
            "2 hologram(s) in a view but 1 distance",
        ),
        ("h.npy --energy 8keV --pixel-size 1um --distance 50,100 -o p.tif", "has no unit"),
        ("h.npy --fresnel -1e-2,0 -o p.tif", "0 or NaN"),
        ("h.npz --alpha -1e-3,0.1 -o p.tif", "negative"),
        ("h.npz --alpha much -o p.tif", "cannot be read"),
        ("h.npz --phase-max zero -o p.tif", "--phase-max"),
        ("h.npz --material SiO2 -o p.tif", "needs the energy"),
        ("h.npz --device cuda:99 -o p.tif", "not usable"),
        ("h.npz --no-such-flag -o p.tif", "--no-such-flag"),
        ("h.npz", "--output"),
        ("h.npz -o p.jpg", ".tif or .npy"),
        ("h.npz -o h.npz/p.tif", "Cannot write"),
        ("h.npy --fresnel 0.02,0.01 -o ./h.npy", "overwrite the input"),
        ("gone.tif --fresnel 0.02 -o p.tif", "gone.tif does not exist"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(refused, arguments, cause):
    assert cause in refused(f"retrieve {arguments}")
    assert sorted(path.name for path in Path().iterdir()) == ["h.npy", "h.npz"]
    np.testing.assert_array_equal(np.load("h.npy"), HOLOGRAMS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_holds_any_flag_and_the_command_line_wins(cli, encoding):
    lines = [
        'inputs = ["h.npy"]',
        'energy = "12.39842 keV"',
        'pixel_size = "1 µm"',
        'distance = ["50 cm", "1 m"]',
        "phase-max = 5",
        "alpha = [1e-3, 0.2]",
        "align = false",
        "rings = true",
        "[retrieve]",
        'output = "p.tif"',
    ]
    Path("c.toml").write_bytes("\r\n".join(lines).encode(encoding))
    cli("retrieve --config c.toml --phase-max 0")
    expected = unfringe.retrieve(HOLOGRAMS, FRESNEL, alpha=(1e-3, 0.2), phase_max=0).phase
    assert rms(tifffile.imread("p.tif") - expected) < 1e-3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("phase_mix = 0", "Did you mean phase-m"),
        ("energy = 8 keV", "not valid TOML"),
        ("energy = 8", "no unit"),
        ("align = 'no'", "true or false"),
    ],
)
def test_a_bad_config_is_refused(refused, text, cause):
    Path("c.toml").write_text(text)
    assert cause in refused("retrieve h.npz -o p.tif --config c.toml")


@pytest.mark.slow
def test_demo(cli):
    errors = [float(line.split()[-6]) for line in cli("demo").out.splitlines() if "RMS" in line]
    assert errors[1] < 0.1 * errors[0] and Path("unfringe-demo.png").exists()


def test_help_imports_no_numerics():
    code = (
        "import sys; from unfringe._cli.main import main\n"
        "main(['scan', '--help']); assert 'numpy' not in sys.modules"
    )
    assert "--eigen-flats" in run_python(code).stdout
