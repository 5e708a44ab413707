"""`run --joint`, on scans whose volume is known."""

import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import scans
from distributed import Client, LocalCluster
from helpers import command, holograms_of, noisy, rms, write_nxtomo
from scipy.ndimage import gaussian_filter

import unfringe
from benchmarks.specimens import cone_chords

ROWS, COLS, FRESNEL, RATIO, BLUR = 32, 64, 0.04, 0.012, 1.0
ANGLES, PER_VOXEL = np.arange(0, 180, 7.5), 0.1
_RNG = np.random.default_rng(0)
BALLS = np.c_[_RNG.uniform(-15, 15, (30, 2)), _RNG.uniform(-24, 24, 30), _RNG.uniform(3, 6, 30)]
SAMPLE = {"beta_delta": RATIO, "phase_max": 0, "axis": 31.5, "tilt": 0}
GIVEN = {"blur": BLUR, "joint_weight": 0.1, "passes": 12}
FLAGS = f"raw.nx --beta-delta {RATIO} --phase-max 0 --axis 31.5 --tilt 0 --joint"


def truth(balls=BALLS, size=COLS):
    """In rad per voxel. Each ball is densest at its centre, so that its chords have a formula."""
    z, y, x = np.ix_(*(np.arange(n) - (n - 1) / 2 for n in (ROWS, size, size)))
    shares = (1 - ((x - a) ** 2 + (y + b) ** 2 + (z - c) ** 2) / r**2 for a, b, c, r in balls)
    return PER_VOXEL * sum(share.clip(0) for share in shares)


def write(name="raw.nx", angles=ANGLES, moves=0.0, fresnel=FRESNEL, said=None, **sample):
    balls, axis, tilt = sample.get("balls", BALLS), sample.get("axis", 31.5), sample.get("tilt", 0)
    (down, across), views = np.mgrid[-24 : ROWS + 24, -24 : COLS + 24], []
    for turn, move in zip(np.radians(angles), moves + np.zeros((len(angles), 2)), strict=True):
        at = across - axis - move[1] + 1j * (down - (ROWS - 1) / 2 - move[0])
        at *= np.exp(-1j * np.radians(tilt))
        phase = np.zeros(at.shape)
        for x, y, z, r in balls:
            share = 1 - (abs(at - x * np.cos(turn) - y * np.sin(turn) - 1j * z) / r) ** 2
            phase -= PER_VOXEL * 4 / 3 * r * share.clip(0) ** 1.5
        sharp = holograms_of(phase, [fresnel], -RATIO * phase, pad=16)[0]
        views.append(gaussian_filter(sharp, BLUR)[24:-24, 24:-24])
    more = {"instrument__detector__distance": (0.01 / fresnel, "m")} | sample.get("more", {})
    said = angles if said is None else said
    write_nxtomo(
        name, noisy(np.array(views), 5000), [0] * len(views), said, **scans.GEOMETRY | more
    )


def values(name):
    with unfringe.open(name) as data:
        return data.frames[:] * 2 * np.pi / 1e-4


def error(name, true=None):
    true, inner = truth() if true is None else true, np.s_[4:-4]
    return rms((values(name) - true)[inner]) / rms(true[inner])


def errors(inputs="raw.nx", true=None, **options):
    """Without the fit, and with it."""
    of_both = {name: x for name, x in options.items() if name not in ("passes", "joint_weight")}
    unfringe.run(inputs, "plain.h5", phase="phase.nx", **SAMPLE | of_both)
    unfringe.run(inputs, "fit.h5", phase="phase.nx", joint=True, **SAMPLE | options)
    return error("plain.h5", true), error("fit.h5", true)


def fit_of(name="fit.h5"):
    return unfringe.open(name).record["joint"]


@pytest.fixture(autouse=True)
def _folder(cli, undrawn):
    pass


@pytest.mark.slow
def test_it_finds_the_blur_lowers_the_error_and_says_how_to_repeat_it(cli):
    write()
    cli("run", FLAGS.removesuffix(" --joint"), "-o plain.h5")
    said, fit = cli("run", FLAGS, "-o fit.h5 --passes 20"), fit_of()
    assert "warning" not in said.err and f"--joint-weight {fit['weight']:g}" in said.out
    assert error("fit.h5") < 0.6 * error("plain.h5")
    assert fit["blur"] == pytest.approx(BLUR, abs=0.15)
    assert fit["by_pass"][-1][0] == pytest.approx(1, abs=0.15)
    assert 'id="joint"' in Path("fit_report.html").read_text(encoding="utf-8")
    assert not Path("fit.h5.partial").exists()
    assert "finished already" in cli("run", FLAGS, "-o fit.h5 --passes 20").out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*doubtful")
