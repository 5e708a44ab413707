"""Volumes as other projects' programs read them."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import tifffile
import zarr
from helpers import balls, holograms_of
from ome_zarr_models.v05.image import Image
from scans import phases, write_phases

import unfringe
from unfringe._io.writers import tiff

ANGLES = np.arange(0, 180, 3.0)
TOMO = "tomo p.nx --axis 73.3 --tilt 0 -o"
IMAGEJ = Path("/usr/share/java/ij.jar")
ASK_IMAGEJ = """
public class Ask {
  public static void main(String[] names) {
    for (String name : names) {
      ij.ImagePlus image = ij.IJ.openImage(name);
      ij.measure.Calibration c = image.getCalibration();
      int last = image.getNSlices();
      System.out.println(c.pixelWidth + " " + c.pixelHeight + " " + c.pixelDepth + " " + last + " "
          + c.getCValue(image.getStack().getProcessor(last).getf(50, 60)) + " " + c.getUnit());
    }
  }
}
"""


@pytest.fixture(autouse=True)
def _phases(cli):
    write_phases("p.nx", phases(ANGLES, rod=60), ANGLES)


def values(name):
    with unfringe.open(name) as data:
        return data.frames[:]


def by_tensorstore(path):
    place = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(Path(path).resolve())}}
    return tensorstore.open(place).result().read().result()


def validated(name):
    (pyramid,) = Image.from_zarr(zarr.open_group(name, mode="r")).ome_attributes.multiscales
    return pyramid


@pytest.mark.parametrize(("slices", "step"), [(":", 1), ("8:29", 1), ("3:20", 1), ("::5", 5)])
def test_ome_zarr_is_valid_and_another_reader_gives_the_same(cli, slices, step):
    cli(TOMO, "v.h5 --slices", slices)
    cli(TOMO, "v.ome.zarr --slices", slices)
    expected, pyramid = values("v.h5"), validated("v.ome.zarr")
    assert [(axis.name, axis.unit) for axis in pyramid.axes] == [(n, "micrometer") for n in "zyx"]
    np.testing.assert_array_equal(by_tensorstore("v.ome.zarr/0"), expected)
    np.testing.assert_array_equal(values("v.ome.zarr"), expected)
    fine, coarse = (level.coordinateTransformations[0].scale for level in pyramid.datasets[:2])
    assert fine == pytest.approx([step, 1, 1]) and coarse[1:] == pytest.approx([2, 2])
    depth, side = round(coarse[0] / step), expected.shape[1] // 2
    means = expected[: 2 * depth, : 2 * side, : 2 * side].reshape(2, depth, side, 2, side, 2)
    np.testing.assert_allclose(
        by_tensorstore("v.ome.zarr/1")[:2], means.mean((1, 3, 5)), atol=1e-13
    )
    codecs = json.loads(Path("v.ome.zarr/0/zarr.json").read_text())["codecs"]
    assert codecs[0]["name"] == "sharding_indexed" and "zstd" in json.dumps(codecs)


def test_a_scan_with_a_free_absorption_as_ome_zarr():
    fresnel = [0.04, 0.023, 0.013]
    views = [holograms_of(balls((48, 64), k), fresnel, -0.1 * balls((48, 64), 9)) for k in range(3)]
    for name in "a.nx", "a.ome.zarr":
        unfringe.scan(np.array(views), name, fresnel, beta_delta=None, angles="0:180deg")
    for group, ours in ("", ""), ("absorption", "::entry/absorption/data"):
        assert [axis.name for axis in validated(Path("a.ome.zarr", group)).axes] == list("tyx")
        np.testing.assert_array_equal(
            by_tensorstore(Path("a.ome.zarr", group, "0")), values(f"a.nx{ours}")
        )
    assert values("a.ome.zarr::absorption").max() > 0.02
    assert unfringe.open("a.ome.zarr").angles.tolist() == [0, 60, 120]


def test_a_missing_shard_is_not_read_as_zeros(cli):
    cli(TOMO, "v.ome.zarr")
    Path("v.ome.zarr/0/c/2/0/0").unlink()
    with unfringe.open("v.ome.zarr") as data, pytest.raises(unfringe.InputError, match="shard"):
        assert data.frames[15].any()
        data.frames[16]


def test_tiffs_that_an_earlier_release_wrote_under_such_a_name(cli):
    stored = Path(__file__).parents[1] / "released/format_1/scan"
    shutil.copytree(stored, "old.ome.zarr")
    np.testing.assert_array_equal(values("old.ome.zarr"), values(stored))


@pytest.mark.parametrize("name", ["v.h5", "v.tif", "v", "v.ome.zarr"])
@pytest.mark.parametrize("bits", [8, 16])
def test_whole_numbers_give_delta_again(cli, name, bits):
    cli(TOMO, "exact.h5")
    said, exact = cli(TOMO, name, "--bits", bits), values("exact.h5")
    record = unfringe.open(name).record
    assert f"{record['slope']:.6g} × number" in said.out and "warning" not in said.err
    assert record["slope"] < 2.1 * np.ptp(exact) / (2**bits - 1)
    assert np.mean(abs(values(name) - exact) > 0.51 * record["slope"]) <= record["clipped"] < 1e-3
    assert values(name)[:, 0, 0] == pytest.approx(0, abs=0.02 * record["slope"])


def test_a_given_range_clips_and_says_how_much(cli):
    cli(TOMO, "exact.h5")
    said = cli(TOMO, "v.tif --bits 8 --range=-1e-7,2.55e-7")
    exact, numbers = values("exact.h5"), tifffile.imread("v.tif")
    expected = (exact.astype(float) + 1e-7) / 3.55e-7 * 255
    assert numbers.dtype == "u1" and abs(numbers - expected.clip(0, 255)).max() < 0.501
    share = np.mean(abs(expected - 127.5) > 128)
    assert share > 0.01 and f"{share:.2%}"[:-2] in said.out
    assert unfringe.open("v.tif").record["clipped"] == pytest.approx(share, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--bits 12", "16"), ("--range 0,1", "Add --bits 16"), ("--bits 8 --range 1,0", "--range")],
)
def test_bad_storage_is_refused(refused, flags, message):
    assert message in refused(TOMO, "v.tif", flags)


@pytest.mark.slow
@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("javac")), reason="needs ImageJ and Java")
def test_imagej_reads_the_voxel_size_and_delta(cli, monkeypatch):
    flags = "--pixel-size 0.35um --slices 10:31:2"
    cli(TOMO, "float.tif", flags)
    cli(TOMO, "short.tif --bits 16", flags)
    monkeypatch.setattr(tiff, "LARGE", 10**5)  # as for 4 GB
    cli(TOMO, "large.tif --bits 16", flags)
    names = "float.tif", "short.tif", "large.tif"
    Path("Ask.java").write_text(ASK_IMAGEJ)
    java = ["java", "-Djava.awt.headless=true", "-Dfile.encoding=UTF-8", "-cp", IMAGEJ, "Ask.java"]
    said = subprocess.run([*java, *names], capture_output=True, encoding="utf-8", check=True).stdout
    cli(TOMO, "folder --bits 8", flags)
    one = subprocess.check_output([*java, "folder/slice_00030.tif"], encoding="utf-8").split()
    assert float(one[4]) == pytest.approx(values("folder")[-1, 60, 50], rel=1e-5, abs=0)
    for name, line in zip(names, said.splitlines(), strict=True):
        *numbers, unit = line.split()
        expected = [
            0.35,
            0.35,
            0.7,
            11,
            values(name)[-1, 60, 50],
        ]
        assert list(map(float, numbers)) == pytest.approx(expected, rel=1e-5, abs=0)
        assert unit in ("micron", "µm")
    with tifffile.TiffFile("large.tif") as large:
        assert len(large.pages) == 1
    np.testing.assert_array_equal(values("large.tif"), values("short.tif"))
