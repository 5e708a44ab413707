"""Denoising and a second material, against volumes that are known."""

from types import SimpleNamespace

import numpy as np
import pytest
import scans
from helpers import holograms_of, noisy, rms
from scans import phases, write_phases
from scipy import fft
from scipy.ndimage import gaussian_filter
from skimage.transform import radon

import unfringe
from unfringe._engines.kernels import TotalVariation
from unfringe._tomo import blocks
from unfringe._tomo.denoising import Response, Sample
from unfringe._tomo.imaging import RADII, Imaging
from unfringe._tomo.slicer import InMemory
from unfringe._workflows.storing import scaling_for

HALF = np.arange(0, 180, 1.5)
KNOWN = {"axis": 73.3, "tilt": 0}
SCALE = "--energy 12.39842keV --pixel-size 1um"
INNER = np.s_[4:-4, 25:-25, 25:-25]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def rod():
    """Noisy views, and the slices of the same without noise."""
    clean = phases(HALF, rod=60).astype("f4")
    views = np.random.default_rng(0).normal(clean, 0.05).astype("f4")
    return views, unfringe.reconstruct(clean, HALF, **KNOWN).slices


def volume_in(path):
    with unfringe.open(path) as output:
        return output.frames[:]


@pytest.mark.parametrize("shape", [(48, 96, 96), (16, 32, 32)])
@pytest.mark.parametrize("steps", [0, 3])
def test_the_fused_steps_agree_with_scipy_and_plain_differences(shape, steps):
    block, *filters = np.random.default_rng(0).uniform(-1, 1, (5, *shape)).astype("f4")
    first, split, dual = fft.dctn(block) * filters[0], 0, 0
    x = fft.idctn(first)
    for step in range(steps):  # over-relaxed ADMM, as textbooks have it
        slopes = np.array([np.diff(x, axis=k, append=x.take([-1], k)) for k in range(3)])
        slopes = dual + (1.6 * slopes - 0.6 * split if step else slopes)
        dual = slopes * np.minimum(1, 0.7 / (np.linalg.norm(slopes, axis=0) + 1e-30))
        split = slopes - dual
        pull = -sum(np.diff(w, axis=k, prepend=0) for k, w in enumerate(split - dual))
        x = fft.idctn(first + 0.1 * filters[1] * fft.dctn(pull))
    change = TotalVariation(filters[0], 0.1 * filters[1], filters[2:])(block, steps, 0.7)
    tolerance = 5e-4 if steps else 1e-5  # the slopes are kept in float16
    np.testing.assert_allclose(block, x, atol=tolerance)
    expected = fft.idctn(filters[2] * first + filters[3] * fft.dctn(x))
    np.testing.assert_allclose(change, expected, atol=tolerance)


