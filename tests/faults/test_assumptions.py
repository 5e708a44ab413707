"""What the views or slices take for granted is checked, and a mark names what does not hold."""

import numpy as np
import pytest
import scans
import tifffile
from helpers import balls, holograms_of, noisy, write_nxtomo
from scans import counts, delta_in_the_first_ball, holograms, phases, write_phases, write_raw

import unfringe

HALF, FULL = np.arange(0, 180, 2.0), np.arange(0, 360, 2.5)
TOMO = "tomo p.nx -o s.h5 --slices 24"
GRAINS = [(x, y, z + lift, r / 2) for x, y, z, r in scans.BALLS for lift in (-13, 0, 13)]


def warnings_of(command):
    return "".join(line for line in command.err.splitlines() if line.startswith("warning"))


def reason(path="s.h5"):
    with unfringe.open(path) as output:
        return output.record["frames"]["reason"][0]


@pytest.mark.parametrize(("source", "marked"), [(0.6e-3, True), (30e-3, False)])
def test_a_cone_is_marked_if_it_smears_the_rim(cli, source, marked):
    """With equal distances before and behind the sample, a voxel is half a pixel."""
    write_nxtomo(
        "p.nx",
        phases(FULL).astype("f4"),
        [0] * len(FULL),
        FULL,
        instrument__beam__incident_energy=(30, "keV"),
        instrument__detector__x_pixel_size=(2, "um"),
        instrument__source__distance=(-source, "m"),
        instrument__detector__distance=(source, "m"),
    )
    said = warnings_of(cli(TOMO))
    assert reason() == "cone beam" * marked
    assert ("parallel beam" in said and "by 4.3 voxels" in said) if marked else not said


def test_a_scans_cone_reaches_its_slices(cli):
    np.save("h.npy", holograms(HALF[::3]))
    cone = (
        "--energy 12.39842keV --pixel-size 400um --source-to-sample 1mm --source-to-detector 0.4m"
    )
    cli("scan h.npy -o p.nx --method ctf --angles 0:180deg", cone)
    assert "parallel beam" in cli(TOMO, "--axis 73.3").err


def test_sinograms_are_not_taken_for_views(cli, refused):
    tifffile.imwrite("s.tif", phases(HALF, rod=50, balls=GRAINS).transpose(1, 0, 2).astype("f4"))
    command = "tomo s.tif -o s.h5 --angles 0:180deg --slices 24"
    assert "look like sinograms" in refused(command)
    assert "look like sinograms" in cli(command, "--axis 73.3").err and reason() == "sinograms"


@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
@pytest.mark.parametrize(("axis", "marked"), [(73.5, False), (71.5, True), (80, True)])
def test_an_axis_that_the_views_contradict_is_marked(cli, angles, axis, marked):
    write_phases("p.nx", phases(angles), angles)
    assert ("about column 73." in cli(TOMO, f"--axis {axis}").err) == marked
    assert reason() == "wrong axis" * marked


@pytest.mark.slow
@pytest.mark.parametrize("end", [180, 360])
def test_a_last_view_that_repeats_the_first_shows_a_closed_range(cli, end):
    np.save("p.npy", phases(np.linspace(0, end, 48), balls=GRAINS))  # a count that tells nothing
    assert f"0:{end}deg:closed" in cli(f"tomo p.npy -o s.h5 --slices 24 --angles 0:{end}deg").err
    assert reason() == "closed range"
    assert not warnings_of(cli(f"tomo p.npy -o t.h5 --slices 24 --angles 0:{end}deg:closed"))


@pytest.mark.parametrize(("factor", "marked"), [(1, False), (0.75, True), (1.4, True)])
def test_a_scan_that_is_out_of_focus_is_marked(cli, factor, marked):
    views = [balls((128, 128), k, -0.3, radius=4, count=60, reach=0.45) for k in range(3)]
    np.save("h.npy", noisy(np.array([holograms_of(v, [0.02], pad=64)[0] for v in views])))
    said = warnings_of(cli(f"scan h.npy -o p.nx --phase-max 0 --fresnel {0.02 * factor}"))
    assert ("out of focus" in reason("p.nx")) == marked
    if marked:
        assert (
            "out of focus" in cli(f"scan h.npy -o p.nx --phase-max 0 --fresnel {0.02 * factor}").err
        )
        assert float(said.split("fringes fit ")[1][:4]) == pytest.approx(1 / factor, rel=0.03)
    else:
        assert not said


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "word"), [(1, ""), (0.3, "halos"), (4, "overshoot")])
def test_a_wrong_material_shows_in_the_slices_edges(cli, factor, word):
    angles, inner = HALF[::2], np.s_[16:-16, 16:-16]
    wide = 0.4 * phases(angles, rod=50, pad=16)
    views = [holograms_of(p, [0.3], -0.015 * p, pad=8)[0][inner] for p in wide]
    np.save("h.npy", noisy(np.array(views), 30000))
    given = f"--fresnel 0.3 --beta-delta {0.015 * factor} --angles 0:180deg"
    cli("scan h.npy -o p.nx --method paganin", given)
    said = warnings_of(cli(TOMO))
    assert reason() == "wrong material" * bool(word) and (word in said if word else not said)
    if word:
        assert 0.007 < float(said.split("--beta-delta ")[1].split()[0]) < 0.03


def test_an_absorbing_sample_that_is_taken_for_pure_phase_gets_a_warning(cli):
    write_raw("raw.nx", counts(holograms(HALF[::9], rod=55) ** 3), HALF[::9])
    assert "but β/δ is 0" in cli("scan raw.nx -o p.nx --method ctf").err


def test_holograms_that_are_prepared_without_the_material_keep_their_absorption(cli):
    write_raw("raw.nx", counts(holograms(HALF[::9], rod=105)), HALF[::9])
    with unfringe.prepare("raw.nx") as views:
        phase = unfringe.retrieve(views[0], views.geometry, **scans.SAMPLE).phase
    assert phase.mean() == pytest.approx(phases([0], rod=105).mean(), rel=0.05)


@pytest.mark.slow
def test_an_offset_scan_of_a_thick_rod_has_the_true_delta(cli):
    angles = FULL[::2]
    write_raw("raw.nx", counts(holograms(angles, rod=110, axis=22)), angles)
    assert not warnings_of(cli("scan raw.nx -o p.nx --beta-delta 0.012 --phase-max 0"))
    assert not warnings_of(cli(TOMO))
    assert delta_in_the_first_ball("s.h5", rod=True) == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_alignment_takes_up_the_error_of_a_given_axis(cli):
    write_phases("p.nx", phases(HALF), HALF)
    cli(TOMO, "--axis 77 --align")
    assert delta_in_the_first_ball("s.h5") == pytest.approx(1, abs=0.03)
    assert np.mean(unfringe.open("s.h5").record["shifts"], axis=0)[1] == pytest.approx(-3.7, abs=1)
