"""What the formats' own software reads, in their older versions too."""

import gzip
import resource
import subprocess
import sys
from pathlib import Path

import fabio
import h5py
import numpy as np
import pytest
import tifffile
from helpers import command, write_nxtomo
from nxtomo import NXtomo
from nxtomo.utils.transformation import DetXFlipTransformation, DetYFlipTransformation

import unfringe

IMAGES = np.random.default_rng(0).uniform(0.9, 1.1, (4, 12, 16)).astype("f4")
ENERGY = {"instrument__beam__incident_energy": (12.39842, "keV")}


@pytest.fixture(autouse=True)
def _folder(cli):
    """Each test runs in an empty folder."""


def exchange(**datasets):
    """A value with a unit is a pair."""
    with h5py.File("a.h5", "w") as file:
        for name, value in ({"exchange__data": IMAGES} | datasets).items():
            value, unit = value if isinstance(value, tuple) else (value, None)
            file[name := name.replace("__", "/")] = value
            file[name].attrs.update({"units": unit} if unit else {})
    return "a.h5"


@pytest.mark.parametrize(("down", "across"), [(True, False), (False, True), (True, True)])
def test_flips_as_esrfs_package_writes_them(down, across):
    scan, axes = NXtomo(), tuple(np.flatnonzero([0, down, across]))
    scan.instrument.detector.data = np.flip(IMAGES, axes)
    scan.instrument.detector.image_key_control = [0] * 4
    for flip in (DetXFlipTransformation(flip=down), DetYFlipTransformation(flip=across)):
        scan.instrument.detector.transformations.add_transformation(flip)
    scan.save("a.nx", "entry")
    np.testing.assert_array_equal(unfringe.open("a.nx").frames, IMAGES)
    tifffile.imwrite("flat.tif", np.flip(IMAGES, axes)[0])
    views = unfringe.prepare("a.nx", flat="flat.tif", crop="1:7,2:11", decay=False)
    np.testing.assert_allclose(views[1][0], (IMAGES[1] / IMAGES[0])[1:7, 2:11])


@pytest.mark.parametrize("version", [1.1, 1.4])
def test_flips_and_translations_of_older_versions(version):
    heights = (np.arange(4.0), "mm")
    write_nxtomo("a.nx", IMAGES[..., ::-1], [0] * 4, entry="e", sample__z_translation=heights)
    with h5py.File("a.nx", "a") as file:
        file["e"].attrs["version"], detector = version, file["e/instrument/detector"]
        if version < 1.3:
            detector["x_flipped"], detector["y_flipped"] = True, False
        else:
            detector["transformations/rz"] = 180
            detector["transformations/rz"].attrs.update(
                transformation_type="rotation", vector=[0, 0, 1]
            )
    with unfringe.open("a.nx") as data:
        np.testing.assert_array_equal(data.frames, IMAGES)
        assert "the sample moves along: y" in repr(data)


def test_oblong_pixels_give_a_pair_that_the_output_keeps():
    sizes = {
        f"instrument__detector__{a}_pixel_size": (size, "um") for a, size in (("x", 2), ("y", 1))
    }
    write_nxtomo("a.nx", IMAGES, [0] * 4, instrument__detector__distance=(1, "m"), **sizes | ENERGY)
    unfringe.scan("a.nx", "p.nx", method="ctf", bin=2)
    for name, scale in (("a.nx", 1), ("p.nx", 4)):
        np.testing.assert_allclose(
            unfringe.open(name).fresnel_numbers, [[0.01 * scale, 0.04 * scale]], 1e-5
        )


