"""No path that any command writes can change a file that it reads."""

import contextlib
import io
import os
import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scans
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import unfringe
from unfringe._cli.main import main

ANGLES = np.arange(12) * 15.0
DATA = "entry0000/instrument/detector/data"
GEOMETRY = ["--fresnel", "0.04"]
# Each way to give a scan, and the files that it leads to.
INPUTS = {
    "raw.nx": ["raw.nx"],
    "frames": ["frames/img_003.tif", "frames/flat_0.tif", "frames"],
    "pictures": ["pictures/img_003.png"],
    "linked.nx": ["linked.nx", "middle.h5", "pixels.h5", "angles.h5"],
    "virtual.nx": ["virtual.nx", "pixels.h5"],
    "stored.nx": ["stored.nx", "bytes.tif"],
    "link.nx": ["link.nx", "raw.nx"],
    "links": ["links/img_003.tif", "frames/img_003.tif"],
    "views.ome.zarr": ["views.ome.zarr", "views.ome.zarr/0", "views.ome.zarr/0/c/new.tif"],
}
# The same for options. Some files are named as an output could be.
OPTIONS = {
    "--angles=angles.html": ["angles.html"],
    "--angles=angles.h5::angles": ["angles.h5"],
    "--flat=frames/flat_*.tif": ["frames/flat_1.tif"],
    "--dark=dark.png": ["dark.png"],
    "--weights=weights.tif": ["weights.tif"],
    "--shifts=shifts.npy": ["shifts.npy"],
}
WRITES = {
    "run": ["-o", "--phase", "--preview", "--report"],
    "scan": ["-o", "--preview", "--report"],
    "tomo": ["-o", "--preview", "--report"],
    "retrieve": ["-o", "--preview"],
    "focus": ["--preview"],
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    from PIL import Image

    with contextlib.chdir(folder := tmp_path_factory.mktemp("inputs")):
        views = scans.counts(scans.holograms(ANGLES))
        scans.write_raw("raw.nx", views, ANGLES)
        for name in ("frames", "pictures", "links"):
            Path(name).mkdir()
        for k, view in enumerate(views):
            tifffile.imwrite(f"frames/img_{k:03}.tif", view)
            Image.fromarray(view).save(f"pictures/img_{k:03}.png")
            Path(f"links/img_{k:03}.tif").symlink_to(f"../frames/img_{k:03}.tif")
        for k, flat in enumerate(scans.blanks(1, 2)):
            tifffile.imwrite(f"frames/flat_{k}.tif", flat)
        Image.fromarray(scans.blanks(0, 1)[0]).save("dark.png")
        tifffile.imwrite("weights.tif", np.ones(views.shape[1:], "f4"))
        np.save("shifts.npy", np.zeros((12, 2)))
        np.savetxt("angles.html", ANGLES)
        Path("link.nx").symlink_to("raw.nx")
        with h5py.File("raw.nx") as raw:
            pixels, turns = raw[DATA][()], raw["entry0000/sample/rotation_angle"][()]
        with h5py.File("pixels.h5", "w") as a, h5py.File("middle.h5", "w") as b:
            a["pixels"], b["pixels"] = pixels, h5py.ExternalLink("pixels.h5", "pixels")
        with h5py.File("angles.h5", "w") as file:
            file["angles"], file["all"] = ANGLES, turns
        for name in ("linked.nx", "virtual.nx", "stored.nx"):
            with h5py.File(shutil.copy("raw.nx", name), "r+") as file:
                del file[DATA]
                if name == "linked.nx":
                    file[DATA] = h5py.ExternalLink("middle.h5", "pixels")
                    del file["entry0000/sample/rotation_angle"]
                    file["entry0000/sample/rotation_angle"] = h5py.ExternalLink("angles.h5", "all")
                elif name == "virtual.nx":
                    layout = h5py.VirtualLayout(pixels.shape, pixels.dtype)
                    layout[:] = h5py.VirtualSource("pixels.h5", "pixels", pixels.shape)
                    file.create_virtual_dataset(DATA, layout)
                else:
                    file.create_dataset(DATA, data=pixels, external="bytes.tif")
        unfringe.scan("raw.nx", "views.ome.zarr", method="ctf")
    return folder


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def fits(command, flag, name):
    """Others are refused for their ending alone."""
    endings = {"--preview": (".png",), "--report": (".html",)}
    endings |= {"-o": (".tif", ".npy")} if command == "retrieve" else {}
    return name.endswith(endings[flag]) if flag in endings else not name.endswith((".png", "html"))


@st.composite
def commands(draw):
    command, scan = draw(st.sampled_from(list(WRITES))), draw(st.sampled_from(list(INPUTS)))
    lacking = {"tomo": ("--weights", "--shifts"), "retrieve": ("--angles",), "focus": ("--angles",)}
    usable = [option for option in OPTIONS if not option.startswith(lacking.get(command, "-x"))]
    pairs = [(None, name) for name in INPUTS[scan]]
    pairs += [(option, name) for option in usable for name in OPTIONS[option]]
    cases = [
        (*pair, flag) for pair in pairs for flag in WRITES[command] if fits(command, flag, pair[1])
    ]
    option, target, flag = draw(st.sampled_from(cases))
    words = [command, scan, *([option] if option else []), *(GEOMETRY if command != "tomo" else [])]
    if command in ("retrieve", "focus"):
        words += ["--view", "0"]
    else:
        words += ["--overwrite"] + ([] if "angles" in str(option) else ["--angles=0:180deg"])
    words += [] if flag == "-o" or command == "focus" else ["-o", "out.tif"]
    return words, flag, target, draw(st.sampled_from(["as it is", "absolute", "symbolic", "hard"]))


@settings(max_examples=150)
@given(commands())
def test_no_output_path_changes_an_input(original, case):
    words, flag, target, spelling = case
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(original, ".", symlinks=True, dirs_exist_ok=True)
        path, other = Path(target), Path("other" + "".join(Path(target).suffixes))
        if spelling == "absolute":
            path = Path(folder, "frames", "..", path)
        elif spelling == "symbolic" and path.exists():
            (path := other).symlink_to(target)
        elif spelling == "hard" and path.is_file():
            os.link(path.resolve(), path := other)
        before = contents()
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = main([*words, flag, str(path)])
        assert contents() == before
        assert status == 2 and "--overwrite" not in said.getvalue()
        assert "the input" in said.getvalue() or path.suffix not in (".tif", ".png", ".nx", ".h5")
