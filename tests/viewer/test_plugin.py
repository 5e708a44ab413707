"""The plugin in real napari. These need the extra and a display: see `make test-viewer`."""

import time
import tomllib
from pathlib import Path

import fabio
import h5py
import numpy as np
import pytest
import scans
import tifffile
from helpers import cone_beam_scan, phases_in
from PIL import Image
from scipy.io import savemat

import unfringe
from unfringe._physics import phantoms

pytestmark = [pytest.mark.viewer, pytest.mark.usefixtures("cli")]
ANGLES = np.arange(4) * 45.0


@pytest.fixture
def window():
    """`window(inputs, **flags)` opens them as the command does, and waits for the first image."""
    from unfringe._napari import starting

    viewers = []

    def open_window(inputs, **options):
        viewer, panel = starting.open_window(list(map(str, inputs)), options)
        viewers.append(viewer)
        if panel is not None:
            until(lambda: panel.is_settled or panel.messages.text())
        return viewer, panel

    yield open_window
    for viewer in viewers:
        viewer.close()


@pytest.fixture
def raw(cli):
    return scans.write_raw("raw.nx", scans.counts(scans.holograms(ANGLES)), ANGLES)


def until(condition):
    from qtpy.QtWidgets import QApplication

    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.002)


def assert_the_command_repeats_it(cli, viewer, panel):
    until(lambda: panel.is_settled)
    assert panel.save.isEnabled()
    panel.save_to(Path("tuned.toml"))
    Path("elsewhere").mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("elsewhere")
        cli("scan --config ../tuned.toml -o ../out.nx --overwrite")
        cli("retrieve --config ../tuned.toml -o ../one.tif")
    shown = viewer.layers["phase"].data
    np.testing.assert_array_equal(phases_in("out.nx")[panel.outcome.request.view], shown)
    np.testing.assert_array_equal(tifffile.imread("one.tif"), shown)
    return tomllib.loads(Path("tuned.toml").read_text())


def test_napari_finds_the_reader_for_each_format(window, raw):
    image = np.arange(48 * 64, dtype="u2").reshape(48, 64)
    Path("series").mkdir()
    for name in ("a.tif", "series/0.tif", "series/1.tif"):
        tifffile.imwrite(name, image)
    fabio.edfimage.EdfImage(image).write("a.edf")
    Image.fromarray(image).save("a.png")
    np.save("a.npy", image)
    np.savez("a.npz", holograms=image)
    savemat("a.mat", {"holograms": image})
    with h5py.File("a.h5", "w") as file:
        file["data"] = image
    viewer, _ = window([])
    for name in ("a.tif", "a.edf", "a.png", "a.npy", "a.npz", "a.mat", "a.h5", "series"):
        np.testing.assert_array_equal(viewer.open(name, plugin="unfringe")[0].data[0], image)
    viewer.layers.clear()
    flats, darks, frames = viewer.open(raw, plugin="unfringe")
    assert (len(flats.data), len(darks.data), flats.visible) == (8, 8, False)
    assert tuple(frames.scale) == pytest.approx((1, 1, 1)) and f"{frames.units[-1]:~}" == "µm"
    _, panel = viewer.window.add_plugin_dock_widget("unfringe", "Phase retrieval")
    until(lambda: panel.is_settled)


def test_outputs_have_their_scale_and_are_read_lazily(window, raw, monkeypatch):
    unfringe.scan(raw, "p.nx", bin=2, beta_delta=None, max_iter=200)
    unfringe.tomo("p.nx", "s.h5", axis=36, slices="4:20:4")
    viewer, panel = window(["p.nx"])
    assert panel is None and [layer.name for layer in viewer.layers] == ["p.nx absorption", "p.nx"]
    assert tuple(viewer.layers[-1].scale) == pytest.approx((1, 2, 2))
    reads, read = [], unfringe.Frames.__getitem__
    monkeypatch.setattr(unfringe.Frames, "__getitem__", lambda s, k: reads.append(k) or read(s, k))
    (volume,) = window(["s.h5"])[0].layers
    assert tuple(volume.scale) == pytest.approx((8, 2, 2)) and volume.translate[0] == pytest.approx(
        8
    )
    assert len(set(reads)) < len(volume.data) == 4
    h5py.File("s.h5", "r+").close()  # it is not held open