@pytest.mark.parametrize(
    ("source", "given"),
    [
        ({}, {}),
        ({}, {"source_to_sample": "1 m"}),
        ({}, {"source_to_sample": "1 m", "source_to_detector": "2 m"}),
        ({"instrument__source__distance": (-1, "m")}, {"source_to_detector": "2 m"}),
    ],
)
def test_the_samples_pixel_wins_over_the_cameras(source, given):
    measures = {
        "instrument__detector__x_pixel_size": (20, "um"),
        "instrument__detector__distance": (1, "m"),
        "sample__x_pixel_size": (1, "um"),
        "sample__propagation_distance": (0.5, "m"),
    }
    write_nxtomo("a.nx", IMAGES, [0] * 4, **measures | source | ENERGY)
    geometry = unfringe.prepare("a.nx", **given).geometry
    assert [geometry.effective_pixel, *geometry.fresnel_numbers] == pytest.approx(
        [1e-6, 0.02], rel=1e-5
    )


def esrf(**info):
    Path("e").mkdir(exist_ok=True)
    for name, image in {
        "e0000": IMAGES[0],
        "refHST0000": IMAGES[1],
        "darkend0000": 0.01 * IMAGES[2],
    }.items():
        if not Path(f"e/{name}.edf").exists():
            fabio.edfimage.EdfImage(data=image).write(f"e/{name}.edf")
    usual = {"Energy": 12.39842, "PixelSize": 0.2, "Optic_used": 4, "Distance": 47.5, "DARK_N": 1}
    Path("e/e.info").write_text(
        "".join(f"{key}= {value}\n" for key, value in (usual | info).items())
    )
    return "e"


def test_an_esrf_cone_beam_and_a_changed_dark_n():
    lengths = {"source_to_sample": "50 mm", "source_to_detector": "1 m"}
    for given in ({}, lengths, {"source_to_sample": "50 mm"}):
        assert unfringe.prepare(esrf(), **given).fresnel_numbers == pytest.approx(
            [8.421e-3], rel=1e-3
        )
    moved = unfringe.prepare("e", **lengths | {"source_to_sample": "52 mm"})
    assert moved.geometry.effective_pixel == pytest.approx(0.208e-6)
    unfringe.scan("e", "p.nx", method="ctf")
    with pytest.raises(unfringe.InputError, match="other inputs"):
        unfringe.scan(esrf(DARK_N=5), "p.nx", method="ctf")


def test_edf_headers_give_exposure_and_ring_current():
    for name, time, current in (("view", 2, 150), ("flat", 1, 200)):
        header = {"count_time": time, "counter_mne": "sec srcur", "counter_pos": f"1 {current}"}
        fabio.edfimage.EdfImage(np.full((8, 8), time * current, "u2"), header).write(f"{name}.edf")
    np.testing.assert_allclose(
        unfringe.prepare("view.edf", flat="flat.edf", beta_delta=0.1), 1, 1e-6
    )


@pytest.mark.parametrize(
    ("datasets", "expected"),
    [
        (
            {"rotation__rotation_start": [10.0], "rotation__rotation_step": [-0.5]},
            [10, 9.5, 9, 8.5],
        ),
        ({"rotation__step": (np.pi / 2, "rad")}, [0, 90, 180, 270]),
    ],
)
def test_data_exchange_angles_from_a_start_and_a_step(datasets, expected):
    path = exchange(**{f"process__acquisition__{name}": value for name, value in datasets.items()})
    assert unfringe.open(path).angles == pytest.approx(expected)


def test_angles_that_were_not_read_back():
    theta = np.where(np.arange(10) == 6, np.nan, 18.0 * np.arange(10))
    frames = {"exchange__data": IMAGES[[0] * 10]}
    assert unfringe.open(exchange(exchange__theta=theta, **frames)).angles[6] == pytest.approx(108)
    with unfringe.prepare(
        exchange(exchange__theta=theta**1.3, **frames), angles="0:90deg"
    ) as views:
        assert views.angles[1] == 9 and unfringe.open("a.h5").angles is None