def test_it_starts_from_a_linear_method_too():
    write()
    before, after = errors(method="paganin", **GIVEN)
    assert after < 0.8 * before


@pytest.mark.slow
def test_a_tilted_axis_off_centre_and_a_full_turn():
    write(angles=np.arange(0, 360, 8.0), axis=15.5, tilt=2.0)
    before, after = errors(true=truth(size=96), axis=15.5, tilt=2.0, **GIVEN)
    assert after < 0.8 * before and max(fit_of()["by_view"][1]) < 1.5


@pytest.mark.slow
def test_two_distances_with_a_free_absorption_and_dead_pixels():
    write("0.nx"), write("1.nx", fresnel=0.025)
    weights = np.ones((ROWS, COLS))
    weights[10:13, 20:24] = 0
    before, after = errors(["0.nx", "1.nx"], beta_delta=None, weights=weights, **GIVEN)
    assert after < 0.8 * before


@pytest.mark.slow
def test_align_refines_the_shifts():
    moves = np.random.default_rng(1).normal(0, 1, (len(ANGLES), 2))
    design = np.c_[np.cos(np.radians(ANGLES)), np.sin(np.radians(ANGLES)), np.ones(len(ANGLES))]
    free = np.eye(len(ANGLES)) - design @ np.linalg.pinv(design)  # of moves of the whole volume
    write(moves=free @ moves)
    errors(align=True, **GIVEN)
    before, after = (
        rms(free @ (unfringe.open(name).record["shifts"] - moves))
        for name in ("plain.h5", "fit.h5")
    )
    assert after < 0.85 * before


@pytest.mark.slow
def test_a_view_that_never_fits_is_left_out_and_named():
    write(angles=np.where(np.arange(len(ANGLES)) == 11, 140.0, ANGLES), said=ANGLES)
    with pytest.warns(UserWarning, match=r"View\(s\) 11 never fitted"):
        before, after = errors(**GIVEN | {"passes": 40})
    assert fit_of()["left_out"] == [11] and after < 0.6 * before


@pytest.mark.slow
def test_a_fit_that_is_no_better_leaves_its_start(caplog):
    write(balls=[(5, 5, 0, 3)])
    with caplog.at_level("INFO", "unfringe"):
        errors(blur=0, joint_weight=0.001, passes=10)  # which fits the noise
    assert "the start is kept" in caplog.text and not fit_of()["is_better"]
    np.testing.assert_array_equal(values("fit.h5"), values("plain.h5"))


@pytest.mark.slow
def test_a_killed_fit_resumes_to_the_same_bits_and_is_not_lost_to_another(cli, refused):
    write()
    flags = f"{FLAGS} --passes 4 --phase phase.nx"
    cli("run", flags, "-o whole.h5")
    folder = Path("killed.h5.partial/joint")
    for rounds in 12, 60:
        with subprocess.Popen(command("run", *flags.split(), "-o", "killed.h5")) as process:
            while sum(x.read_text().count("\n") for x in folder.glob("*/journal")) < rounds:
                assert process.poll() is None
                time.sleep(0.005)
            process.send_signal(signal.SIGKILL)
    assert "other joint_weight" in refused("run", flags, "-o killed.h5 --joint-weight 3")
    assert "other finds_blur" in refused("run", flags, "-o killed.h5 --blur 0")
    assert "begun with --joint" in refused("run raw.nx -o killed.h5")
    assert "Resuming the joint fit" in cli("run", flags, "-o killed.h5").out
    np.testing.assert_array_equal(values("killed.h5"), values("whole.h5"))


