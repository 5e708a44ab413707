"""Write one small output of every layout into the folder that is given.

Run it with a release on the path, and name that release's folder. `format_1` is commit 476de1d's.
`release_0_2` has what commit e732461 added, and `release_0_3` what commit 39861e1 added.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

CHANGED = 1_700_000_000  # the inputs' time of change, which an output's identity includes
GEOMETRY = "--energy 12keV --pixel-size 1um --distance 0.1m,0.16m"
SCAN = f"scan near.npy far.npy {GEOMETRY} --angles 0:180deg --phase-max 0 --margin 8"
TOMO = "tomo scan.nx --axis 11.5 --slices 7:9 --energy 12keV"
COMMANDS = {
    **dict.fromkeys(("scan.nx", "scan.tif", "scan"), f"{SCAN} --beta-delta 0.02"),
    **dict.fromkeys(("free.nx", "free"), f"{SCAN} --beta-delta free --alpha-absorption 0.1,1"),
    **dict.fromkeys(("slices.h5", "slices.tif", "slices"), TOMO),
    **dict.fromkeys(("view.tif", "view.npy"), f"retrieve near.npy far.npy --view 1 {GEOMETRY}"),
}
LIT = "scan lit.npy --flat flat.npy --fresnel 0.02 --phase-max 0 --margin 8 --no-decay"
ADDED = {
    "followed.nx": f"{SCAN} --follow --views 0:5 --timeout 1s",
    "probe.nx": f"{LIT} --probe auto",
    "aligned.h5": "tomo shaken.npy --angles 0:360deg --align --slices 9:11",
}
ROD = "rod.npy --energy 12keV --pixel-size 1um --distance 0.1m --angles 0:180deg --beta-delta 0.02"
RUN = f"run {ROD} --phase-max 0 --margin 8 --slices 8:16"
ADDED_IN_0_3 = {
    "denoised.tif": f"{RUN} --bits 16",
    "plain.ome.zarr": f"{RUN} --bits 8 --no-denoise --phase denoised_phase.nx",
    "ranged.h5": "tomo denoised_phase.nx --slices 9:11 --bits 16 --range 0,1e-6",
    "ranged": "tomo denoised_phase.nx --slices 9:11 --bits 8 --range 0,1e-6",
    "moved.ome.zarr": f"scan {ROD} --views 0:2 --shifts shifts.npy --distortion map.npy",
}


def write_inputs_of_0_3():
    import unfringe

    y, x = np.indices((20, 32))
    rng, views = np.random.default_rng(0), []
    for angle in np.radians(np.arange(24) * 7.5):
        phase = np.zeros(y.shape)
        for row, radius, turn in (9, 5, 0), (13, 4, 2):
            column = 15.5 + radius * np.cos(angle + turn)
            phase -= 0.2 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 8)
        views.append(rng.normal(unfringe.simulate(phase, 0.09679, 0.02)[0], 0.003))
    np.save("rod.npy", np.array(views, "f2"))
    np.save("shifts.npy", np.linspace(0, 0.5, 24)[:, None] * [1, 0])
    np.save("map.npy", np.array([y, x + 0.001 * (x - 15.5) * abs(x - 15.5)], "f4"))


def write_inputs_of_0_2():
    import unfringe

    y, x = np.indices((48, 48))
    stripes = 0.4 * np.sin(x / 2)
    phases = [-np.exp(-((y - 24) ** 2 + (x - 18 - 4 * k) ** 2) / 20) for k in range(3)]
    np.save("flat.npy", unfringe.simulate(stripes, 0.02).astype("f4"))
    np.save("lit.npy", np.array([unfringe.simulate(stripes + p, 0.02)[0] for p in phases], "f4"))
    rng, views = np.random.default_rng(0), np.zeros((40, 20, 32), "f2")
    for view, angle in zip(views, np.radians(np.arange(40) * 9), strict=True):
        down, across = (index[:20, :32] - rng.normal(0, 0.7) for index in (y, x))
        for row, radius, turn in (8, 5, 0), (12, 4, 2):
            column = 15.5 + radius * np.cos(angle + turn)
            view -= np.exp(-((down - row) ** 2 + (across - column) ** 2) / 6)
    np.save("shaken.npy", views)
    write_inputs()


def write_inputs():
    import unfringe

    y, x = np.indices((16, 24))
    phases = [-0.4 * np.exp(-((y - 8) ** 2 + (x - 9 - k) ** 2) / 8) for k in range(5)]
    holograms = np.array([unfringe.simulate(p, [0.09679, 0.06049], 0.02) for p in phases], "f4")
    holograms[3] = np.nan  # a view that fails
    for j, name in enumerate(("near.npy", "far.npy")):
        np.save(name, holograms[:, j])


def interface():
    """The keywords and flags of the release."""
    import inspect

    import unfringe
    from unfringe._cli.commands import app

    def parameters(name):
        found = inspect.signature(getattr(unfringe, name)).parameters.values()
        named = [p for p in found if p.kind is not p.VAR_KEYWORD]
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in named
        ]

    def flags(command):
        arguments = app[command].assemble_argument_collection()
        return sorted(
            name for a in arguments if not a.children for name in a.names if name[0] == "-"
        )

    commands = ("demo", "retrieve", "scan", "focus", "tomo", "info", "view", "run")
    names = [name for name in dir(unfringe) if name[0] != "_" and name != "InputError"]

    returned = ("Dataset", "Frames", "Views", "Focus")  # Unfringe makes these from private parts

    def members(name):
        kind = getattr(unfringe, name)
        found = [*dir(kind), *getattr(kind, "__dataclass_fields__", ())]
        return sorted({member for member in found if member[0] != "_"})

    return {
        "names": {name: parameters(name) for name in names if name not in returned},
        "members": {name: members(name) for name in names if name[0].isupper()},
        "flags": {command: flags(command) for command in commands if command in app},
    }


RELEASES = {
    "format_1": (write_inputs, COMMANDS),
    "release_0_2": (write_inputs_of_0_2, ADDED),
    "release_0_3": (write_inputs_of_0_3, ADDED_IN_0_3),
}

if __name__ == "__main__":
    write, commands = RELEASES[Path(sys.argv[1]).name]
    os.chdir(sys.argv[1])
    write()
    for path in Path().glob("*.npy"):
        os.utime(path, (CHANGED, CHANGED))
    for output, command in commands.items():
        words = [sys.executable, "-m", "unfringe", *command.split(), "-o", output]
        if output == "denoised.tif":  # its volume is made from views with a known time of change
            subprocess.run(words)
            os.utime("denoised_phase.nx", (CHANGED, CHANGED))
            words.append("--overwrite")
        subprocess.run(words)
        if output == "scan.nx":
            os.utime(output, (CHANGED, CHANGED))
    for path in Path().glob("*.html"):
        path.unlink()
    Path("interface.json").write_text(json.dumps(interface()) + "\n")
