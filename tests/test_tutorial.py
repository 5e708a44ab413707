import re
import runpy
from pathlib import Path

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


def test_the_tutorial_gives_polystyrenes_delta_and_the_axis(cli):
    page, printed = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), ""
    for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
        for program, arguments in (line.split(maxsplit=1) for line in block.splitlines()):
            if program == "python":
                simulation = runpy.run_path(str(ROOT / arguments), run_name="__main__")
            else:
                printed += cli(arguments).out
    for line in re.search(r"```text\n(.*?)```", page, re.DOTALL)[1].splitlines():
        assert line in printed or "first frame" in line  # that one depends on the random numbers
    with h5py.File("slices.h5") as file:
        volume = file["entry/data/data"][()]
        assert file["entry/unfringe/axis"][()] == pytest.approx(simulation["AXIS"], abs=0.25)
        assert file["entry/data/voxel_size"][()] == pytest.approx(simulation["PIXEL"], rel=0.005)
    z, y, x = np.indices(volume.shape)
    for height, a, b, radius in simulation["BALLS"]:
        inside = (z - height) ** 2 + (y - 127.5 - b) ** 2 + (x - 127.5 - a) ** 2 < (
            0.7 * radius
        ) ** 2
        assert volume[inside].mean() == pytest.approx(3.673e-6, rel=0.02)
    assert all(Path(f"{name}.png").exists() for name in ("focus", "scan", "slices"))