@pytest.mark.filterwarnings("ignore:.*doubtful")
def test_damaged_work_is_done_again(caplog):
    write()
    options = SAMPLE | GIVEN | {"joint": True, "passes": 4, "method": "ctf", "denoise": False}
    unfringe.run("raw.nx", "whole.h5", **options)

    def stop(done, total):
        if (done, total) == (3, 4):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unfringe.run("raw.nx", "cut.h5", progress=stop, **options)
    (victim,) = Path("cut.h5.partial/joint").glob("*/holograms.0")
    victim.write_bytes(bytes(victim.stat().st_size))
    with caplog.at_level("INFO", "unfringe"):
        unfringe.run("raw.nx", "cut.h5", **options)
    assert "are damaged" in caplog.text
    np.testing.assert_array_equal(values("cut.h5"), values("whole.h5"))


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits():
    write()
    options = SAMPLE | GIVEN | {"joint": True, "passes": 3}
    unfringe.run("raw.nx", "here.h5", **options)
    how = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **how) as cluster, Client(cluster) as client:
        unfringe.run("raw.nx", "there.ome.zarr", client=client, **options)
    np.testing.assert_array_equal(values("there.ome.zarr"), values("here.h5"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("raw.nx --passes 5", "Add --joint"),
        ("raw.nx --joint --inclusion W", "one material"),
        ("raw.nx raw.nx --joint --energy 10keV,12keV --material C8H8", "one energy"),
    ],
)
def test_what_it_cannot_fit_is_refused_before_the_scan(refused, flags, message):
    write()
    assert message in refused("run", flags, "-o v.h5")
    assert [path.name for path in Path().iterdir()] == ["raw.nx"]


def test_the_disk_is_checked_before_the_scan(refused, monkeypatch):
    write()
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("", (), {"free": 5e6}))
    assert "GB free" in refused("run", FLAGS, "-o v.h5")
    assert [path.name for path in Path().iterdir()] == ["raw.nx"]


@pytest.mark.slow
def test_a_displaced_sample_that_is_wider_than_the_field():
    rng = np.random.default_rng(2)
    balls = np.c_[rng.uniform(-38, 38, (160, 2)), rng.uniform(-24, 24, 160), rng.uniform(3, 5, 160)]
    angles = np.arange(0, 180, 3.0)
    moves = rng.uniform(-5, 5, (len(angles), 2))
    more = {f"sample__{axis}_translation": (-moves[:, k], "um") for k, axis in enumerate("yx")}
    write(angles=angles, moves=moves, balls=balls, more=more)
    errors(phase_max=None, **GIVEN)
    true, inner = truth(balls), np.s_[6:-6, 12:-12, 12:-12]
    before, after = (np.std((values(name) - true)[inner]) for name in ("plain.h5", "fit.h5"))
    (first, _), *_, (last, _) = fit_of()["by_pass"]
    assert after < 0.9 * before and last < first / 30


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_slice_that_was_deleted_comes_back_with_its_bits_under_align():
    write(moves=np.random.default_rng(1).normal(0, 1, (len(ANGLES), 2)))
    options = SAMPLE | GIVEN | {"passes": 3, "method": "ctf", "denoise": False, "align": True}
    unfringe.run("raw.nx", "v", joint=True, slices="14:18", **options)
    before = values("v")
    sorted(Path("v").glob("*.tif"))[1].unlink()
    unfringe.run("raw.nx", "v", joint=True, slices="14:18", **options)
    np.testing.assert_array_equal(values("v"), before)


@pytest.mark.slow
def test_the_fit_follows_a_cone():
    """A source 250 voxels of 1 nm from the axis gives the same Fresnel number."""
    angles, shells = np.arange(0, 360, 10.0) + 5 * (np.arange(36) >= 18), (np.arange(8) + 0.5) / 8
    nested = [(*b[:3], b[3] * share**0.5, -PER_VOXEL / 8) for b in BALLS for share in shells]
    phases = cone_chords(np.array(nested), angles, (ROWS + 48, COLS + 48), 250, 55.5)
    sharp = np.array([holograms_of(x, [FRESNEL], -RATIO * x, pad=16)[0] for x in phases])
    np.save("raw.npy", noisy(gaussian_filter(sharp, (0, BLUR, BLUR))[:, 24:-24, 24:-24], 5000))
    beam = {"energy": "12.39842 keV", "pixel_size": "4 um", "source_to_detector": "1 mm"}
    given = GIVEN | beam | {"source_to_sample": "250 nm", "angles": angles, "cone": "clockwise"}
    plain, fitted = errors("raw.npy", 1000 * truth(), **given | {"passes": 40})
    assert fitted < 0.55 * plain and fit_of()["by_pass"][-1][0] == pytest.approx(1, abs=0.15)