@pytest.mark.parametrize("size", [2, 40, 192, 193, 200, 368, 369, 1024, 2048, 2561])
def test_each_core_has_its_overlap_within_its_block(size):
    cores, shape = blocks.cores_of(size), blocks.block_shape(1, size)
    assert [k for core in cores for k in range(size)[core]] == list(range(size))
    for core in cores:
        (block,) = blocks.block_around([(core.start + core.stop) // 2], shape[2:], [size])
        assert block.start <= max(core.start - blocks.OVERLAP[1], 0)
        assert block.stop >= min(core.stop + blocks.OVERLAP[1], size)


def test_denoising_beats_every_gaussian_at_edges_and_keeps_the_values(rod):
    views, truth = rod
    plain, found = (unfringe.reconstruct(views, HALF, denoise=d, **KNOWN) for d in (None, "auto"))
    smoothed = (gaussian_filter(plain.slices, width) for width in (0.5, 0.7, 1, 1.4))
    assert rms((found.slices - truth)[INNER]) < 0.7 * min(rms((x - truth)[INNER]) for x in smoothed)
    assert found.slices[INNER].mean() == pytest.approx(truth[INNER].mean(), rel=0.005)
    again = unfringe.reconstruct(views, HALF, denoise=found.denoise, slices="33,2", **KNOWN)
    np.testing.assert_array_equal(again.slices, found.slices[list(again.rows)])


def test_denoising_is_as_good_as_the_best_gaussian_on_a_smooth_texture():
    rng, radii = np.random.default_rng(0), np.hypot(*np.indices((65, 65)) - 32)
    truth = gaussian_filter(rng.normal(size=(20, 65, 65)), 1.5) * (radii < 31)
    views = np.stack([radon(image, HALF).T for image in truth], axis=1)
    views, known = rng.normal(views, 0.5), {"axis": 32, "tilt": 0, "level": False}
    plain, found = (unfringe.reconstruct(views, HALF, denoise=d, **known) for d in (0, "auto"))
    smoothed = [gaussian_filter(plain.slices, width) for width in np.arange(0.5, 2, 0.1)]
    errors = [rms((x - truth)[:, radii < 26]) for x in (found.slices, *smoothed)]
    assert errors[0] <= min(errors[1:]) < 0.6 * truth.std()


def test_broad_features_keep_their_contrast_while_edges_are_denoised():
    rng, shape = np.random.default_rng(0), (32, 96, 96)
    truth = 1.0 * (gaussian_filter(rng.normal(size=shape), 4) > 0.02)
    response = Response(*np.ones((2, len(RADII))), "ramp")
    colour = np.sqrt(response.on(shape)[1])
    noise, other = (fft.idctn(colour * rng.normal(size=shape), norm="ortho") for _ in range(2))
    block = (truth + noise).astype("f4")
    sample = Sample(block, other.astype("f4"), response)
    found = sample.denoiser(sample.best_weight, shape)(block)
    broad = [gaussian_filter(x - x.mean(), 5) for x in (found, truth)]
    assert np.sum(broad[0] * broad[1]) / np.sum(broad[1] ** 2) == pytest.approx(1, abs=0.01)
    assert rms(found - truth) < 0.8 * min(rms(gaussian_filter(block, s) - truth) for s in (0.7, 1))


def test_streaks_in_the_noise_do_not_raise_a_filters_transfer():
    imaging, shape = Imaging(np.full((1, 2), 0.012), 0, (1e-3, 3), is_filter=True), (32, 96, 96)
    filters, rng = imaging.filters(), np.random.default_rng(0)
    streaky = Response(filters.transfer, filters.noise * np.where(RADII > 0.12, 4, 1), "ramp")
    colour = np.sqrt(streaky.on(shape)[1])
    block, noise = (fft.idctn(colour * rng.normal(size=shape)) for _ in range(2))
    found = Response.measured(block, noise, imaging, "ramp").transfer
    band = (RADII > 0.15) & (RADII < 0.35)
    np.testing.assert_allclose(found[band], filters.transfer[band], rtol=0.05)


def test_blocks_show_no_seams(rod, monkeypatch):
    views, truth = rod
    monkeypatch.setattr(blocks, "CORE", (48, 176))
    whole = unfringe.reconstruct(views, HALF, denoise=1, **KNOWN).slices
    monkeypatch.setattr(blocks, "CORE", (24, 48))
    monkeypatch.setattr(blocks.BlockSlicer, "height", 24)
    seams = unfringe.reconstruct(views, HALF, denoise=1, **KNOWN).slices - whole
    for axes in (1, 2), (0, 1), (0, 2):
        assert 0 < np.sqrt(np.mean(seams**2, axes)).max() < 0.2 * rms(whole - truth)


def test_attenuation_is_denoised_and_the_resolution_is_not_flattered(cli, rod):
    write_phases("p.nx", np.exp(rod[0]), HALF)
    command = "tomo p.nx --slices 24 --resolution --axis 73.3"
    said = [cli(command, more).out for more in ("-o a.h5", "-o b.h5 --denoise auto")]
    assert len({text.partition("Resolution")[2].splitlines()[0] for text in said}) == 1
    assert f"--denoise {unfringe.open('b.h5').record['denoise']:g}." in said[1]
    plain, found = (rms((volume_in(f"{name}.h5")[0] + rod[1][24])[INNER[1:]]) for name in "ab")
    assert found < plain / 3


@pytest.mark.slow
def test_denoising_resumes_with_the_same_bits(cli, refused, rod):
    write_phases("p.nx", rod[0], HALF)

    def interrupt(done, _):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unfringe.tomo("p.nx", "a.h5", denoise="auto", progress=interrupt, workers=1)
    assert "other settings (denoise)" in refused("tomo p.nx -o a.h5")
    assert "Resuming: 5 of 48" in cli("tomo p.nx -o a.h5 --denoise auto").out
    report = unfringe.tomo("p.nx", "b.h5", denoise="auto", workers=2)
    np.testing.assert_array_equal(volume_in("a.h5"), volume_in("b.h5"))
    assert unfringe.tomo("p.nx", "a.h5", denoise="auto").denoise == report.denoise > 0


@pytest.mark.slow
def test_a_lower_weight_changes_less(rod):
    found = [
        unfringe.reconstruct(rod[0], HALF, denoise=w, slices=24, **KNOWN) for w in (0, 0.01, 0.1, 1)
    ]
    changes = [rms(x.slices - found[0].slices) for x in found[1:]]
    assert changes[0] < 0.6 * changes[1] < 0.6 * changes[2]


def test_a_sample_far_from_the_middle_rows_is_kept():
    views = np.pad(
        phases(HALF[::2], balls=[(20, 5, 8, 5), (-9, 20, 10, 3)]), ((0, 0), (64, 0), (0, 0))
    )
    views = np.random.default_rng(0).normal(views, 0.01)
    found = unfringe.reconstruct(views, HALF[::2], denoise="auto", slices=95, level=False, **KNOWN)
    assert found.slices[0, 65:69, 90:94].mean() == pytest.approx(scans.PHASE_PER_VOXEL, rel=0.05)


def test_blank_views_are_left_as_they_are():
    views = np.zeros((24, 4, 40))
    assert unfringe.reconstruct(views, "0:180deg", axis=20, denoise="auto").denoise == 0


def grains_in_a_rod(fresnel):
    """The balls have four times the rod's δ, and five times its β/δ of 0.01."""
    angles, inner = HALF[::2], np.s_[32:-32, 32:-32]
    host, balls = (0.5 * phases(angles, pad=32, **part) for part in ({"rod": 55, "balls": []}, {}))
    pairs = zip(host + balls, -0.01 * host - (0.05 * 4 / 3 - 0.01 / 3) * balls, strict=True)
    return noisy(np.array([holograms_of(p, [fresnel], a, pad=16)[0][inner] for p, a in pairs]), 2e4)


GRAIN = 0.5 * 4 / 3 * scans.DELTA


@pytest.fixture(scope="module", params=[0.2, 0.02], ids=["near", "far"])
def rock(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("rock") / "p.nx"
    distance = f"{0.01 / request.param} m"
    geometry = unfringe.Geometry(energy="12.39842 keV", pixel_size="1 um", distance=distance)
    views = grains_in_a_rod(request.param)
    unfringe.scan(views, path, geometry, angles=HALF[::2], beta_delta=0.01, phase_max=0)
    truth = unfringe.reconstruct(0.5 * phases(HALF, rod=55), HALF, geometry, **KNOWN).slices
    return path, geometry, truth


@pytest.mark.slow
def test_an_inclusions_halo_is_removed(cli, rock):
    path, geometry, truth = rock
    cli("tomo", path, "-o plain.h5")
    assert "warning" not in cli("tomo", path, f"-o s.h5 --inclusion {GRAIN},0.05").err
    plain, found = volume_in("plain.h5"), volume_in("s.h5")
    before, after = (gaussian_filter(x - truth, 2)[INNER] for x in (plain, found))
    assert after.std() < 0.4 * before.std() and abs(after.mean()) < 0.06 * GRAIN
    assert np.median(found[truth > 0.95 * GRAIN]) == pytest.approx(GRAIN, rel=0.1)
    given = {"beta_delta": 0.01, "inclusion": (GRAIN, 0.05)}
    in_memory = unfringe.reconstruct(volume_in(path), HALF[::2], geometry, **given)
    assert rms(in_memory.slices - found) < 0.02 * GRAIN


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [f"{GRAIN},0.2", f"{GRAIN},0.02", "W"])
def test_an_inclusion_that_does_not_fit_changes_nothing(cli, rock, wrong):
    assert "left as they are" in cli("tomo", rock[0], "-o a.h5 --slices 24 --inclusion", wrong).err
    assert unfringe.open("a.h5").record["frames"]["reason"] == ["wrong inclusion"]
    cli("tomo", rock[0], "-o b.h5 --slices 24")
    np.testing.assert_array_equal(volume_in("a.h5"), volume_in("b.h5"))


@pytest.mark.parametrize("inclusion", [(4.5e-7, 0.02), (4e-7, 0.05)])
def test_dense_features_without_a_halo_are_no_inclusion(inclusion):
    geometry = unfringe.Geometry(energy="12.39842 keV", pixel_size="1 um", distance="0.25 m")
    given = {"beta_delta": 0.012, "inclusion": inclusion, "slices": 24}
    with pytest.warns(UserWarning, match="left as they are"):
        unfringe.reconstruct(phases(HALF[::2], rod=55), HALF[::2], geometry, **given)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--inclusion 0.05,1e-5", "δ and then β/δ"),
        ("--inclusion 1e-5", "δ and then β/δ"),
        ("--inclusion FeS2", "Give --inclusion-density"),
        ("--inclusion Xx", "Unknown material"),
        ("--inclusion W --projections absorption", "needs phases"),
        ("--inclusion-density 5g/cm3", "named --inclusion"),
        ("--denoise much", "'auto', or a weight"),
        ("--denoise -1", "'auto', or a weight"),
    ],
)
def test_bad_settings_are_refused(cli, refused, flags, message):
    np.save("h.npy", scans.holograms(HALF[::20]))
    cli("scan h.npy -o p.nx --method ctf --distance 0.25m --angles 0:180deg", SCALE)
    assert message in refused("tomo p.nx -o s.h5", flags)


def test_an_inclusion_needs_the_record_of_a_scan(refused):
    write_phases("p.nx", phases(HALF[::10]), HALF[::10])
    assert "how the phase was retrieved" in refused("tomo p.nx -o s.h5 --inclusion W")


def test_the_range_of_a_denoised_volume_holds_a_sample_in_its_middle():
    slices = np.random.default_rng(0).normal(0, 0.02, (256, 8, 8)).astype("f4")
    slices[100:150] += 1
    slicer, output = InMemory(slices, range(256)), SimpleNamespace(scaling=None, bits=16)
    slicer.height = blocks.BlockSlicer.height
    assert scaling_for(output, [slicer], list(range(256))).range[1] > slices.max()