@pytest.mark.parametrize(("switch", "exposure"), [("Different", 0.25), ("Same", 1)])
def test_data_exchange_references_and_geometry(switch, exposure):
    flats = np.full((2, 12, 16), 1000 * exposure + 50, "f4")
    path = exchange(
        exchange__data=1000 * IMAGES + 50,
        exchange__data_white_pre=flats,
        exchange__data_white_post=flats[:1],
        exchange__data_dark=0 * flats[:1],
        process__acquisition__dark_fields__dark_field_value=[50],
        process__acquisition__flat_fields__flat_exposure_time=[0.05],
        process__acquisition__flat_fields__different_flat_exposure=[switch.encode()],
        measurement__instrument__detector__exposure_time=[0.2],
        measurement__instrument__monochromator__energy=(12398.42, "eV"),
        measurement__instrument__objective__resolution=(2, "microns"),
        measurement__instrument__sample_motor_stack__detector_distance=(400, "mm"),
    )
    with unfringe.prepare(path, decay=False) as views:
        np.testing.assert_allclose(views[:][:, 0], IMAGES, 1e-5)
        assert views.fresnel_numbers == pytest.approx([0.1], rel=1e-5)
    assert "flats: 3 in 2 series" in repr(unfringe.open(path))


def test_of_several_detectors_the_one_with_images_is_taken():
    with h5py.File("a.nxs", "w") as file:
        for name, data in (("counter", np.ones(4)), ("imaging", IMAGES)):
            file[f"entry/instrument/{name}/data"] = data
            file[f"entry/instrument/{name}/image_key"] = [0] * 4
        file["entry/imaging"] = h5py.SoftLink("/entry/instrument/imaging")
    with unfringe.open("a.nxs") as data:
        np.testing.assert_array_equal(data.frames, IMAGES)
    with h5py.File("a.nxs", "a") as file:
        file["entry/instrument/side/data"], file["entry/instrument/side/image_key"] = (
            IMAGES[:2],
            [0, 0],
        )
    with pytest.raises(
        unfringe.InputError, match="from: /entry/instrument/imaging, /entry/instrument/side"
    ):
        unfringe.open("a.nxs")
    assert len(unfringe.open("a.nxs::entry/instrument/side").frames) == 2


def virtual(count):
    layout = h5py.VirtualLayout((count, 12, 16), "f4")
    for k in range(count):
        with h5py.File(f"part{k}.h5", "w") as file:
            file["data"] = IMAGES[k % 4]
        layout[k] = h5py.VirtualSource(f"part{k}.h5", "data", (12, 16))
    with h5py.File("master.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    return IMAGES[np.arange(count) % 4]


@pytest.mark.parametrize("way", ["locked source", "swmr", "swmr, killed"])
def test_files_that_a_writer_holds(way):
    if way == "locked source":
        name, expected, code = "master.h5", virtual(4), "f = h5py.File('part2.h5', 'r+')"
    else:
        name, expected = "a.h5", IMAGES
        with h5py.File(name, "w", libver="latest") as file:
            file["data"] = IMAGES
        code = "f = h5py.File('a.h5', 'r+', libver='latest'); f.swmr_mode = True"
    program = [sys.executable, "-c", f"import h5py; {code}; print(flush=True); input()"]
    with subprocess.Popen(program, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            if "killed" in way:
                writer.kill()
                writer.wait()
            with unfringe.open(name) as data:
                np.testing.assert_array_equal(data.frames, expected)
        finally:
            writer.kill()


@pytest.mark.parametrize("spec", ["part*.h5", "master.h5"])
def test_more_hdf5_files_than_may_be_open(spec):
    expected, (soft, hard) = virtual(150), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (len(list(Path("/proc/self/fd").iterdir())) + 60, hard)
    )
    try:
        with unfringe.open(spec) as data:
            np.testing.assert_array_equal(data.frames, expected)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_another_gzipped_file_is_called_so(refused):
    Path("a.tif.gz").write_bytes(gzip.compress(b"II*\0"))
    assert "is gzipped" in refused("info a.tif.gz")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_help_on_a_narrow_stream(monkeypatch, encoding):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    done = subprocess.run(command("scan", "--help"), capture_output=True)
    assert done.returncode == 0 and b"--beta-delta" in done.stdout
