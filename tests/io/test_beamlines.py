import fabio
import h5py
import numpy as np
import pint
import pytest
import tifffile
from helpers import open_source, write_nxtomo
from nxtomo import NXtomo

from unfringe import InputError


def numbered(count):
    """Frame k holds the value k + 1."""
    return np.arange(1, count + 1, dtype="u2")[:, None, None] * np.ones((6, 8), "u2")


def values(frames):
    return [frames.read(k).mean() for k in range(len(frames))]


def flats(source):
    return [(place, values(series)) for place, series in source.flats]


def test_nxtomo_as_esrfs_package_writes_it(tmp_path):
    units, scan = pint.get_application_registry(), NXtomo()
    detector = scan.instrument.detector
    detector.data, detector.image_key_control = numbered(8), [2, 1, 0, 0, 1, 0, -1, 3]
    detector.distance, detector.x_pixel_size = 4.9 * units.m, 6.5 * units.um
    scan.instrument.beam.incident_energy = 8 * units.keV
    scan.instrument.source.distance = -100 * units.mm
    scan.sample.rotation_angle = np.array([0, 0, 0, 60, 60, 120, 0, 0]) * units.degree
    scan.save(str(tmp_path / "a.nx"), "entry0007")
    source = open_source(tmp_path / "a.nx")
    assert (values(source.frames), values(source.darks)) == ([3, 4, 6], [1])
    assert flats(source) == [(-0.5, [2]), (1.5, [5])]
    assert source.angles.tolist() == [0, 60, 120]
    assert source.geometry == pytest.approx(
        {"energy": 8, "pixel_size": 6.5e-6, "source_to_sample": 0.1, "source_to_detector": 5}
    )


def test_a_subentry_with_old_places_and_a_length_without_unit(tmp_path):
    path = write_nxtomo(
        tmp_path / "a.nxs",
        numbered(3),
        [1.0, 0.0, 0.0],
        [0, 0, np.pi / 2],
        "entry1/tomo",
        "rad",
        beam__incident_energy=(8000, "eV"),
        instrument__detector__distance=(30, ""),
    )
    with h5py.File(path, "a") as file:
        attributes = file["entry1/tomo/beam/incident_energy"].attrs
        attributes["unit"] = np.bytes_(attributes.pop("units"))
    source = open_source(path)
    assert source.angles == pytest.approx([0, 90]) and source.geometry == pytest.approx(
        {"energy": 8}
    )
    assert "distance has no usable unit" in source.notes[0]


def test_several_entries_must_be_chosen_from(tmp_path):
    for name, count in (("a", 2), ("b", 3)):
        path = write_nxtomo(tmp_path / "a.nx", numbered(count), [0] * count, entry=name)
    with pytest.raises(InputError, match="several scans.*/a, /b"):
        open_source(path)
    assert len(open_source(f"{path}::b").frames) == 3


@pytest.mark.parametrize("kind", ["external", "virtual"])
def test_linked_data_is_read_and_its_loss_is_named(tmp_path, kind):
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["data"] = numbered(3)
    path = write_nxtomo(tmp_path / "a.nx", h5py.ExternalLink("frames.h5", "data"), [0] * 3)
    if kind == "virtual":
        layout = h5py.VirtualLayout((3, 6, 8), "u2")
        layout[:] = h5py.VirtualSource("frames.h5", "data", (3, 6, 8))
        with h5py.File(path, "a") as file:
            del file["entry0000/instrument/detector/data"]
            file["entry0000/instrument/detector"].create_virtual_dataset("data", layout)
    assert values(open_source(path).frames) == [1, 2, 3]
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(InputError, match=r"frames\.h5, which is missing"):
        open_source(path)


def test_other_nexus_with_an_unrelated_dangling_link(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["entry/camera/data"], file["entry/camera/image_key"] = numbered(4), [2, 1, 0, 0]
        file["entry/monitor"] = h5py.ExternalLink("gone.h5", "/x")
    source = open_source(tmp_path / "a.nxs")
    assert (values(source.frames), flats(source)) == ([3, 4], [(-0.5, [2])])


def test_keys_that_do_not_match_the_frames_give_both_counts(tmp_path):
    with pytest.raises(InputError, match="4 frames but 6 values.*sinograms"):
        open_source(write_nxtomo(tmp_path / "a.nx", numbered(4), [0] * 6))


def test_data_exchange_with_other_axes_a_placeholder_and_no_theta(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"] = numbered(3).transpose(1, 0, 2)
        file["exchange/data"].attrs["axes"] = "y:theta:x"
        file["exchange/data_white"], file["exchange/data_dark"] = numbered(2), 0 * numbered(1)
    source = open_source(tmp_path / "a.h5")
    assert (values(source.frames), source.frames.shape) == ([1, 2, 3], (6, 8))
    assert (flats(source), len(source.darks), source.angles.tolist()) == (
        [(0, [1, 2])],
        0,
        [0, 90, 180],
    )


def esrf_folder(tmp_path, extra):
    folder = tmp_path / "tooth_1_"
    folder.mkdir()
    for name, value in ({f"tooth_1_{k:04d}": 10 + k for k in range(6)} | extra).items():
        fabio.edfimage.EdfImage(data=numbered(1)[0] * value).write(folder / f"{name}.edf")
    info = "Energy=   17.05\nDistance=  120.5\nPixelSize= 0.75\n"
    info += "TOMO_N= 4\nDARK_N= 5\nScanRange= 360\nDate= x"
    (folder / "tooth_1_.info").write_text(info)
    return folder


def test_esrf_folder_with_raw_flats_and_a_summed_dark(tmp_path):
    extra = {"ref0000_0000": 50, "ref0001_0000": 52, "ref0000_0004": 40, "darkend0000": 15}
    source = open_source(esrf_folder(tmp_path, extra))
    assert values(source.frames) == [10, 11, 12, 13] and source.angles.tolist() == [0, 90, 180, 270]
    assert flats(source) == [(0, [50, 52]), (4, [40])]
    assert source.darks.read(0).mean() * source.dark_scale == pytest.approx(3)
    assert source.geometry == pytest.approx(
        {"energy": 17.05, "effective_distance": 0.1205, "effective_pixel": 7.5e-7}
    )


def test_esrf_folder_prefers_averages_and_keeps_a_lost_frames_place(tmp_path):
    folder = esrf_folder(
        tmp_path, {"ref0000_0000": 50, "refHST0000": 51, "darkend0000": 15, "dark": 4}
    )
    (folder / "tooth_1_0001.edf").unlink()
    source = open_source(folder)
    assert (flats(source), values(source.darks), source.dark_scale) == ([(0, [51])], [4], 1)
    assert source.frames.read(2).mean() == 12
    with pytest.raises(InputError, match=r"tooth_1_0001\.edf"):
        source.frames.read(1)


def test_p05_folder(tmp_path):
    for k, kind in enumerate(["ref", "ref", "img", "img", "ref"]):
        tifffile.imwrite(tmp_path / f"scan_{k:04d}_{kind}.tif", numbered(5)[k])
    source = open_source(tmp_path)
    assert (values(source.frames), flats(source)) == ([3, 4], [(-0.5, [1, 2]), (1.5, [5])])
