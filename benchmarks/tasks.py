"""Small raw scans for the manual's pages on tasks, and those pages' commands."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

try:
    import specimens
except ImportError:  # from the tests
    from benchmarks import specimens

DOCS, SHAPE, FRESNEL = Path(__file__).parents[1] / "docs", (48, 96), 0.04
ANGLES, GLASS, PARAFFIN = np.arange(0, 180, 3.0), (2.98e-6, 0.0061), (1.395e-6, 6e-4)  # δ and β/δ
HEIGHTS = {"low": 29, "middle": 0, "top": -30}  # rows by which the sample is raised


def blocks(page, language):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(page):
    """Write the page's files into the working folder, and return its commands' arguments."""
    WRITERS[page]()
    return [shlex.split(line)[1:] for line in blocks(page, "sh")[0].splitlines()]


def rod(seed=0, material=GLASS, radius=30, contrast=0.7, rows=SHAPE[0]):
    rng, phase = np.random.default_rng(seed), material[0] * specimens.RAD
    return specimens.grainy_rod(
        rng, (rows, SHAPE[1]), radius, phase, material[1], contrast, largest=7
    )


def write(name, holograms, angles=ANGLES, fresnel=FRESNEL, raised=0):
    Path(name).parent.mkdir(exist_ok=True)
    scan = specimens.recorded(np.random.default_rng(len(name)), holograms, 10_000)
    (views,), (flats,) = scan["inputs"], scan["flat"]
    with h5py.File(name, "w") as file:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/data"] = np.concatenate([flats, views]).astype("u2")
        file["entry/instrument/detector/image_key"] = [1] * len(flats) + [0] * len(views)
        for place, value, unit in (
            ("sample/rotation_angle", np.r_[np.zeros(len(flats)), angles], "degree"),
            (
                "sample/y_translation",
                np.full(len(flats) + len(views), raised * specimens.PIXEL),
                "m",
            ),
            ("instrument/beam/incident_energy", specimens.KEV, "keV"),
            ("instrument/detector/x_pixel_size", specimens.PIXEL, "m"),
            ("instrument/detector/distance", specimens.PIXEL**2 * 1e10 / fresnel, "m"),
        ):
            file.create_dataset(f"entry/{place}", data=value).attrs["units"] = unit


def _beamtime():
    Path("beamtime.toml").write_text(blocks("beamtime", "toml")[0])
    for name, fresnel in ("near", FRESNEL), ("far", 0.7 * FRESNEL):
        write(f"raw/rock_{name}.nx", rod().holograms([fresnel], ANGLES), fresnel=fresnel)
    write("raw/wax_1.nx", rod(1, PARAFFIN).holograms([FRESNEL], np.minimum(ANGLES, 100)))
    Path("raw/wax_2.nx").write_bytes(Path("raw/wax_1.nx").read_bytes()[:100_000])


def _interior():
    angles = np.arange(0, 180, 1.5)
    write("tissue.nx", rod(2, PARAFFIN, 70, 0.3).holograms([FRESNEL], angles), angles)


def _series():
    pores = replace(first := rod(3), indices=np.full(len(first.balls), -first.index))
    steps = (replace(pores, balls=pores.balls * [1, 1, 1, size]) for size in (0.5, 0.75, 1))
    views = [step.holograms([FRESNEL], ANGLES + 180 * k) for k, step in enumerate(steps)]
    write("foam.nx", np.concatenate(views, axis=1), np.arange(0, 540, 3.0))


def _stacks():
    tall = replace(rod(4, rows=120), shape=SHAPE)
    for (name, raised), error in zip(HEIGHTS.items(), (2, 0, -2), strict=True):
        moves = np.tile([-raised, 0], (len(ANGLES), 1))
        write(f"tall/{name}.nx", tall.holograms([FRESNEL], ANGLES, moves), raised=raised + error)


WRITERS = {
    "beamtime": _beamtime,
    "tuning": lambda: write("raw.nx", rod().holograms([FRESNEL], ANGLES)),
    "interior": _interior,
    "series": _series,
    "stacks": _stacks,
    "few-views": lambda: write(
        "few.nx", rod(rows=32).holograms([FRESNEL], ANGLES[::3]), ANGLES[::3]
    ),
}
