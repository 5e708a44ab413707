"""The plugin in real napari. These need the extra and a display: see `make test-viewer`."""

import threading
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
from benchmarks import samples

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


@pytest.fixture
def turned(cli):
    """A scan with enough views for a slice."""
    angles = np.arange(60) * 3.0
    return scans.write_raw("turned.nx", scans.counts(scans.holograms(angles)), angles)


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


def delta_in_the_first_ball(image, binning=1):
    """Over its true value."""
    x, y, _, radius = scans.BALLS[0]
    down, across = binning * (np.indices(image.shape) - (len(image) - 1) / 2)
    return image[np.hypot(across - x, down + y) < 0.7 * radius].mean() / scans.DELTA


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


@pytest.mark.parametrize("name", ["p.nx", "p.ome.zarr"])
def test_outputs_have_their_scale_and_are_read_lazily(window, raw, monkeypatch, name):
    unfringe.scan(raw, name, bin=2, beta_delta=None, max_iter=200)
    unfringe.tomo(name, "s.h5", axis=36, slices="4:20:4")
    viewer, panel = window([name])
    assert panel is None and [x.name for x in viewer.layers] == [f"{name} absorption", name]
    assert tuple(viewer.layers[-1].scale) == pytest.approx((1, 2, 2))
    reads, read = [], unfringe.Frames.__getitem__
    monkeypatch.setattr(unfringe.Frames, "__getitem__", lambda s, k: reads.append(k) or read(s, k))
    (volume,) = window(["s.h5"])[0].layers
    assert tuple(volume.scale) == pytest.approx((8, 2, 2)) and volume.translate[0] == pytest.approx(
        8
    )
    assert len(set(reads)) < len(volume.data) == 4
    h5py.File("s.h5", "r+").close()  # it is not held open


@pytest.mark.parametrize(
    ("name", "bits"), [("s.ome.zarr", 32), ("s.ome.zarr", 16), ("s.tif", 16), ("s.h5", 8)]
)
def test_volumes_open_as_delta_with_their_scale(window, monkeypatch, name, bits):
    angles = np.arange(60) * 3.0
    scans.write_phases("p.nx", scans.phases(angles), angles)
    unfringe.tomo("p.nx", name, axis=73.3, slices="12:36:2", bits=bits)
    reads, read = [], unfringe.Frames.__getitem__
    monkeypatch.setattr(unfringe.Frames, "__getitem__", lambda s, k: reads.append(k) or read(s, k))
    viewer, _ = window([])
    (volume,) = viewer.open(name, plugin="unfringe")
    assert len(set(reads)) <= 3 and len(volume.data) == 12
    assert tuple(volume.scale) == pytest.approx((2, 1, 1))
    assert {f"{unit:~}" for unit in volume.units} == {"µm"}
    assert delta_in_the_first_ball(np.asarray(volume.data[6])) == pytest.approx(1, abs=0.03)
    assert 0.8 < volume.contrast_limits[1] / scans.DELTA < 1.3


def test_the_slider_reaches_the_first_and_the_last_slice(window):
    angles = np.arange(20) * 9.0
    scans.write_phases("p.nx", scans.phases(angles)[..., 57:89], angles)
    viewer, _ = window([])
    for pixel, rows in [(0.27, "0:48"), (0.1, "3:47"), (0.0998, "1:30:3"), (0.65, "7:20:2")]:
        unfringe.tomo("p.nx", "s.h5", axis=16, slices=rows, pixel_size=f"{pixel}um", overwrite=True)
        (volume,) = viewer.open("s.h5", plugin="unfringe")
        count = len(range(*map(int, rows.split(":"))))
        assert viewer.dims.nsteps[0] == count
        for step in (0, count - 1):
            viewer.dims.set_current_step(0, step)
            assert volume.world_to_data(viewer.dims.point)[0] == pytest.approx(step, abs=1e-3)
        viewer.layers.clear()


def test_a_stack_of_files_is_one_layer(window):
    holograms = scans.holograms(ANGLES).astype("f4")
    names = [f"view_{k:03}.tif" for k in (8, 9, 10, 11)]
    for name, hologram in zip(names, holograms, strict=True):
        tifffile.imwrite(name, hologram)
    viewer, _ = window([])
    (some,) = viewer.open(names[2::-2], stack=True, plugin="unfringe")
    np.testing.assert_array_equal(some.data, holograms[2::-2])
    viewer.layers.clear()
    (every,) = viewer.open(names, stack=True, plugin="unfringe")
    np.testing.assert_array_equal(every.data, holograms)
    _, panel = viewer.window.add_plugin_dock_widget("unfringe", "Phase retrieval")
    panel.inputs.fresnel.value = str(scans.FRESNEL)
    panel.inputs.load.native.click()
    viewer.dims.set_current_step(0, 3)
    until(lambda: panel.is_settled)
    assert "View 3" in panel.status.text()
    tifffile.imwrite("small.tif", holograms[0, :9])
    with pytest.raises(unfringe.InputError, match="small.tif is 9×144"):
        viewer.open([names[0], "small.tif"], stack=True, plugin="unfringe")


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
    panel.residual.distance.value, panel.residual.wanted.value = 3, True
    until(lambda: "residual" in viewer.layers or panel.residual.messages.text())
    np.testing.assert_array_equal(viewer.layers["residual"].data, panel.outcome.residual()[3])
    assert viewer.layers["residual"].data.std() == pytest.approx(panel.outcome.misfit, rel=0.5)