def test_each_control_changes_the_image_and_the_command_repeats_it(cli, window, raw):
    viewer, panel = window([raw], material="C8H8")
    assert assert_the_command_repeats_it(cli, viewer, panel)["material"] == "C8H8"
    controls = panel.controls

    def paint():
        panel.paint.click()
        viewer.layers["support"].brush_size = 110
        viewer.layers["support"].paint((24, 72), 1)

    for change in (
        lambda: controls.bounded.native.click(),
        lambda: setattr(controls.focus, "value", 4),
        lambda: setattr(controls.ratio, "value", -1.9),
        lambda: setattr(controls.strength, "value", 0.5),
        lambda: setattr(controls.blur, "value", 0.6),
        lambda: viewer.dims.set_point(0, 2),
        paint,
    ):
        before = viewer.layers["phase"].data
        change()
        assert not panel.save.isEnabled()
        until(lambda: panel.is_settled)
        assert abs(viewer.layers["phase"].data - before).max() > 1e-3
    assert "View 2" in panel.status.text()
    saved = assert_the_command_repeats_it(cli, viewer, panel)
    assert saved["fresnel"] == pytest.approx([1.04 * scans.FRESNEL], rel=1e-5)
    assert saved["beta-delta"] == 0.0126 and "material" not in saved
    assert not viewer.layers["phase"].data[:, :10].any()
    for method in ("ctf", "paganin", "ict"):
        controls.method.value = method
        assert assert_the_command_repeats_it(cli, viewer, panel)["method"] == method


def test_a_saved_file_opens_in_the_panel_again(cli, window, raw, monkeypatch):
    from unfringe._napari import starting

    viewer, panel = window([raw], phase_max=0.0, beta_delta="0.012")
    panel.controls.strength.value, panel.controls.focus.value = -0.5, 2
    panel.paint.click()
    viewer.layers["support"].fill((0, 0), 1)
    assert_the_command_repeats_it(cli, viewer, panel)
    again = []
    monkeypatch.setattr(
        starting, "view", lambda inputs, flags: again.extend(window(inputs, **flags))
    )
    cli("view --config tuned.toml")
    np.testing.assert_array_equal(again[0].layers["phase"].data, viewer.layers["phase"].data)
    assert again[0].layers["support"].data.all()


def test_several_distances_come_first_binned_and_stale_requests_are_dropped(cli, window, tmp_path):
    inputs, _ = cone_beam_scan(tmp_path, -0.5, size=1024)
    viewer, panel = window(inputs, phase_max=0.0, bin=2, crop="64:960,:")
    shown = []
    panel.shown.connect(shown.append)
    for value in range(1, 9):
        panel.controls.focus.value = value
    until(lambda: panel.is_settled)
    assert [o.binning for o in shown][-2:] == [2, 1] and len(shown) <= 3
    assert shown[-1].request.focus == (1.08,)
    assert np.corrcoef(shown[-2].phase.ravel(), shown[-1].phase.ravel())[0, 1] > 0.95
    phase, first = viewer.layers["phase"], viewer.layers[inputs[0].name]
    assert phase.data_to_world((0, 0)) == pytest.approx(first.data_to_world((0, 64.5, 0.5))[1:])
    assert_the_command_repeats_it(cli, viewer, panel)


def test_warnings_and_errors_are_shown_and_the_focus_is_found(cli, window, tmp_path):
    hologram = unfringe.simulate(phantoms.neurons(256, np.random.default_rng(1)), 0.01)
    np.save("h.npy", hologram)
    viewer, panel = window(["h.npy"], phase_max=0.0)
    assert "Enter the Fresnel numbers" in panel.messages.text() and not panel.find.isEnabled()
    panel.inputs.fresnel.value = "0.0115"
    panel.inputs.load.native.click()
    until(lambda: panel.is_settled)
    for _ in range(2):  # the same warning shows again
        panel.controls.method.value = "paganin"
        until(lambda: panel.is_settled or "no image" in panel.status.text())
        assert panel.messages.text()
        panel.controls.method.value = "nltikh"
        until(lambda: panel.is_settled)
    panel.find.click()
    until(lambda: panel.controls.focus.value != 0)
    saved = assert_the_command_repeats_it(cli, viewer, panel)
    assert saved["fresnel"] == pytest.approx([0.01], rel=0.01) and not panel.messages.text()


def test_the_diatom_gets_its_scale_from_the_flags(cli, window, measured):
    lengths = {"source_to_sample": "28.95mm", "source_to_detector": "754mm", "pixel_size": "2.6um"}
    references = {name: [str(measured / f"diatom/{name}.edf")] for name in ("flat", "dark")}
    path = measured / "diatom/ID16B_diatomee.edf"
    viewer, panel = window([path], energy="29.6keV", phase_max=0.0, **lengths, **references)
    for layer in viewer.layers:
        assert layer.scale[-1] == pytest.approx(2.6 * 28.95 / 754)
    panel.controls.focus.value = -3
    saved = assert_the_command_repeats_it(cli, viewer, panel)
    lengths["source_to_sample"] = saved["source-to-sample"]
    moved = unfringe.Geometry(energy="29.6keV", **lengths)
    assert moved.fresnel_numbers == pytest.approx(saved["fresnel"])
    with unfringe.open("out.nx") as data:
        assert data.pixel_size == pytest.approx((moved.effective_pixel,) * 2)


def test_without_a_display_the_command_says_so(refused, raw, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "no display" in refused("view", raw)
