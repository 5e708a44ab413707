"""At the beamline: keeping up with a scan, and how soon napari's panel answers."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import tifffile
from harness import table
from raw_scans import ANGLES, DATA, FAR, KEYS, NEAR, simulated

VIEWS, PERIOD, START_UP = 40, 2.0, 30.0  # seconds


@contextlib.contextmanager
def _folders(source, folder):
    """Yield the inputs, and a function that records one view."""
    stacks = [h5py.File(source / f"d{j}.nx")[DATA][()] for j in range(4)]
    places = [folder / f"distance{j}" for j in range(4)]
    for place, frames in zip(places, stacks, strict=True):
        place.mkdir()
        for k, frame in enumerate(frames[:12]):
            tifffile.imwrite(place / f"{'dark' if k < 2 else 'flat'}_{k:02}.tif", frame)

    def record(view):
        for place, frames in zip(places, stacks, strict=True):
            tifffile.imwrite(place / f"view_{view:04}.tif", frames[12 + view % (len(frames) - 12)])

    lengths = (
        "--source-to-sample",
        ",".join(f"{z}m" for z in NEAR),
        "--source-to-detector",
        f"{FAR}m",
    )
    yield [*places, "--energy", "8keV", "--pixel-size", "6.5um", *lengths], record


@contextlib.contextmanager
def _swmr(source, folder):
    with contextlib.ExitStack() as stack:
        paths, parts = [folder / f"distance{j}.nx" for j in range(4)], []
        for j, path in enumerate(paths):
            file = stack.enter_context(h5py.File(path, "w", libver="latest"))
            with h5py.File(source / f"d{j}.nx") as original:
                original.copy("entry", file)
            frames = file[DATA][()]
            del file[DATA], file[KEYS], file[ANGLES]
            file[KEYS] = [2] * 2 + [1] * 10 + [0] * VIEWS
            growing = {"maxshape": (None, *frames.shape[1:]), "chunks": (1, *frames.shape[1:])}
            parts.append((file.create_dataset(DATA, data=frames[:12], **growing), frames[12:]))
            file.swmr_mode = True

        def record(view):
            for data, frames in parts:
                data.resize(len(data) + 1, axis=0)
                data[-1] = frames[view % len(frames)]
                data.flush()

        yield paths, record


def _stored(folder):
    journal = folder / "out.nx.partial/journal"
    return journal.read_text().count("\n") if journal.exists() else 0


def _lags(writer, source, folder):
    """How many views are recorded and not done, just after each new one is."""
    folder.mkdir()
    with writer(source, folder) as (inputs, record):
        outputs = "-o", folder / "out.nx", "--preview", folder / "out.png"
        flags = *inputs, "--phase-max", 0, "--follow", "--views", f"0:{VIEWS}", *outputs
        command = [sys.executable, "-m", "unfringe", "scan", *map(str, flags)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **quiet) as run:
            start, lags = time.monotonic(), []
            for view in range(VIEWS):
                time.sleep(max(start + view * PERIOD - time.monotonic(), 0))
                record(view)
                lags.append(view + 1 - _stored(folder))
            last = time.monotonic()
            if run.wait():
                raise RuntimeError(f"{command} failed")
    ending, first = time.monotonic() - last, round(START_UP / PERIOD)
    shutil.rmtree(folder)
    behind = [view for view, lag in enumerate(lags) if lag > 3]
    return [max(lags[:first]), PERIOD * (max(behind, default=-1) + 1), max(lags[first:]), ending]


def follow(case, folder):
    source = simulated(folder / "shifted", 5)
    header = ["Input", "Most views behind at start-up", "Within three after (s)"]
    header += [f"Most behind after {START_UP:.0f} s", "From the last frame to the output (s)"]
    kinds = ("TIFF folders", _folders), ("HDF5 by SWMR", _swmr)
    rows = ([name, *_lags(writer, source, folder / "live")] for name, writer in kinds)
    table(f"Following {VIEWS} views at four distances, one every {PERIOD:.0f} s", header, rows)


def _drag(data):
    """Print the seconds from each move of a slider until a new image is drawn, and the full one."""
    from qtpy.QtWidgets import QApplication

    from unfringe._napari.starting import open_window

    options = {name: [str(data / f"{name}.edf")] for name in ("flat", "dark")}
    options |= {"energy": "29.6keV", "pixel_size": "2.6um", "phase_max": 0.0}
    options |= {"source_to_sample": "28.95mm", "source_to_detector": "754mm"}
    viewer, panel = open_window([str(data / "ID16B_diatomee.edf")], options)

    def drawn(condition):
        while not condition():
            QApplication.processEvents()
            time.sleep(0.001)
        viewer.screenshot(flash=False)  # draws the canvas, and reads it back besides
        return time.perf_counter()

    drawn(lambda: panel.is_settled)
    rows, controls = [], panel.controls
    for slider, values in [
        (controls.focus, (-6, -3, 6, 3, 0)),
        (controls.ratio, (-3.5, -3, -2.5, -2, -4)),
        (controls.strength, (-1, -0.5, 0.5, 1, 0)),
        (controls.blur, (0.4, 0.8, 1.2, 1.6, 0)),
    ]:
        times = []
        for value in values:
            before, start, slider.value = panel.outcome, time.perf_counter(), value
            first = drawn(lambda before=before: panel.outcome is not before)
            times.append([first - start, drawn(lambda: panel.is_settled) - start])
        first, full = np.transpose(times)
        rows.append([slider.label, np.median(first), first.max(), np.median(full)])
    print(json.dumps(rows))
    viewer.close()


def panel(case, folder):
    if "UNFRINGE_TEST_DATA" not in os.environ:
        print("\nThe panel is timed on the diatom. Name its folder's parent in UNFRINGE_TEST_DATA.")
        return
    command = ["xvfb-run", "-a", "-s", "-screen 0 1400x900x24", sys.executable, __file__]
    rows = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    header = ["Slider", "A new image, median (s)", "At worst (s)", "The full image, median (s)"]
    table("napari's panel on the diatom", header, rows)


if __name__ == "__main__":
    _drag(Path(os.environ["UNFRINGE_TEST_DATA"], "diatom"))