def test_warnings_and_errors_are_shown_and_the_focus_is_found(cli, window, tmp_path):
    hologram = unfringe.simulate(samples.neurons(256, np.random.default_rng(1)), 0.01)
    np.save("h.npy", hologram)
    viewer, panel = window(["h.npy"], phase_max=0.0)
    assert (
        "Enter the Fresnel numbers" in panel.messages.text() and not panel.focusing.find.isEnabled()
    )
    panel.inputs.fresnel.value = "0.0115"
    panel.inputs.load.native.click()
    until(lambda: panel.is_settled)
    for _ in range(2):  # the same warning shows again
        panel.controls.method.value = "paganin"
        until(lambda: panel.is_settled or "no image" in panel.status.text())
        assert panel.messages.text()
        panel.controls.method.value = "nltikh"
        until(lambda: panel.is_settled)
    panel.focusing.find.click()
    until(lambda: panel.controls.focus.value != 0)
    saved = assert_the_command_repeats_it(cli, viewer, panel)
    assert saved["fresnel"] == pytest.approx([0.01], rel=0.01) and not panel.messages.text()


@pytest.mark.parametrize("binning", [1, 2])
def test_the_slice_holds_delta_and_follows_the_controls(cli, window, turned, monkeypatch, binning):
    monkeypatch.setattr("unfringe._napari.slicing.SIDE", 84 // binning)
    viewer, panel = window([turned], **scans.SAMPLE)
    section = panel.slicing

    def after(control, value):
        control.value = value
        assert not section.is_settled
        until(lambda: section.is_settled)
        return viewer.layers["slice"].data

    sharp = after(section.wanted, True)
    assert delta_in_the_first_ball(sharp, binning) == pytest.approx(1, abs=0.1)
    assert section.axis.value == pytest.approx(73.3, abs=0.3) and section.automatic.value
    assert tuple(viewer.layers["slice"].scale) == pytest.approx((binning, binning))
    assert "δ from 60 views" in section.status.text()
    assert f"voxel {binning} µm" in section.status.text()
    viewer.dims.set_point(0, 5)
    assert section.is_settled
    assert abs(delta_in_the_first_ball(after(section.row, 44), binning)) < 0.1  # below the ball
    after(section.row, 24)
    errors = [abs(after(section.axis, axis) - sharp).mean() for axis in (68.0, 73.3)]
    assert errors[0] > 5 * errors[1] and not section.automatic.value
    assert delta_in_the_first_ball(after(panel.controls.ratio, -0.5), binning) < 0.5
    until(lambda: panel.is_settled)
    panel.save_to(Path("tuned.toml"))
    cli("scan --config tuned.toml -o p.nx")
    cli("tomo p.nx --config tuned.toml -o s.h5 --slices 24")
    with unfringe.open("s.h5") as volume:
        assert volume.record["axis"] == 73.3
    section.wanted.value = False
    assert {"slice", "row and axis"}.isdisjoint(layer.name for layer in viewer.layers)


def test_the_slice_counts_in_prepared_pixels(window, turned):
    viewer, panel = window([turned], crop=":,10:140", bin=2, **scans.SAMPLE)
    panel.slicing.wanted.value = True
    until(lambda: panel.slicing.is_settled)
    assert panel.slicing.axis.value == pytest.approx((73.3 - 10 - 0.5) / 2, abs=0.2)
    assert delta_in_the_first_ball(viewer.layers["slice"].data, 2) == pytest.approx(1, abs=0.1)


def test_a_slice_asks_for_angles_that_the_files_lack(window):
    np.save("h.npy", scans.holograms(np.arange(30) * 6.0))
    viewer, panel = window(["h.npy"], fresnel=str(scans.FRESNEL), **scans.SAMPLE)
    panel.slicing.wanted.value = True
    until(panel.slicing.messages.text)
    assert "no angles" in panel.slicing.messages.text()
    panel.inputs.angles.value = "0:180deg"
    panel.inputs.load.native.click()
    until(lambda: panel.slicing.is_settled)
    found = delta_in_the_first_ball(viewer.layers["slice"].data) * scans.DELTA
    assert found == pytest.approx(scans.PHASE_PER_VOXEL, rel=0.1)


def test_the_angles_and_the_axis_may_be_given_as_flags(window):
    np.save("h.npy", scans.holograms(np.arange(30) * 6.0))
    _, panel = window(["h.npy"], fresnel=str(scans.FRESNEL), angles="0:180deg", axis=70.0)
    panel.slicing.wanted.value = True
    until(lambda: panel.slicing.is_settled)
    assert panel.slicing.axis.value == 70 and not panel.slicing.automatic.value


def test_a_large_zarr_is_shown_with_its_coarser_levels(window):
    angles = np.arange(12) * 15.0
    views = scans.phases(angles, axis=71.5)[:, 20:24].repeat(4, axis=2)
    scans.write_phases("p.nx", views, angles)
    unfringe.tomo("p.nx", "v.ome.zarr", axis=285, tilt=0)
    (layer,) = window([])[0].open("v.ome.zarr", plugin="unfringe")
    assert layer.multiscale and [level.shape[1] for level in layer.data] == [576, 288]


def test_the_values_are_physical(window, raw):
    _, panel = window([raw], beta_delta="0.012")
    controls = panel.controls
    assert "δ/β = 83.3" in controls.ratio_values.value
    controls.focus.value, controls.ratio.value = 25, -3
    for text in ("F = 5.000e-02", "Sample to detector 200 mm", "1 µm"):
        assert text in controls.focus_values.value
    assert "δ/β = 1000" in controls.ratio_values.value
    # At λ = 0.1 nm, F = pixel²·z₁ / (λ·z₂·(z₂ − z₁)). From 200 to 250 mm, it grows by a third.
    cone = {"source_to_sample": "250mm", "source_to_detector": "1m", "pixel_size": "4um"}
    controls = window([raw], **cone)[1].controls
    controls.focus.value = -25
    for text in ("F = 4.000e-02", "Source to sample 200 mm", "800 nm"):
        assert text in controls.focus_values.value


@pytest.mark.parametrize("ratio", ["0.012", "free"])
def test_the_residual_is_noise_if_the_model_is_right(window, raw, ratio):
    viewer, panel = window([raw], beta_delta=ratio, phase_max=0.0)
    panel.residual.wanted.value = True
    until(lambda: "residual" in viewer.layers or panel.residual.messages.text())
    layer = viewer.layers["residual"]
    right = layer.data
    assert 0.2 < right.std() * scans.PHOTONS**0.5 < 1.3  # the fit takes up a part of the noise
    assert layer.extent.world[0, 0] > viewer.layers["phase"].extent.world[1, 0]
    panel.controls.ratio.value = -0.3
    until(lambda: layer.data is not right)
    assert layer.data.std() > 1.5 * right.std()
    panel.residual.wanted.value = False
    assert "residual" not in viewer.layers


def test_the_curve_is_lowest_in_focus(window):
    hologram = unfringe.simulate(samples.neurons(256, np.random.default_rng(2)), 0.01)
    np.save("h.npy", hologram + np.random.default_rng(0).normal(0, 0.01, hologram.shape))
    _, panel = window(["h.npy"], fresnel=str(0.01 / 1.05))
    for value in (-5, 2.5, 5, 7.5, 15):
        panel.controls.focus.value = value
        until(lambda: panel.is_settled)
    scores = panel.focusing.curve.scores
    assert len(scores) == 6 and min(scores, key=scores.get) == 5
    panel.controls.strength.value = 1  # whose scores are not comparable
    until(lambda: panel.is_settled)
    assert list(panel.focusing.curve.scores) == [15]


def test_a_running_search_stays_visible_while_images_arrive(window, raw, monkeypatch):
    from unfringe._napari.tuning import Tuning

    release = threading.Event()
    monkeypatch.setattr(Tuning, "focused", lambda *_: release.wait(90) and (1.03,))
    _, panel = window([raw])
    panel.focusing.find.click()
    panel.controls.blur.value = 1
    until(lambda: panel.is_settled)
    assert panel.focusing.busy.isVisible() and "Searching" in panel.focusing.find.text()
    release.set()
    until(panel.focusing.find.isEnabled)
    assert panel.controls.focus.value == 3 and not panel.focusing.busy.isVisible()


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


def test_a_time_series_has_a_second_slider(window):
    angles = np.arange(0, 360, 9.0)
    scans.write_phases(
        "p.nx", scans.phases(angles)[:, 20:29] * (1 + angles // 180)[:, None, None], angles
    )
    unfringe.tomo("p.nx", "v.ome.zarr", views_per_volume=20, axis=73.3)
    (layer,) = window([])[0].open("v.ome.zarr", plugin="unfringe")
    assert layer.data.shape == (2, 9, 144, 144)
    np.testing.assert_array_equal(layer.data[1, 8], unfringe.open("v_001.ome.zarr").frames[8])
