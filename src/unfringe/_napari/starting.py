"""What `unfringe view` does."""

import importlib.util
import subprocess
import sys
from typing import Any

from .. import InputError
from .reader import INPUT, layers_of
from .tuning import Options

# Qt ends the process if it finds no screen, so it is tried in another.
_TRIAL = "from qtpy.QtWidgets import QApplication; QApplication([])"
_EXTRA = "Install Unfringe with its 'napari' extra."


def check_desktop() -> None:
    for module in ("napari", "qtpy", "tomli_w"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"The viewer needs {module}. {_EXTRA}")
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], capture_output=True, check=False)
    said = trial.stderr.decode(errors="replace")
    if "QtBindingsNotFoundError" in said:
        raise InputError(f"The viewer needs Qt. {_EXTRA}")
    if trial.returncode and "could not connect to display" in said:
        raise InputError("There is no display. Use a desktop, or log in with ssh -X.")
    if trial.returncode:
        raise InputError(
            "Qt cannot start, most likely for lack of a system library. On Debian or Ubuntu, "
            "install libegl1, libxcb-cursor0 and libxkbcommon-x11-0."
        )


def open_window(inputs: list[str], options: Options) -> tuple[Any, Any]:
    """Return the viewer, and its panel if any of the inputs are holograms."""
    layers = [layer for path in inputs for layer in layers_of(path)]
    import napari

    from .panel import Panel

    viewer, panel = napari.Viewer(title="Unfringe"), None
    for data, settings, _ in layers:
        viewer.add_image(data, **settings)
    if layers:
        viewer.dims.axis_labels = "frame", "row", "column"
    viewer.canvas.overlays.scale_bar.visible = True
    if any(INPUT in layer.metadata for layer in viewer.layers):
        viewer.dims.set_point(0, 0)
        panel = Panel(viewer, options)
        viewer.window.add_dock_widget(panel, name="Phase retrieval")
    return viewer, panel


def view(inputs: list[str], options: Options) -> None:
    check_desktop()
    window = open_window(inputs, options)
    import napari

    napari.run()
    del window  # which had to live until now
